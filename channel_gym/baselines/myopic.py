"""The myopic policy."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym.models.base import Fact
from channel_gym.observations.layout import best_or_current
from channel_gym.policies.base import Policy


class Myopic(Policy):
    """Use the channel with the highest chance of success in the coming slot, and stay on a tie.

    It ignores both the cost of a switch and what an outcome would teach. Where channels change
    within a slot, as on the paper's model, it compares their expected shares of good time.

    Args:
        problem: A `Problem`, a model, an environment or a task's name.

    Raises:
        ValueError: The problem is in continuous time, which has no coming slot.

    Example:
        >>> from channel_gym import GilbertElliott, evaluate
        >>> from channel_gym.baselines import Myopic
        >>> model = GilbertElliott(2, p01=0.2, p11=0.8)
        >>> round(evaluate(Myopic(model), model, steps=10**6).gain.value, 2)
        0.65
    """

    memoryless = symmetric = True

    def __init__(self, problem: Any) -> None:
        super().__init__(problem)
        if self.problem.continuous:
            raise ValueError("Myopic needs slots, not continuous=True")
        # How much of a belief's distance from the availability is left, on average over the slot.
        self._persistence = None
        if self.problem.has(Fact.ALTERNATING):
            slot = self.problem.dt / self.problem.model.relaxation_times
            self._persistence = -np.expm1(-slot) / slot

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        chances = self.layout.beliefs(observations)
        if self._persistence is not None:
            usual = self.problem.model.availabilities
            chances = usual + (chances - usual) * self._persistence
        return best_or_current(chances, self.layout.current(observations)), math.inf
