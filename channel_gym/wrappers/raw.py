"""Observations without beliefs, for agents with a memory of their own."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._utils.jit import kernel
from channel_gym.envs.actions import check_choice, check_choices
from channel_gym.problem import Problem
from channel_gym.wrappers.view import View
from channel_gym.wrappers.viewing import PUBLIC_MODULE, AnyEnv, Viewed, ViewedVector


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

    def act(self, key: NDArray, actions: Any) -> NDArray:
        return (key + check_choices(actions, len(key), self.layout.width)) % self.layout.width

    def act_one(self, key: NDArray, action: Any) -> int:
        return int(key.item() + check_choice(action, self.layout.width)) % self.layout.width


@kernel
def _show(observations: NDArray, seen: int, out: NDArray, current: NDArray) -> None:
    n = out.shape[1] - seen
    for k in range(len(observations)):
        used = 0
        for i in range(n):
            out[k, seen + i] = observations[k, n + i]
            used = i if observations[k, n + i] > 0 else used
        for i in range(seen):
            ahead = used + i
            out[k, i] = observations[k, ahead - n if ahead >= n else ahead]
        current[k] = used
