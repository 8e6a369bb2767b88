"""The loop that schedules jobs, and how jobs travel to workers and back."""

import os
import threading
import time
import tomllib
from contextlib import nullcontext
from functools import partial

import pytest
from support import ROOT, wait_for

from channel_gym._utils import jobs as runner
from channel_gym._utils.jobs import parcels


class Work:
    def __init__(self, **calls):
        self.jobs = [runner.Job(*each) for each in calls.items()]
        self.unfinished, self.outcomes = len(calls), {}

    def next_job(self):
        return self.jobs.pop(0) if self.jobs else None

    def take(self, name, outcome):
        self.outcomes[name] = outcome
        self.unfinished -= 1

    give_up = take

    def show(self, running):
        pass


def test_only_a_job_that_is_lost_alone_is_given_up(monkeypatch):
    batches, running = [], {}

    class Pool:
        capacity = 3
        submit = staticmethod(running.__setitem__)

        def finished(self):
            batches.append("".join(running))
            dies = "k" in running or ("h" in running and len(running) > 1)
            for name in list(running):
                call = running.pop(name)
                yield name, parcels.Lost() if dies else call()

    monkeypatch.setattr(runner, "pool", lambda *_: nullcontext(Pool()))
    work = Work(a=int, k=int, h=int, b=int, c=int)  # k kills, and h needs all the memory
    runner.run_jobs(work, 2, None)
    assert batches == ["akh", "akh", "a", "k", "h", "bc"]
    assert work.outcomes.pop("k").startswith("its worker died")
    assert work.outcomes == dict.fromkeys("ahbc", 0)


@pytest.mark.parametrize(
    ("asked", "runs", "resumed", "started"),
    [(1, 5, True, 0), (2, 1, False, 1), (None, 1, False, 0), (None, 1, True, 1), (3, 5, False, 3)],
)
def test_a_resumed_run_stays_out_of_this_process_unless_asked(asked, runs, resumed, started):
    assert runner.local_workers(asked, runs, resumed) == started


def round_trip(call):
    return parcels.unpack(parcels.run_packed(parcels.pack(call)))


def fail(kind, *arguments):
    raise kind(*arguments)


def test_what_cannot_come_back_from_a_worker_is_named():
    assert "its result cannot be sent back" in round_trip(lambda: threading.Lock()).reason
    failed = round_trip(lambda: fail(OSError, threading.Lock()))
    assert failed.reason.startswith("its OSError: <unlocked")
    with pytest.raises(MemoryError, match="full"):
        round_trip(partial(fail, MemoryError, "full"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("import no_such_module", "No module named 'no_such_module'"),
        ("raise SystemExit(2)", "SystemExit: 2"),
        (
            "from channel_gym.evaluation import benchmark; benchmark(int, track='memory')",
            "__main__",
        ),
    ],
)
def test_a_module_that_a_worker_cannot_import_is_told_as_that(tmp_path, monkeypatch, text, message):
    (tmp_path / "users_algorithm.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ValueError, match=f"cannot load train.*{message}"):
        parcels.unpack(parcels.run_packed(b"cusers_algorithm\ntrain\n."))


@pytest.mark.slow
def test_workers_that_cannot_start_are_not_blamed_on_a_job(monkeypatch):
    monkeypatch.setattr(runner, "_ATTEMPTS_TO_START", 1)
    monkeypatch.setattr(runner, "_follow", os._exit)
    with pytest.raises(ChildProcessError, match="as soon as they start"):
        runner.run_jobs(Work(a=int), 1, None)


@pytest.mark.slow
def test_workers_are_ended_in_the_middle_of_a_job_even_without_pgrep(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert any(each.startswith("psutil") for each in project["dependencies"])
    marker, ended = tmp_path / "started", []
    with runner.pool(1, None) as jobs:
        jobs.submit("quick", os.getpid)
        jobs.submit("endless", lambda: marker.touch() or time.sleep(1_000))
        wait_for(lambda: ended.extend(jobs.finished()) or (ended and marker.exists()), 60)
    with pytest.raises(ProcessLookupError):
        os.kill(ended[0][1], 0)
