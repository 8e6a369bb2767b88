"""Learning a hidden hopping order while using it.

An exact filter would need n! states. This one keeps, for each pair of channels, the chance that the
second follows the first, and treats those as independent of where the good channel is now
(assumed-density filtering).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined
from channel_gym.baselines.compiled import best_other, in_use
from channel_gym.baselines.threshold import ThresholdPolicy

_LEAST = 1e-12  # no chance falls below this, so that an approximation's mistake can be undone


class OrderRule(NamedTuple):
    """Its memory has rows of n: whether it has begun, the posterior for the last slot, the beliefs
    for the coming one, and then each channel's chances of its successor."""

    n: int
    outcome: int
    p: float
    if_bad: float
    if_good: float
    margin: float

    def decide(self, observation: NDArray, memory: NDArray) -> tuple[int, float]:
        n, current = self.n, in_use(observation, self.n)
        posterior, beliefs, follows = memory[n : 2 * n], memory[2 * n : 3 * n], memory[3 * n :]
        if memory[0] == 0:
            memory[0] = 1
            for i in range(n):
                posterior[i] = 1 / n
                for j in range(n):
                    follows[n * i + j] = 0.0 if i == j else 1 / (n - 1)
        else:
            _learn(self, current, observation[self.outcome] == 1, posterior, beliefs, follows)
        for j in range(n):
            beliefs[j] = (1 - self.p) * posterior[j]
        for i in range(n):
            for j in range(n):
                beliefs[j] += self.p * posterior[i] * follows[n * i + j]
        chances, spread = memory[3 * n + n * n :], self.if_good - self.if_bad
        for j in range(n):
            chances[j] = spread * beliefs[j]
        best = best_other(chances, current)
        return best if chances[best] > chances[current] + self.margin else current, math.inf


@inlined
def _learn(
    rule: OrderRule,
    used: int,
    success: bool,
    posterior: NDArray,
    beliefs: NDArray,
    follows: NDArray,
) -> None:
    n = rule.n
    bad = max(rule.if_bad if success else 1 - rule.if_bad, _LEAST)
    good = max(rule.if_good if success else 1 - rule.if_good, _LEAST)
    for i in range(n):
        if i != used:  # the outcome tells only whether `used` is the successor of i
            moved = rule.p * posterior[i]
            otherwise = max(beliefs[used] - moved * follows[n * i + used], 0.0)
            if_not = good * otherwise + bad * max(1 - otherwise, _LEAST)
            if_so = good * (otherwise + moved) + bad * max(1 - otherwise - moved, 0.0)
            follows[n * i + used] *= if_so / if_not
    for j in range(n):  # each channel has one predecessor, and one successor
        _normalise(follows, j, n, n)
    for i in range(n):
        _normalise(follows, n * i, 1, n)
        follows[n * i + i] = 0.0
        posterior[i] = beliefs[i] * (good if i == used else bad)
    _normalise(posterior, 0, 1, n)


@inlined
def _normalise(chances: NDArray, first: int, stride: int, count: int) -> None:
    total = 1e-300
    for k in range(count):
        total += chances[first + stride * k]
    scale = 1 / total
    for k in range(count):
        chances[first + stride * k] = max(scale * chances[first + stride * k], _LEAST)


class OrderLearner(ThresholdPolicy):
    """Move to the likeliest channel once its chance leads the current one's by `margin`."""

    threshold_name = "margin"
    memoryless = False

    def __init__(self, problem: Any, margin: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, margin, seed)

    @property
    def work(self) -> int:
        return 4 * self.layout.width**2

    @property
    def _memory_size(self) -> int:
        return self.layout.width * (self.layout.width + 4)

    def _switching_rule(self) -> OrderRule:
        model, layout = self.problem.model, self.layout
        bad, good = model.success
        return OrderRule(layout.width, layout.outcome, model.p, bad, good, float(self.threshold))

    def _allowed(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _grid(self) -> NDArray:
        return np.linspace(0, min(2 * self.problem.model.switch_cost, 1), 6)
