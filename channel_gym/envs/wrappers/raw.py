"""Observations without beliefs, with or without the clock, for agents with a memory."""

from typing import Any, NamedTuple, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.jit import Direct, inlined, kernel
from channel_gym.envs.base import check_choice, check_choices
from channel_gym.envs.wrappers.subsets import RawSubsetView
from channel_gym.envs.wrappers.view import PUBLIC_MODULE, AnyEnv, View, Viewed, ViewedVector
from channel_gym.models.base import Fact
from channel_gym.models.channel_filter import read_observed
from channel_gym.problem import Problem

_FLOAT = np.dtype(np.float32)


class RawObservation(Viewed):
    """The wrapper that `raw_observation` puts around a single environment, to hide its beliefs.

    Args:
        env: A single environment. It must be bare, or in continuous time behind `discrete_hold`.
        relative: Whether action k moves k channels on, or else uses channel k. By default it is
            true, except for a hidden order.

    Raises:
        ValueError: The wrappers are in the wrong order.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import RawObservation
        >>> RawObservation(gym.make("ChannelGym/Paper3-v0")).observation_space
        Box(0.0, 1.0, (4,), float32)
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env, relative: bool | None = None) -> None:
        super().__init__(env, _view, **_recorded(relative))


def raw_observation(env: AnyEnv, relative: bool | None = None) -> AnyEnv:
    """Show only what is seen now, without beliefs or timers, for an agent with a memory.

    The observation is the state of the channel in use, followed by that channel as a one-hot. A
    model in discrete time shows its last outcome in place of the state. Under full observation all
    n states are shown, in the order of the actions. For K of n channels it is each channel's last
    outcome, which is 0 if it was idle, and then the mask; the actions stay priorities.

    Args:
        env: A single or a vector environment. It must be bare, or in continuous time behind
            `discrete_hold`.
        relative: If true, actions count round from the channel in use, so action 0 stays and action
            1 moves to the next channel. If false, action k uses channel k. By default it is true,
            except for a hidden order, where the next channel in number means nothing.

    Returns:
        The wrapped environment, with the action space `Discrete(n)`.

    Raises:
        ValueError: The wrappers are in the wrong order.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import raw_observation
        >>> env = raw_observation(gym.make("ChannelGym/Paper3-v0"))
        >>> env.reset(seed=0)[0].tolist()  # a bad channel, which is channel 0
        [0.0, 1.0, 0.0, 0.0]
        >>> env.step(1)[0].tolist()  # another bad one, which is channel 1
        [0.0, 0.0, 1.0, 0.0]
    """
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, ViewedVector(env, _view, **_recorded(relative)))
    return cast(AnyEnv, RawObservation(env, relative))


def _view(problem: Problem, inner: list[View], **arguments: Any) -> View:
    return (RawSubsetView if problem.by_priority else RawView)(problem, inner, **arguments)


def _timed_view(problem: Problem, inner: list[View]) -> View:
    return (RawSubsetView if problem.by_priority else TimedView)(problem, inner)


def _recorded(relative: bool | None) -> dict[str, bool]:
    """Gymnasium compares a wrapper's arguments with a stored spec's, which may have none."""
    checks.one_of("relative", relative, (None, True, False))
    return {} if relative is None else {"relative": bool(relative)}


class _Shape(NamedTuple):
    width: int
    seen: int  # how many states are shown
    outcome: int  # the column of the last outcome, if it is shown in their place
    relative: bool


class RawView(View):
    name = "raw_observation"

    def __init__(self, problem: Problem, inner: list[View], relative: bool | None = None) -> None:
        super().__init__(problem, inner)
        self._require_discrete_actions(inner)
        if relative is None:
            relative = not problem.has(Fact.HIDDEN_ORDER)
        self._seen = 1 if problem.partial else self.layout.width
        self._shape = _Shape(self.layout.width, self._seen, self.layout.outcome, bool(relative))
        self.observation_space = spaces.Box(0, 1, (self._seen + self.layout.width,))
        self.action_space = spaces.Discrete(self.layout.width)

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, NDArray]:
        copies = len(observations)
        shown = np.empty((copies, self._seen + self.layout.width), np.float32)
        origins = np.empty(copies, np.int64)
        _show_all.call(np.asarray(observations, _FLOAT, "C"), self._shape, shown, origins)
        return shown, origins

    def observe_one(self, observation: NDArray, memory: Any) -> tuple[NDArray, Any]:
        shown = np.empty(self._seen + self.layout.width, _FLOAT)
        return shown, _show_one.call(np.asarray(observation, _FLOAT, "C"), self._shape, shown)

    def act(self, key: NDArray, actions: Any) -> NDArray:
        channels = np.empty(len(key), np.int64)
        choices = check_choices(actions, len(key), self.layout.width)
        _count_on_all.call(np.asarray(key, np.int64, "C"), choices, self._shape, channels)
        return channels

    def action_for(self, key: NDArray, channels: NDArray) -> NDArray:
        return (channels - key) % self.layout.width

    def read(self, shown: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The opposite of `observe`: the channels in use, what was seen, and the key."""
        width, seen = self.layout.width, self._seen
        channels = shown[:, seen : seen + width].argmax(axis=1)
        origins = channels * self._shape.relative
        columns = (np.arange(seen) - origins[:, None]) % seen
        return channels, np.take_along_axis(shown, columns, axis=1), origins

    def act_one(self, key: int, action: Any) -> int:
        return (key + check_choice(action, self.layout.width)) % self.layout.width


@inlined
def _show_row(observation: NDArray, shape: _Shape, out: NDArray) -> int:
    """Return the channel from which states and actions count."""
    n, seen, used = shape.width, shape.seen, 0
    in_use, shown = observation[n:], out[seen:]
    for i in range(n):
        shown[i] = in_use[i]
        used += i * (in_use[i] > 0)
    origin = used if shape.relative else 0
    if seen == 1:
        out[0] = observation[used if shape.outcome < 0 else shape.outcome]
    else:
        for i in range(seen):
            out[i] = observation[origin + i - n * (origin + i >= n)]
    return origin


@kernel
def _show(observations: NDArray, shape: _Shape, out: NDArray, origins: NDArray) -> None:
    for k in range(len(observations)):
        origins[k] = _show_row(observations[k], shape, out[k])


@kernel
def _count_on(origins: NDArray, actions: NDArray, shape: _Shape, out: NDArray) -> None:
    for k in range(len(out)):
        ahead = origins[k] + actions[k]
        out[k] = ahead - shape.width * (ahead >= shape.width)


_show_one, _show_all, _count_on_all = Direct(kernel(_show_row)), Direct(_show), Direct(_count_on)


class TimedObservation(Viewed):
    """The wrapper that `timed_observation` puts around a single environment.

    Args:
        env: A single environment. It must be bare, or in continuous time behind `discrete_hold`.

    Raises:
        ValueError: The wrappers are in the wrong order.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import DiscreteHold, TimedObservation
        >>> env = TimedObservation(DiscreteHold(gym.make("ChannelGym/PartialObsEvent-v0")))
        >>> env.observation_space
        Box(0.0, 1.0, (5,), float32)
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env, _timed_view)


def timed_observation(env: AnyEnv) -> AnyEnv:
    """Show what `raw_observation` shows, and in continuous time how long the last step took.

    An agent needs the durations to work out the beliefs for itself. Slots are all equally long, so
    in slots this is the same as `raw_observation`.

    Args:
        env: A single or a vector environment. It must be bare, or in continuous time behind
            `discrete_hold`.

    Returns:
        The wrapped environment. In continuous time, the duration is an observation's last entry.

    Raises:
        ValueError: The wrappers are in the wrong order.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import discrete_hold, timed_observation
        >>> env = timed_observation(discrete_hold(gym.make("ChannelGym/Paper8Event-v0")))
        >>> env.observation_space.shape, env.action_space
        ((10,), Discrete(8))
    """
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, ViewedVector(env, _timed_view))
    return cast(AnyEnv, TimedObservation(env))


class TimedView(RawView):
    name = "timed_observation"

    def __init__(self, problem: Problem, inner: list[View]) -> None:
        super().__init__(problem, inner)
        if problem.continuous:
            high = np.append(self.observation_space.high, np.float32(limits.HOLD))
            self.observation_space = spaces.Box(np.zeros_like(high), high)

    def new_memory(self, copies: int) -> Any:
        if not self.problem.continuous:
            return None
        return np.zeros(copies, [("duration", "f4"), ("previous", "f4", self.layout.size)])

    def remember(self, memory: Any, observations: NDArray, starts: NDArray, durations: Any) -> None:
        if durations is None or np.isnan(durations).any():
            previous = memory["previous"].copy()
            observed = read_observed(
                self.problem, self.layout, previous, observations, starts, None
            )
            durations = observed.elapsed
        memory["duration"] = np.where(starts, 0, np.minimum(durations, limits.HOLD))
        memory["previous"] = observations

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, NDArray]:
        shown, current = super().observe(observations, memory)
        if memory is None:
            return shown, current
        return np.column_stack([shown, memory["duration"]]), current

    def observe_one(self, observation: NDArray, memory: Any) -> tuple[NDArray, Any]:
        shown, current = super().observe_one(observation, memory)
        return shown if memory is None else np.append(shown, memory["duration"]), current
