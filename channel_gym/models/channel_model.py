"""The channels and the price of switching between them.

In the paper's notation there are n channels of availability γ, and a switch costs c. A bad channel
recovers at rate 1 and a good one fails at rate μ = 1/γ − 1, so a channel seen in state x is good
t later with probability p(t; x) = γ + (x − γ) exp(−t/γ).
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import checks, limits
from channel_gym.models.base import Fact, Generative
from channel_gym.models.channel_filter import Filter, MarkovFilter, UnknownFilter
from channel_gym.models.holding import HOLDING_TIMES, HoldingTime, RenewalSampler
from channel_gym.models.layout import Setting
from channel_gym.models.renewal_filter import RenewalFilter


@dataclass(frozen=True)
class ChannelModel(Generative):
    """Independent channels that alternate between good and bad periods in continuous time.

    The controller earns 1 per unit of time while the channel in use is good, and pays for each
    switch. The first three arguments are the paper's model, with n channels of availability γ and
    the cost c. There a bad channel recovers at rate 1 and a good one fails at rate μ = 1/γ − 1, so
    the unit of time is the mean length of a bad period. The other arguments make the channels
    unequal, semi-Markov, or of unknown availability.

    Args:
        n_channels: The number of channels. `math.inf` is the paper's limit, in which every switch
            meets a fresh channel in its stationary state.
        availability: The long-run share of time that a channel is good. Give one number for all
            channels, or one for each.
        switch_cost: The price of a switch, in units of good time.
        speed: One over the mean length of a bad period, for all channels or for each.
        holding: The distribution of the holding times, which are the lengths of the good and bad
            periods. It is "exponential", "weibull", "gamma" or "lognormal".
        shape: That distribution's shape, from 0.2 to 50. A greater shape is more regular, and a
            smaller one has a heavier tail. It does not change the means.
        availability_spread: Each episode adds one hidden draw, uniform within plus or minus this
            much, to the availability of all channels.
        units: The physical length of a unit of time, and the reward rates of a bad and of a good
            channel. `from_physical` sets them. They serve only to convert results.

    Raises:
        ValueError: A value is out of range, a list does not have a value for each channel, or
            exponential holding times are given a shape other than 1.

    Example:
        >>> from channel_gym import ChannelModel
        >>> ChannelModel(n_channels=3, availability=0.4, switch_cost=0.04).is_paper
        True
        >>> ChannelModel(2, availability=(0.3, 0.6), holding="gamma", shape=3).is_markov
        False
    """

    n_channels: int | float = 3
    availability: float | Sequence[float] = 0.4
    switch_cost: float = 0.04
    _: KW_ONLY
    speed: float | Sequence[float] = 1.0
    holding: str = "exponential"
    shape: float = 1.0
    availability_spread: float = 0.0
    units: tuple[float, float, float] = (1.0, 0.0, 1.0)

    def __post_init__(self) -> None:
        if not (isinstance(self.n_channels, float) and self.infinite):
            self._set(n_channels=checks.integer("n_channels", self.n_channels, 1, limits.CHANNELS))
        self._set(
            availability=self._per_channel("availability", self.n_channels, limits.AVAILABILITY),
            switch_cost=checks.number("switch_cost", self.switch_cost, *limits.SWITCH_COST),
            speed=self._per_channel("speed", self.n_channels, limits.SPEED),
            shape=checks.number("shape", self.shape, *limits.SHAPE),
            units=tuple(checks.number("units", unit, -1e300, 1e300) for unit in self.units),
        )
        checks.one_of("holding", self.holding, HOLDING_TIMES)
        if self.holding == "exponential" and self.shape != 1:
            others = " or ".join(f"holding={name!r}" for name in list(HOLDING_TIMES)[1:])
            raise ValueError(f"shape={self.shape:g} needs {others}")
        lowest, highest = limits.AVAILABILITY
        room = min(self.availabilities.min() - lowest, highest - self.availabilities.max())
        spread = checks.number("availability_spread", self.availability_spread, 0, room)
        self._set(availability_spread=spread)

    @classmethod
    def from_physical(
        cls,
        n_channels: int | float,
        *,
        recovery_rate: float,
        failure_rate: float,
        switch_cost: float,
        bad_reward: float = 0.0,
        good_reward: float = 1.0,
    ) -> Self:
        """Build the paper's model from rates and rewards in units of your own, such as seconds.

        The model works in the paper's units. `physical_gain` and `physical_time` convert results
        back to yours.

        Args:
            n_channels: The number of channels, or `math.inf`.
            recovery_rate: The rate at which a bad channel turns good, say per second.
            failure_rate: The rate at which a good channel turns bad.
            switch_cost: The reward that a switch costs.
            bad_reward: The reward per second on a bad channel.
            good_reward: The reward per second on a good channel.

        Returns:
            The model.

        Raises:
            ValueError: A rate is not positive, the cost is negative, or `good_reward` is not above
                `bad_reward`.

        Example:
            >>> from channel_gym import ChannelModel
            >>> model = ChannelModel.from_physical(
            ...     2, recovery_rate=20, failure_rate=30, switch_cost=0.01, good_reward=5
            ... )
            >>> model.availability, model.switch_cost
            (0.4, 0.04)
            >>> model.physical_gain(0.5), model.physical_time(2)
            (2.5, 0.1)
        """
        recovery = checks.number("recovery_rate", recovery_rate, 1e-100, 1e100)
        failure = checks.number("failure_rate", failure_rate, 1e-100, 1e100)
        cost = checks.number("switch_cost", switch_cost, 0, 1e100)
        bad = checks.number("bad_reward", bad_reward, -1e100, 1e100)
        good = checks.number("good_reward", good_reward, -1e100, 1e100)
        if good <= bad:
            raise ValueError(f"good_reward must exceed bad_reward={bad:g}, not be {good:g}")
        return cls(
            n_channels,
            recovery / (recovery + failure),
            cost * recovery / (good - bad),
            units=(1 / recovery, bad, good),
        )

    def physical_gain(self, gain: float) -> float:
        """A gain as a reward rate, in the units that `from_physical` was given."""
        _, bad, good = self.units
        return bad + (good - bad) * gain

    def physical_time(self, time: float) -> float:
        """A time, such as a threshold, in the unit that `from_physical` was given."""
        return time * self.units[0]

    def belief(self, elapsed: ArrayLike, start: ArrayLike) -> NDArray[np.float64]:
        """Return the probability that a channel is good after some time without being seen.

        For a channel of availability γ that was good with probability x a time t ago, it is::

            p(t; x) = γ + (x − γ) exp(−speed · t / γ)

        This is exact if `is_markov` is true, and otherwise the Markov approximation.

        Args:
            elapsed: The time t, or an array of times.
            start: The probability x, or an array. It is 0 for a channel that was seen to be bad.

        Returns:
            The probabilities, broadcast together. With unequal channels the last axis runs over the
            channels.

        Example:
            >>> from channel_gym import ChannelModel
            >>> ChannelModel(availability=0.4).belief([0, 0.4, 10], start=0).round(3).tolist()
            [0.0, 0.253, 0.4]
        """
        availability, initial = np.asarray(self.availability), np.asarray(start, float)
        decay = -np.expm1(-np.asarray(elapsed, float) * np.asarray(self.speed) / availability)
        return np.asarray(initial + (availability - initial) * decay)

    @property
    def infinite(self) -> bool:
        """Whether there are infinitely many channels."""
        return self.n_channels == math.inf

    @property
    def width(self) -> int:
        """The number of channels that an environment shows.

        Of infinitely many it shows two, which are the one in use and a fresh one.
        """
        return 2 if self.infinite else int(self.n_channels)

    @cached_property
    def availabilities(self) -> NDArray[np.float64]:
        return np.broadcast_to(self.availability, self.width)

    @cached_property
    def speeds(self) -> NDArray[np.float64]:
        """The speed of each channel, as an array."""
        return np.broadcast_to(self.speed, self.width)

    @property
    def relaxation_times(self) -> NDArray[np.float64]:
        """For each channel, the time in which a belief's distance from γ falls by the factor e."""
        return self.availabilities / self.speeds

    fade_times = relaxation_times  # the name under which it was released

    @property
    def alike(self) -> bool:
        """Whether all channels have the same availability and speed."""
        return isinstance(self.availability, float) and isinstance(self.speed, float)

    @property
    def is_markov(self) -> bool:
        """Whether the holding times are exponential and the availability is known.

        `belief` is then exact.
        """
        return Fact.MARKOV in self.facts

    @property
    def is_paper(self) -> bool:
        """Whether this is the paper's model, which closed forms and solvers cover."""
        return Fact.PAPER in self.facts

    @property
    def distribution(self) -> HoldingTime:
        return HOLDING_TIMES[self.holding](self.shape)

    @cached_property
    def facts(self) -> Fact:
        return (
            Fact.RENEWAL
            | Fact.IDENTICAL.given(self.alike)
            | Fact.EXPONENTIAL.given(self.distribution.is_exponential)
            | Fact.UNIT_SPEED.given(self.speed == 1)
            # Where the availability is hidden, finding it out within an episode is the task.
            | (Fact.KNOWN | Fact.LONG_RUN).given(not self.availability_spread)
        )

    def filter(self, setting: Setting) -> Filter:
        if Fact.EXPONENTIAL not in self.facts:
            return RenewalFilter(setting)
        return MarkovFilter(setting) if self.is_markov else UnknownFilter(setting)

    def sampler(self, part: str) -> RenewalSampler:
        rates = np.zeros(self.width, np.dtype([("availability", "f8"), ("speed", "f8")], True))
        rates["availability"], rates["speed"] = self.availability, self.speed
        holding = self.distribution
        return RenewalSampler(holding, 1 / holding.mean, self.availability_spread, rates)

    def keywords(self) -> dict[str, Any]:
        return asdict(self)

    def paper_parameters(self) -> tuple[Any, float, float]:
        """Internal: return (n, γ, c), or refuse if those three do not describe the model."""
        if not self.is_paper:
            return super().paper_parameters()
        return self.n_channels, float(self.availabilities[0]), self.switch_cost

    @property
    def ceiling(self) -> float:
        shifts, chances = self.shifts(min(self.width // 2 + 1, 64))
        return 1 - float(np.prod(1 - (self.availabilities + shifts[:, None]), axis=1) @ chances)

    def fixed_gain(self, channel: int) -> float:
        return float(self.availabilities[channel])

    def shifts(self, count: int) -> tuple[NDArray, NDArray]:
        """Internal: the hidden shift's values and chances, at Gauss–Legendre nodes."""
        nodes, weights = np.polynomial.legendre.leggauss(count if self.availability_spread else 1)
        return self.availability_spread * nodes, weights / 2

    def slot_length(self, dt: float | None, continuous: bool, observation: str) -> float:
        if self.infinite and (observation == "full" or not self.is_paper):
            raise ValueError("n_channels=inf needs the paper's channels and partial observation")
        return super().slot_length(dt, continuous, observation)

    @cached_property
    def time_scale(self) -> float:
        return float(np.median(1 / self.speeds))

    @property
    def periods(self) -> tuple[NDArray, NDArray]:
        odds = self.availabilities / (1 - self.availabilities)
        return self.speeds * (1 - self.availabilities), np.minimum(odds, 1) / self.speeds

    @property
    def traits(self) -> NDArray:
        return np.stack([2 * self.availabilities - 1, np.tanh(np.log(self.speeds) / 2)])

    def settling_time(self, timer_bound: float) -> float:
        """Internal: for beliefs to fade, and for timers to reach their bound if they matter."""
        timers = timer_bound / 2 if self.is_markov else timer_bound
        return max(timers, 10 * float(self.relaxation_times.max()))
