"""The Whittle index policy."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym import theory
from channel_gym._utils.estimate import Rates
from channel_gym.methods import BASELINES
from channel_gym.observations.layout import pick
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem


class WhittleIndex(Policy):
    """Use the channel with the highest Whittle index, and stay on a tie."""

    memoryless = symmetric = True

    def __init__(self, problem: Any) -> None:
        super().__init__(problem, needs="full")
        self.problem.paper_parameters()
        self._indices = theory.whittle_indices(self.problem.model)

    @staticmethod
    def covers(problem: Problem) -> bool:
        return BASELINES["whittle"].suits(problem)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        layout, current = self.layout, self.layout.current(observations)
        good, in_use = layout.beliefs(observations), layout.in_use(observations)
        indices = self._indices[good.astype(int), in_use.astype(int)]
        best = indices.argmax(axis=1)
        return np.where(pick(indices, best) > pick(indices, current), best, current), math.inf

    def closed_form(self) -> Rates:
        if self._indices[1, 0] > self._indices[0, 1]:
            return theory.switch_to_good_rates(self.problem.model, self.problem.dt)
        return Rates.exactly(self.problem.model.availabilities[0], 0.0)
