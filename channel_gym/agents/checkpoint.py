"""Where a run stands between two segments, and the learning curve that it gathers."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from channel_gym._utils.seeding import Purpose
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.tensors import Arrays
from channel_gym.envs.policy import Predictor
from channel_gym.models.base import Fact
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import Windows

Scalars = list[tuple[str, float, int]]  # (name, value, step), for TensorBoard

_CURVE_STEPS = 100_000
_CURVE_SLOTS = 5_000  # of a trace, which is replayed a step at a time
FIRST_CURVE_POINT = 2**14


@dataclass
class Checkpoint:
    """`curve` has a row (steps, gain, half-width) for each score taken during training."""

    steps: int = 0
    cpu_seconds: float = 0.0
    curve: list[list[float]] = field(default_factory=list)
    state: Arrays = field(default_factory=dict)


class Logbook:
    """Of one segment. It scores the policy at the end, and early in a run at every doubling."""

    def __init__(self, recipe: Recipe, before: Checkpoint, end: int) -> None:
        self._recipe, self._before, self.end = recipe, before, end
        self._next_score = min(end, max(2 * before.steps, FIRST_CURVE_POINT))
        self._curve, self._started = list(before.curve), time.thread_time()
        self.scalars: Scalars = []

    def score_if_due(self, steps: int, policy: Callable[[], Predictor]) -> None:
        if steps < self._next_score:
            return
        paused, problem = time.thread_time(), self._recipe.problem
        work = _CURVE_SLOTS if problem.has(Fact.REPLAYED) else _CURVE_STEPS
        windows = Windows(problem, self._recipe.seed, Purpose.LEARNING_CURVE, work, True)
        gain = roll_out(policy(), problem, windows).gain(problem.model.switch_cost)
        self._curve.append([steps, *gain])
        self.scalars.append(("gain", gain.value, steps))
        self._next_score = min(self.end, 2 * steps)
        self._started += time.thread_time() - paused  # scoring is no part of training

    def close(self, state: Arrays) -> tuple[Checkpoint, Scalars]:
        seconds = self._before.cpu_seconds + time.thread_time() - self._started
        return Checkpoint(self.end, seconds, self._curve, state), self.scalars
