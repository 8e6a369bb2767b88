"""One algorithm's results on one track."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.files import write_json
from channel_gym._utils.jobs import store
from channel_gym._utils.text import counted
from channel_gym.benchmark import aggregates, protocol, records
from channel_gym.benchmark.aggregates import Interval
from channel_gym.benchmark.choices import check_seeds
from channel_gym.benchmark.entry_text import describe
from channel_gym.benchmark.references import Reference
from channel_gym.benchmark.trial import Trial
from channel_gym.evaluation.verdicts import MARGIN, SCORE_MARGIN, verdict


@dataclass(frozen=True)
class Entry:
    """What `benchmark` returns. `print` shows it as a table.

    Attributes:
        runs: A record for each task and seed, with its `steps`, `cpu_seconds`, `warnings`, and any
            `error` and `traceback`.
        deterministic: False if the agents were scored by the actions that they sampled.
        references: Those of the tasks that are the user's own problems.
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
        """`gains`, scaled so that the reference has 1, and the suite's zero 0."""
        columns = zip(self.tasks, self.gains.T, strict=True)
        return np.column_stack([self.reference(task).score(gains) for task, gains in columns])

    @property
    def failures(self) -> list[Trial]:
        return [run for run in self.runs if run.error]

    @property
    def mean(self) -> Interval:
        """The mean of all scores, each clipped to 0 to 1. A lost task cannot hide in it."""
        return aggregates.clipped_mean(self._whole_scores())

    @property
    def iqm(self) -> Interval:
        """The interquartile mean of all scores."""
        return aggregates.interquartile_mean(self._whole_scores())

    def reference(self, task: str) -> Reference:
        """What one of its tasks is scored against."""
        checks.one_of(f"a task of {self.name}", task, self.tasks)
        return self.references.get(task) or Reference.of(task)

    def gain(self, task: str) -> Estimate:
        """The mean over seeds. The interval covers the seeds and the scoring paths."""
        return Estimate.of(self._blocks(task))

    def regret(self, task: str) -> Estimate:
        """The gain that it lacks to score 1, paired on the scoring paths."""
        blocks = self._blocks(task)
        return Estimate.of(np.array(self.reference(task).top) - blocks)

    def task_verdict(self, task: str, margin: float = MARGIN) -> str:
        """Against the reference: "better", "worse", "equivalent" or "inconclusive"."""
        regret = self.regret(task)
        return verdict(-regret.high, -regret.low, margin)

    def improvement_over(self, other: "Entry") -> Interval:
        """The probability that one of our runs beats one of theirs, on a task drawn at random."""
        return aggregates.probability_of_improvement(*self._beside(other))

    def lead_over(self, other: "Entry", by: str = "iqm") -> Interval:
        """The difference of the two entries' `iqm`, or with `by="mean"` of their `mean`."""
        checks.one_of("by", by, ("iqm", "mean"))
        lead = aggregates.lead_in_iqm if by == "iqm" else aggregates.lead_in_mean
        return lead(*self._beside(other))

    def verdict(self, other: "Entry", margin: float = SCORE_MARGIN) -> str:
        """By the lead in `mean`: "better", "worse", "equivalent" or "inconclusive"."""
        lead = self.lead_over(other, by="mean")
        return verdict(lead.low, lead.high, margin)

    def on(self, tasks: Any) -> "Entry":
        """The same entry, with only these tasks."""
        if missing := [task for task in tasks if task not in self.tasks]:
            raise ValueError(
                f"a task of {self.name} must be one of {', '.join(self.tasks)}, not {missing[0]!r}"
                ". To compare entries, cut each with .on(tasks) to the tasks that they share"
            )
        runs = tuple(run for run in self.runs if run.task in tasks)
        references = {task: each for task, each in self.references.items() if task in tasks}
        return replace(self, tasks=tuple(tasks), runs=runs, references=references)

    def save(self, path: str | Path) -> None:
        heading = {"format": records.FORMAT, "suite": protocol.VERSION, "suite_name": self.suite}
        write_json(Path(path), heading | {k: v for k, v in asdict(self).items() if k != "suite"})

    @classmethod
    def load(cls, path: str | Path) -> Self:
        """Read what `save` wrote, or the entry in a benchmark's folder."""
        path = Path(path) / "entry.json" if Path(path).is_dir() else path
        with store.reading(f"the benchmark entry {path}"):
            stored = records.read_record(Path(path))
            name, budget = store.field(stored, "name", str), stored["budget"]
            references = records.read_references(stored)
            tasks = records.read_tasks(stored, references)
            seeds = check_seeds(store.field(stored, "seeds", list))
            runs = tuple(records.read_trial(run, budget, references) for run in stored["runs"])
            records.check_complete(runs, tasks, seeds)
        suite, deterministic = stored["suite_name"], stored["deterministic"]
        return cls(
            name, stored["track"], tasks, seeds, budget, runs, suite, deterministic, references
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"references": {}} | state)  # an older pickle has none

    def __str__(self) -> str:
        return describe(self)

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
        for task in self.tasks:
            ours, theirs = self.reference(task), other.reference(task)
            if (ours.problem, ours.from_floor) != (theirs.problem, theirs.from_floor):
                raise ValueError(
                    f"{self.name} and {other.name} have different problems or suites under the "
                    f"name {task}, so their scores are on different scales"
                )
        return self._whole_scores(), other.on(self.tasks)._whole_scores()
