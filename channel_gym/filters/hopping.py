"""The filters of a good channel that hops. The beliefs are each channel's chance of being it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined
from channel_gym.filters.discrete import NEGLIGIBLE, likelihood
from channel_gym.problem import Problem


class HoppingFilter(NamedTuple):
    predecessors: NDArray
    start: NDArray
    p: float
    if_bad: float
    if_good: float

    @classmethod
    def of(cls, problem: Problem) -> "HoppingFilter":
        model, n = problem.model, problem.model.width
        predecessors = np.argsort(model.successors).astype(np.uint32)
        return cls(predecessors, np.full(n, 1 / n), model.p, *model.success)

    def chance(self, beliefs: NDArray, i: int) -> float:
        return self.if_bad + (self.if_good - self.if_bad) * beliefs[i]

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        condition(n, beliefs, used, success, self.if_bad, self.if_good, scratch)
        for i in range(n):
            beliefs[i] = (1 - self.p) * scratch[i] + self.p * scratch[self.predecessors[i]]


class AnyOrderFilter(NamedTuple):
    """An approximation for a hidden order, where an exact filter would need n! states.

    It takes the good channel to move to any other at random, so it learns nothing of the order.
    """

    start: NDArray
    p: float
    if_bad: float
    if_good: float

    @classmethod
    def of(cls, problem: Problem) -> "AnyOrderFilter":
        model, n = problem.model, problem.model.width
        return cls(np.full(n, 1 / n), model.p if n > 1 else 0.0, *model.success)

    def chance(self, beliefs: NDArray, i: int) -> float:
        return self.if_bad + (self.if_good - self.if_bad) * beliefs[i]

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        condition(n, beliefs, used, success, self.if_bad, self.if_good, scratch)
        to_each_other = self.p / max(n - 1, 1)
        for i in range(n):
            beliefs[i] = (1 - self.p) * scratch[i] + to_each_other * (1 - scratch[i])


@inlined
def condition(
    n: int, beliefs: NDArray, used: int, success: bool, if_bad: float, if_good: float, out: NDArray
) -> None:
    """Write where the good channel was, given the outcome."""
    bad, good = likelihood(if_bad, success), likelihood(if_good, success)
    own, others = beliefs[used], 0.0
    for i in range(n):  # summed, since 1 − own would let rounding errors grow
        others += beliefs[i] * (i != used)
    total = bad * others + good * own
    if total <= NEGLIGIBLE:  # rounding has made the outcome impossible
        bad, good, total = 1.0, 1.0, others + own
    scale = 1 / total
    for i in range(n):
        chance = beliefs[i] * bad * scale
        out[i] = chance if chance > NEGLIGIBLE else 0.0
    out[used] = min(own * good * scale, 1.0)
