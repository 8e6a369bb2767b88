"""Acting greedily on the values of the relaxed problem, interpolated at the true beliefs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.jit import inlined, kernel
from channel_gym.baselines.planning.pace import Pace, planning_problem
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem
from channel_gym.solvers.relaxation.markov import plan_in_slots
from channel_gym.solvers.relaxation.tables import strides_of
from channel_gym.solvers.solution import TooLargeError

_MOST_CHANNELS = 6  # interpolating takes n 2^n work


def plan(problem: Problem, seed: int) -> tuple[str, Policy] | None:
    if problem.model.alike or problem.model.width > _MOST_CHANNELS:
        return None
    try:
        return "lookahead", Lookahead(problem)
    except TooLargeError:
        return None


class _Values(NamedTuple):
    staying: NDArray  # [row, state]
    firsts: NDArray  # [channel in use]
    strides: NDArray  # [channel in use, channel]
    levels: NDArray  # [channel, rank]: the beliefs of the grid, rising, and then infinity
    labels: NDArray  # [channel, rank]
    cost: float


class Lookahead(Policy):
    memoryless = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.work = 10 * self.layout.width * 2**self.layout.width
        self._pace = Pace(problem)
        channels, staying, _ = plan_in_slots(planning_problem(problem, slotted=True))
        most = max(len(each.after) for each in channels)
        levels = np.full((len(channels), most + 1), np.inf)
        for row, each in zip(levels, channels, strict=True):
            row[: len(each.after)] = each.found[:, 1]
        labels = np.argsort(levels, axis=1, kind="stable")
        levels.sort(axis=1)
        cost = problem.model.switch_cost
        self._values = _Values(staying, *strides_of(channels), levels, labels, cost)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        channels, width = self.layout.current(observations), self.layout.width
        scratch = np.empty((2, width), np.int64), np.empty(width)
        _choose(self._values, np.ascontiguousarray(observations), channels, *scratch)
        return channels, self._pace.holds(observations, channels)


@kernel
def _choose(
    values: _Values, observations: NDArray, channels: NDArray, around: NDArray, shares: NDArray
) -> None:
    """Replace each row's channel in use by the best to use."""
    n = len(shares)
    for k in range(len(observations)):
        for i in range(n):
            belief, levels, rank = min(observations[k, i], 1.0), values.levels[i], 0
            while levels[rank + 1] < belief:
                rank += 1
            around[0, i], around[1, i] = values.labels[i, rank], values.labels[i, rank + 1]
            shares[i] = (belief - levels[rank]) / (levels[rank + 1] - levels[rank])
        current = channels[k]
        best = _worth(values, current, observations[k, current], around, shares) + 1e-12
        for i in range(n):
            if i != current:
                worth = _worth(values, i, observations[k, i], around, shares) - values.cost
                if worth > best:
                    best, channels[k] = worth, i


@inlined
def _worth(values: _Values, used: int, belief: float, around: NDArray, shares: NDArray) -> float:
    """The mean over the corners of the cell of the grid that holds the other channels' beliefs."""
    total = 0.0
    for corner in range(1 << (len(shares) - 1)):
        row, weight, sides = values.firsts[used], 1.0, corner
        for i in range(len(shares)):
            if i != used:
                side, sides = sides & 1, sides >> 1
                row += values.strides[used, i] * around[side, i]
                weight *= shares[i] if side else 1 - shares[i]
        bad, good = values.staying[row, 0], values.staying[row, 1]
        total += weight * (bad + belief * (good - bad))
    return total
