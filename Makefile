# Every target sets up what it needs in $(VENV), from the versions in constraints.txt.
PYTHON ?= python3
VENV ?= .venv
# On Linux, PyPI's torch brings gigabytes of CUDA libraries, which nothing here uses.
TORCH_INDEX ?= $(if $(filter Linux,$(shell uname -s)),https://download.pytorch.org/whl/cpu)
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
# Any Python can run this, however old.
CHECK := import sys; sys.exit(None if sys.version_info >= (3, 11) else \
	"channel-gym needs Python 3.11 or later, and %s is %s. %s" \
	% (sys.executable, sys.version.split()[0], sys.argv[1]))

.PHONY: compare test test-quick lint docs tables benchmark

compare: $(VENV)/.train
	$(BIN)/channel-gym compare $(FLAGS)

# The tests start many processes, and each would compile the source if Python may not store bytecode.
test: $(VENV)/.dev
	$(BIN)/python -m compileall -q channel_gym
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal $(FLAGS)

test-quick:
	$(MAKE) test FLAGS="-m 'not slow' $(FLAGS)"

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.dev
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet $(FLAGS) docs build/docs
	@echo "Open build/docs/index.html"

tables: $(VENV)/.train
	$(BIN)/python agents/summaries.py
	$(BIN)/python docs/update_tables.py

benchmark: $(VENV)/.train
	$(BIN)/python benchmarks/run.py $(FLAGS)

$(VENV)/.train: pyproject.toml constraints.txt | $(BIN)/python
	@$(BIN)/python -c '$(CHECK)' "Delete $(VENV), and make will set it up again."
	@echo "Installing into $(VENV). The first time, this takes a minute or two."
ifneq ($(TORCH_INDEX),)
	@echo "Taking torch from $(TORCH_INDEX). For PyPI's build, give TORCH_INDEX= to make."
	@$(INSTALL) --no-deps --retries 0 --timeout 10 --index-url $(TORCH_INDEX) torch 2>/dev/null \
		|| echo "It cannot be had there, so pip takes its default, which may be a large CUDA build."
endif
	$(INSTALL) torch
	$(INSTALL) -e ".[train]"
	touch $@

# A folder that was here before is not ours to remove.
$(BIN)/python:
	@$(PYTHON) -c '$(CHECK)' "Name a newer one, as in: make compare PYTHON=python3.11"
	$(PYTHON) -m venv $(VENV) || { rm -rf $(if $(wildcard $(VENV)),$@,$(VENV)); exit 1; }

$(VENV)/.dev: $(VENV)/.train
	$(INSTALL) -e ".[train,jax,files,cluster,docs,dev]"
	touch $@
