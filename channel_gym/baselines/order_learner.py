"""Learning a hidden hopping order while using it.

An exact filter would need n! states. This one keeps two tables of n × n chances:

- `hops[i, j]`: the last hop went from i to j, so that j is the good channel;
- `follows[i, j]`: j is the successor of i, given that the last hop was not from i.

It treats the two as independent (assumed-density filtering). Outcomes weigh the hops, and what they
showed of a hop passes into `follows` when the next hop is made.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined
from channel_gym.baselines.compiled import best_other, in_use
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.models.discrete import likelihood
from channel_gym.problem import ProblemLike

_SURE, _DOUBT = 0.99, 1e-5
_LEAST = 1e-12  # no chance falls below this, so that an approximation's mistake can be undone


class OrderRule(NamedTuple):
    """Its memory holds the two tables and then a row of n, all of them zero at first."""

    n: int
    outcome: int
    p: float
    if_bad: float
    if_good: float
    margin: float

    def decide(self, observation: NDArray, memory: NDArray) -> tuple[int, float]:
        n, current = self.n, in_use(observation, self.n)
        hops, follows, beliefs = memory[: n * n], memory[n * n : 2 * n * n], memory[2 * n * n :]
        if follows[1] == 0:
            for k in range(n * n):
                follows[k] = 0.0 if k % (n + 1) == 0 else 1 / (n - 1)
                hops[k] = follows[k] / n
        else:
            _weigh(self, current, observation[self.outcome] == 1, hops)
            _where(n, hops, beliefs)
            _advance(self, hops, follows, beliefs)
        successors = follows[n * current : n * current + n]
        likeliest = best_other(successors, current)
        # With a small p a greedy policy would stay, and never make the test that teaches most.
        if observation[self.outcome] == 1 and successors[likeliest] < _SURE:
            return likeliest, math.inf
        _where(n, hops, beliefs)
        for j in range(n):
            beliefs[j] *= self.if_good - self.if_bad
        best = best_other(beliefs, current)
        return best if beliefs[best] > beliefs[current] + self.margin else current, math.inf


@inlined
def _weigh(rule: OrderRule, used: int, success: bool, hops: NDArray) -> None:
    bad = max(likelihood(rule.if_bad, success), _LEAST)
    good = max(likelihood(rule.if_good, success), _LEAST)
    for i in range(rule.n):
        hops[rule.n * i + used] *= good / bad
    _normalise(hops)


@inlined
def _where(n: int, hops: NDArray, beliefs: NDArray) -> None:
    """Write each channel's chance of being the good one."""
    for j in range(n):
        beliefs[j] = 0.0
    for i in range(n):
        for j in range(n):
            beliefs[j] += hops[n * i + j]


@inlined
def _advance(rule: OrderRule, hops: NDArray, follows: NDArray, beliefs: NDArray) -> None:
    n, p = rule.n, rule.p
    for i in range(n):
        elsewhere = 1 - p * beliefs[i]  # neither the last hop nor the coming one is from i
        for k in range(n * i, n * i + n):
            elsewhere -= hops[k]
        for k in range(n * i, n * i + n):
            made, coming = hops[k], p * beliefs[i] * follows[k]
            follows[k] = max(elsewhere, _LEAST) * follows[k] + p * made
            hops[k] = (1 - p) * made + coming
        _normalise(follows[n * i : n * i + n])
        follows[n * i + i] = 0.0
    _balance(n, follows)


@inlined
def _balance(n: int, follows: NDArray) -> None:
    """Each channel follows just one other. Without this, some get left out of the round for ever.

    It is a step of Sinkhorn's iteration, with a little smoothing so that no error is final.
    """
    for j in range(n):
        total = 0.0
        for i in range(n):
            total += follows[n * i + j]
        for i in range(n):
            follows[n * i + j] = follows[n * i + j] / total + _DOUBT * (i != j)
    for i in range(n):
        _normalise(follows[n * i : n * i + n])


@inlined
def _normalise(chances: NDArray) -> None:
    total = 1e-300
    for k in range(len(chances)):
        total += chances[k]
    scale = 1 / total
    for k in range(len(chances)):
        chances[k] = max(scale * chances[k], _LEAST)


class OrderLearner(ThresholdPolicy):
    """Move to the likeliest channel once its chance leads the current one's by `margin`."""

    threshold_name = "margin"
    memoryless = False

    def __init__(self, problem: ProblemLike, margin: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, margin, seed)

    @property
    def work(self) -> int:
        return 4 * self.layout.width**2

    @property
    def _memory_size(self) -> int:
        return self.layout.width * (2 * self.layout.width + 1)

    def _switching_rule(self) -> OrderRule:
        model, layout = self.problem.model, self.layout
        bad, good = model.success
        return OrderRule(layout.width, layout.outcome, model.p, bad, good, float(self.threshold))

    def _allowed(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _grid(self) -> NDArray:
        return np.linspace(0, min(2 * self.problem.model.switch_cost, 1), 6)
