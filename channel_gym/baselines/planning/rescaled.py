"""A policy for the paper's model, on equal channels of another speed."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import limits
from channel_gym._utils.estimate import Rates
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem


class Rescaled(Policy):
    def __init__(self, problem: Problem, policy: Policy) -> None:
        super().__init__(problem)
        self._policy, self._speed = policy, float(problem.model.speeds[0])
        self.memoryless, self.symmetric = policy.memoryless, policy.symmetric

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        on_paper = observations[:, : self._policy.layout.size].copy()
        on_paper[:, 2 * self.layout.width :] *= self._speed  # the time since the last switch
        channels, holds = self._policy.decide(on_paper)
        return channels, np.divide(holds, self._speed)

    def closed_form(self) -> Rates | None:
        rates = self._policy.closed_form()
        return None if rates is None else Rates(rates.good_time, rates.switch_rate * self._speed)


def in_papers_units(problem: Problem) -> Problem | None:
    """Equal Markov channels with a mean bad period as the unit of time, if the limits allow."""
    speed = float(problem.model.speeds[0])
    cost, dt = problem.model.switch_cost * speed, problem.dt * speed
    if cost > limits.SWITCH_COST[1] or not (dt == 0 or limits.DT[0] <= dt <= limits.DT[1]):
        return None
    return problem.replace(speed=1.0, switch_cost=cost, dt=None if problem.continuous else dt)


def rescaled(problem: Problem, policy: Policy) -> Policy:
    """The way back, for a policy that was made for `in_papers_units(problem)`."""
    return policy if policy.problem == problem else Rescaled(problem, policy)
