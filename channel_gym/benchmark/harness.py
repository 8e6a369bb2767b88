"""Running an algorithm on every task and seed."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from gymnasium.vector import AutoresetMode

from channel_gym._interop.networks import Weights
from channel_gym._utils import checks, progress
from channel_gym._utils.checks import warn
from channel_gym._utils.jobs import Job, check_workers, local_workers, run_jobs
from channel_gym._utils.jobs.parcels import can_travel
from channel_gym._utils.store import as_json
from channel_gym.benchmark import protocol
from channel_gym.benchmark._fairness.fingerprint import Fingerprint
from channel_gym.benchmark.entry import Entry, caveats
from channel_gym.benchmark.folder import ANOTHERS, ENTRY, Folder
from channel_gym.benchmark.protocol import check_rules, check_seeds, check_suite, check_tasks
from channel_gym.benchmark.references import own_references
from channel_gym.benchmark.trial import Outcome, Trainer, Trial, run_trial

Place = tuple[str, int]  # a task and a seed


def benchmark(
    train: Trainer,
    *,
    track: str | None = None,
    tasks: Any = None,
    seeds: int | Sequence[int] = 5,
    folder: str | Path | None = None,
    name: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    budget: int | None = None,
    suite: str | None = None,
    deterministic: bool = True,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    raise_errors: bool = False,
) -> Entry:
    """Train an algorithm on every task of a suite with several seeds, and score its agents.

    Progress is shown as it goes. The manual's page on the benchmark's protocol has the rules.

    Args:
        train: Your algorithm. `train(env, seed)` gets the track's vector environment of 128
            sub-environments, may take `env.unwrapped.budget` steps over all of them together, and
            returns an agent with Stable-Baselines3's `predict`.
        track: What the agent sees. "beliefs" shows the exact beliefs, and "memory" only the present
            observation. The ladders have only the second, so there it can be left out.
        tasks: Some of the suite's names, or problems of your own, in a list or in a dict by name.
            By default, the whole suite.
        seeds: The number of training seeds, counted from 0, or a list of them.
        folder: Where to keep each run as it ends. Runs that it holds already are not made again.
        name: The algorithm's name in tables. By default, that of the function.
        workers: The number of local processes. By default, one for each core. With 1, every run is
            made in this process.
        scheduler: The address of a Dask scheduler whose workers make the runs instead.
        budget: The steps of training for each run, if not the suite's own, as for a quick trial.
            An entry with another budget says so.
        suite: One of `SUITES`: "standard", "ladders" or "ladders-v2". By default the first that
            has all the named `tasks`. It sets the budget and what scores 0.
        deterministic: With False, agents are scored by the actions that they sample.
        autoreset_mode: That of `env`, which is "NextStep" or "SameStep".
        raise_errors: Stop at the first error of `train` or its agent, and raise that very error.

    Returns:
        The gains and scores of all the runs. A run that failed is recorded with its traceback.

    Raises:
        TypeError: `train` is not callable.
        ValueError: The track or a task is not one of the suite's, or a number is out of range.
        RuntimeError: Every run failed, or the first agent to be scored could not play.

    Example:
        This `train` learns nothing, and returns an agent that leaves a bad channel once the other
        one's belief is high enough:

        >>> from channel_gym.evaluation import benchmark
        >>> class Agent:
        ...     memoryless = True  # so that it is scored exactly
        ...
        ...     def predict(self, observation, state=None, episode_start=None, deterministic=True):
        ...         own, other = observation.T  # beliefs, scaled to run from -1 to 1
        ...         return ((own < 0) & (other > 0.5)).astype(int), None
        >>> def train(env, seed):
        ...     return Agent()
        >>> entry = benchmark(train, track="beliefs", tasks=["paper-2"], seeds=1, workers=1)
        >>> round(entry.mean.value, 2)
        0.93
    """
    if not callable(train):
        raise TypeError(f"train must be a function of (env, seed), not {checks.brief(train)}")
    workers, seeds = check_workers(workers, scheduler), check_seeds(seeds)
    chosen = None if tasks is None else check_tasks(tasks)
    suite = check_suite(suite, chosen or ())
    chosen = chosen or check_tasks(list(protocol.SUITES[suite].tasks))
    rules = check_rules(suite, track, budget, deterministic, autoreset_mode)
    checks.one_of("raise_errors", raise_errors, (True, False))
    places = [(task, seed) for seed in seeds for task in chosen]
    name = str(name or getattr(getattr(train, "func", train), "__name__", "algorithm").strip("<>"))

    store = None if folder is None else Folder(Path(folder), rules, Fingerprint(train))
    with progress.show_progress():
        references = own_references(chosen, suite, store)
        trials = {(each.task, each.seed): each for each in store.finished(places)} if store else {}
        waiting = [place for place in places if place not in trials]
        if store and waiting:
            store.check_writable(waiting)
        processes = local_workers(workers, len(waiting), resumed=bool(store and store.resumed))
        if workers is None and processes == 1 and not can_travel(train):
            processes = 0  # it has never been in a worker, so it has killed none
        run = partial(_run_quietly, train, rules, raise_errors)
        calls = {(task, seed): partial(run, task, chosen[task], seed) for task, seed in waiting}
        try:
            with progress.track(f"Running {name} on") as report:
                work = _Trials(calls, trials, store, report, raise_errors)
                run_jobs(work, processes, scheduler)
        finally:
            if store and waiting:
                store.fingerprint.excuse_changes()

    runs = tuple(trials[task, seed] for task in chosen for seed in seeds)
    heading = name, rules.track, tuple(chosen), seeds, rules.budget
    settings = _settings_of(train)
    kept = work.weights if folder is None else Path(folder).absolute()
    entry = Entry(*heading, runs, suite, rules.deterministic, references, settings, _weights=kept)
    if len(entry.failures) == len(runs):
        raise _failure(f"every run of {name} failed, the first with", runs[0])
    if folder is not None:
        try:
            entry.save(Path(folder, ENTRY))
        except OSError as error:  # the runs are safe, and a read-only archive may still be read
            warn(f"{Path(folder, ENTRY)} was not saved ({error.strerror})")
    for caveat in caveats(entry):
        if ANOTHERS not in caveat:  # the folder has warned of that, with the details
            warn(caveat)
    return entry


def _settings_of(train: Any) -> dict[str, Any]:
    """The arguments that a `partial` fixes, by name or else by position."""
    if not isinstance(train, partial):
        return {}
    given = {str(place): each for place, each in enumerate(train.args)}
    with suppress(TypeError, ValueError):
        given = inspect.signature(train.func).bind_partial(*train.args).arguments
    return dict(as_json(given | train.keywords))


def _run_quietly(*arguments: Any) -> Outcome:
    with progress.hidden():
        return run_trial(*arguments)


def _failure(what: str, trial: Trial) -> RuntimeError:
    error = RuntimeError(f"{what} {trial.error}")
    if trial.traceback:
        error.add_note(f"\nOn {trial.task}, with seed {trial.seed}:\n{trial.traceback}")
    return error


class _Trials:
    """The job runner's work: one job for each of the `calls`, whose trial is added to `ended`."""

    def __init__(
        self,
        calls: Mapping[Place, Callable[[], Outcome]],
        ended: dict[Place, Trial],
        store: Folder | None,
        report: progress.Report,
        raise_errors: bool,
    ) -> None:
        self._waiting, self._ended = (Job(*each) for each in calls.items()), ended
        self._store, self._report, self._raise_errors = store, report, raise_errors
        self._total = len(calls) + len(ended)
        self.weights: dict[Place, Weights] = {}  # for `Entry.agent`, where no folder keeps them

    @property
    def unfinished(self) -> int:
        return self._total - len(self._ended)

    def next_job(self) -> Job | None:
        return next(self._waiting, None)

    def take(self, place: Place, outcome: Outcome) -> None:
        # Once some agent has played, a failure is more likely that of one task or seed.
        if outcome.unplayable and all(each.error for each in self._ended.values()):
            what = "the benchmark has stopped, since the agent's predict cannot be played:"
            raise _failure(what, outcome.trial)
        self._ended[place] = outcome.trial
        if self._store:
            self._store.keep(outcome.trial, outcome.weights)
        elif outcome.trial.blueprint:
            self.weights[place] = outcome.weights

    def give_up(self, place: Place, reason: str) -> None:
        self._ended[place] = Trial(*place, error=reason)
        if self._raise_errors:
            raise _failure(f"{place[0]}, seed {place[1]}, failed:", self._ended[place])

    def show(self, running: list[Place]) -> None:
        if running:
            task, seed = running[0]
            self._report(len(self._ended) / self._total, f"{task}, seed {seed}")
