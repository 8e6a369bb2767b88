"""Real processes: local workers, a Dask cluster on loopback, Ctrl-C and kill."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import psutil
import pytest
from distributed import Client
from support import COMMAND, wait_for

from channel_gym import Problem
from channel_gym.agents import Recipe, train

pytestmark = pytest.mark.slow


def start(stack, words, folder):
    """Run a command in a process group of its own, which ends with the test."""
    folder.mkdir(exist_ok=True)
    log = stack.enter_context((folder / "log.txt").open("w"))
    process = subprocess.Popen(words, cwd=folder, stdout=log, stderr=log, start_new_session=True)
    stack.callback(kill, process)
    return process


def kill(process):
    with suppress(ProcessLookupError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def results(folder):
    return [
        json.loads(path.read_text()).get("result") for path in sorted(folder.glob("*/run.json"))
    ]


def test_a_cluster_that_loses_a_worker_gives_the_local_results(tmp_path, full_effort):
    def plan(name):
        return {
            tmp_path / name / str(k): Recipe(Problem(dt=0.2), seed=k, steps=4_096) for k in range(4)
        }

    dask, contact = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json"
    local = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        contact,
    ]
    with ExitStack() as stack:
        threads = stack.enter_context(ThreadPoolExecutor())
        start(stack, [*dask, "scheduler", "--port", "0", *local], tmp_path / "scheduler")
        workers = [
            start(
                stack, [*dask, "worker", "--no-nanny", "--nthreads", "1", *local], tmp_path / name
            )
            for name in "ab"
        ]
        here = train(plan("local"), workers=1)  # while the cluster starts
        with Client(scheduler_file=str(contact), timeout=100) as client:
            client.wait_for_workers(2, timeout=100)
            address = client.scheduler.address
        training = threads.submit(train, plan("cluster"), scheduler=address)
        wait_for(lambda: any(results(tmp_path / "cluster")) or training.done())
        assert not all(results(tmp_path / "cluster"))
        kill(workers[0])
        remote = training.result(150)
    for ours, theirs in zip(here, remote, strict=True):
        assert ours.curve == theirs.curve
        assert all((value == theirs.weights[name]).all() for name, value in ours.weights.items())
    assert [path.name for path in (tmp_path / "b").iterdir()] == ["log.txt"]


def test_training_survives_ctrl_c_and_a_kill(tmp_path, cli):
    words = [COMMAND, "train", "--seeds", "6", "--steps", "4096", "--workers", "2", "--out", "."]

    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("*/weights.safetensors")}

    with ExitStack() as stack:
        first = start(stack, words, tmp_path)
        wait_for(lambda: any(results(tmp_path)))
        family = psutil.Process(first.pid).children(recursive=True)
        os.killpg(first.pid, signal.SIGINT)
        assert first.wait(30) == 130
        wait_for(lambda: all(not p.is_running() or p.status() == "zombie" for p in family), 20)
        assert len(family) >= 2
        assert "Traceback" not in (tmp_path / "log.txt").read_text()

        before = finished()
        second = start(stack, [*words, "--workers", "1"], tmp_path)
        wait_for(lambda: len(finished()) > len(before))
        kill(second)
        assert not all(results(tmp_path))
    assert len(cli(f"{' '.join(words[1:])} --workers 1 --json")["runs"]) == 6
    assert [result["curve"][-1][0] for result in results(tmp_path)] == [4_096] * 6
    assert before.items() <= finished().items()
