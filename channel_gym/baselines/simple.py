"""Policies that ignore the channels' states."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem


class NeverSwitch(Policy):
    """The paper's π^(s): stay on the channel in use."""

    memoryless = symmetric = True

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return self.layout.current(observations), math.inf

    def closed_form(self) -> Rates | None:
        return _staying_on(self.problem, 0)


class BestFixed(Policy):
    """Stay on the most available channel: with a trace, the best in its earlier part."""

    memoryless = True

    def __init__(self, problem: Any) -> None:
        super().__init__(problem)
        self.channel = int(self.problem.model.availabilities.argmax())

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return np.full(len(observations), self.channel), math.inf

    def parameters(self) -> dict[str, Any]:
        trace = self.problem.trace
        return {"channel": self.channel if trace is None else trace.names[self.channel]}

    def closed_form(self) -> Rates | None:
        return _staying_on(self.problem, self.channel)


class Random(Policy):
    """Pick any channel in every slot; in continuous time, after every event and every 0.05."""

    _draws_at_random = True

    def __init__(self, problem: Any, seed: int = 0) -> None:
        super().__init__(problem)
        self._generator = np.random.default_rng(derive_seeds(seed, Purpose.POLICY, 1))

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        channels = self._generator.integers(self.layout.width, size=len(observations))
        return channels, 0.05 * self.problem.time_scale


def _staying_on(problem: Problem, channel: int) -> Rates | None:
    if problem.trace is not None:
        return None
    return Rates.exactly(problem.model.availabilities[channel], 0.0)
