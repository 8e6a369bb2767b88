"""Each fault in training ends in a retry or one clear line. Clusters are on loopback."""

import importlib
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext
from functools import partial

import dask
import psutil
import pytest
import torch
from distributed import LocalCluster
from support import wait_for

from channel_gym._utils import jobs as runner
from channel_gym._utils.jobs import pool
from channel_gym._utils.jobs.parcels import Lost
from channel_gym.agents import Recipe, learners, train, training
from channel_gym.agents.runs import create_run

pytestmark = pytest.mark.slow

SETTINGS = {"n_envs": 2, "n_steps": 16, "batch_size": 32}


@pytest.fixture
def short_segments(monkeypatch):
    monkeypatch.setattr(learners, "SEGMENT_STEPS", 32)


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    # A worker whose scheduler has gone would otherwise try for half a minute to say goodbye.
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as local,
    ):
        yield local


def plan(folder, runs=1):
    recipes = (Recipe("paper-2", seed=k, steps=96, settings=SETTINGS) for k in range(runs))
    return {folder / str(recipe.seed): recipe for recipe in recipes}


def first_result(jobs):
    results = []
    wait_for(lambda: results.extend(jobs.finished()) or results, 60)
    return results[0][1]


def test_a_cluster_of_one_thread_is_used(cluster):
    with pool(1, cluster.scheduler_address) as jobs:
        jobs.submit("job", lambda: threading.current_thread().name)
        assert "Dask" in first_result(jobs)


def test_a_worker_that_lacks_a_package_is_named(cluster):
    class NeedsMore:
        def __reduce__(self):
            return importlib.import_module, ("a_missing_package",)

    with pool(1, cluster.scheduler_address) as jobs:
        jobs.submit("job", partial(str, NeedsMore()))
        with pytest.raises(ModuleNotFoundError, match=r"a_missing_package.*every worker"):
            first_result(jobs)


def test_a_lost_scheduler_ends_the_training(cluster):
    with pool(1, cluster.scheduler_address) as jobs:
        jobs.submit("job", partial(time.sleep, 1))
        cluster.sync(cluster.scheduler.close)
        with pytest.raises(ConnectionError, match=r"was lost.*kept"):
            first_result(jobs)


def test_a_function_that_a_dask_worker_cannot_load_is_told_as_that(cluster):
    class Unloadable:
        def __reduce__(self):
            return int, ("no number",)

    with pool(1, cluster.scheduler_address) as jobs:
        jobs.submit("job", partial(str, Unloadable()))
        with pytest.raises(ValueError, match=r"cannot load train.*no number"):
            first_result(jobs)


def test_a_resumed_run_that_kills_its_worker_spares_the_caller(tmp_path, monkeypatch):
    started = []

    class Deadly:
        capacity = 1

        def submit(self, name, call):
            started.append(name)

        def finished(self):
            yield started[-1], Lost()

    monkeypatch.setattr(runner, "pool", lambda processes, _: processes and nullcontext(Deadly()))
    [(folder, recipe)] = plan(tmp_path).items()
    create_run(folder, recipe)
    with pytest.raises(ChildProcessError, match=r"worker died.*kept.*fewer workers"):
        train({folder: recipe})
    assert started == [folder] * 3


@pytest.mark.parametrize("validates", [True, False])
def test_torchs_checking_of_arguments_is_put_back(validates):
    distributions, before = torch.distributions, learners._validates_arguments()
    distributions.Distribution.set_default_validate_args(validates)
    try:
        with learners._lean_torch():
            assert distributions.Normal(0.0, -1.0).scale == -1
        assert learners._validates_arguments() == validates
    finally:
        distributions.Distribution.set_default_validate_args(before)


ORPHANS = """
import os, time
from channel_gym._utils.jobs import pool
with pool(2, None) as jobs:
    jobs.submit("job", os.getpid)
    while not (results := list(jobs.finished())):
        time.sleep(0.05)
    print(results[0][1], flush=True)
    time.sleep(60)
"""


def test_workers_end_when_their_parent_is_killed():
    words = [sys.executable, "-c", ORPHANS]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
    wait_for(lambda: not worker.is_running() or worker.status() == "zombie", 10)


def test_two_identical_commands_train_each_segment_once(tmp_path, monkeypatch, short_segments):
    trained = []

    def counted(recipe, before):
        trained.append((recipe.seed, before.steps))
        return learners.train_segment(recipe, before)

    monkeypatch.setattr(training, "train_segment", counted)
    with ThreadPoolExecutor() as threads:
        first, second = threads.map(lambda _: train(plan(tmp_path, 2), workers=1), range(2))
    assert sorted(trained) == [(seed, steps) for seed in (0, 1) for steps in (0, 32, 64)]
    assert [run.curve for run in first] == [run.curve for run in second]


def test_a_damaged_checkpoint_only_costs_time(tmp_path, monkeypatch, short_segments):
    def stops(recipe, before):
        if before.steps:
            raise KeyboardInterrupt
        return learners.train_segment(recipe, before)

    [whole] = train(plan(tmp_path / "whole"))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(training, "train_segment", stops)
        train(plan(tmp_path))
    checkpoint = tmp_path / "0" / "checkpoint.safetensors"
    checkpoint.write_bytes(checkpoint.read_bytes()[:-9])
    with pytest.warns(UserWarning, match="damaged"):
        [again] = train(plan(tmp_path), workers=1)
    assert all((value == whole.weights[name]).all() for name, value in again.weights.items())
    assert (tmp_path / "0" / "checkpoint.damaged").exists()
