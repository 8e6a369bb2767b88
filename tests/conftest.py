import gc
import json
import os
import sys

import loky
import pytest
from hypothesis import settings

# The tests' programs in JAX are short, so it pays to compile them roughly.
os.environ["XLA_FLAGS"] = "--xla_backend_optimization_level=0 --xla_cpu_use_fusion_emitters=false"

# Tests run in parallel, and threads inside each would only fight over the cores.
os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

# Otherwise glibc gives each large array back to the system, and faults it in again.
os.environ["MALLOC_TRIM_THRESHOLD_"] = os.environ["MALLOC_MMAP_THRESHOLD_"] = str(2**28)

# The compiler makes millions of objects that live on, and each collection would go over them again.
gc.set_threshold(50_000, 20, 20)

# A forked worker that collects garbage would otherwise copy the whole heap of the test process.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=gc.freeze, after_in_parent=gc.unfreeze)


@pytest.fixture(autouse=True, scope="session")
def less_effort():
    """Bounds, plans, tuning and scores get a small part of their usual work, on one core."""
    from channel_gym._utils import effort, parallel

    with effort.at(0.07), pytest.MonkeyPatch.context() as patch:
        patch.setattr(parallel, "cores", lambda: 1)
        yield


@pytest.fixture
def least_effort():
    """For examples and commands, whose numbers other tests check."""
    from channel_gym._utils import effort

    with effort.at(0.02):
        yield


@pytest.fixture
def full_effort(monkeypatch):
    """What users get."""
    from channel_gym._utils import effort, parallel

    monkeypatch.setattr(parallel, "cores", loky.cpu_count)
    with effort.at(1):
        yield


@pytest.fixture
def load(tmp_path):
    """Write some content to a file, and read it as a trace."""
    import pandas as pd

    from channel_gym.traces import read

    def write_and_read(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path = tmp_path / "measured"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return write_and_read


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys, least_effort):
    """Run a command line. Return its output, or its error message."""
    from channel_gym.cli import main

    monkeypatch.chdir(tmp_path)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["channel-gym", *line.split()])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        if stop.value.code:
            return f"{stop.value.code} {err}"
        return json.loads(out) if "--json" in line else out

    return run


settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
