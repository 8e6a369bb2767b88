"""Running an algorithm on every task and seed."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from channel_gym._utils import checks, progress
from channel_gym._utils.jobs.parcels import can_travel
from channel_gym._utils.jobs.runner import Job, run_jobs
from channel_gym._utils.jobs.workers import check_workers, local_workers
from channel_gym._utils.notices import warn
from channel_gym.benchmark import protocol
from channel_gym.benchmark.choices import check_budget, check_seeds, check_tasks
from channel_gym.benchmark.entry import Entry, caveats
from channel_gym.benchmark.fingerprint import Fingerprint
from channel_gym.benchmark.folder import Folder
from channel_gym.benchmark.trial import Trainer, Trial, Weights, run_trial
from channel_gym.tasks import TRACKS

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
        workers: How many local processes. By default, one for each core. With 1, every run
            is made in this process.
        scheduler: The address of a Dask scheduler whose workers run it instead.
        budget: For a trial. An entry with another budget than the suite's says so.
    """
    if not callable(train):
        raise TypeError(f"train must be a function of (env, seed), not {checks.brief(train)}")
    checks.one_of("track", track, TRACKS)
    workers = check_workers(workers)
    tasks, seeds, budget = check_tasks(tasks), check_seeds(seeds), check_budget(budget)
    places = [(task, seed) for seed in seeds for task in tasks]
    name = str(name or getattr(train, "__name__", "algorithm").strip("<>"))

    store = None if folder is None else Folder(Path(folder), track, budget, Fingerprint(train))
    trials = {(each.task, each.seed): each for each in store.finished(places)} if store else {}
    waiting = [place for place in places if place not in trials]
    if store and waiting:
        store.check_writable(waiting)
    processes = local_workers(workers, len(waiting), resumed=store is not None and store.resumed)
    if workers is None and processes == 1 and not can_travel(train):
        processes = 0  # it has never been in a worker, so it has killed none
    with progress.show_progress(), progress.track(f"Running {name} on") as report:
        run = partial(_run_quietly, train, track, budget)
        try:
            run_jobs(_Trials(run, waiting, trials, store, report), processes, scheduler)
        finally:
            if store and waiting:
                store.fingerprint.excuse_changes()

    runs = tuple(trials[task, seed] for task in tasks for seed in seeds)
    entry = Entry(name, track, tasks, seeds, budget, runs)
    if len(entry.failures) == len(runs):
        raise RuntimeError(f"every run of {name} failed, the first with {runs[0].error}")
    if store:
        store.keep_entry(entry)
    for caveat in caveats(entry):
        warn(caveat)
    return entry


def _run_quietly(
    train: Trainer, track: str, budget: int, task: str, seed: int
) -> tuple[Trial, Weights]:
    with progress.hidden():
        return run_trial(train, track, task, seed, budget)


class _Trials:
    """The job runner's work: one job for each waiting place, whose trial is added to `ended`."""

    def __init__(
        self,
        run: Callable[[str, int], tuple[Trial, Weights]],
        waiting: list[Place],
        ended: dict[Place, Trial],
        store: Folder | None,
        report: progress.Report,
    ) -> None:
        self._run, self._waiting, self._ended = run, iter(waiting), ended
        self._store, self._report = store, report
        self._total = len(waiting) + len(ended)

    @property
    def unfinished(self) -> int:
        return self._total - len(self._ended)

    def next_job(self) -> Job | None:
        place = next(self._waiting, None)
        return None if place is None else Job(place, partial(self._run, *place))

    def take(self, place: Place, result: tuple[Trial, Weights]) -> None:
        self._ended[place] = result[0]
        if self._store:
            self._store.keep(*result)

    def give_up(self, place: Place, reason: str) -> None:
        self._ended[place] = Trial(*place, error=reason)

    def show(self, running: list[Place]) -> None:
        if running:
            task, seed = running[0]
            self._report(len(self._ended) / self._total, f"{task}, seed {seed}")
