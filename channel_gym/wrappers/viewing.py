"""Applying a view to a single or a vector environment."""

from collections.abc import Callable
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from channel_gym.envs.spec import plain
from channel_gym.wrappers.inspection.guard import guard_observations
from channel_gym.wrappers.inspection.wrapping import Wrapping
from channel_gym.wrappers.view import View

AnyEnv = TypeVar("AnyEnv", gym.Env, VectorEnv)

# A spec names a wrapper by its module, and a stored spec must outlive any move of the files.
PUBLIC_MODULE = "channel_gym.envs"
_STARTS, _GOES_ON = np.ones(1, bool), np.zeros(1, bool)


class Viewed(gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env, kind: Callable[..., View], **arguments: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **plain(arguments))
        gym.Wrapper.__init__(self, env)
        wrapping = Wrapping(env)
        self.view = kind(wrapping.problem, wrapping.views, **arguments)
        self.guard = guard_observations(wrapping, self.view)
        self.observation_space = self.view.observation_space
        if self.view.action_space is not None:
            self.action_space = self.view.action_space
        self._memory = self.view.new_memory(1)
        self._key: Any = None
        self._started = False

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._started = True
        return self._show(observation, _STARTS, info), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        inner_action = self.view.act_one(self._key, action)
        observation, reward, terminated, truncated, info = self.env.step(inner_action)
        return self._show(observation, _GOES_ON, info), reward, terminated, truncated, info

    def _show(self, observation: NDArray, starts: NDArray, info: dict[str, Any]) -> NDArray:
        if self.guard is not None:
            observation = self.guard.check(observation)
        if self._memory is not None:
            self.view.remember(self._memory, observation[None], starts, [info["duration"]])
        shown, self._key = self.view.observe_one(observation, self._memory)
        return shown


class ViewedVector(VectorWrapper):
    def __init__(self, env: VectorEnv, kind: Callable[..., View], **arguments: Any) -> None:
        super().__init__(env)
        wrapping = Wrapping(env)
        self._saved_kwargs = plain(arguments)
        self.view = kind(wrapping.problem, wrapping.views, **arguments)
        self.guard = guard_observations(wrapping, self.view)
        self.single_observation_space = self.view.observation_space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        if self.view.action_space is not None:
            self.single_action_space = self.view.action_space
            self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._memory = self.view.new_memory(env.num_envs)
        self._key: Any = None
        self._started = False
        self._ended = np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        # Read it first, since Gymnasium's vector environments take it out of the options.
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs))
        observations, infos = self.env.reset(seed=seed, options=options)
        observations = self._checked(observations)
        self._started = True
        if self._memory is not None:
            chosen = np.asarray(chosen, bool)
            memory = self._memory[chosen]
            self.view.remember(memory, observations[chosen], chosen[chosen], None)
            self._memory[chosen], self._ended[chosen] = memory, False
        return self._show(observations), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        inner_actions = self.view.act(self._key, actions)
        observations, rewards, terminated, truncated, infos = self.env.step(inner_actions)
        observations = self._checked(observations)
        if "final_obs" in infos:
            self._show_finals(infos)
        if self._memory is not None:
            ended = terminated | truncated
            same_step = self.metadata.get("autoreset_mode") is AutoresetMode.SAME_STEP
            starts = ended if same_step else self._ended
            self.view.remember(self._memory, observations, starts, infos["duration"])
            self._ended = ended
        return self._show(observations), rewards, terminated, truncated, infos

    def _checked(self, observations: NDArray) -> NDArray:
        return observations if self.guard is None else self.guard.check(observations)

    def _show(self, observations: NDArray) -> NDArray:
        shown, self._key = self.view.observe(observations, self._memory)
        return shown

    def _show_finals(self, infos: dict[str, Any]) -> None:
        finals, rows = infos["final_obs"], np.flatnonzero(infos["_final_obs"])
        observations, memory = np.stack(list(finals[rows]), dtype=np.float32), None
        if self._memory is not None:
            memory = self._memory[rows]
            durations = infos["final_info"]["duration"][rows]
            self.view.remember(memory, observations, np.zeros(len(rows), bool), durations)
        for row, shown in zip(rows, self.view.observe(observations, memory)[0], strict=True):
            finals[row] = shown
