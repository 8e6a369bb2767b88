"""The paper's best policy under full observation, where switching pays."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym import theory
from channel_gym._utils.estimate import Rates
from channel_gym.envs.policy import Policy
from channel_gym.models.base import Fact
from channel_gym.models.layout import pick
from channel_gym.problem import ProblemLike


class SwitchToGood(Policy):
    """Leave a bad channel whenever another is good, whatever the switch costs.

    This is the paper's π^(a), which needs full observation. On the paper's model it is optimal if
    the switching cost is below the availability. Among unequal good channels it takes the one whose
    good periods last longest.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.

    Raises:
        ValueError: The observation is partial.

    Example:
        >>> from channel_gym.baselines import SwitchToGood
        >>> states, in_use = [0, 0, 1], [1, 0, 0]
        >>> int(SwitchToGood("ChannelGym/FullObs-v0").predict(states + in_use)[0])
        2
    """

    memoryless = symmetric = True

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem, needs="full")
        model = self.problem.model
        self._good_periods = model.relaxation_times / (1 - model.availabilities)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        states, current = self.layout.beliefs(observations), self.layout.current(observations)
        best = (states * self._good_periods).argmax(axis=1)
        return np.where(pick(states, best) > pick(states, current), best, current), math.inf

    def closed_form(self) -> Rates | None:
        if not self.problem.has(Fact.PAPER):
            return None
        return theory.switch_to_good_rates(self.problem.model, self.problem.dt)
