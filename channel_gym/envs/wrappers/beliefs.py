"""The Bayes filter's beliefs in place of the Markov ones."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._utils.jit import kernel
from channel_gym.envs.wrappers.view import PUBLIC_MODULE, AnyEnv, View, Viewed, ViewedVector
from channel_gym.models.base import Fact
from channel_gym.models.channel_filter import BELIEF
from channel_gym.models.order_filter import order_filter
from channel_gym.problem import Problem


class ExactBeliefs(Viewed):
    """The wrapper that `exact_beliefs` puts around a single environment, to show true beliefs.

    Args:
        env: A single environment, bare or behind `discrete_hold`.

    Raises:
        ValueError: Another wrapper has already changed the observations.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import ExactBeliefs
        >>> env = gym.make("ChannelGym/Unknown-v0")
        >>> env.observation_space.shape, ExactBeliefs(env).observation_space.shape
        ((13,), (15,))
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env, beliefs_view)


def exact_beliefs(env: AnyEnv) -> AnyEnv:
    """Show each channel's true probability of being good, given all that the episode has shown.

    The bare environment's beliefs assume Markov channels of the stated availability. This wrapper
    puts those of a Bayes filter in the first n entries of the observation, and adds more entries at
    its end:

    - If the holding times are not exponential, each channel's probability of changing its state
      soon, and then each channel's discounted share of good time in the near future. "Soon" is a
      quarter of the median of availability / speed, and at least one slot.
    - If the availability is unknown, its posterior mean and standard deviation.

    With a hidden order, the filter learns that order, and nothing is added. It is exact for up to 6
    channels, and an approximation for up to 32. On other models in discrete time, on Markov
    channels of known availability and on a trace, nothing changes. `rank_by_belief` can follow it.

    Args:
        env: A single or a vector environment, bare or behind `discrete_hold`.

    Returns:
        The wrapped environment, with the same actions and rewards.

    Raises:
        ValueError: Another wrapper has already changed the observations.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import exact_beliefs
        >>> env = gym.make("ChannelGym/Regular-v0")
        >>> env.observation_space.shape, exact_beliefs(env).observation_space.shape
        ((13,), (19,))
    """
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, ViewedVector(env, beliefs_view))
    return cast(AnyEnv, ExactBeliefs(env))


def beliefs_view(problem: Problem, inner: list[View]) -> View:
    learns = problem.has(Fact.HIDDEN_ORDER) and order_filter(problem.model) is not None
    return (OrderBeliefsView if learns else BeliefsView)(problem, inner)


class BeliefsView(View):
    name = "exact_beliefs"

    def __init__(self, problem: Problem, inner: list[View]) -> None:
        super().__init__(problem, inner)
        if inner:
            self._require_inner(inner, ["discrete_hold"])
        self.changes_observations = problem.filter_knows_more
        if not self.changes_observations:
            return
        self.filter = problem.model.filter(problem)
        self.shift_range, self.added_per_channel = self.filter.shift_range, len(self.filter.shown)
        self._mean_availability = problem.model.availabilities.mean()
        self._entries = np.array([BELIEF, *self.filter.shown])
        added = self.added_per_channel * self.layout.width + (2 if self.shift_range else 0)
        high = np.append(self.layout.observation_space().high, np.ones(added, np.float32))
        self.observation_space = spaces.Box(np.zeros_like(high), high)

    def new_memory(self, copies: int) -> Any:
        return self.filter.new_memory(copies) if self.changes_observations else None

    def remember(self, memory: Any, observations: NDArray, starts: NDArray, durations: Any) -> None:
        self.filter.update(memory, observations, starts, durations)

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, None]:
        if memory is None:
            return observations, None
        shown = np.empty((len(observations), *self.observation_space.shape), np.float32)
        _show(observations, memory.forecast, self._entries, shown)
        if self.shift_range:
            shift, deviation = self.filter.shift_moments(memory)
            shown[:, -2], shown[:, -1] = self._mean_availability + shift, deviation
        return shown, None


@kernel
def _show(observations: NDArray, forecast: NDArray, entries: NDArray, out: NDArray) -> None:
    """The first of the entries replaces the beliefs, and the others follow the observation."""
    size, n = observations.shape[1], forecast.shape[1]
    for k in range(len(observations)):
        for column in range(n, size):
            out[k, column] = observations[k, column]
        for place in range(len(entries)):
            start = 0 if place == 0 else size + (place - 1) * n
            for i in range(n):
                out[k, start + i] = min(max(forecast[k, i, entries[place]], 0.0), 1.0)


class OrderBeliefsView(View):
    name = BeliefsView.name

    def __init__(self, problem: Problem, inner: list[View]) -> None:
        super().__init__(problem, inner)
        self._require_inner(inner, [])
        self.filter = order_filter(problem.model)

    def new_memory(self, copies: int) -> Any:
        return np.tile(self.filter.start, (copies, 1))

    def remember(self, memory: Any, observations: NDArray, starts: NDArray, durations: Any) -> None:
        used, outcomes = self.layout.current(observations), self.layout.last_outcome(observations)
        _update(self.filter, memory, used, outcomes == 1, np.empty(self.layout.width))
        memory[starts] = self.filter.start

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, None]:
        shown, beliefs = observations.copy(), memory[:, : self.layout.width].clip(0, 1)
        bad, good = self.problem.model.success
        self.layout.state_beliefs(shown)[:] = beliefs
        self.layout.beliefs(shown)[:] = bad + (good - bad) * beliefs
        return shown, None


@kernel
def _update(bayes: Any, beliefs: NDArray, used: NDArray, success: NDArray, spare: NDArray) -> None:
    for k in range(len(beliefs)):
        bayes.update(len(spare), beliefs[k], used[k], success[k], spare)
