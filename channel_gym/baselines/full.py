"""The paper's policies for full observation."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym import theory
from channel_gym._utils.estimate import Rates
from channel_gym.observations.layout import pick
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem
from channel_gym.theory.scope import has_closed_forms


class SwitchToGood(Policy):
    """The paper's π^(a): leave a bad channel whenever another is good, whatever that costs.

    Among unequal channels it takes the one whose good periods last longest.
    """

    memoryless = symmetric = True

    def __init__(self, problem: Any) -> None:
        super().__init__(problem, needs="full")
        model = self.problem.model
        self._good_periods = model.relaxation_times / (1 - model.availabilities)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        states, current = self.layout.beliefs(observations), self.layout.current(observations)
        best = (states * self._good_periods).argmax(axis=1)
        return np.where(pick(states, best) > pick(states, current), best, current), math.inf

    def closed_form(self) -> Rates | None:
        if not has_closed_forms(self.problem):
            return None
        return theory.switch_to_good_rates(self.problem.model, self.problem.dt)


class WhittleIndex(Policy):
    """Use the channel with the highest Whittle index, and stay on a tie."""

    memoryless = symmetric = True

    def __init__(self, problem: Any) -> None:
        super().__init__(problem, needs="full")
        self.problem.paper_parameters()
        self._indices = theory.whittle_indices(self.problem.model)

    @staticmethod
    def covers(problem: Problem) -> bool:
        return not problem.partial and has_closed_forms(problem)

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
