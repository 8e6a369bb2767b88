"""Compiling and caching. Each test needs processes of its own."""

import importlib
import inspect
import os
import pkgutil
import shutil
import subprocess

import pytest
from support import COMMAND, ROOT, run_python

from channel_gym._utils import jit

pytestmark = pytest.mark.slow

ANSWER = """
from channel_gym.top import answer
value = answer()
[compiled] = answer.dispatchers.values()
print(value, sum(compiled.stats.cache_hits.values()))
"""


@pytest.fixture
def package(tmp_path):
    """A small stub of the package, with one kernel that reads a value through two imports."""
    package = tmp_path / "channel_gym"
    (package / "_utils").mkdir(parents=True)
    shutil.copy(ROOT / "channel_gym" / "_utils" / "jit.py", package / "_utils")
    (package / "__init__.py").touch()
    (package / "leaf.py").write_text("VALUE = 1\n")
    (package / "middle.py").write_text("from channel_gym.leaf import (\n    VALUE,\n)\n")
    (package / "top.py").write_text(
        "from channel_gym import middle\nfrom channel_gym._utils.jit import kernel\n"
        "@kernel\ndef answer():\n    return middle.VALUE\n"
    )
    return package


def answer(package, before="", **variables):
    """The kernel's value, and whether it came from the cache."""
    environment = os.environ | {"NUMBA_CACHE_DIR": ""} | variables
    return run_python(before + ANSWER, cwd=package.parent, env=environment).strip()


def test_kernels_are_cached_until_a_file_that_they_import_changes(package):
    assert [answer(package), answer(package)] == ["1 0", "1 1"]
    (package / "leaf.py").write_text("VALUE = 22\n")
    assert answer(package) == "22 0"


def test_a_damaged_cache_is_rebuilt(package):
    answer(package)
    for ending, content in ("nbi", b""), ("nbc", b"\0" * 99):
        [path] = package.rglob(f"*.{ending}")
        path.write_bytes(content)
        assert answer(package) == "1 0"
    assert answer(package) == "1 1"


def test_it_works_where_no_cache_can_be_written(package):
    assert answer(package, NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator") == "1 0"
    assert not list(package.rglob("*.nbi"))


def test_a_disabled_compiler_is_named():
    words = [COMMAND, "solve", "--task", "paper-2"]
    done = subprocess.run(words, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True)
    assert done.stderr.startswith(b"Error: NUMBA_DISABLE_JIT is set")


def test_numbas_private_option_is_used_where_it_exists_and_only_there(monkeypatch):
    assert jit._options()["_nrt"] is False
    monkeypatch.setattr("numba.core.cpu.CPUTargetOptions", object)
    assert "_nrt" not in jit._options.__wrapped__()


def test_a_first_step_compiles_one_sampler_and_the_next_process_nothing(tmp_path):
    code = """
import gymnasium as gym, channel_gym
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    env = gym.make("ChannelGym/PartialObs-v0")
    env.reset(seed=0), env.step(0)
print(*(each.data["dispatcher"].py_func.__qualname__ for _, each in recorder.buffer))
"""
    first, second = (
        run_python(code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in range(2)
    )
    assert "Exponential.sample" in first
    assert not any(name in first for name in ("gamma", "Weibull", "Replay", "step_all"))
    assert not second.strip()


def test_no_compiled_method_hides_a_field_of_another_named_tuple():
    """If one did, a kernel would compile or not by what the process had compiled before it."""
    names = [
        each.name
        for layer in ("models", "envs", "rollouts", "solvers", "baselines")
        for each in pkgutil.walk_packages([f"{ROOT}/channel_gym/{layer}"], f"channel_gym.{layer}.")
    ]
    members = [each for name in names for each in vars(importlib.import_module(name)).values()]
    kinds = {each for each in members if inspect.isclass(each) and hasattr(each, "_fields")}
    compiled = [kind for kind in kinds if kind.__name__ not in ("Rates", "Equivalent")]
    methods = {
        name for kind in compiled for name, _ in inspect.getmembers(kind, inspect.isfunction)
    }
    assert "chance" in methods
    assert not methods & {name for kind in compiled for name in kind._fields}
