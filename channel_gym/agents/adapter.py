"""The batched environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from channel_gym.envs.vector import ChannelVectorEnv, step_durations
from channel_gym.seeding import Purpose, derive_seeds


def to_sb3(env: VectorEnv) -> VecEnv:
    """Give Stable-Baselines3 a vector environment from `gym.make_vec`, wrapped or not.

    The environment is switched to same-step autoreset, which is what Stable-Baselines3 expects.
    """
    if not isinstance(getattr(env, "unwrapped", None), ChannelVectorEnv):
        raise TypeError(f"to_sb3 needs a channel-gym environment from gym.make_vec, not {env!r}")
    env.unwrapped.metadata["autoreset_mode"] = AutoresetMode.SAME_STEP
    return _Adapter(env)


class _Adapter(VecEnv):
    def __init__(self, env: VectorEnv) -> None:
        self.gymnasium_env = env
        self._actions: Any = None
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def seed(self, seed: int | None = None, part: int = 0) -> Sequence[int | None]:
        if seed is not None:
            self._seeds = list(derive_seeds(seed, Purpose.TRAINING, self.num_envs, part))
        return self._seeds

    def reset(self) -> NDArray:
        seeds: Any = self._seeds
        observations, _ = self.gymnasium_env.reset(seed=seeds)
        self._reset_seeds()
        return observations

    def step_async(self, actions: NDArray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, ended, batched = self.gymnasium_env.step(self._actions)
        switched = batched["switched"] | batched.get("final_info", {}).get("switched", False)
        infos = [
            {"duration": duration, "switched": moved}
            for duration, moved in zip(
                step_durations(batched).tolist(), switched.tolist(), strict=True
            )
        ]
        for k in np.flatnonzero(ended):
            infos[k] |= {
                "TimeLimit.truncated": True,
                "terminal_observation": batched["final_obs"][k],
            }
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self.gymnasium_env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [
            getattr(self.gymnasium_env.unwrapped, attr_name) for _ in self._get_indices(indices)
        ]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name} on a live environment; make another")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        raise AttributeError(f"the copies share one batch and have no {method_name} of their own")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
