"""The wrappers around a problem, through Gymnasium's and Stable-Baselines3's vector classes.

Our wrappers read observations and rewards by value, so an inner one must not change them. What a
wrapper's class or spaces give away is refused at once. Behind any other unknown wrapper, a *guard*
checks every step against the environment itself.
"""

import gc
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorObservationWrapper
from numpy.typing import NDArray

from channel_gym._interop import cloning, inspection
from channel_gym._interop.cloning import Template
from channel_gym._interop.inspection import attribute_of_copies, time_limit
from channel_gym.envs.base import BatchOwner
from channel_gym.problem import Episode, Problem

_REPEATING = ("gymnasium.RepeatAction", "gymnasium.MaxAndSkipObservation")


class WrapperStack(NamedTuple):
    """Wrappers with one interface, innermost first, and the environment beneath them."""

    base_env: Any
    wrappers: list[Any]

    @property
    def top(self) -> Any:
        return self.wrappers[-1] if self.wrappers else self.base_env

    @property
    def acting(self) -> list[Any]:
        idle = (inspection.is_passive, inspection.only_forwards, inspection.changes_only_rewards)
        acting = [
            each
            for each in self.wrappers
            if inspection.has_masks(each) or not any(test(each) for test in idle)
        ]
        if isinstance(base := self.base_env, BatchOwner):
            overridden = not inspection.kind_of(base).startswith("channel_gym.")
            if overridden or inspection.has_masks(base):
                return [base, *acting]
        return acting


class Wrapping:
    """An environment taken apart. Of several sub-environments, the first stands for all.

    Attributes:
        stacks: From the inside out, those that exist of: single environments, Gymnasium's vector
            environments and Stable-Baselines3's.
    """

    def __init__(self, env: Any) -> None:
        self.problem = Problem.of(env)
        self.env = env
        self.stacks = [stack_of(env)]
        while not isinstance(base_env := self.stacks[0].base_env, BatchOwner | gym.Env):
            inside = vars(base_env).get("gymnasium_env") or _first_copy(base_env)
            self.stacks.insert(0, stack_of(inside))

    @property
    def base(self) -> Any:
        return self.stacks[0].base_env

    @property
    def wrappers(self) -> list[Any]:
        return [wrapper for stack in self.stacks for wrapper in stack.wrappers]

    @property
    def views(self) -> list[Any]:
        return [wrapper.view for wrapper in self.wrappers if inspection.is_view(wrapper)]

    @property
    def acting(self) -> list[Any]:
        """The layers that may change what an agent sees or does, innermost first."""
        return [layer for stack in self.stacks for layer in stack.acting]

    @property
    def names(self) -> list[str]:
        """Those of the acting layers."""
        return list(map(inspection.name_of, self.acting))

    @property
    def foreign(self) -> list[str]:
        """The names of the acting layers that are not our views."""
        return [inspection.name_of(each) for each in self.acting if not inspection.is_view(each)]

    @property
    def spaces(self) -> tuple[gym.Space, gym.Space]:
        """One sub-environment's observation and action spaces, at the top."""
        return single_spaces(self.env)


def is_environment(source: Any) -> bool:
    return hasattr(source, "unwrapped") and hasattr(source, "step")


def single_spaces(env: Any) -> tuple[gym.Space, gym.Space]:
    if isinstance(env, gym.vector.VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def inspect_each(holder: Any, inspector: Callable[[Any], Any]) -> list[Any]:
    """Call a module-level function on each environment in `holder`, in its own process."""
    if isinstance(holder, BatchOwner):
        return [inspector(holder)]
    call = holder.env_method if hasattr(holder, "env_method") else holder.call
    return list(call("_inspect", inspector))


def stack_of(env: Any) -> WrapperStack:
    wrappers: list[Any] = []
    while inspection.is_wrapper(env):
        wrappers.insert(0, env)
        env = inspection.beneath(env)
    return WrapperStack(env, wrappers)


def _first_copy(holder: Any) -> gym.Env:
    if "envs" in vars(holder):
        copies = list(holder.envs)
    else:
        packed = inspect_each(holder, _pack)
        if refusal := next((each for each in packed if isinstance(each, str)), None):
            raise ValueError(f"cannot read the wrappers in {type(holder).__name__}: {refusal}")
        copies = [pickle.loads(each) for each in packed]
    described = {_describe(copy) for copy in copies}
    if len(described) > 1:
        raise ValueError(
            f"the copies in {type(holder).__name__} are wrapped differently "
            f"({' and '.join(sorted(described))}); give one of them"
        )
    return copies[0]


def _describe(env: gym.Env) -> str:
    acting = [each for each in stack_of(env).wrappers if not inspection.is_passive(each)]
    return "[" + ", ".join(map(describe, acting)) + "]"


def describe(wrapper: Any) -> str:
    """Its name and those of its arguments that are plain values."""
    arguments = vars(wrapper).get("_saved_kwargs", {})
    shown = [f"{k}={v}" for k, v in arguments.items() if isinstance(v, int | float | str)]
    return inspection.name_of(wrapper) + (f"({', '.join(shown)})" if shown else "")


def _pack(base: gym.Env) -> bytes | str:
    """Run in a worker process. Return its wrapped environment, or why that cannot be done.

    A worker hands out attributes of its environment and never the whole, and an exception would
    kill it. An environment does not know its wrappers, but the garbage collector does.
    """
    gc.collect()
    wrappers = (each for each in gc.get_objects() if issubclass(type(each), gym.Wrapper))
    around = [each for each in wrappers if "env" in vars(each) and each.unwrapped is base]
    inner = {id(each.env) for each in around}
    outermost = [each for each in around if id(each) not in inner] or [base]
    if len(outermost) > 1:
        return "one environment has several sets of wrappers around it"
    try:
        return cloning.pack(outermost[0])
    except ValueError as error:
        return str(error)


class ObservationGuard:
    def __init__(self, wrapping: Wrapping, refusal: str) -> None:
        self._holder, self._refusal = wrapping.env.unwrapped, refusal

    def check(self, observations: Any) -> NDArray:
        true = np.concatenate(inspect_each(self._holder, _observations))
        if np.size(observations) != true.size or (np.ravel(observations) != true.ravel()).any():
            raise ValueError(self._refusal)
        return true.reshape(np.shape(observations))


class RewardGuard:
    def __init__(self, wrapping: Wrapping, refusal: str) -> None:
        self._holder, self._refusal = wrapping.env.unwrapped, refusal
        self.start()

    def start(self) -> None:
        self._totals = np.concatenate(inspect_each(self._holder, _totals), axis=1)

    def check(self, rewards: Any, durations: Any) -> None:
        before = self._totals
        self.start()
        given = np.reshape([rewards, durations], before.shape)
        rounding = 1e-6 * np.abs(given) + 1e-12 * (1 + np.abs(before))
        if not (np.abs(self._totals - before - given) <= rounding).all():
            raise ValueError(self._refusal)


def guard_observations(wrapping: Wrapping, name: str) -> ObservationGuard | None:
    """Refuse what is known to change the view's input. Return a guard if anything else might."""

    def refusal(wrappers: list[Any]) -> str:
        return (
            f"{name} reads the environment's own observations and actions, which "
            f"{_names(wrappers)} has changed; apply {name} first"
        )

    unknown = [each for each in _unknown(wrapping) if not inspection.changes_only_rewards(each)]
    for wrapper in unknown:
        if single_spaces(wrapper) != single_spaces(wrapper.env) or _alters_a_sample(wrapper):
            raise ValueError(refusal([wrapper]))
    wrappers = wrapping.wrappers
    filters = [x for x in wrappers if inspection.is_view(x) and x.view.changes_observations]
    if not filters:
        return ObservationGuard(wrapping, refusal(unknown)) if unknown else None
    # The filter has its own guard, and what it shows cannot be checked against the environment.
    if between := [x for x in wrappers[wrappers.index(filters[0]) :] if x in unknown]:
        raise ValueError(f"put {name} directly around exact_beliefs, not {_names(between)}")
    return None


def guard_rewards(wrapping: Wrapping) -> RewardGuard | None:
    """The same for `centre_reward`."""

    def refusal(wrappers: list[Any]) -> str:
        return (
            "centre_reward needs each reward as the environment gave it, with its duration, which "
            f"{_names(wrappers)} has changed; apply centre_reward first"
        )

    unknown = [each for each in _unknown(wrapping) if not _leaves_rewards_alone(each)]
    for wrapper in unknown:
        if inspection.changes_only_rewards(wrapper) or inspection.kind_of(wrapper) in _REPEATING:
            raise ValueError(refusal([wrapper]))
    return RewardGuard(wrapping, refusal(unknown)) if unknown else None


def _unknown(wrapping: Wrapping) -> list[Any]:
    harmless = (inspection.is_view, inspection.is_passive, inspection.only_forwards)
    return [each for each in wrapping.wrappers if not any(test(each) for test in harmless)]


def _leaves_rewards_alone(wrapper: Any) -> bool:
    bases = (gym.ObservationWrapper, gym.ActionWrapper, VectorObservationWrapper)
    return any(type(wrapper).step is base.step for base in bases)


def _alters_a_sample(wrapper: Any) -> bool:
    if not isinstance(wrapper, gym.ObservationWrapper | VectorObservationWrapper):
        return False
    sample = np.full(wrapper.env.observation_space.shape, 0.3, np.float32)  # type: ignore[type-var]
    # A wrapper that cannot be tried here is still checked at every step.
    with suppress(Exception):
        twin = Template(wrapper, wrapper.env).copy_onto(wrapper.env, np.random.default_rng(0))
        show = twin.observation if isinstance(wrapper, gym.Wrapper) else twin.observations
        return not np.array_equal(show(sample.copy()), sample)
    return False


def _names(wrappers: list[Any]) -> str:
    return " or ".join(map(inspection.name_of, wrappers))


def _observations(env: Any) -> NDArray:
    return env._batch.observe()


def _totals(env: Any) -> NDArray:
    return np.stack([env._batch.copies["earned"], env._batch.copies["elapsed"]])


def episode_length(env: Any, problem: Problem) -> float:
    """The time that an episode of `env` lasts, or of `problem` if `env` does not tell."""
    steps, times = (attribute_of_copies(env, key) for key in ("episode_steps", "episode_time"))
    episode = Episode(steps[0], times[0]) if steps and times else problem.episode
    limited = episode._replace(steps=min(episode.steps, time_limit(env) or episode.steps))
    return limited.length(problem.dt)
