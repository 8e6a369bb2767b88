"""How often a planned policy decides, on either clock."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import limits
from channel_gym.problem import Problem
from channel_gym.wrappers.hold import HoldView


class Pace:
    """In continuous time, wait as `discrete_hold` does."""

    def __init__(self, problem: Problem) -> None:
        self._view = HoldView(problem, [], None) if problem.continuous else None

    def holds(self, observations: NDArray, channels: NDArray) -> ArrayLike:
        if self._view is None:
            return math.inf
        return self._view.act(np.ascontiguousarray(observations), channels)["hold"][:, 0]


def planning_problem(problem: Problem, slotted: bool) -> Problem:
    """The model without any trace, and with no slots so short that they would only add work."""
    if problem.continuous and not slotted:
        planned = Problem(problem.model, observation=problem.observation, continuous=True)
        return planned.with_episodes(problem.episode_steps, problem.episode_time)
    relaxation_time = float(np.median(problem.model.relaxation_times))
    dt = problem.dt if problem.dt >= relaxation_time / 40 else relaxation_time / 20
    dt = float(np.clip(dt, *limits.DT))
    planned = Problem(problem.model, observation=problem.observation, dt=dt)
    if problem.episode_steps is None:
        return planned
    return planned.with_episodes(math.ceil(problem.episode_steps * (problem.dt / dt or 1)), None)
