"""Acting greedily on the values of the relaxed problem, interpolated at the true beliefs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.jit import count_up_to, kernel
from channel_gym.envs.policy import Policy
from channel_gym.envs.wrappers.hold import Pace
from channel_gym.problem import Problem
from channel_gym.solvers.relaxation.bounds import plan_in_slots, planning_problem
from channel_gym.solvers.relaxation.tables import strides_of
from channel_gym.solvers.solution import TooLargeError
from channel_gym.solvers.values import interpolate, locate

_MOST_CHANNELS = 6  # interpolating takes n 2^n work


def plan_by_lookahead(problem: Problem, seed: int) -> tuple[str, Policy] | None:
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
        scratch = np.empty((3, width), np.int64), np.empty(width)
        _choose(self._values, np.ascontiguousarray(observations), channels, *scratch)
        return channels, self._pace.holds(observations, channels)


@kernel
def _choose(
    values: _Values, observations: NDArray, channels: NDArray, cells: NDArray, shares: NDArray
) -> None:
    """Replace each row's channel in use by the best to use."""
    n, staying = len(shares), values.staying.reshape(values.staying.size)
    below, above, steps = cells[0], cells[1], cells[2]
    for k in range(len(observations)):
        for i in range(n):
            levels = values.levels[i]
            rank, shares[i] = locate(levels[: count_up_to(levels, 1.0)], observations[k, i])
            below[i], above[i] = values.labels[i, rank], values.labels[i, rank + 1]
        current, highest = channels[k], -np.inf
        for used in range(n):
            lowest, share = 2 * values.firsts[used], shares[used]
            for i in range(n):
                lowest += 2 * values.strides[used, i] * below[i]
                steps[i] = 2 * values.strides[used, i] * (above[i] - below[i])
            steps[used], shares[used] = 1, observations[k, used]  # its axis is bad, then good
            worth, shares[used] = interpolate(staying, lowest, steps, shares), share
            worth += 1e-12 if used == current else -values.cost
            if worth > highest:
                highest, channels[k] = worth, used
