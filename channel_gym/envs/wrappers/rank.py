"""Channels in order of belief, scaled for a network.

A belief b is shown as 2b/u − 1, where u is the most that a channel left bad can reach (1 for the
channel in use). A time t is shown as 4t/(t + s) − 1, where s is half a typical bad period.
"""

import math
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._utils import checks
from channel_gym._utils.jit import Direct, Record, inlined, kernel
from channel_gym.envs.base import check_choice, check_choices
from channel_gym.envs.wrappers.subsets import RankedSubsetView
from channel_gym.envs.wrappers.view import PUBLIC_MODULE, AnyEnv, View, Viewed, ViewedVector
from channel_gym.models.base import Fact
from channel_gym.models.layout import BLOCK, WIDEST, order_block, scratch_for
from channel_gym.problem import Problem

_MOST_SHOWN = 16
_FLOAT, _INDEX = np.dtype(np.float32), np.dtype(np.intp)
_SETTINGS = np.dtype(
    [
        ("width", "u4"),
        ("shown", "u4"),
        ("history_start", "u4"),
        ("forecasts_start", "u4"),
        ("forecasts", "u4"),
        ("copied_start", "u4"),
        ("copied", "u4"),
        ("in_use_copied", "?"),
        ("availability", "f8"),
        ("spread", "f8"),
        ("belief_unit", "f4"),
        ("time_unit", "f4"),
        ("partial", "?"),
        ("history", "?"),
    ],
    align=True,
)


class RankByBelief(Viewed):
    """The wrapper that `rank_by_belief` puts around a single environment, to sort its channels.

    Args:
        env: A single environment, bare or behind `exact_beliefs`. In continuous time it must be
            behind `discrete_hold`.
        choices: How many of the best other channels an action can move to. By default 1 on the
            paper's model, and up to 7 elsewhere.

    Raises:
        ValueError: The wrappers are in the wrong order, or `choices` is out of range.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import RankByBelief
        >>> RankByBelief(gym.make("ChannelGym/Paper4-v0"), choices=3).action_space
        Discrete(4)
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env, choices: int | None = None) -> None:
        super().__init__(env, _view, choices=choices)


def rank_by_belief(env: AnyEnv, choices: int | None = None) -> AnyEnv:
    """Show the channel in use first and the others by falling belief, scaled for a network.

    Action 0 stays, and action k moves to the kth best other channel. A learner then need not find
    out that the channels' numbers do not matter. The first 16 channels in this order are shown, or
    all that can be chosen if those are more. Outside the paper's model, the channels' timers and
    any parameters in which they differ follow in the same order.

    A model in discrete time is ranked by the probability of success in the coming slot, and its
    last outcome is added. If its channels are correlated, the beliefs about its hidden states and
    the channel in use are added too.

    For K of n channels, those in use come first, and each group is ranked by its expected reward.
    All n are shown, and an action is a priority for each place in that order.

    Args:
        env: A single or a vector environment, bare or behind `exact_beliefs`. In continuous time it
            must be behind `discrete_hold`.
        choices: How many of the best other channels an action can move to. By default 1 on the
            paper's model, and up to 7 elsewhere.

    Returns:
        The wrapped environment, with the action space `Discrete(choices + 1)`.

    Raises:
        ValueError: The wrappers are in the wrong order, or `choices` is out of range.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import rank_by_belief
        >>> env = rank_by_belief(gym.make("ChannelGym/Paper4-v0"))
        >>> env.observation_space.shape, env.action_space
        ((4,), Discrete(2))
    """
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, ViewedVector(env, _view, choices=choices))
    return cast(AnyEnv, RankByBelief(env, choices))


def _view(problem: Problem, inner: list[View], choices: int | None) -> View:
    return (RankedSubsetView if problem.by_priority else RankView)(problem, inner, choices)


class RankView(View):
    name = "rank_by_belief"

    def __init__(self, problem: Problem, inner: list[View], choices: int | None) -> None:
        super().__init__(problem, inner)
        filters = [view for view in inner if view.name == "exact_beliefs"]
        self._require_discrete_actions([view for view in inner if view not in filters])
        model, layout, others = problem.model, self.layout, self.layout.width - 1
        if choices is None:
            choices = min(others, 7 if layout.has_history else 1)
        self._options = 1 + checks.integer("choices", choices, min(others, 1), others)
        self.action_space = spaces.Discrete(self._options)
        self.symmetric = not layout.has_history

        shown = max(self._options, min(layout.width, _MOST_SHOWN))
        discrete = layout.outcome >= 0
        belief_unit = np.float32(
            model.availabilities.max() if problem.partial and not discrete else 1
        )
        self._settings = np.zeros(1, _SETTINGS)
        self._settings["width"], self._settings["shown"] = layout.width, shown
        self._settings["history_start"] = layout.history_start
        self._settings["belief_unit"] = belief_unit
        self._settings["time_unit"] = problem.time_scale / 2
        self._settings["partial"], self._settings["history"] = layout.partial, layout.shows_changes
        self._traits = model.traits[np.ptp(model.traits, axis=1) > 0].astype(np.float32, order="C")

        timers = (2 if layout.partial else 1) if layout.shows_changes else 0
        self._size = shown * (1 + timers + len(self._traits))
        if discrete:
            # Only for independent two-state channels do the ranked chances tell the whole state.
            whole = not problem.has(Fact.INDEPENDENT | Fact.TWO_STATE)
            self._settings["copied_start"], self._settings["in_use_copied"] = layout.outcome, whole
            self._settings["copied"] = copied = layout.size - layout.outcome if whole else 1
            self._size += copied + whole * layout.width
        if filters:
            forecasts, spread = filters[0].added_per_channel, filters[0].shift_range
            self._settings["forecasts_start"], self._settings["forecasts"] = layout.size, forecasts
            self._settings["availability"] = model.availabilities.mean()
            self._settings["spread"] = spread
            self._size += shown * forecasts + (2 if spread else 0)
        self.observation_space = spaces.Box(-1, math.ceil(2 / belief_unit), (self._size,))
        self._scratch = None if layout.width > WIDEST else scratch_for(layout.width)

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, NDArray]:
        copies, width = len(observations), self.layout.width
        shown = np.empty((copies, self._size), np.float32)
        if width > WIDEST:
            order = self.layout.by_belief(observations)
            _show_ranked(observations, order, self._settings, self._traits, shown)
        else:
            order, scratch = np.empty((copies, width), np.intp), scratch_for(width)
            _rank_and_show(observations, scratch, order, self._settings, self._traits, shown)
        return shown, order

    def act(self, key: NDArray, actions: Any) -> NDArray:
        channels = np.empty(len(key), np.int64)
        _pick(key, check_choices(actions, len(key), self._options), channels)
        return channels

    def action_for(self, key: NDArray, channels: NDArray) -> NDArray:
        """A channel that is not on offer gives way to the best other."""
        places = (key == channels[:, None]).argmax(axis=1)
        return np.where(places < self._options, places, 1)

    def observe_one(self, observation: NDArray, memory: Any) -> tuple[NDArray, NDArray]:
        if self._scratch is None:
            return super().observe_one(observation, memory)
        shown, order = np.empty(self._size, _FLOAT), np.empty(self.layout.width, _INDEX)
        _rank_and_show_one.call(
            observation, self._scratch, order, self._settings, self._traits, shown
        )
        return shown, order

    def act_one(self, key: NDArray, action: Any) -> Any:
        return key.item(check_choice(action, self._options))


@inlined
def _squash(time: np.float32, settings: Record) -> np.float32:
    return np.float32(4) * time / (time + settings.time_unit) - np.float32(1)


@inlined
def _show(
    observations: NDArray, order: NDArray, settings: NDArray, traits: NDArray, out: NDArray
) -> None:
    """Fill one column at a time: beliefs, times since a change, times since a look, traits."""
    given, rows = settings[0], range(len(observations))
    shown, seen_start = given.shown, given.history_start
    change_start, one, two = seen_start + given.width, np.float32(1), np.float32(2)
    for place in range(shown):
        unit = one if place == 0 else given.belief_unit
        for k in rows:
            out[k, place] = two * (observations[k, np.uint64(order[k, place])] / unit) - one
    column = shown
    for place in range(shown if given.history else 0):
        for k in rows:
            since_change = observations[k, change_start + np.uint64(order[k, place])]
            out[k, column] = _squash(since_change, given)
        column += 1
    if given.history and given.partial:
        for place in range(1, shown):
            for k in rows:
                since_seen = observations[k, seen_start + np.uint64(order[k, place])]
                out[k, column] = _squash(since_seen, given)
            column += 1
        for k in rows:
            out[k, column] = _squash(observations[k, 2 * given.width], given)  # since the switch
        column += 1
    for trait in range(len(traits)):
        for place in range(shown):
            for k in rows:
                out[k, column] = traits[trait, np.uint64(order[k, place])]
            column += 1
    for place in range(given.copied + given.in_use_copied * given.width):
        past = place - np.int64(given.copied)
        source = given.copied_start + place if past < 0 else given.width + past
        for k in rows:
            out[k, column] = two * observations[k, source] - one
        column += 1
    _show_filters_entries(observations, order, given, out, column)


@inlined
def _show_filters_entries(
    observations: NDArray, order: NDArray, given: Record, out: NDArray, column: int
) -> None:
    """What `exact_beliefs` adds, in the same order and scaled to run from −1 to 1."""
    rows = range(len(observations))
    for forecast in range(given.forecasts):
        start = np.uint64(given.forecasts_start + forecast * given.width)
        for place in range(given.shown):
            for k in rows:
                share = observations[k, start + np.uint64(order[k, place])]
                out[k, column] = np.float32(2) * share - np.float32(1)
            column += 1
    if given.spread > 0:
        half_spread = given.spread / 2
        for k in rows:
            mean, deviation = observations[k, -2], observations[k, -1]
            out[k, column] = min(max((mean - given.availability) / given.spread, -1), 1)
            out[k, column + 1] = min(max((deviation - half_spread) / half_spread, -1), 1)


@inlined
def _rank_and_show_blocks(
    observations: NDArray,
    scratch: NDArray,
    order: NDArray,
    settings: NDArray,
    traits: NDArray,
    out: NDArray,
) -> None:
    for first in range(0, len(observations), BLOCK):
        block = slice(first, first + BLOCK)
        order_block(observations[block], scratch, order[block])
        _show(observations[block], order[block], settings, traits, out[block])


_show_ranked, _rank_and_show = kernel(_show), kernel(_rank_and_show_blocks)


@Direct
@kernel
def _rank_and_show_one(
    observation: NDArray,
    scratch: NDArray,
    order: NDArray,
    settings: NDArray,
    traits: NDArray,
    out: NDArray,
) -> None:
    row, shown = observation.reshape(1, len(observation)), out.reshape(1, len(out))
    _rank_and_show_blocks(row, scratch, order.reshape(1, len(order)), settings, traits, shown)


@kernel
def _pick(order: NDArray, places: NDArray, channels: NDArray) -> None:
    for k in range(len(places)):
        channels[k] = order[k, places[k]]
