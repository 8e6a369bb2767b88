"""Observations without beliefs, for agents with a memory of their own."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._utils.jit import Direct, inlined, kernel
from channel_gym.envs.actions import check_choice, check_choices
from channel_gym.problem import Problem
from channel_gym.wrappers.view import View
from channel_gym.wrappers.viewing import PUBLIC_MODULE, AnyEnv, Viewed, ViewedVector

_FLOAT = np.dtype(np.float32)


class RawObservation(Viewed):
    """Show only the states that are seen now and the channel in use: no beliefs and no timers.

    States and actions count round from the channel in use, so action 0 stays and action 1 moves on.
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env, RawView)


def raw_observation(env: AnyEnv) -> AnyEnv:
    """`RawObservation`, for a single or a vector environment."""
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, ViewedVector(env, RawView))
    return cast(AnyEnv, RawObservation(env))


class RawView(View):
    name = "raw_observation"

    def __init__(self, problem: Problem, inner: list[View]) -> None:
        super().__init__(problem, inner)
        self._require_discrete_actions(inner)
        self._seen = 1 if problem.partial else self.layout.width
        self.observation_space = spaces.Box(0, 1, (self._seen + self.layout.width,))
        self.action_space = spaces.Discrete(self.layout.width)

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, NDArray]:
        copies = len(observations)
        shown = np.empty((copies, self._seen + self.layout.width), np.float32)
        current = np.empty(copies, np.int64)
        _show(observations, self._seen, shown, current)
        return shown, current

    def observe_one(self, observation: NDArray, memory: Any) -> tuple[NDArray, Any]:
        shown = np.empty(self._seen + self.layout.width, _FLOAT)
        return shown, _show_one.call(np.asarray(observation, _FLOAT, "C"), self._seen, shown)

    def act(self, key: NDArray, actions: Any) -> NDArray:
        return (key + check_choices(actions, len(key), self.layout.width)) % self.layout.width

    def act_one(self, key: int, action: Any) -> int:
        return (key + check_choice(action, self.layout.width)) % self.layout.width


@inlined
def _show_row(observation: NDArray, seen: int, out: NDArray) -> int:
    """Return the channel in use."""
    n, used = len(out) - seen, 0
    for i in range(n):
        out[seen + i] = observation[n + i]
        used = i if observation[n + i] > 0 else used
    for i in range(seen):
        ahead = used + i
        out[i] = observation[ahead - n if ahead >= n else ahead]
    return used


_show_one = Direct(kernel(_show_row))


@kernel
def _show(observations: NDArray, seen: int, out: NDArray, current: NDArray) -> None:
    for k in range(len(observations)):
        current[k] = _show_row(observations[k], seen, out[k])
