"""Rebuilding the bare observations from the outcomes alone."""

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym.envs.batch import Batch
from channel_gym.problem import Problem


class Follower:
    """A batch that is told what was seen, in place of drawing it.

    Its beliefs and timers come from the environment's own code, so they cannot differ from it.
    """

    def __init__(self, problem: Problem, size: int) -> None:
        self._batch = Batch(problem, size, limits.EPISODE_STEPS, limits.EPISODE_TIME)
        self._batch.state = self._batch.state.scripted()
        self._batch.reset()

    def follow(
        self, channels: NDArray, seen: NDArray, durations: NDArray, starts: NDArray
    ) -> NDArray:
        """Take in one step, and return the observations after it.

        `seen` has a column for the channel that was used, or under full observation for each.
        """
        batch, everyone = self._batch, np.arange(self._batch.size)
        if batch.problem.continuous:  # the states hold for the duration, and may change at its end
            looks = np.flatnonzero(durations == 0)
            batch.state.script(looks, channels[looks], seen[looks])
            batch.step(channels, durations)
        batch.state.script(everyone, channels, seen)
        observations = batch.step(channels, np.zeros(batch.size)).observations
        if not starts.any():
            return observations
        batch.reset(starts)
        batch.state.script(everyone[starts], channels[starts], seen[starts], first=True)
        return batch.observe()
