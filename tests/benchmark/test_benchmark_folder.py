"""Resuming a benchmark from its folder, whatever has happened to that."""

import errno
import json
import os
import tempfile
from functools import partial

import numpy as np
import pytest

from channel_gym.baselines import NeverSwitch
from channel_gym.benchmark import harness
from channel_gym.benchmark.trial import Outcome, Trial
from channel_gym.evaluation import Entry, benchmark

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
OPTIONS = {"track": "beliefs", "tasks": ["paper-2"], "seeds": 2, "workers": 1}
NAN = float("nan")


@pytest.fixture
def trained(monkeypatch):
    """The seeds that were trained. A run's gain is what `train` returns, which saves scoring."""
    seeds = []

    def run_trial(train, rules, raise_errors, task, keywords, seed):
        seeds.append(seed)
        return Outcome(Trial(task, seed, [train(None, seed)] * 20, "exact"), {})

    monkeypatch.setattr(harness, "run_trial", run_trial)
    return seeds


def constant(env, seed, gain=0.5):
    return gain


@pytest.fixture
def run(tmp_path, trained):
    return lambda train=constant, **options: benchmark(train, folder=tmp_path, **OPTIONS | options)


def change(path, **values):
    path.write_text(json.dumps(json.loads(path.read_text()) | values))


def test_other_settings_are_warned_of_and_a_log_is_not(run, trained):
    log = []

    def train(env, seed, gain):
        log.append(seed)
        return gain

    for seeds in (1, 2, 2):
        run(partial(train, gain=0.5), seeds=seeds)
    with pytest.warns(UserWarning, match="another version of train made"):
        assert run(partial(train, gain=0.25)).gains.tolist() == [[0.5], [0.5]]
    assert trained == [0, 1]


@pytest.mark.parametrize(
    "values",
    [
        *({"gains": [each] * 20} for each in (None, NAN, "0.5", True, 1e300)),
        *({"gains": each} for each in ([0.5] * 19, "x" * 20, None)),
        *({"seed": each} for each in (1, False, 0.0)),
        *({key: None} for key in ("method", "steps", "cpu_seconds", "on_track", "code")),
        {"task": "paper-3"},
        {"warnings": "text"},
        {"error": "failed", "gains": []},
    ],
)
def test_a_damaged_run_is_made_again(run, trained, tmp_path, values):
    whole = run()
    change(tmp_path / "paper-2" / "seed0.json", **values)
    with pytest.warns(UserWarning, match=r"seed0.json is damaged.*made again"):
        assert run() == whole
    assert trained == [0, 1, 0]


def test_a_damaged_entry_is_refused(run, tmp_path):
    run()
    path = tmp_path / "entry.json"
    whole = path.read_text()
    first, second = json.loads(whole)["runs"]
    for values, message in [
        ({"runs": [first]}, "lacks the run of paper-2 with seed 1"),
        ({"runs": [first, second, first]}, "a run too many"),
        ({"runs": [first, second | {"gains": [NAN] * 20}]}, "NaN"),
        ({"runs": [first, {"task": "paper-2", "seed": 1}]}, "'gains' is missing"),
        ({"seeds": [0, 1, 1]}, "each once"),
        ({"tasks": None}, "tasks must be"),
        ({"track": "raw"}, "track must be"),
        ({"budget": "many"}, "budget must be"),
        ({"suite_name": "ladders"}, "track must be"),
        ({"deterministic": "no"}, "deterministic must be"),
        ({"name": None}, "name must be"),
        ({"format": 4}, "upgrade"),
    ]:
        path.write_text(whole)
        change(path, **values)
        with pytest.raises(ValueError, match=message):
            Entry.load(path)


@pytest.mark.parametrize("values", [{"budget": None}, {"format": True}, {"suite": "1"}])
def test_a_damaged_record_is_refused(run, tmp_path, values):
    run()
    change(tmp_path / "benchmark.json", **values)
    with pytest.raises(ValueError, match=r"benchmark.json is damaged"):
        run()


@pytest.mark.parametrize("name", ["", "paper-2"])
def test_an_unwritable_folder_is_refused_before_training(run, trained, tmp_path, monkeypatch, name):
    def probe(dir, real=tempfile.TemporaryFile, **options):  # root ignores a folder's mode
        if dir == tmp_path / name:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))
        return real(dir=dir, **options)

    run(seeds=1)
    monkeypatch.setattr(tempfile, "TemporaryFile", probe)
    with pytest.raises(PermissionError, match="not a writable folder"):
        run()
    assert run(seeds=1).gains.item() == 0.5
    assert trained == [0]


def test_numpy_integers_are_stored(run, tmp_path):
    with pytest.warns(UserWarning, match="budget"):
        entry = run(seeds=np.arange(3, 5), budget=np.int64(1_024), workers=np.int8(1))
    assert Entry.load(tmp_path / "entry.json") == entry
    assert (entry.seeds, entry.budget) == ((3, 4), 1_024)


@pytest.mark.slow
def test_a_run_that_kills_its_worker_loses_no_other_and_spares_the_caller(tmp_path, monkeypatch):
    monkeypatch.setattr("channel_gym._utils.jobs._ATTEMPTS", 1)
    caller = os.getpid()

    def train(env, seed):
        assert os.getpid() != caller
        return os._exit(1) if seed == 0 else NeverSwitch(env)

    for workers in (2, None):  # the second time, only that run is left
        with pytest.warns(UserWarning, match="seed 0, failed: its worker died|a baseline"):
            entry = benchmark(train, folder=tmp_path, **OPTIONS | {"workers": workers})
        assert entry.failures[0].error.startswith("its worker died")
        assert entry.gains.ravel() == pytest.approx([NAN, 0.4], nan_ok=True)
    assert Entry.load(tmp_path / "entry.json") == entry
