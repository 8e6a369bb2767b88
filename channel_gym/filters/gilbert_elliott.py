"""The filter of independent Gilbert–Elliott channels."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym.filters.discrete import NEGLIGIBLE, likelihood
from channel_gym.problem import Problem


class GilbertElliottFilter(NamedTuple):
    """The beliefs are each channel's chance of being good."""

    good_next: NDArray  # [channel, state]
    start: NDArray
    if_bad: float
    if_good: float

    @classmethod
    def of(cls, problem: Problem) -> "GilbertElliottFilter":
        model = problem.model
        return cls(np.array(model.good_next), np.array(model.good_shares), *model.success)

    def chance(self, beliefs: NDArray, i: int) -> float:
        """Of a success on channel `i`."""
        return self.if_bad + (self.if_good - self.if_bad) * beliefs[i]

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        """Take in the outcome of a slot, and look ahead to the next."""
        good = beliefs[used] * likelihood(self.if_good, success)
        bad = (1 - beliefs[used]) * likelihood(self.if_bad, success)
        if good + bad > NEGLIGIBLE:  # or else rounding has made the outcome impossible
            beliefs[used] = good / (good + bad)
        for i in range(n):
            belief = beliefs[i] if beliefs[i] > NEGLIGIBLE else 0.0
            beliefs[i] = self.good_next[i, 0] * (1 - belief) + self.good_next[i, 1] * belief
