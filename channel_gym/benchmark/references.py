"""The values that scores are normalised by. `baselines/references.py` writes them."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from channel_gym._utils import checks
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.files import write_json
from channel_gym.baselines import BestFixed, CallGapping, CoolOff, Planner
from channel_gym.benchmark import protocol
from channel_gym.evaluation.bracketing import best_possible
from channel_gym.evaluation.score import Score, evaluate
from channel_gym.policies.base import Policy
from channel_gym.tasks import TASKS

_FILE = Path(__file__).with_name(f"references-v{protocol.VERSION}.json")
_TUNING_SEED = 1


@dataclass(frozen=True)
class Reference:
    """What one task is scored against. A list has a gain for each block of the scoring paths.

    Attributes:
        fixed: The exact gain of the best fixed channel, which scores 0.
        top: What scores 1: the optimum if it is `solved`, and otherwise the planner's gain.
        lower, upper, guaranteed: The bracket on the best gain, as in `Optimum`.
        paper_policy, paper_threshold, paper: The better of the paper's two policies, tuned.
    """

    task: str
    fixed: float
    top: list[float]
    solved: bool
    lower: float
    upper: float
    guaranteed: bool
    planner: list[float]
    paper_policy: str
    paper_threshold: float
    paper: list[float]

    @classmethod
    def of(cls, task: str) -> "Reference":
        """The stored values."""
        checks.one_of("task", task, TASKS)
        return _stored()[task]

    @classmethod
    def measure(cls, task: str) -> Self:
        """Work the values out afresh, which takes up to a minute."""
        optimum = best_possible(task, seed=_TUNING_SEED)
        planner = protocol.gains_by_block(_score(Planner(task, seed=_TUNING_SEED), task)).tolist()
        timers = {
            "call-gapping": CallGapping(task, seed=_TUNING_SEED),
            "cool-off": CoolOff(task, seed=_TUNING_SEED),
        }
        scores = {name: _score(policy, task) for name, policy in timers.items()}
        better = max(scores, key=lambda name: scores[name].gain.value)
        return cls(
            task=task,
            fixed=_score(BestFixed(task), task).gain.value,
            top=[optimum.gain] * protocol.BLOCKS if optimum.solved else planner,
            solved=optimum.solved,
            lower=optimum.lower,
            upper=optimum.upper,
            guaranteed=optimum.guaranteed,
            planner=planner,
            paper_policy=better,
            paper_threshold=timers[better].threshold,
            paper=protocol.gains_by_block(scores[better]).tolist(),
        )

    @staticmethod
    def store(references: "list[Reference]") -> None:
        """Replace the stored values."""
        write_json(_FILE, {each.task: vars(each) for each in references})
        _stored.cache_clear()

    @property
    def span(self) -> float:
        """The gain between a score of 0 and one of 1."""
        return float(np.mean(self.top)) - self.fixed

    @property
    def planner_gain(self) -> Estimate:
        return Estimate.of(np.array(self.planner))

    @property
    def paper_gain(self) -> Estimate:
        return Estimate.of(np.array(self.paper))


def _score(policy: Policy, task: str) -> Score:
    return evaluate(policy, task, seed=protocol.SCORING_SEED, steps=protocol.SCORING_STEPS)


@cache
def _stored() -> dict[str, Reference]:
    return {task: Reference(**values) for task, values in json.loads(_FILE.read_bytes()).items()}
