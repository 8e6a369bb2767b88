"""One algorithm's results on one track."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.files import write_json
from channel_gym._utils.text import counted
from channel_gym.benchmark import aggregates, protocol
from channel_gym.benchmark.aggregates import Interval
from channel_gym.benchmark.references import Reference
from channel_gym.benchmark.reports import describe_entry
from channel_gym.benchmark.trial import Trial
from channel_gym.evaluation.verdicts import MARGIN, SCORE_MARGIN, verdict

FORMAT = 1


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
        write_json(Path(path), {"format": FORMAT, "suite": protocol.VERSION} | asdict(self))

    @classmethod
    def load(cls, path: str | Path) -> Self:
        try:
            stored = json.loads(Path(path).read_bytes())
            check_versions(stored)
            runs = tuple(Trial(**run) for run in stored["runs"])
            tasks, seeds = tuple(stored["tasks"]), tuple(stored["seeds"])
            return cls(stored["name"], stored["track"], tasks, seeds, stored["budget"], runs)
        except (ValueError, KeyError, TypeError) as error:
            raise ValueError(f"cannot read {path} as a benchmark entry: {error}") from error

    def __str__(self) -> str:
        return describe_entry(self)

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


def check_versions(stored: dict[str, Any]) -> None:
    if stored["format"] != FORMAT or stored["suite"] != protocol.VERSION:
        raise ValueError(
            f"it has format {stored['format']} and suite version {stored['suite']}, and this "
            f"release has {FORMAT} and {protocol.VERSION}"
        )
