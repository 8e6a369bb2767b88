"""A discrete action for continuous time."""

import math
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.jit import kernel
from channel_gym.envs.base import check_choice, check_choices
from channel_gym.envs.wrappers.view import PUBLIC_MODULE, AnyEnv, View, Viewed, ViewedVector
from channel_gym.problem import Problem


class DiscreteHold(Viewed):
    """The wrapper that `discrete_hold` puts around a single environment, for discrete actions.

    Args:
        env: A single environment in continuous time, bare or behind `exact_beliefs`.
        wait: The longest time between two decisions on a bad channel, at most 1. By default a
            tenth of the median of availability / speed.

    Raises:
        ValueError: The environment is in slots or has other wrappers that change it, or `wait` is
            out of range.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import DiscreteHold
        >>> DiscreteHold(gym.make("ChannelGym/PartialObsEvent-v0"), wait=0.1).action_space
        Discrete(3)
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env, wait: float | None = None) -> None:
        super().__init__(env, HoldView, wait=wait)


def discrete_hold(env: AnyEnv, wait: float | None = None) -> AnyEnv:
    """Give a continuous-time environment the action space `Discrete(n)`, the channel alone.

    The wrapper chooses the `hold`. Moving to a channel whose state is uncertain is a look that
    takes no time. Otherwise time runs until an observed state changes, but for at most `wait`. On a
    good channel of the paper's model the limit is 1, as there is no reason to leave it.

    Args:
        env: A single or a vector environment in continuous time, bare or behind `exact_beliefs`.
        wait: The longest time between two decisions on a bad channel, at most 1. By default a
            tenth of the median of availability / speed.

    Returns:
        The wrapped environment, with the same observations and rewards.

    Raises:
        ValueError: The environment is in slots or has other wrappers that change it, or `wait` is
            out of range.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import discrete_hold
        >>> env = discrete_hold(gym.make("ChannelGym/Paper8Event-v0"))
        >>> _ = env.reset(seed=0)
        >>> env.action_space, env.step(1)[-1]
        (Discrete(8), {'duration': 0.0, 'switched': True})
    """
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, ViewedVector(env, HoldView, wait=wait))
    return cast(AnyEnv, DiscreteHold(env, wait))


def _fixed_hold(time: float) -> NDArray:
    hold = np.array([time], np.float32)
    hold.flags.writeable = False
    return hold


_A_LOOK = _fixed_hold(0)


class HoldView(View):
    name = "discrete_hold"
    changes_observations = False

    def __init__(self, problem: Problem, inner: list[View], wait: float | None) -> None:
        super().__init__(problem, inner)
        if not problem.continuous:
            raise ValueError(f"discrete_hold is for continuous time, not slots of {problem.dt:g}")
        if inner:
            self._require_inner(inner, ["exact_beliefs"])
            self.observation_space = inner[0].observation_space
        if wait is None:  # a tenth of the relaxation time
            wait = np.clip(np.median(problem.model.relaxation_times) / 10, 1e-7, limits.HOLD)
        wait = checks.number("wait", wait, 1e-7, limits.HOLD)
        # Looking at a known state takes time too, so no policy can stop the clock.
        self._while_bad = float(np.float32(wait))
        # Only a good Markov channel is sure to stay the best choice until it changes.
        self._while_good = self._while_bad if self.layout.has_history else limits.HOLD
        self._holds = {0.0: _fixed_hold(self._while_bad), 1.0: _fixed_hold(self._while_good)}
        self.action_space = spaces.Discrete(self.layout.width)

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, NDArray]:
        return observations, observations.copy()

    def act(self, key: NDArray, actions: Any) -> dict[str, NDArray]:
        channels = check_choices(actions, len(key), self.layout.width)
        holds = np.empty((len(key), 1), np.float32)
        _choose_holds(key, channels, self._while_bad, self._while_good, holds)
        return {"channel": channels, "hold": holds}

    def observe_one(self, observation: NDArray, memory: Any) -> tuple[NDArray, list[float]]:
        return observation, observation.tolist()

    def act_one(self, key: list[float], action: Any) -> dict[str, Any]:
        channel = check_choice(action, self.layout.width)
        return {"channel": channel, "hold": self._holds.get(key[channel], _A_LOOK)}


@kernel
def _choose_holds(
    observations: NDArray, channels: NDArray, while_bad: float, while_good: float, holds: NDArray
) -> None:
    for k in range(len(channels)):
        belief = observations[k, channels[k]]
        holds[k, 0] = while_bad * (belief == 0) + while_good * (belief == 1)  # no branch to miss


class Pace:
    """For planned policies, which in continuous time wait as `discrete_hold` does."""

    def __init__(self, problem: Problem) -> None:
        self._view = HoldView(problem, [], None) if problem.continuous else None

    def holds(self, observations: NDArray, channels: NDArray) -> ArrayLike:
        if self._view is None:
            return math.inf
        return self._view.act(np.ascontiguousarray(observations), channels)["hold"][:, 0]
