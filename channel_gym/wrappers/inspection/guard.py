"""Our wrappers read observations and rewards by value, so an inner one must not change them.

What a wrapper's class or spaces give away is refused at once. Behind any other unknown wrapper,
every step is checked against the environment itself.
"""

from contextlib import suppress
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorObservationWrapper
from numpy.typing import NDArray

from channel_gym.wrappers.inspection import kinds
from channel_gym.wrappers.inspection.cloning import Template
from channel_gym.wrappers.inspection.wrapping import Wrapping, inspect_each, single_spaces
from channel_gym.wrappers.view import View

_REPEATING = ("gymnasium.RepeatAction", "gymnasium.MaxAndSkipObservation")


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


def guard_observations(wrapping: Wrapping, view: View) -> ObservationGuard | None:
    """Refuse what is known to change the view's input. Return a guard if anything else might."""

    def refusal(wrappers: list[Any]) -> str:
        return (
            f"{view.name} reads the environment's own observations and actions, which "
            f"{_names(wrappers)} has changed; apply {view.name} first"
        )

    unknown = [each for each in _unknown(wrapping) if not kinds.changes_only_rewards(each)]
    for wrapper in unknown:
        if single_spaces(wrapper) != single_spaces(wrapper.env) or _alters_a_sample(wrapper):
            raise ValueError(refusal([wrapper]))
    filters = [x for x in wrapping.wrappers if kinds.is_view(x) and x.view.changes_observations]
    if not filters:
        return ObservationGuard(wrapping, refusal(unknown)) if unknown else None
    # The filter has its own guard, and what it shows cannot be checked against the environment.
    if between := [
        x for x in wrapping.wrappers[wrapping.wrappers.index(filters[0]) :] if x in unknown
    ]:
        raise ValueError(f"put {view.name} directly around exact_beliefs, not {_names(between)}")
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
        if kinds.changes_only_rewards(wrapper) or kinds.kind_of(wrapper) in _REPEATING:
            raise ValueError(refusal([wrapper]))
    return RewardGuard(wrapping, refusal(unknown)) if unknown else None


def _unknown(wrapping: Wrapping) -> list[Any]:
    harmless = (kinds.is_view, kinds.is_passive, kinds.only_forwards)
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
    return " or ".join(map(kinds.name_of, wrappers))


def _observations(env: Any) -> NDArray:
    return env._batch.observe()


def _totals(env: Any) -> NDArray:
    return np.stack([env._batch.copies["earned"], env._batch.copies["elapsed"]])
