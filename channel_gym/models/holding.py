"""Holding times, and the sample path of a channel that alternates in continuous time.

A holding time is how long a channel stays good, or stays bad. Its distribution is one class here
and one line in `HOLDING_TIMES`. That gives it environments, a Bayes filter, a planner, bounds and a
value of `--holding`.

A path is its state, the time of its next flip and a random stream of its own. It is advanced only
when somebody looks at it, and is the same whenever, and however often, that happens. A *sampler* in
continuous time is a named tuple with the four methods of `RenewalSampler`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import Record, inlined, subroutine
from channel_gym.models.streams import standard_gamma, standard_normal, uniform

PATH_FIELDS = [
    ("next_flip", "f8"),
    ("stream", "u8"),  # when replaying, the place of `next_flip` in the recording
    ("good", "?"),
]


class HoldingTime(NamedTuple):
    """A family of distributions on the positive numbers. A greater `shape` is more regular.

    A subclass may use any scale, since holding times are rescaled to the means that a model asks
    for. The *length-biased* distribution has a density proportional to x·f(x). It is that of the
    period in which a random moment falls, and lets a sample path start in its stationary state.

    The two samplers are compiled, so they may use only `math` and the functions in `streams.py`.
    """

    shape: float

    @property
    def is_exponential(self) -> bool:
        """Formulas and solvers for Markov channels are used only if a subclass says so."""
        return False

    @property
    def mean(self) -> float:
        raise NotImplementedError

    @property
    def variance(self) -> float:
        raise NotImplementedError

    def sample(self, stream: Record) -> float:
        raise NotImplementedError

    def sample_length_biased(self, stream: Record) -> float:
        raise NotImplementedError

    def sample_remainder(self, stream: Record, scale: float) -> float:
        """Draw `scale` times the rest of the period in which a random moment falls."""
        return scale * self.sample_length_biased(stream) * uniform(stream)

    def survival(self, times: NDArray) -> NDArray:
        """The chance of lasting longer than each of the times."""
        raise NotImplementedError

    def length_biased_survival(self, times: NDArray) -> NDArray:
        """The same under the length-biased distribution: E[X; X > t] / E[X]."""
        raise NotImplementedError


class Gamma(HoldingTime):
    @property
    def is_exponential(self) -> bool:
        return self.shape == 1

    @property
    def mean(self) -> float:
        return self.shape

    @property
    def variance(self) -> float:
        return self.shape

    def sample(self, stream: Record) -> float:
        return standard_gamma(stream, self.shape)

    def sample_length_biased(self, stream: Record) -> float:
        return standard_gamma(stream, self.shape + 1)

    def survival(self, times: NDArray) -> NDArray:
        return _gamma_survival(self.shape, times)

    def length_biased_survival(self, times: NDArray) -> NDArray:
        return _gamma_survival(self.shape + 1, times)


class Exponential(Gamma):
    """The gamma distribution of shape 1, with quicker samplers."""

    def sample(self, stream: Record) -> float:
        return -math.log(uniform(stream))

    def sample_remainder(self, stream: Record, scale: float) -> float:
        return scale * self.sample(stream)


class Weibull(HoldingTime):
    """An exponential time, raised to the power 1/shape."""

    @property
    def is_exponential(self) -> bool:
        return self.shape == 1

    @property
    def mean(self) -> float:
        return math.gamma(1 + 1 / self.shape)

    @property
    def variance(self) -> float:
        return math.gamma(1 + 2 / self.shape) - self.mean**2

    def sample(self, stream: Record) -> float:
        return (-math.log(uniform(stream))) ** (1 / self.shape)

    def sample_length_biased(self, stream: Record) -> float:
        return standard_gamma(stream, 1 + 1 / self.shape) ** (1 / self.shape)

    def survival(self, times: NDArray) -> NDArray:
        with np.errstate(over="ignore"):
            return np.exp(-(times**self.shape))

    def length_biased_survival(self, times: NDArray) -> NDArray:
        with np.errstate(over="ignore"):
            return _gamma_survival(1 + 1 / self.shape, times**self.shape)


class Lognormal(HoldingTime):
    """Its logarithm is normal, with the standard deviation 1/shape."""

    @property
    def mean(self) -> float:
        return math.exp(self.shape**-2 / 2)

    @property
    def variance(self) -> float:
        return self.mean**2 * math.expm1(self.shape**-2)

    def sample(self, stream: Record) -> float:
        return math.exp(standard_normal(stream) / self.shape)

    def sample_length_biased(self, stream: Record) -> float:
        return math.exp((standard_normal(stream) + 1 / self.shape) / self.shape)

    def survival(self, times: NDArray) -> NDArray:
        from scipy.special import ndtr

        with np.errstate(divide="ignore"):
            return ndtr(-self.shape * np.log(times))

    def length_biased_survival(self, times: NDArray) -> NDArray:
        return self.survival(times / self.mean**2)


HOLDING_TIMES: dict[str, type[HoldingTime]] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "gamma": Gamma,
    "lognormal": Lognormal,
}


def _gamma_survival(shape: float, times: NDArray) -> NDArray:
    from scipy.special import gammaincc  # making an environment need not load SciPy

    return gammaincc(shape, times)


class RenewalSampler(NamedTuple):
    """Draws independent holding times. `shift` is an episode's hidden addition to γ."""

    holding: HoldingTime
    scale: float  # gives a holding time the mean 1
    spread: float  # of the shift
    rates: NDArray  # [channel]: records of the availability and the speed

    def begin_episode(self, parameters: Record, copy: Record, row: int) -> None:
        """Set a sub-environment's clock and its deadline, and draw what the episode hides."""
        copy.shift = self.spread * (2 * uniform(copy) - 1)
        copy.time, copy.deadline = 0.0, parameters.episode_time

    def begin_path(self, copy: Record, channel: Record, i: int, key: np.uint64) -> None:
        """Start channel `i` in its stationary state, at the sub-environment's present time."""
        channel.stream = key
        channel.good = uniform(channel) < self.rates[i].availability + copy.shift
        remainder = self.holding.sample_remainder(channel, self.scale)
        channel.next_flip = copy.time + _mean_period(self.rates[i], copy, channel) * remainder

    def flip(self, copy: Record, channel: Record, i: int) -> None:
        channel.good = not channel.good
        period = self.scale * _sample(self.holding, channel)
        channel.next_flip += _mean_period(self.rates[i], copy, channel) * period

    def next_slot(self, parameters: Record, copy: Record) -> tuple[float, float]:
        """Its end and its length. Slots are counted, since a sum would gather rounding error."""
        return parameters.dt * (copy.steps + 1), parameters.dt


@subroutine
def _sample(holding: HoldingTime, channel: Record) -> float:
    """Flips are rare, so this stays out of the loops that wait for them."""
    return holding.sample(channel)


@inlined
def _mean_period(rates: Record, copy: Record, channel: Record) -> float:
    availability = rates.availability + copy.shift
    return (availability / (1 - availability) if channel.good else 1.0) / rates.speed


@inlined
def settle(sampler: Any, copy: Record, channel: Record, i: int, now: float) -> None:
    """Bring a channel up to `now`, a flip at that very moment included."""
    while channel.next_flip <= now:
        sampler.flip(copy, channel, i)


@inlined
def play(sampler: Any, copy: Record, channel: Record, i: int, start: float, end: float) -> float:
    """Bring a channel to just before `end`, and return its good time since `start`.

    Stopping short matters for traces: a flip at `end` belongs to a row that is not yet played.
    """
    good_time = 0.0
    while channel.next_flip < end:
        flip_time = max(channel.next_flip, start)
        good_time += channel.good * (flip_time - start)
        start = flip_time
        sampler.flip(copy, channel, i)
    return good_time + channel.good * (end - start)
