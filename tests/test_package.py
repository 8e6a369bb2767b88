"""What the package loads, which way it imports, and what it promises."""

import ast
import importlib
import re
from functools import cache
from graphlib import TopologicalSorter

import pytest
from support import ROOT, run_python

LAYERS = [
    *("_utils", "_interop.inspection", "models", "tasks", "problem", "methods", "theory", "envs"),
    *("_interop", "envs.wrappers", "envs.tracks", "rollouts", "solvers", "baselines", "traces"),
    *("evaluation", "agents", "jax", "benchmark", "cli"),
]
PACKAGES = ["envs", "baselines", "theory", "solvers", "evaluation", "traces", "agents", "jax"]
PUBLIC = ["channel_gym", *(f"channel_gym.{name}" for name in PACKAGES)]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "channel_gym").rglob("*.py")
}


@cache
def statements(path):
    return [
        node
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
    ]


def imports(path):
    for node in statements(path):
        if isinstance(node, ast.ImportFrom):
            yield from ((node.module, alias.name) for alias in node.names)
        else:
            yield from ((alias.name, "") for alias in node.names)


def own_imports(module):
    """Those inside functions and those for type checking count too."""
    named = (f"{a}.{b}" if f"{a}.{b}" in MODULES else a for a, b in imports(MODULES[module]))
    return {name for name in named if name in MODULES} - {module}


def layer_of(module):
    return max((x for x in LAYERS if f"{module}.".startswith(f"channel_gym.{x}.")), key=len)


def test_imports_point_one_way():
    for module in MODULES.keys() - {"channel_gym"}:
        layer = layer_of(module)
        for other in own_imports(module) - {"channel_gym", "channel_gym._interop"}:
            assert LAYERS.index(layer_of(other)) <= LAYERS.index(layer), (module, other)
        libraries = {name.split(".")[0] for name, _ in imports(MODULES[module])}
        assert layer == "agents" or not libraries & {"torch", "stable_baselines3"}, module
        assert layer == "jax" or not libraries & {"jax", "flax", "gymnax", "optax"}, module


def test_no_files_import_each_other_in_a_circle():
    order = list(TopologicalSorter({x: own_imports(x) for x in MODULES}).static_order())
    assert order.index("channel_gym.problem") < order.index("channel_gym.cli")


def test_scripts_use_only_the_public_interface():
    for path in (path for name in ("agents", "baselines") for path in (ROOT / name).glob("*.py")):
        for module, name in imports(path):
            if module.startswith("channel_gym") and f"{module}.{name}" not in PUBLIC:
                assert module in PUBLIC, path
                assert name in importlib.import_module(module).__all__, path


@pytest.mark.parametrize("module", PUBLIC)
def test_the_docs_list_exactly_the_public_names(module):
    page = (ROOT / "docs" / "reference" / "api.md").read_text(encoding="utf-8")
    section = page.split(f"## `{module}`\n")[1].split("\n## ")[0]
    first_cells = " ".join(re.findall(r"^\|([^|]*)", section, re.MULTILINE))
    assert set(re.findall(r"`(\w+)[(`]", first_cells)) == set(
        importlib.import_module(module).__all__
    )


def test_importing_and_help_load_nothing_heavy():
    loaded = run_python("import sys, channel_gym.cli; print(*sys.modules)").split()
    assert not {"numba", "scipy", "matplotlib", "pandas", "torch", "loky", "jax"} & set(loaded)
