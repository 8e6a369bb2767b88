"""Rewards less the gain, so that a learner maximises reward per unit time."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._interop.wrapping import Wrapping, guard_rewards
from channel_gym._utils import checks
from channel_gym.envs.base import plain
from channel_gym.envs.vector import step_durations
from channel_gym.envs.wrappers.view import (
    PUBLIC_MODULE,
    AnyEnv,
    OurVectorWrapper,
    Viewed,
    ViewedVector,
)
from channel_gym.problem import Problem

_MEMORY = 20_000


class CentreReward(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """The wrapper that `centre_reward` puts around a single environment, to centre its rewards.

    Args:
        env: A single environment whose rewards no other wrapper has changed.
        gain: The average reward to subtract. By default, a running estimate.
        scale: The factor on the centred reward. By default one good period is worth about 0.5.

    Raises:
        ValueError: Another wrapper changes the rewards, or `scale` is negative.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import CentreReward
        >>> env = CentreReward(gym.make("ChannelGym/GilbertElliott-v0"), gain=0.5, scale=2)
        >>> _ = env.reset(seed=0)
        >>> sorted({env.step(0)[1] for _ in range(100)})
        [-1.0, 1.0]
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env, gain: float | None = None, scale: float | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, gain=plain(gain), scale=plain(scale))
        gym.Wrapper.__init__(self, env)
        wrapping = Wrapping(env)
        self.guard = guard_rewards(wrapping)
        self.centring = Centring(wrapping.problem, 1, gain, scale)
        self._filter = _filter_of_the_draw(wrapping)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        if self.guard is not None:
            self.guard.start()
        return observation, info

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        shift = 0.0 if self._filter is None else _expected_shifts(self._filter).item()
        observation, given, terminated, truncated, info = self.env.step(action)
        reward, duration = float(given), info["duration"]
        if self.guard is not None:
            self.guard.check(reward, duration)
        centring = self.centring
        gain = centring.update(reward - shift * duration, duration) + shift
        return observation, centring.scale * (reward - gain * duration), terminated, truncated, info


class CentreRewardVector(OurVectorWrapper):
    def __init__(self, env: VectorEnv, gain: float | None, scale: float | None) -> None:
        super().__init__(env)
        wrapping = Wrapping(env)
        self.guard = guard_rewards(wrapping)
        self.centring = Centring(wrapping.problem, env.num_envs, gain, scale)
        self._filter = _filter_of_the_draw(wrapping)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        if self.guard is not None:
            self.guard.start()
        return observations, infos

    def step(self, actions: Any) -> tuple[Any, NDArray, Any, Any, dict[str, Any]]:
        shifts = None if self._filter is None else _expected_shifts(self._filter)
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        durations = step_durations(infos)
        if self.guard is not None:
            self.guard.check(rewards, durations)
        if shifts is not None:
            rewards = rewards - shifts * durations
        gain = self.centring.fixed_gain
        if gain is None:
            gain = self.centring.update(float(rewards.sum()), float(durations.sum()))
        centred = self.centring.scale * (rewards - gain * durations)
        return observations, centred, terminated, truncated, infos


def centre_reward(env: AnyEnv, gain: float | None = None, scale: float | None = None) -> AnyEnv:
    """Replace the reward by `scale * (reward - gain * duration)`, for training.

    A learner that maximises these rewards maximises the average reward per unit of time, even where
    steps differ in length. Scores always come from the environment's own rewards.

    Behind `exact_beliefs`, with an unknown availability, the gain that is subtracted moves with the
    posterior mean of the availability. That has the same expectation under every policy, so it only
    takes noise away.

    Args:
        env: A single or a vector environment whose rewards no other wrapper has changed.
        gain: The average reward to subtract. By default it is estimated from about the last 20,000
            steps, and is never less than the channels' mean availability.
        scale: The factor on the centred reward. By default it is 0.5 over the channels' median
            relaxation time, or over `dt` if that is longer, and over their highest rate. That
            makes one good period worth about 0.5. With larger rewards DQN's Huber loss would learn
            medians and not means.

    Returns:
        The wrapped environment. If `env` is already centred on a fixed gain, as a track is, and
        neither `gain` nor `scale` is given, it is returned as it is.

    Raises:
        ValueError: Another wrapper changes the rewards, or `scale` is negative.

    Example:
        Here the environment's own rewards are 0 and 1:

        >>> import gymnasium as gym
        >>> from channel_gym.envs import centre_reward
        >>> env = centre_reward(gym.make("ChannelGym/GilbertElliott-v0"), gain=0.75, scale=1)
        >>> _ = env.reset(seed=0)
        >>> sorted({env.step(0)[1] for _ in range(100)})
        [-0.75, 0.25]
    """
    ours = isinstance(env, CentreReward | CentreRewardVector)
    centred = ours and cast(Any, env).centring.fixed_gain is not None
    if centred and gain is None and scale is None:
        return env
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, CentreRewardVector(env, gain, scale))
    return cast(AnyEnv, CentreReward(env, gain, scale))


def _filter_of_the_draw(wrapping: Wrapping) -> Any:
    """The `exact_beliefs` wrapper that estimates an unknown availability, if there is one."""
    views = [x for x in wrapping.stacks[-1].wrappers if isinstance(x, Viewed | ViewedVector)]
    return next((each for each in views if each.view.shift_range), None)


def _expected_shifts(wrapper: Any) -> NDArray:
    """Each sub-environment's posterior mean of the hidden draw."""
    return np.asarray(wrapper.view.filter.mean_shift(wrapper._memory))


class Centring:
    """The gain to subtract: a given one, or that of roughly the last 20,000 steps."""

    def __init__(
        self, problem: Problem, copies: int, gain: float | None, scale: float | None
    ) -> None:
        model = problem.model
        relaxation_time = max(float(np.median(model.relaxation_times)), problem.dt)
        usual = 0.5 / relaxation_time / model.channel_rates.max()
        self.scale = checks.number("scale", usual if scale is None else scale, 0, 1e9)
        self.fixed_gain = None if gain is None else checks.number("gain", gain, -1e9, 1e9)
        self.floor = float(model.mean_rewards.mean()) * model.n_used
        self.recent = (self.floor * relaxation_time, relaxation_time)  # discounted reward and time
        self._kept = float(np.exp(-copies / _MEMORY))

    def update(self, reward: float, time: float) -> float:
        """Take in the totals of one step of all sub-environments, and return the gain."""
        if self.fixed_gain is not None:
            return self.fixed_gain
        recent_reward, recent_time = self.recent
        reward, time = recent_reward * self._kept + reward, recent_time * self._kept + time
        self.recent = reward, time
        # Staying put earns this much. A learner shown less would learn to value delay.
        if time > 0 and reward / time > self.floor:
            return reward / time
        return self.floor
