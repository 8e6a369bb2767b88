"""The batched environment as a Stable-Baselines3 `VecEnv`."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorObservationWrapper
from gymnasium.wrappers.vector import NormalizeObservation
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from channel_gym._interop.stages import take
from channel_gym._interop.wrapping import Wrapping
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.envs.vector import ChannelVectorEnv


def to_sb3(env: VectorEnv) -> VecEnv:
    """Turn a vector environment from `gym.make_vec` into a Stable-Baselines3 `VecEnv`.

    All sub-environments are still stepped in one compiled call. A sub-environment is reset in the
    step that ends its episode, whatever the autoreset mode. Its info then has `episode`, from which
    `ep_rew_mean` is logged. That holds a wrapper's statistics if there are any, and otherwise the
    environment's own rewards.

    Args:
        env: A channel-gym environment from `gym.make_vec` in its default mode, wrapped or not.

    Returns:
        A `VecEnv` to pass to any algorithm of Stable-Baselines3.

    Raises:
        TypeError: `env` is anything else, such as a single environment or a `SyncVectorEnv`.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.agents import to_sb3
        >>> env = to_sb3(gym.make_vec("ChannelGym/Paper3Beliefs-v0", 128))
        >>> env.reset().shape, env.action_space
        ((128, 3), Discrete(2))
    """
    if not isinstance(getattr(env, "unwrapped", None), ChannelVectorEnv):
        raise TypeError(
            f"to_sb3 needs a channel-gym environment from gym.make_vec in its default mode, not "
            f"{env!r}. For separate copies, use Stable-Baselines3's make_vec_env"
        )
    return _Adapter(env)


class _Adapter(VecEnv):
    def __init__(self, env: VectorEnv) -> None:
        self.gymnasium_env = env
        wrapping = Wrapping(env)
        self._base, self._wrappers = wrapping.base, wrapping.wrappers
        self._actions: Any = None
        self._earned_before, self._lengths = np.zeros(env.num_envs), np.zeros(env.num_envs, int)
        self._began = time.perf_counter()
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def seed(self, seed: int | None = None, part: int = 0) -> Sequence[int | None]:
        if seed is not None:
            self._seeds = list(derive_seeds(seed, Purpose.TRAINING, self.num_envs, part))
        return self._seeds

    def reset(self) -> Any:
        seeds: Any = self._seeds
        options = _merge_options(self._options)
        observations, infos = self.gymnasium_env.reset(seed=seeds, options=options)
        self.reset_infos = _unbatch(infos, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        self._earned_before[:], self._lengths[:] = self._earned, 0
        return observations

    def step_async(self, actions: NDArray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        env = self.gymnasium_env
        observations, rewards, terminated, truncated, batched = env.step(self._actions)
        ended, infos = terminated | truncated, _unbatch(batched, self.num_envs)
        self._lengths += 1
        for k in np.flatnonzero(ended):
            info = infos[k]
            info |= info.pop("final_info", {})
            info["TimeLimit.truncated"] = not terminated[k]
            info["terminal_observation"] = info.pop("final_obs", take(observations, k))
            info.setdefault("episode", self._close_episode(int(k)))
        if ended.any() and env.metadata["autoreset_mode"] is not AutoresetMode.SAME_STEP:
            with _partial_resets_allowed(self._wrappers):
                fresh, _ = env.reset(options={"reset_mask": ended.copy()})
            observations = _replace_rows(observations, fresh, ended)
        return observations, rewards.astype(np.float32), ended, infos

    @property
    def _earned(self) -> NDArray:
        return self._base._batch.copies["earned"]

    def _close_episode(self, k: int) -> dict[str, Any]:
        statistics = {
            "r": float(self._earned[k] - self._earned_before[k]),
            "l": int(self._lengths[k]),
            "t": time.perf_counter() - self._began,
        }
        self._earned_before[k], self._lengths[k] = self._earned[k], 0
        return statistics

    def close(self) -> None:
        self.gymnasium_env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        holders = (each for each in reversed(self._wrappers) if hasattr(each, attr_name))
        value = getattr(next(holders, self._base), attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise AttributeError(f"cannot set {attr_name} on a live environment; make another")

    def env_method(self, method_name: str, *args: Any, **kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            masks = self.get_attr(method_name, 0)[0]()
            return [masks[k] for k in self._get_indices(kwargs.get("indices"))]
        raise AttributeError(f"the copies share one batch and have no {method_name} of their own")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def _unbatch(batched: dict[str, Any], copies: int) -> list[dict[str, Any]]:
    """Gymnasium's dict of arrays, each masked by "_key", as a dict per sub-environment."""
    infos: list[dict[str, Any]] = [{} for _ in range(copies)]
    for key, column in batched.items():
        if key.startswith("_") and key[1:] in batched:
            continue
        if isinstance(column, dict):
            values = _unbatch(column, copies)
        elif np.shape(column)[:1] != (copies,):
            values = [column] * copies
        else:
            values = np.asarray(column).tolist() if np.ndim(column) == 1 else list(column)
        present = batched.get(f"_{key}")
        for k in range(copies) if present is None else np.flatnonzero(present).tolist():
            infos[k][key] = values[k]
    return infos


def _merge_options(options: list[dict[str, Any]]) -> dict[str, Any] | None:
    """One dict for the batch. Sub-environments can differ only in their `start_row`."""
    if not any(options):
        return None
    rows = [each.get("start_row") for each in options]
    shared = [{k: v for k, v in each.items() if k != "start_row"} for each in options]
    if any(repr(each) != repr(shared[0]) for each in shared):
        raise ValueError(f"the copies share one reset, so only start_row may differ: {options}")
    return shared[0] | ({"start_row": rows} if any(row is not None for row in rows) else {})


def _replace_rows(old: Any, new: Any, rows: NDArray) -> Any:
    if isinstance(old, dict):
        return {key: _replace_rows(old[key], new[key], rows) for key in old}
    merged = old.copy()
    merged[rows] = new[rows]
    return merged


@contextmanager
def _partial_resets_allowed(wrappers: list[Any]) -> Iterator[None]:
    """NormalizeObservation refuses them, as they would count the other sub-environments twice."""
    normalisers = [each for each in wrappers if isinstance(each, NormalizeObservation)]
    updating = [each.update_running_mean for each in normalisers]
    for each in normalisers:
        each.update_running_mean = False
        vars(each)["reset"] = partial(VectorObservationWrapper.reset, each)
    try:
        yield
    finally:
        for each, before in zip(normalisers, updating, strict=True):
            each.update_running_mean = before
            del vars(each)["reset"]
