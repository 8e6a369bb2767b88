"""Relative values: iterating them, reading them between grid points, and acting greedily on them.

All the solvers' bounds rest on one fact (Odoni, 1969): for any relative values h, the best gain
lies between the least and the greatest entry of Th − h, where T is the Bellman operator. They
therefore hold, up to rounding, whether or not the iteration has converged.

*Values* are a named tuple with a `scratch_size` and a method `best(beliefs, current, scratch)`,
which returns the relative value of those beliefs and the channel to use.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import effort
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.jit import count_up_to, inlined, vectorised
from channel_gym._utils.seeding import Purpose
from channel_gym.envs.policy import Policy
from channel_gym.problem import Problem
from channel_gym.rollouts.critic import Critic, own_play
from channel_gym.rollouts.windows import short_warm_up
from channel_gym.solvers.solution import Solution

_MOST_SLOTS = 4_000_000


def iterate(
    backup: Callable[[NDArray], NDArray],
    values: NDArray,
    step: float,
    tolerance: float,
    limit: int,
    report: Callable[[float], None] = lambda share: None,
    *,
    check_every: int = 10,
    anchored: bool = False,
) -> tuple[float, int]:
    """Run relative value iteration on `values`, in place, until Odoni's bounds meet.

    `backup` is T, and what it returns may be overwritten. A `step` below 1 lets a periodic chain
    settle too. If `anchored`, the first value stays as it is, and otherwise all rise by the gain.
    Return the least upper bound on the reward of a slot, and the number of iterations.
    """
    upper = np.inf
    for done in range(1, limit + 1):
        change = backup(values)
        change -= values
        if done % check_every == 0 or done == limit:
            upper = min(upper, float(change.max()))
            report(done / limit)
            if upper - change.min() <= tolerance:
                break
        if anchored:
            change -= change.flat[0]
        change *= step
        values += change
    return upper, done


@inlined
def locate(points: NDArray, belief: float) -> tuple[int, float]:
    """The cell of a rising grid that holds a belief, and how far along it the belief lies."""
    below = min(max(count_up_to(points, belief) - 1, 0), len(points) - 2)
    return below, (belief - points[below]) / (points[below + 1] - points[below])


@inlined
def interpolate(values: NDArray, lowest: int, steps: NDArray, shares: NDArray) -> float:
    """The weighted mean over a cell's corners, of which `values[lowest]` is the first.

    Along the axis i the next corner lies `steps[i]` further on, and has the weight `shares[i]`.
    """
    total = 0.0
    for corner in range(1 << len(steps)):
        place, weight = lowest, 1.0
        for i in range(len(steps)):
            side, share = corner >> i & 1, np.float64(shares[i])
            place += steps[i] * side
            weight *= share if side else 1 - share
        total += weight * values[place]
    return total


class Greedy(Policy):
    """`work` is roughly how many numbers one decision takes."""

    memoryless = True

    def __init__(self, problem: Problem, values: Any, work: int) -> None:
        super().__init__(problem)
        self.values, self.work = values, work

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        beliefs = np.ascontiguousarray(self.layout.state_beliefs(observations), float)
        channels = self.layout.current(observations)
        _choose(self.values, beliefs, channels, np.empty(self.values.scratch_size, np.float32))
        return channels, np.inf

    def simulate(self, seed: int, purpose: Purpose, share: float = 1.0) -> Estimate:
        """Estimate its gain, with its own values as a control variate."""
        work = self.work + 8 * self.problem.model.step_work
        slots = share * min(2 * effort.updates() // work, effort.scaled(_MOST_SLOTS))
        return own_play(Critic.of(self.problem, self.values), self.problem, seed, purpose, slots)[0]


def solution_of(policy: Greedy, upper: float, method: str, seed: int, **details: Any) -> Solution:
    """The lower end is from paths that had no part in making the policy."""
    earned = policy.simulate(seed, Purpose.EVALUATION)
    return Solution(
        earned.value,
        earned.low,
        upper,
        guaranteed=True,
        restricted=False,
        method=method,
        policy=policy,
        simulated=True,
        unsettled=short_warm_up(policy.problem),
        **details,
    )


@vectorised
def _choose(values: Any, beliefs: NDArray, channels: NDArray, scratch: NDArray) -> None:
    for k in range(len(beliefs)):
        channels[k] = values.best(beliefs[k], channels[k], scratch)[1]
