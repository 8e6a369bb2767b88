"""Independent two-state channels in discrete time: the model, its sampler and its filter."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.text import counted, listed
from channel_gym.models.base import Fact
from channel_gym.models.discrete import (
    NEGLIGIBLE,
    Chain,
    DiscreteModel,
    check_success,
    describe_success,
    likelihood,
)
from channel_gym.models.layout import Setting
from channel_gym.models.streams import uniform_at

_MOST_COUNTED = 128  # channels, for an exact ceiling


@dataclass(frozen=True)
class GilbertElliott(DiscreteModel):
    """Independent Gilbert–Elliott channels in discrete time, each good or bad in every slot.

    Each channel is a Markov chain on bad (0) and good (1). In every slot the controller transmits
    on one channel, and sees only whether that succeeded. The reward is 1 for a success, less
    `switch_cost` if the channel was changed. Channels may also carry different `rates`, and the
    controller may use several at once.

    Args:
        n_channels: The number of channels.
        p01: The probability that a bad channel is good in the next slot. Give one number for all
            channels, or one for each.
        p11: The probability that a good channel stays good, likewise. It may be less than `p01`.
        success: The probability that a transmission succeeds on a bad channel, and on a good one.
        switch_cost: The price of entering a channel, in units of reward.
        rates: What a success earns on each channel. By default it is 1 on all.
        n_used: How many channels are used in each slot. With more than 1, the environment is
            "ChannelGym/KOfN-v0".

    Raises:
        ValueError: A probability is not from 0 to 1, a list does not have a value for each
            channel, a channel could never change its state, a rate is negative or all are 0, or
            `n_used` is not from 1 to `n_channels`.

    Example:
        >>> from channel_gym import GilbertElliott
        >>> GilbertElliott(2, p01=0.2, p11=0.8, success=(0, 0.9)).availabilities.round(2).tolist()
        [0.45, 0.45]
    """

    n_channels: int
    p01: float | Sequence[float]
    p11: float | Sequence[float]
    _: KW_ONLY
    success: Sequence[float] = (0.0, 1.0)
    switch_cost: float = 0.0
    rates: float | Sequence[float] | None = None
    n_used: int = 1

    kind: ClassVar[str] = "gilbert-elliott"
    example: ClassVar[dict[str, Any]] = {"n_channels": 3, "p01": 0.2, "p11": 0.8}

    def __post_init__(self) -> None:
        n = checks.integer("n_channels", self.n_channels, 1, limits.CHANNELS)
        self._set(
            n_channels=n,
            p01=self._per_channel("p01", n, (0, 1)),
            p11=self._per_channel("p11", n, (0, 1)),
            success=check_success(self.success, n, usual_order=True),
            switch_cost=self._check_cost(),
            rates=1.0 if self.rates is None else self._per_channel("rates", n, limits.RATE),
            n_used=checks.integer(f"n_used, with {counted(n, 'channel')},", self.n_used, 1, n),
        )
        if self.rates == 0:
            raise ValueError("at least one of the rates must be above 0")
        for name in ("rates", "n_used"):  # stored models have neither, and must compare as equal
            if vars(self)[name] == 1:
                del vars(self)[name]
        if (frozen := np.flatnonzero((self.good_next == [0, 1]).all(axis=1))).size:
            raise ValueError(
                f"with p01=0 and p11=1, channel {frozen[0]} has two closed classes: it stays as it "
                "begins, so its long-run share of good slots is not defined. Give p01 above 0 or "
                "p11 below 1"
            )

    @property
    def facts(self) -> Fact:
        alike = not any(isinstance(each, tuple) for each in (self.p01, self.p11, self.rates))
        return (
            super().facts
            | Fact.GILBERT_ELLIOTT
            | Fact.FINITE
            | Fact.IDENTICAL.given(alike)
            | Fact.NOISELESS.given(tuple(self.success) == (0, 1))
            | Fact.PERSISTENT.given((np.diff(self.good_next) > 0).all())
        )

    def filter(self, setting: Setting) -> "GilbertElliottFilter":
        return GilbertElliottFilter(
            np.array(self.good_next), np.array(self.good_shares), *self.success
        )

    def sampler(self, part: str) -> "GilbertElliottSampler":
        chances = np.column_stack([self.good_next, self.good_shares])
        return GilbertElliottSampler(self.width, chances, np.array(self.success))

    @property
    def width(self) -> int:
        return self.n_channels

    @cached_property
    def good_next(self) -> NDArray:
        """Internal: the chance of being good in the next slot, as `[channel, state now]`."""
        return np.column_stack([np.broadcast_to(each, self.width) for each in (self.p01, self.p11)])

    @cached_property
    def good_shares(self) -> NDArray:
        """Each channel's stationary chance of being good."""
        p01, p11 = self.good_next.T
        return p01 / (p01 + (1 - p11))

    @cached_property
    def availabilities(self) -> NDArray[np.float64]:
        """Each channel's long-run share of successes."""
        return self.chance_of_success(self.good_shares)

    @cached_property
    def channel_rates(self) -> NDArray[np.float64]:
        return np.ones(self.width) * (1.0 if self.rates is None else self.rates)

    def chance_of_success(self, chance_of_good: Any) -> Any:
        bad, good = self.success
        return bad + (good - bad) * chance_of_good

    @cached_property
    def ceiling(self) -> float:
        """Internal: the mean highest reward, given every channel's state in the last slot."""
        chances = self.chance_of_success(self.good_next) * self.channel_rates[:, None]
        weights = np.column_stack([1 - self.good_shares, self.good_shares])
        if self.n_used > 1 and self.width <= _MOST_COUNTED:
            return _mean_of_highest(chances, weights, self.n_used)
        if self.n_used > 1:  # a bound on that: so many are in use only on average
            order = np.argsort(-chances, axis=None)
            used = np.minimum(np.cumsum(weights.flat[order]), self.n_used)
            return float(np.diff(used, prepend=0) @ chances.flat[order])
        if_low = np.take_along_axis(weights, chances.argmin(axis=1)[:, None], axis=1)[:, 0]
        order = np.argsort(-chances.max(axis=1))
        # The first channel in its better state decides, unless another's worse state beats it.
        highs = np.maximum(chances.max(axis=1)[order], chances.min(axis=1).max())
        none_yet = np.cumprod(np.append(1, if_low[order]))
        return float(-np.diff(none_yet) @ highs + none_yet[-1] * chances.min(axis=1).max())

    @property
    def n_states(self) -> int:
        return int(2**self.width)

    @property
    def patterns(self) -> NDArray:
        """Internal: which channels are good in each state. The first is the highest bit."""
        return np.arange(self.n_states)[:, None] >> np.arange(self.width)[::-1] & 1

    def chain(self) -> Chain:
        own, good = [np.column_stack([1 - each, each]) for each in self.good_next], self.patterns
        start = np.where(good, self.good_shares, 1 - self.good_shares).prod(axis=1)
        return Chain(reduce(np.kron, own), self.chance_of_success(good), start)

    @property
    def relaxation_times(self) -> NDArray[np.float64]:
        p01, p11 = self.good_next.T
        return np.asarray(1 / np.clip(p01 + (1 - p11), 1e-6, 1))

    @property
    def time_scale(self) -> float:
        return float(np.median(1 / np.maximum(self.good_next[:, 0], 1e-4)))

    @property
    def periods(self) -> tuple[NDArray, NDArray]:
        p01, p11 = self.good_next.T
        return self._with_outcomes((1 - self.good_shares) * p01, 1 / np.maximum(p01, 1 - p11))

    @property
    def traits(self) -> NDArray:
        return 2 * np.vstack([self.good_next.T, self.channel_rates / self.channel_rates.max()]) - 1

    @property
    def _memory(self) -> float:
        correlations = np.abs(np.diff(self.good_next)).ravel()
        return max(
            6 / (1 - each) if each < 1 else self._time_to_locate(2 * self.width)
            for each in np.unique(correlations).tolist()
        )

    def reveal(self, hidden: NDArray) -> dict[str, NDArray]:
        return {"state": hidden.astype(np.float32)}

    def describe(self) -> str:
        p01, p11, rates = (
            listed([f"{x:g}" for x in np.ravel(each)])
            for each in (self.p01, self.p11, self.rates or 1)
        )
        text = counted(self.width, "Gilbert–Elliott channel")
        text += f", {self.n_used} in use" * (self.n_used > 1)
        text += f", p01 {p01}, p11 {p11}" + f", rates {rates}" * (self.rates is not None)
        return f"{text}, {describe_success(self.success)}"


def _mean_of_highest(values: NDArray, chances: NDArray, count: int) -> float:
    """The mean sum of the `count` highest, if each row takes one of its values independently."""
    levels = np.unique(values)
    # The chance that more than 0, 1, ... of the rows so far reach each level.
    more_than = np.zeros((count, len(levels)))
    for own, weights in zip(values, chances, strict=True):
        reaches = weights @ (own[:, None] >= levels)
        more_than += reaches * (np.vstack([np.ones_like(levels), more_than[:-1]]) - more_than)
    return float(more_than.sum(axis=0) @ np.diff(levels, prepend=0))


class KOfN(GilbertElliott):
    """The same channels, acted on by priorities although only one is in use."""

    kind: ClassVar[str] = "k-of-n"

    @property
    def facts(self) -> Fact:
        return super().facts & ~Fact.ONE_IN_USE


class GilbertElliottSampler(NamedTuple):
    """`hidden` is one sub-environment's row of `size` integers. It holds each channel's state.

    With n channels, a method may use the n draws of the stream `key` from the `first` on.
    """

    size: int
    chances: NDArray  # [channel]: of being good next if bad, if good, and at the start
    success: NDArray  # [state]

    def begin_states(self, hidden: NDArray, key: np.uint64) -> None:
        """Draw an episode's first states, from the stationary distribution."""
        for i in range(len(hidden)):
            hidden[i] = uniform_at(key, i) < self.chances[i, 2]

    def advance(self, n: int, hidden: NDArray, key: np.uint64, first: int) -> None:
        """Move the states on by one slot."""
        for i in range(n):
            hidden[i] = uniform_at(key, first + i) < self.chances[i, np.uint32(hidden[i])]

    def true_chance(self, hidden: NDArray, i: int) -> float:
        """Of a success on channel `i`, in these states."""
        return self.success[np.uint32(hidden[i])]


class GilbertElliottFilter(NamedTuple):
    """The beliefs are each channel's chance of being good in the coming slot.

    Every filter has a `start`, which is the beliefs when an episode begins, and these two methods.
    `scratch` is a spare array like `beliefs`. `n` is the number of channels: a large batch passes
    it as a constant, and loops over it are then unrolled.
    """

    good_next: NDArray  # [channel, state]
    start: NDArray
    if_bad: float
    if_good: float

    def chance(self, beliefs: NDArray, i: int) -> float:
        """Of a success on channel `i`."""
        return self.if_bad + (self.if_good - self.if_bad) * beliefs[i]

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        """Take in the outcome of a slot, and look ahead to the next."""
        self.weigh(beliefs, used, success)
        self.move_on(n, beliefs)

    def weigh(self, beliefs: NDArray, used: int, success: bool) -> None:
        good = beliefs[used] * likelihood(self.if_good, success)
        bad = (1 - beliefs[used]) * likelihood(self.if_bad, success)
        if good + bad > NEGLIGIBLE:  # or else rounding has made the outcome impossible
            beliefs[used] = good / (good + bad)

    def move_on(self, n: int, beliefs: NDArray) -> None:
        for i in range(n):
            belief = beliefs[i] if beliefs[i] > NEGLIGIBLE else 0.0
            beliefs[i] = self.good_next[i, 0] * (1 - belief) + self.good_next[i, 1] * belief
