"""Distributions of the holding time: how long a channel stays good, or stays bad.

A distribution is one class here and one line in `HOLDING_TIMES`. That gives it environments, a
Bayes filter, a planner, bounds and a value of `--holding`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import Record
from channel_gym.models.streams import standard_gamma, standard_normal, uniform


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
