"""Running an algorithm on every task and seed."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from pathlib import Path

import cloudpickle

from channel_gym._utils import checks, limits, progress
from channel_gym._utils.jobs.workers import (
    ONE_AT_A_TIME,
    SECONDS_BETWEEN_LOOKS,
    check_workers,
    pool,
    processes,
)
from channel_gym._utils.notices import warn
from channel_gym._utils.seeding import check_seed
from channel_gym.benchmark import protocol
from channel_gym.benchmark.entry import Entry, caveats
from channel_gym.benchmark.store import Store
from channel_gym.benchmark.trial import Trainer, Trial, Weights, run_trial
from channel_gym.tasks import TASKS, TRACKS

Place = tuple[str, int]  # a task and a seed


def benchmark(
    train: Trainer,
    *,
    track: str,
    tasks: Sequence[str] | None = None,
    seeds: int | Sequence[int] = 5,
    folder: str | Path | None = None,
    name: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    budget: int = protocol.BUDGET,
) -> Entry:
    """Train and score an algorithm on the suite, showing progress. See docs/benchmark.md.

    Args:
        train: `train(env, seed)` gets the track's vector environment of 128 copies, may take
            `env.budget` steps over all of them, and returns an agent with `predict`.
        track: "beliefs" or "memory".
        tasks: Some of the names in `TASKS`. By default, all.
        seeds: How many, from 0, or which.
        folder: Keeps each run as it ends. Runs that it holds already are not made again.
        name: For tables. By default, the function's.
        workers: How many local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler whose workers run it instead.
        budget: For a trial. An entry with another budget than the suite's says so.
    """
    if not callable(train):
        raise TypeError(f"train must be a function of (env, seed), not {train!r}")
    checks.one_of("track", track, TRACKS)
    checks.integer("budget", budget, protocol.COPIES, limits.TRAINING_STEPS)
    check_workers(workers)
    tasks, seeds = _check_tasks(tasks), _check_seeds(seeds)
    places = [(task, seed) for seed in seeds for task in tasks]
    name = name or getattr(train, "__name__", "algorithm").strip("<>")

    store = None if folder is None else Store(Path(folder), track, budget, train)
    trials = {(each.task, each.seed): each for each in store.finished(places)} if store else {}

    def take(trial: Trial, weights: Weights) -> None:
        trials[trial.task, trial.seed] = trial
        if store:
            store.keep(trial, weights)

    waiting = [place for place in places if place not in trials]
    if waiting and (scheduler is not None or processes(len(waiting), workers) > 1):
        _require_portable(train)
    with progress.show_progress(), progress.track(f"Running {name} on") as report:

        def show(place: Place) -> None:
            report(len(trials) / len(places), f"{place[0]}, seed {place[1]}")

        job = partial(_job, train, track, budget)
        _Runner(job, take, show, workers, scheduler).run(waiting)

    runs = tuple(trials[task, seed] for task in tasks for seed in seeds)
    entry = Entry(name, track, tasks, seeds, budget, runs)
    if len(entry.failures) == len(runs):
        raise RuntimeError(f"every run of {name} failed, the first with {runs[0].error}")
    if store:
        store.keep_entry(entry)
    for caveat in caveats(entry):
        warn(caveat)
    return entry


def _job(train: Trainer, track: str, budget: int, task: str, seed: int) -> tuple[Trial, Weights]:
    with ONE_AT_A_TIME, progress.hidden():
        return run_trial(train, track, task, seed, budget)


class _Runner:
    def __init__(
        self,
        job: Callable[[str, int], tuple[Trial, Weights]],
        take: Callable[[Trial, Weights], None],
        show: Callable[[Place], None],
        workers: int | None,
        scheduler: str | None,
    ) -> None:
        self._job, self._take, self._show = job, take, show
        self._workers, self._scheduler = workers, scheduler

    def run(self, waiting: list[Place]) -> None:
        """A run that kills its worker takes others with it. Each of those is then tried alone."""
        apart = False  # whether even a single run must stay out of this process
        while waiting:
            for suspect in self._until_a_loss(waiting, apart):
                if self._until_a_loss([suspect], apart=True):
                    error = "its worker died, perhaps for lack of memory"
                    self._take(Trial(*suspect, error=error), {})
            apart = True

    def _until_a_loss(self, waiting: list[Place], apart: bool) -> list[Place]:
        """Take runs off `waiting`. Return those that were under way when workers kept dying."""
        running: list[Place] = []
        try:
            with pool(len(waiting), self._workers, self._scheduler, apart) as jobs:
                while waiting or running:
                    while waiting and len(running) < jobs.capacity:
                        running.append(waiting.pop(0))
                        self._show(running[0])
                        jobs.submit(running[-1], self._job, *running[-1])
                    self._show(running[0])
                    time.sleep(SECONDS_BETWEEN_LOOKS)
                    for place, result in jobs.finished():
                        running.remove(place)
                        self._take(*result)
        except ChildProcessError:
            return running
        return []


def _check_tasks(tasks: Sequence[str] | None) -> tuple[str, ...]:
    if tasks is None:
        return tuple(TASKS)
    names = (tasks,) if isinstance(tasks, str) else tuple(tasks)
    for task in names:
        checks.one_of("a task", task, TASKS)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"tasks must name at least one task, each once, not {tasks!r}")
    return names


def _check_seeds(seeds: int | Sequence[int]) -> tuple[int, ...]:
    if isinstance(seeds, Integral | float | str):
        return tuple(range(checks.integer("seeds", seeds, 1, limits.TRAINING_SEEDS)))
    listed = tuple(map(check_seed, seeds))  # type: ignore[arg-type]
    if not 1 <= len(set(listed)) == len(listed) <= limits.TRAINING_SEEDS:
        raise ValueError(
            f"seeds must list 1 to {limits.TRAINING_SEEDS:,} seeds, each once, not {seeds!r}"
        )
    return listed


def _require_portable(train: Trainer) -> None:
    try:
        cloudpickle.dumps(train)
    except Exception as error:
        raise ValueError(
            f"train cannot be sent to a worker ({error}); pass workers=1 to run it in this process"
        ) from error
