"""One algorithm's results on one track, and how they are printed."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop.networks import Weights
from channel_gym._utils import checks, limits, progress, store
from channel_gym._utils.estimate import MARGIN, SCORE_MARGIN, Estimate, verdict
from channel_gym._utils.text import counted, listed, paragraph, printable, table
from channel_gym.benchmark import aggregates, folder, protocol
from channel_gym.benchmark.aggregates import Interval
from channel_gym.benchmark.folder import stored_agent
from channel_gym.benchmark.protocol import check_seeds
from channel_gym.benchmark.references import Reference, own_references
from channel_gym.benchmark.trial import BEFORE_CRITICS, Trial, check_agents, mean_curve, trials_of
from channel_gym.rollouts.score import length_in_words

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Entry:
    """One algorithm's results on a suite, which is what `benchmark` returns.

    `print` shows it as a table. A run's *score* is its agent's gain on a scale where the task's
    reference policy has 1, and where 0 is the best fixed channel in the standard suite and the best
    policy found without memory on the ladders. The figure to quote is `mean`.

    An interval over the whole suite has a `value` and the ends `low` and `high`. It is a 95%
    stratified bootstrap interval over the seeds, and its ends are NaN if there is only one seed.

    A method's `task` must be the name of one of the entry's tasks, and `other` must have the same
    tasks. Otherwise it raises a `ValueError`, as do figures that would leave out a failed run.

    Attributes:
        name: The algorithm's name in tables.
        track: "beliefs" or "memory".
        tasks: The names of the tasks.
        seeds: The training seeds.
        budget: The steps of training that each run was allowed.
        runs: A record for each task and seed, with its `task`, `seed`, `steps`, `cpu_seconds`,
            `parameters`, `version` and `warnings`, the length of its scoring paths as `horizon`,
            and any `error` and `traceback`.
        suite: "standard", "ladders" or "ladders-v2".
        deterministic: False if the agents were scored by the actions that they sampled.
        references: The `Reference` of each task that is a problem of your own, by name.
        settings: The arguments that `train` fixed, if it was a `functools.partial`.
        declared: True if the agents were trained elsewhere, so that their steps were not counted.

    Example:
        The planner takes the place of a learner here, and `benchmark` warns that it does:

        >>> from channel_gym.baselines import expert
        >>> from channel_gym.evaluation import benchmark
        >>> options = {"track": "beliefs", "tasks": ["paper-2"], "seeds": 1, "workers": 1}
        >>> entry = benchmark(lambda env, seed: expert(env), **options)
        >>> entry.scores.round(3).tolist(), entry.task_verdict("paper-2")
        ([[1.0]], 'equivalent')
    """

    name: str
    track: str
    tasks: tuple[str, ...]
    seeds: tuple[int, ...]
    budget: int
    runs: tuple[Trial, ...] = field(repr=False)
    suite: str = protocol.STANDARD
    deterministic: bool = True
    references: dict[str, Reference] = field(default_factory=dict, repr=False)
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    declared: bool = field(default=False, repr=False)
    # A benchmark's folder, or the weights themselves by task and seed.
    _weights: Path | dict[tuple[str, int], Weights] | None = field(
        default=None, repr=False, compare=False
    )

    @classmethod
    def of(
        cls,
        agents: Mapping[Any, Sequence[Any]],
        *,
        suite: str,
        steps: int,
        track: str | None = None,
        name: str | None = None,
        deterministic: bool = True,
    ) -> Self:
        """Score agents that were trained elsewhere, just as `benchmark` would score them.

        Args:
            agents: For each task, a list with one agent for each training seed. An agent acts on
                the track's observations. If it had more wrappers, give `unwrap_policy(agent, env)`.
            suite: "standard", "ladders" or "ladders-v2".
            steps: For how many steps each agent was trained. The entry says that they were
                declared and not counted.
            track: "beliefs" or "memory". On the ladders it can be left out.
            name: The algorithm's name in tables. By default, that of the agents' class.
            deterministic: With False, agents are scored by the actions that they sample.

        Returns:
            The entry, with seeds that count from 0 and no learning curves.

        Raises:
            TypeError: `agents` is not a dict of lists of agents.
            ValueError: The lists differ in length, or a task or the track is not the suite's.

        Example:
            >>> from channel_gym.evaluation import Entry
            >>> class Stay:
            ...     memoryless = True
            ...
            ...     def predict(self, observation, state=None, episode_start=None, **_):
            ...         return [0] * len(observation), None
            >>> agents = {"paper-2": [Stay(), Stay()]}
            >>> entry = Entry.of(agents, suite="standard", track="beliefs", steps=0)
            >>> entry.gains.round(3).tolist(), entry.declared
            ([[0.4], [0.4]], True)
        """
        tasks = check_agents(agents)
        suite = protocol.check_suite(suite, tasks)
        steps = checks.integer("steps", steps, 0, limits.TRAINING_STEPS)
        budget = max(steps, protocol.SUITES[suite].budget)
        rules = protocol.check_rules(suite, track, budget, deterministic, "NextStep")
        first = next(iter(agents.values()))
        with progress.show_progress():
            references = own_references(tasks, suite)
            runs = trials_of(dict(zip(tasks, agents.values(), strict=True)), tasks, rules, steps)
        name, seeds = str(name or type(first[0]).__name__), tuple(range(len(first)))
        heading = name, rules.track, tuple(tasks), seeds, budget
        entry = cls(*heading, runs, suite, rules.deterministic, references, declared=True)
        for caveat in caveats(entry):
            checks.warn(caveat)
        return entry

    @property
    def version(self) -> str:
        """The version of channel-gym that made the runs. If there were several, it lists them."""
        return ", ".join(sorted({run.version for run in self.runs}))

    @property
    def parameters(self) -> dict[str, int | None]:
        """The number of learnt torch parameters on each task, or None where that is not known."""
        return {run.task: run.parameters for run in self.runs}

    @property
    def gains(self) -> NDArray:
        """Each run's gain, in an array of seeds × tasks. That of a failed run is NaN."""
        gains = np.full((len(self.seeds), len(self.tasks)), np.nan)
        for run in self.runs:
            if not run.error:
                gains[self.seeds.index(run.seed), self.tasks.index(run.task)] = np.mean(run.gains)
        return gains

    @property
    def scores(self) -> NDArray:
        """Each run's score, in an array of seeds × tasks. That of a failed run is NaN."""
        columns = zip(self.tasks, self.gains.T, strict=True)
        return np.column_stack([self.reference(task).score(gains) for task, gains in columns])

    @property
    def failures(self) -> list[Trial]:
        """The records of the runs that failed, each with its `error` and `traceback`."""
        return [run for run in self.runs if run.error]

    @property
    def mean(self) -> Interval:
        """The mean of all scores, each clipped to the range from 0 to 1, with its interval.

        Every run counts, so a task on which the algorithm learns nothing shows in it.
        """
        return aggregates.clipped_mean(self._whole().scores)

    @property
    def iqm(self) -> Interval:
        """The mean of the middle half of all scores (the interquartile mean), with its interval."""
        return aggregates.interquartile_mean(self._whole().scores)

    def reference(self, task: str) -> Reference:
        """The gains that score 0 and 1 on one task, and the bracket on its optimal gain."""
        checks.one_of(f"a task of {self.name}", task, self.tasks)
        return self.references.get(task) or Reference.of(task)

    def gain(self, task: str) -> Estimate:
        """The mean gain on one task. Its 95% interval covers the seeds and the sample paths."""
        return Estimate.of(self._blocks(task))

    def regret(self, task: str) -> Estimate:
        """The reference policy's gain minus the algorithm's on one task, with its 95% interval.

        It is the mean over the seeds. The reference policy is the optimal one where that is known,
        and otherwise the planner, so a regret can be negative. The two are compared with common
        random numbers.
        """
        blocks, reference = self._blocks(task), self.reference(task)
        tops = [
            reference.top if run.version == BEFORE_CRITICS else reference.precise or reference.top
            for run in self.on([task]).runs
        ]
        return Estimate.of(np.array(tops) - blocks)

    def curve(self, task: str) -> "pd.DataFrame":
        """Return what the agents earned on one task while they were trained.

        The training environment records this in the task's own reward, whatever the algorithm does
        with it. It includes exploration and the start of each episode, so it lies below the score.

        Args:
            task: The name of one of this entry's tasks.

        Returns:
            A row for each 32nd of the budget that all the seeds reached. `gain` is the mean since
            the row before, up to `steps`. `low` and `high` are the ends of its 95% interval, which
            covers the seeds and the sample paths.

        Raises:
            ValueError: The entry has no such task, a run of it failed, or it has no curve.
        """
        runs = self.on([task])._whole().runs
        curves = [run.curve for run in runs if run.curve and run.curve["steps"]]
        if len(curves) == len(runs):
            return mean_curve(curves)
        reason = "an agent took no steps in the environment that it was given"
        if self.declared:
            reason = "its agents were trained elsewhere"
        elif any(run.curve is None for run in runs):
            reason = (
                f"version {BEFORE_CRITICS}, which made its runs, stored none. Run the benchmark "
                "again, in a new folder"
            )
        raise ValueError(f"{self.name} has no learning curve on {task}, since {reason}")

    def agent(self, task: str, seed: int, **settings: Any) -> Any:
        """Reload an agent that `train_recurrent` made. This needs the `train` extra.

        Args:
            task: The name of one of this entry's tasks.
            seed: One of its seeds.
            **settings: What the entry cannot store. That is `memory`, if it was a module of your
                own. For a run of version 0.1.0 it is `memory` and any sizes that you changed.

        Returns:
            The agent, ready for `evaluate` and `diagnose`.

        Raises:
            ValueError: There is no such run, or it is not one of `train_recurrent`.
            FileNotFoundError: The entry has been parted from the folder that has its weights.
        """
        checks.one_of(f"a seed of {self.name}", seed, self.seeds)
        [run] = (each for each in self.on([task]).runs if each.seed == seed)
        return stored_agent(run, self.reference(task), self.track, self._weights, settings)

    def task_verdict(self, task: str, margin: float = MARGIN) -> str:
        """Say how the algorithm compares with the reference policy on one task.

        Args:
            task: The name of one of this entry's tasks.
            margin: The smallest difference in gain that counts as better or worse. The default
                is lowered to an eighth of the distance from a score of 0 to 1, if that is less.

        Returns:
            "better" or "worse" if the whole confidence interval of the difference lies beyond the
            margin, "equivalent" if it lies within the margin, and otherwise "inconclusive".
        """
        regret = self.regret(task)
        if margin == MARGIN:
            margin = min(MARGIN, self.reference(task).span / 8)
        return verdict(-regret.high, -regret.low, margin)

    def improvement_over(self, other: "Entry") -> Interval:
        """The probability that a run of this entry beats a run of another, with its interval.

        The task is drawn at random, and a tie counts as half.
        """
        return aggregates.probability_of_improvement(*self._beside(other))

    def lead_over(self, other: "Entry", by: str = "iqm") -> Interval:
        """Return this entry's overall score minus that of another.

        Args:
            other: An entry on the same tasks.
            by: "iqm" compares the interquartile means, and "mean" the clipped means.

        Returns:
            The difference, with its interval.
        """
        checks.one_of("by", by, ("iqm", "mean"))
        lead = aggregates.lead_in_iqm if by == "iqm" else aggregates.lead_in_mean
        return lead(*self._beside(other))

    def verdict(self, other: "Entry", margin: float = SCORE_MARGIN) -> str:
        """Say how this entry's `mean` compares with that of another.

        Args:
            other: An entry on the same tasks.
            margin: The smallest difference in mean score that counts as better or worse.

        Returns:
            "better" or "worse" if the whole interval of the difference lies beyond the margin,
            "equivalent" if it lies within the margin, and otherwise "inconclusive". With one seed
            there is no interval, so it is always "inconclusive". So it is if the means agree only
            because of their clipping, while the interquartile means clearly differ.
        """
        lead = self.lead_over(other, by="mean")
        found, unclipped = verdict(lead.low, lead.high, margin), self.lead_over(other)
        differ = unclipped.low > margin or unclipped.high < -margin
        return "inconclusive" if found == "equivalent" and differ else found

    def on(self, tasks: Any) -> "Entry":
        """A new entry with just the listed tasks, in that order, to compare with a smaller one."""
        if missing := [task for task in tasks if task not in self.tasks]:
            raise ValueError(
                f"a task of {self.name} must be one of {', '.join(self.tasks)}, not {missing[0]!r}"
                ". To compare entries, cut each with .on(tasks) to the tasks that they share"
            )
        runs = tuple(run for run in self.runs if run.task in tasks)
        references = {task: each for task, each in self.references.items() if task in tasks}
        return replace(self, tasks=tuple(tasks), runs=runs, references=references)

    def save(self, path: str | Path) -> None:
        """Write the entry to a JSON file, which `load` reads. A file that exists is replaced."""
        heading = {"format": folder.FORMAT, "suite": protocol.VERSION, "suite_name": self.suite}
        kept = asdict(replace(self, _weights=None))
        del kept["suite"], kept["_weights"]
        store.write_json(Path(path), heading | {"version": self.version} | kept)

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read an entry that was stored.

        Args:
            path: A file that `save` wrote, or the `folder` of a benchmark.

        Returns:
            The entry.

        Raises:
            ValueError: The file is damaged, or is of another version of the suite.
            FileNotFoundError: There is no such file.
        """
        path = Path(path, folder.ENTRY) if Path(path).is_dir() else path
        with store.reading(f"the benchmark entry {path}"):
            stored = folder.read_record(Path(path))
            name, budget = store.field(stored, "name", str), stored["budget"]
            references = folder.read_references(stored)
            tasks = folder.read_tasks(stored, references)
            seeds = check_seeds(store.field(stored, "seeds", list))
            runs = tuple(folder.read_trial(run, budget, references) for run in stored["runs"])
            folder.check_complete(runs, tasks, seeds)
            notes = store.field(stored, "settings", dict), store.field(stored, "declared", bool)
        heading = name, stored["track"], tasks, seeds, budget
        rules = stored["suite_name"], stored["deterministic"]
        # Beside a file of another name there may be the weights of another entry.
        beside = Path(path).absolute().parent if Path(path).name == folder.ENTRY else None
        return cls(*heading, runs, *rules, references, *notes, beside)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"references": {}, "settings": {}} | state)  # an older pickle has none

    def __str__(self) -> str:
        return _describe(self)

    def _blocks(self, task: str) -> NDArray:
        """Seeds × blocks."""
        runs = self.on([task])._whole().runs
        return np.array([run.gains for run in runs])

    def _whole(self) -> Self:
        """Leaving out the runs that failed would flatter the rest."""
        if self.failures:
            raise ValueError(
                f"{counted(len(self.failures), 'run')} of {self.name} failed, so it has no such "
                f"figure. The first error was {self.failures[0].error}"
            )
        return self

    def _beside(self, other: "Entry") -> tuple[NDArray, NDArray]:
        if set(self.tasks) != set(other.tasks):
            raise ValueError(
                f"{self.name} and {other.name} were run on different tasks; compare them with "
                ".on(tasks) on those that they share"
            )
        for task in self.tasks:
            ours, theirs = self.reference(task), other.reference(task)
            if (ours.problem, ours.from_floor) != (theirs.problem, theirs.from_floor):
                raise ValueError(
                    f"{self.name} and {other.name} have different problems or suites under the "
                    f"name {task}, so their scores are on different scales"
                )
        return self._whole().scores, other.on(self.tasks)._whole().scores


def _describe(entry: Entry) -> str:
    suite = protocol.SUITES[entry.suite]
    title = (
        f"{entry.name} on the {entry.track} track of the {entry.suite} suite, version "
        f"{protocol.VERSION}: {counted(len(entry.seeds), 'seed')}, a budget of {entry.budget:,} "
        f"steps, and {actions_in_words(entry)} actions. {_provenance(entry)}"
    )
    shows_floor = entry.track == "memory" and not suite.from_floor
    headings = ["task", "score", "floor", "gain", "regret", "verdict", "method", "paths"]
    rows = (_task_cells(entry, task, shows_floor) for task in entry.tasks)
    floor = "The floor is the score of the best policy found without memory. " * shows_floor
    notes = (
        f"{suite.scale} {floor}Regret is measured from the policy that scores 1. Verdicts have a "
        f"margin of {MARGIN:g} in gain, or of 0.125 in score if that is less. Intervals are 95%, "
        "over the seeds and the scoring paths."
    )
    if entry.failures:
        overall = f"There is no overall score, since {counted(len(entry.failures), 'run')} failed."
    else:
        overall = (
            f"The mean score is {entry.mean}, with each run clipped to 0 to 1. The interquartile "
            f"mean score is {entry.iqm}.{_below_the_floor(entry)}"
        )
    first = map(paragraph, [overall, *unused_budget(entry), *caveats(entry), title])
    return "\n\n".join([*first, table(headings, rows), paragraph(notes)])


def _provenance(entry: Entry) -> str:
    text = f"It was run with channel-gym {entry.version}"
    if entry.settings:
        text += " and " + printable(", ".join(f"{k}={x!r}" for k, x in entry.settings.items()))
    if sizes := sorted({run.parameters for run in entry.runs if run.parameters}):
        ends = dict.fromkeys(f"{size:,}" for size in (sizes[0], sizes[-1]))
        text += f". Its agents have {' to '.join(ends)} parameters"
    return f"{text}."


def _beside_the_floor(entry: Entry, run: Trial) -> Estimate:
    reference, (gain, halfwidth) = entry.reference(run.task), Estimate.of(np.array(run.gains))
    return Estimate(gain - reference.floor, halfwidth + reference.floor_halfwidth + 1e-9)


def _below_the_floor(entry: Entry) -> str:
    """The clipped mean hides how many there are."""
    below = [run.task for run in entry.runs if _beside_the_floor(entry, run).value < -1e-9]
    if not below:
        return " No run fell below the floor."
    tasks = listed([f"{count} on {task}" for task, count in Counter(below).items()], 20)
    return f" {len(below)} of {counted(len(entry.runs), 'run')} fell below the floor: {tasks}."


def actions_in_words(entry: Entry) -> str:
    return "deterministic" if entry.deterministic else "sampled"


def _task_cells(entry: Entry, task: str, shows_floor: bool) -> list[str]:
    part, reference = entry.on([task]), entry.reference(task)
    if part.failures:
        return [task, "", "", "", "", "failed", "", ""]
    horizon = max(run.horizon or 0 for run in part.runs)
    return [
        task,
        f"{np.mean(part.scores):z.3f}",
        f"{reference.score(reference.floor):z.2f}" if shows_floor else "",
        f"{entry.gain(task):.4f}",
        f"{entry.regret(task):.4f}",
        entry.task_verdict(task),
        "exact" if all(run.method == "exact" for run in part.runs) else "simulated",
        length_in_words(horizon, reference.dt) if horizon else "",
    ]


def unused_budget(entry: Entry) -> list[str]:
    """This is printed and not warned of, since a fixed rule rightly takes no steps."""
    steps = [run.steps for run in entry.runs if not run.error]
    if entry.declared:
        return [
            f"The agents of {entry.name} were trained elsewhere. Their {max(steps, default=0):,} "
            "steps were declared, and not counted."
        ]
    if idle := steps.count(0):
        return [
            f"In {idle:,} of {counted(len(steps), 'run')}, {entry.name} took no steps in the "
            "environment that it was given. Such an agent is untrained, or has learnt elsewhere."
        ]
    if steps and min(steps) < entry.budget / 2:
        return [f"A run of {entry.name} took only {min(steps):,} of its {entry.budget:,} steps."]
    return []


def caveats(entry: Entry) -> list[str]:
    """What a reader must know before quoting it."""
    found = [f"{run.task}, seed {run.seed}, failed: {run.error}" for run in entry.failures]
    if entry.budget != (usual := protocol.SUITES[entry.suite].budget):
        found.append(f"The budget of {entry.name} is not the suite's {usual:,} steps.")
    if not all(run.on_track for run in entry.runs):
        found.append(
            f"{entry.name} does not act on the observations of the {entry.track} track, so it is "
            "a baseline and no entry to it."
        )
    plain = [run for run in entry.runs if run.memoryless and run.on_track]
    leads = [(run.task, _beside_the_floor(entry, run)) for run in plain]
    above = dict.fromkeys(task for task, lead in leads if lead.value > 2 * lead.halfwidth + 1e-4)
    if above and entry.track == "memory":
        found.append(
            f"{entry.name} returns no state, and yet beats the floor on {listed(list(above), 20)}. "
            "Either it keeps a memory inside itself, or the floor is not the best gain without one."
        )
    warnings = dict.fromkeys(each for run in entry.runs for each in run.warnings)
    return found + [f"In scoring {entry.name}, {each}." for each in warnings]
