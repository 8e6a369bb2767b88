"""What can be told of another library's environments and wrappers without stepping them.

It knows nothing of the rest of the package, so that `Problem.of` can use it.
"""

from typing import Any, Protocol

import gymnasium as gym
from gymnasium.vector import VectorWrapper

_HOOKS = {
    *("reset", "step", "step_async", "step_wait"),
    *("observation", "observations", "normalize_obs", "action", "actions"),
}

# These watch or end episodes, and change nothing that an agent sees, does or earns.
_PASSIVE = {
    "channel_gym.GroundTruth",  # it adds only to the infos, which scoring does not pass on
    "channel_gym.GroundTruthVector",
    "gymnasium.Autoreset",
    "gymnasium.HumanRendering",
    "gymnasium.OrderEnforcing",
    "gymnasium.PassiveEnvChecker",
    "gymnasium.RecordEpisodeStatistics",
    "gymnasium.RecordVideo",
    "gymnasium.RenderCollection",
    "gymnasium.TimeLimit",
    "stable_baselines3.Monitor",
    "stable_baselines3.VecCheckNan",
    "stable_baselines3.VecMonitor",
    "stable_baselines3.VecVideoRecorder",
}
_REWARD_ONLY = {
    "channel_gym.CentreReward",
    "channel_gym.CentreRewardVector",
    "gymnasium.NormalizeReward",
    "gymnasium.RewardWrapper",
    "gymnasium.VectorRewardWrapper",
}


class VecEnvLike(Protocol):
    """A Stable-Baselines3 `VecEnv`, described by its shape so that the library is not imported."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]: ...

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]: ...


def attribute_of_copies(env: Any, name: str) -> list[Any]:
    """The attribute of each single environment in `env`, from any of its wrappers, if it has it."""
    if isinstance(env, gym.Env):
        return [env.get_wrapper_attr(name)] if env.has_wrapper_attr(name) else []
    base = getattr(env, "unwrapped", env)
    # Asking a worker process for an attribute that it lacks would kill it.
    if hasattr(base, "has_attr") and base.has_attr(name):  # Stable-Baselines3's
        return list(base.get_attr(name))
    if hasattr(base, "call") and all(base.call("has_wrapper_attr", name)):  # Gymnasium's
        return list(base.get_attr(name))
    return [getattr(base, name)] if hasattr(base, "_batch") and hasattr(base, name) else []


def time_limit(env: Any) -> int | None:
    """The steps after which a `TimeLimit` wrapper ends an episode."""
    return min(attribute_of_copies(env, "_max_episode_steps"), default=None)


def problems_in(env: Any) -> list[Any]:
    """The problem of each of our environments in `env`, or else one None."""
    base = getattr(env, "unwrapped", env)
    if hasattr(base, "problem") and hasattr(base, "unwrapped"):
        return [base.problem]
    if getattr(base, "closed", False) and not hasattr(base, "envs"):
        raise ValueError(f"{type(base).__name__} is closed; give an environment that is open")
    return attribute_of_copies(base, "problem") or [None]


def is_wrapper(value: Any) -> bool:
    if isinstance(value, gym.Wrapper | VectorWrapper):
        return True
    return hasattr(type(value), "step_wait") and "venv" in vars(value)


def beneath(wrapper: Any) -> Any:
    return wrapper.venv if "venv" in vars(wrapper) else wrapper.env


def kind_of(wrapper: Any) -> str:
    """The library and name of the class that decides how `wrapper` steps.

    A subclass that overrides none of that is of its parent's kind. Names spare importing torch.
    """
    owner = next(each for each in type(wrapper).__mro__ if _HOOKS & vars(each).keys())
    return f"{owner.__module__.partition('.')[0]}.{owner.__name__}"


def name_of(wrapper: Any) -> str:
    return str(wrapper.view.name) if is_view(wrapper) else type(wrapper).__name__


def is_view(wrapper: Any) -> bool:
    return kind_of(wrapper) in ("channel_gym.Viewed", "channel_gym.ViewedVector")


def is_passive(wrapper: Any) -> bool:
    return kind_of(wrapper) in _PASSIVE and not has_masks(wrapper)


def only_forwards(wrapper: Any) -> bool:
    """Whether it passes steps on untouched. It may still have methods that others use."""
    plain = isinstance(wrapper, gym.Wrapper | VectorWrapper)
    return plain and kind_of(wrapper) in ("gymnasium.Wrapper", "gymnasium.VectorWrapper")


def changes_only_rewards(wrapper: Any) -> bool:
    if kind_of(wrapper) == "stable_baselines3.VecNormalize":
        return not wrapper.norm_obs
    return kind_of(wrapper) in _REWARD_ONLY


def gives_tensors(wrapper: Any) -> bool:
    converts = kind_of(wrapper) in ("gymnasium.ArrayConversion", "gymnasium.NumpyToTorch")
    return converts and any(each.__name__ == "NumpyToTorch" for each in type(wrapper).__mro__)


def has_masks(env: Any) -> bool:
    return hasattr(type(env), "action_masks") or "action_masks" in vars(env)
