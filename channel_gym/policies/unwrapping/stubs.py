"""Environments that only pass messages, to put beneath a copy of some wrappers.

A wrapper calls `step` and expects an answer at once, but the answer is the next thing that the
policy is told. So each copy runs in a greenlet, and `step` suspends it until then.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from greenlet import getcurrent
from gymnasium.vector import VectorEnv

from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.vector import ChannelVectorEnv


class Move(NamedTuple):
    """Sent out of a greenlet: the action for the layer beneath."""

    action: Any


class Result(NamedTuple):
    """Sent in: what came of it."""

    observation: Any
    reward: Any
    info: dict[str, Any]


def send(message: Any) -> Any:
    return getcurrent().parent.switch(message)


class _Single(ChannelEnv):
    latest: Result

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.latest.observation.copy(), {"duration": 0.0, "switched": False}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, info = self.latest = send(Move(action))
        return observation, reward, False, False, info


class _Vector(VectorEnv):
    latest: Result

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.latest.observation, self.latest.info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, infos = self.latest = send(Move(actions))
        never = np.zeros(self.num_envs, bool)
        return observations, rewards, never, never.copy(), infos


class _NativeVector(_Vector, ChannelVectorEnv):
    pass


class _StableBaselines:
    """As much of a `VecEnv` as a wrapper steps."""

    latest: Result
    num_envs: int

    @property
    def unwrapped(self) -> "_StableBaselines":
        return self

    def reset(self) -> Any:
        return self.latest.observation

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observations, rewards, batched = self.latest = send(Move(self._actions))
        infos = [{key: batched[key][k] for key in batched} for k in range(self.num_envs)]
        return observations, rewards.astype(np.float32), np.zeros(self.num_envs, bool), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        self.step_async(actions)
        return self.step_wait()


def stub_for(base_env: Any, generator: np.random.Generator) -> Any:
    """It has the spaces and parameters of `base_env`, and none of its hidden state."""
    if isinstance(base_env, ChannelEnv | ChannelVectorEnv):
        kind: type = type(base_env)
        stub: Any = object.__new__(_beneath(kind))
        batch = base_env._batch
        parameters = SimpleNamespace(parameters=batch.parameters, problem=batch.problem)
        vars(stub).update(vars(base_env), _batch=parameters, _recorder=None)
    else:
        stub = _Vector() if isinstance(base_env, VectorEnv) else _StableBaselines()
        for name in ("num_envs", "metadata", "render_mode", *_SPACES):
            if hasattr(base_env, name):
                setattr(stub, name, getattr(base_env, name))
    if isinstance(stub, gym.Env | VectorEnv):
        stub.np_random = generator
    return stub


def added_attributes(base_env: Any) -> dict[str, Any]:
    """What a subclass or a wrapper has stored on one of our environments."""
    if not isinstance(base_env, ChannelEnv | ChannelVectorEnv):
        return {}
    return {name: value for name, value in vars(base_env).items() if name not in _OURS}


_SPACES = ("observation_space", "action_space", "single_observation_space", "single_action_space")
_OURS = {*_SPACES, "metadata", "_batch", "_recorder", "_spec", "_np_random", "_np_random_seed"}


@cache
def _beneath(kind: type) -> type:
    """A user's subclass keeps its methods, and its calls to `super()` reach the stub."""
    ours = _Single if issubclass(kind, ChannelEnv) else _NativeVector
    return ours if issubclass(ours, kind) else type(kind.__name__, (kind, ours), {})
