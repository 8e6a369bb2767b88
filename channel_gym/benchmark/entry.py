"""One algorithm's results on one track."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.files import write_json
from channel_gym._utils.jobs import store
from channel_gym._utils.text import counted, paragraph, table
from channel_gym.benchmark import aggregates, protocol, records
from channel_gym.benchmark.aggregates import Interval
from channel_gym.benchmark.choices import check_seeds, check_tasks
from channel_gym.benchmark.references import Reference
from channel_gym.benchmark.trial import Trial
from channel_gym.evaluation.verdicts import MARGIN, SCORE_MARGIN, verdict

SCALE = (
    "A score of 0 is the best fixed channel, and 1 the optimum where that is solved and otherwise "
    "the planner."
)


@dataclass(frozen=True)
class Entry:
    """What `benchmark` returns. `print` shows it as a table.

    Attributes:
        runs: A record for each task and seed, with its `steps`, `cpu_seconds` and any `error`.
    """

    name: str
    track: str
    tasks: tuple[str, ...]
    seeds: tuple[int, ...]
    budget: int
    runs: tuple[Trial, ...] = field(repr=False)

    @property
    def gains(self) -> NDArray:
        """Seeds × tasks. A failed run is NaN."""
        gains = np.full((len(self.seeds), len(self.tasks)), np.nan)
        for run in self.runs:
            if not run.error:
                gains[self.seeds.index(run.seed), self.tasks.index(run.task)] = np.mean(run.gains)
        return gains

    @property
    def scores(self) -> NDArray:
        """`gains`, scaled so that the best fixed channel has 0 and the reference 1."""
        references = [Reference.of(task) for task in self.tasks]
        fixed, spans = np.transpose([(each.fixed, each.span) for each in references])
        return (self.gains - fixed) / spans

    @property
    def failures(self) -> list[Trial]:
        return [run for run in self.runs if run.error]

    @property
    def iqm(self) -> Interval:
        """The interquartile mean of all scores."""
        return aggregates.interquartile_mean(self._whole_scores())

    def gain(self, task: str) -> Estimate:
        """The mean over seeds. The interval covers the seeds and the scoring paths."""
        return Estimate.of(self._blocks(task))

    def regret(self, task: str) -> Estimate:
        """The gain that it lacks to score 1, paired on the scoring paths."""
        return Estimate.of(np.array(Reference.of(task).top) - self._blocks(task))

    def task_verdict(self, task: str, margin: float = MARGIN) -> str:
        """Against the reference: "better", "worse", "equivalent" or "inconclusive"."""
        regret = self.regret(task)
        return verdict(-regret.high, -regret.low, margin)

    def improvement_over(self, other: "Entry") -> Interval:
        """The probability that one of our runs beats one of theirs, on a task drawn at random."""
        return aggregates.probability_of_improvement(*self._beside(other))

    def lead_over(self, other: "Entry") -> Interval:
        """The difference of the two interquartile means."""
        return aggregates.lead(*self._beside(other))

    def verdict(self, other: "Entry", margin: float = SCORE_MARGIN) -> str:
        lead = self.lead_over(other)
        return verdict(lead.low, lead.high, margin)

    def on(self, tasks: Any) -> "Entry":
        """The same entry, with only these tasks."""
        for task in tasks:
            checks.one_of(f"a task of {self.name}", task, self.tasks)
        runs = tuple(run for run in self.runs if run.task in tasks)
        return Entry(self.name, self.track, tuple(tasks), self.seeds, self.budget, runs)

    def save(self, path: str | Path) -> None:
        write_json(Path(path), {"format": records.FORMAT, "suite": protocol.VERSION} | asdict(self))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        with store.reading(f"the benchmark entry {path}"):
            stored = records.read_record(Path(path))
            name, budget = store.field(stored, "name", str), stored["budget"]
            tasks = check_tasks(store.field(stored, "tasks", list))
            seeds = check_seeds(store.field(stored, "seeds", list))
            runs = tuple(records.read_trial(run, budget) for run in stored["runs"])
            records.check_complete(runs, tasks, seeds)
        return cls(name, stored["track"], tasks, seeds, budget, runs)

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

    def _whole_scores(self) -> NDArray:
        return self._whole().scores

    def _beside(self, other: "Entry") -> tuple[NDArray, NDArray]:
        if set(self.tasks) != set(other.tasks):
            raise ValueError(
                f"{self.name} and {other.name} were run on different tasks; compare them with "
                ".on(tasks) on those that they share"
            )
        return self._whole_scores(), other.on(self.tasks)._whole_scores()


def _describe(entry: Entry) -> str:
    title = (
        f"{entry.name} on the {entry.track} track of suite version {protocol.VERSION}: "
        f"{counted(len(entry.seeds), 'seed')}, with a budget of {entry.budget:,} steps."
    )
    headings = ["task", "score", "gain", "regret", "verdict", "method"]
    notes = (
        f"{SCALE} The regret and the verdict are against that, with a margin of {MARGIN:g} in "
        "gain. Intervals are 95%, over the seeds and the scoring paths."
    )
    if entry.failures:
        overall = f"There is no overall score, since {counted(len(entry.failures), 'run')} failed."
    else:
        overall = f"The interquartile mean score is {entry.iqm}."
    return "\n\n".join(
        [
            paragraph(title),
            table(headings, (_task_cells(entry, task) for task in entry.tasks)),
            *map(paragraph, [notes, *caveats(entry), overall]),
        ]
    )


def _task_cells(entry: Entry, task: str) -> list[str]:
    part = entry.on([task])
    if part.failures:
        return [task, "", "", "", "failed", ""]
    return [
        task,
        f"{np.mean(part.scores):z.3f}",
        f"{entry.gain(task):.4f}",
        f"{entry.regret(task):.4f}",
        entry.task_verdict(task),
        "exact" if all(run.method == "exact" for run in part.runs) else "simulated",
    ]


def caveats(entry: Entry) -> list[str]:
    """What a reader must know before quoting it."""
    found = [f"{run.task}, seed {run.seed}, failed: {run.error}" for run in entry.failures]
    if entry.budget != protocol.BUDGET:
        found.append(f"The budget of {entry.name} is not the suite's {protocol.BUDGET:,} steps.")
    if not all(run.on_track for run in entry.runs):
        found.append(
            f"{entry.name} does not act on the observations of the {entry.track} track, so it is "
            "a baseline and no entry to it."
        )
    warnings = dict.fromkeys(each for run in entry.runs for each in run.warnings)
    return found + [f"In scoring {entry.name}, {each}." for each in warnings]
