"""The myopic policy."""

import math

from numpy.typing import ArrayLike, NDArray

from channel_gym.envs.policy import Policy
from channel_gym.problem import ProblemLike


class Myopic(Policy):
    """Use the channel, or the K channels, with the highest expected reward in the coming slot.

    It stays on a tie. It ignores both the cost of a switch and what an outcome would teach. Where
    channels change within a slot, as on the paper's model, it compares their expected shares of
    good time.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.

    Raises:
        ValueError: The problem is in continuous time, which has no coming slot.

    Example:
        >>> from channel_gym import GilbertElliott
        >>> from channel_gym.baselines import Myopic
        >>> from channel_gym.evaluation import evaluate
        >>> model = GilbertElliott(2, p01=0.2, p11=0.8)
        >>> round(evaluate(Myopic(model), model, steps=200_000).gain.value, 2)
        0.65
    """

    memoryless = symmetric = True

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        if self.problem.continuous:
            raise ValueError("Myopic needs slots, not continuous=True")

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        beliefs = self.layout.beliefs(observations)
        chances = self.problem.model.coming_chances(beliefs, self.problem.dt)
        rewards = chances * self.problem.model.channel_rates
        return self.layout.choose(rewards, observations), math.inf
