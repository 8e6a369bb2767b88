"""Setting up `.venv`, with a stand-in for Python that only notes what it is asked to install."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("make"), reason="needs make")

PYTHON = f"""#!{sys.executable} -S
import os, shutil, sys
words = sys.argv[1:]
if words[0] == "-c":
    sys.argv, sys.version_info = words[1:], (3, int(os.environ["MINOR"]))
    exec(words[1])
elif words[1] == "venv":
    os.makedirs(words[2] + "/bin")
    shutil.copy(__file__, words[2] + "/bin/python")
else:
    print(*words, file=open("installed", "a"))
sys.exit(os.environ["FAILS"] in words)
"""


@pytest.fixture
def make(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "python").write_text(PYTHON)
    (tmp_path / "python").chmod(0o755)

    def run(index="cpu-index", minor=11, fails="nothing"):
        words = ["make", ".venv/.train", "PYTHON=./python", f"TORCH_INDEX={index}"]
        env = {"PATH": os.environ["PATH"], "MINOR": str(minor), "FAILS": fails}
        return subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    ("fault", "message"), [({"minor": 9}, "Python 3.11 or later"), ({"fails": "venv"}, "Error")]
)
def test_an_unfit_python_leaves_no_environment_behind(make, tmp_path, fault, message):
    done = make(**fault)
    assert done.returncode
    assert message in done.stderr
    assert not (tmp_path / ".venv").exists()
    assert make().returncode == 0


@pytest.mark.parametrize("index", ["cpu-index", ""])
def test_torchs_index_is_tried_first_and_may_fail(make, tmp_path, index):
    assert make(index, fails="cpu-index").returncode == 0
    first, *_, last = (tmp_path / "installed").read_text().splitlines()
    assert ("--index-url" in first) == bool(index)
    assert last.endswith(".[train]")
