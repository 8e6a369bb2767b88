"""Raw observations with the clock, so that nothing is withheld from an agent that remembers."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym.filters.observed import read_observed
from channel_gym.problem import Problem
from channel_gym.wrappers.raw import RawView
from channel_gym.wrappers.view import View
from channel_gym.wrappers.viewing import PUBLIC_MODULE, AnyEnv, Viewed, ViewedVector


class TimedObservation(Viewed):
    """`RawObservation`, and in continuous time one more entry: how long the last step took.

    Slots are all alike, so there it adds nothing.
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env, TimedView)


def timed_observation(env: AnyEnv) -> AnyEnv:
    """`TimedObservation`, for a single or a vector environment."""
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, ViewedVector(env, TimedView))
    return cast(AnyEnv, TimedObservation(env))


class TimedView(RawView):
    name = "timed_observation"

    def __init__(self, problem: Problem, inner: list[View]) -> None:
        super().__init__(problem, inner)
        if problem.continuous:
            high = np.append(self.observation_space.high, np.float32(limits.HOLD))
            self.observation_space = spaces.Box(np.zeros_like(high), high)

    def new_memory(self, copies: int) -> Any:
        if not self.problem.continuous:
            return None
        return np.zeros(copies, [("duration", "f4"), ("previous", "f4", self.layout.size)])

    def remember(self, memory: Any, observations: NDArray, starts: NDArray, durations: Any) -> None:
        if durations is None or np.isnan(durations).any():
            previous = memory["previous"].copy()
            observed = read_observed(
                self.problem, self.layout, previous, observations, starts, None
            )
            durations = observed.elapsed
        memory["duration"] = np.where(starts, 0, np.minimum(durations, limits.HOLD))
        memory["previous"] = observations

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, NDArray]:
        shown, current = super().observe(observations, memory)
        if memory is None:
            return shown, current
        return np.column_stack([shown, memory["duration"]]), current

    def observe_one(self, observation: NDArray, memory: Any) -> tuple[NDArray, Any]:
        shown, current = super().observe_one(observation, memory)
        return shown if memory is None else np.append(shown, memory["duration"]), current
