"""Acting greedily on relative values, and measuring what that earns.

*Values* are a named tuple with a `scratch_size` and a method `best(beliefs, current, scratch)`,
which returns the relative value of those beliefs and the channel to use.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import effort
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.jit import vectorised
from channel_gym._utils.seeding import Purpose
from channel_gym.envs.policy import Policy
from channel_gym.problem import Problem
from channel_gym.rollouts.critic import Critic, own_play
from channel_gym.rollouts.windows import short_warm_up
from channel_gym.solvers.solution import Solution

_MOST_SLOTS = 4_000_000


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
