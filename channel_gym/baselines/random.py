"""Choosing channels at random."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.envs.policy import Policy
from channel_gym.problem import ProblemLike


class Random(Policy):
    """Pick a channel, or K of them, uniformly at random at every decision, those in use included.

    In continuous time it decides after every event, and after at most 0.05 typical bad periods.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        seed: Seeds the policy's own random generator.

    Example:
        >>> import numpy as np
        >>> from channel_gym.baselines import Random
        >>> observations = np.tile([1, 0.4, 0.4, 1, 0, 0, 0], (100, 1))
        >>> np.unique(Random("paper-3").predict(observations)[0]).tolist()
        [0, 1, 2]
    """

    _draws_at_random = True

    def __init__(self, problem: ProblemLike, seed: int = 0) -> None:
        super().__init__(problem)
        self._generator = np.random.default_rng(derive_seeds(seed, Purpose.POLICY, 1))

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        if self.problem.by_priority:
            draws = self._generator.random((len(observations), self.layout.width))
            return self.layout.choose(draws, observations), 1.0
        channels = self._generator.integers(self.layout.width, size=len(observations))
        return channels, 0.05 * self.problem.time_scale
