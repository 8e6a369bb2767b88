"""Staying on the channel in use."""

import math

from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.estimate import Rates
from channel_gym.baselines.best_fixed import staying_on
from channel_gym.policies.base import Policy


class NeverSwitch(Policy):
    """The paper's π^(s): stay on the channel in use."""

    memoryless = symmetric = True

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return self.layout.current(observations), math.inf

    def closed_form(self) -> Rates | None:
        return staying_on(self.problem, 0)
