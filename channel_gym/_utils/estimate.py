"""Numbers with their uncertainty, and the verdict that an interval on a difference gives."""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks
from channel_gym._utils.text import for_console

MARGIN = 0.002  # of gain: one part in 500 of the time
SCORE_MARGIN = 0.01  # between two of the benchmark's mean scores

_PHRASES = {
    "better": "is better than",
    "worse": "is worse than",
    "equivalent": "is equivalent to",
    "inconclusive": "is inconclusive against",
}


class Estimate(NamedTuple):
    """A number with its 95% confidence interval.

    It prints as "value ± half-width", and takes a format such as `f"{estimate:.3f}"`.

    Attributes:
        value: The estimate.
        halfwidth: Half the length of the interval. It is 0 if the value is exact.

    Example:
        >>> from channel_gym.evaluation import Estimate
        >>> gain = Estimate(0.5, halfwidth=0.125)
        >>> gain.low, gain.high
        (0.375, 0.625)
    """

    value: float
    halfwidth: float = 0.0

    @classmethod
    def of(cls, samples: NDArray) -> Self:
        """Estimate a mean from independent samples, with Student's t interval.

        Args:
            samples: An array. Every axis is an independent source of error, such as training seeds
                and sample paths. Their half-widths are added in quadrature, which errs on the wide
                side. A single sample stands for an exact value.

        Returns:
            The mean of the samples, and its half-width.

        Example:
            >>> import numpy as np
            >>> from channel_gym.evaluation import Estimate
            >>> value, halfwidth = Estimate.of(np.array([0.58, 0.60, 0.62]))
            >>> round(value, 3), round(halfwidth, 3)
            (0.6, 0.05)
        """
        axes = set(range(samples.ndim))
        halfwidths = [_halfwidth(samples.mean(axis=tuple(axes - {axis}))) for axis in axes]
        return cls(float(samples.mean()), math.hypot(*halfwidths))

    @property
    def low(self) -> float:
        """The lower end of the interval."""
        return self.value - self.halfwidth

    @property
    def high(self) -> float:
        """The upper end of the interval."""
        return self.value + self.halfwidth

    def __format__(self, spec: str) -> str:
        """Never shows a negative zero, nor a half-width that is rounded to nothing."""
        spec = spec or (".5f" if self.halfwidth else ".6f")
        value = format(self.value, spec)
        if value.startswith("-") and float(value.rstrip("%")) == 0:
            value = format(0.0, spec)
        if not self.halfwidth:
            return value
        halfwidth = format(self.halfwidth, spec.lstrip("+"))
        if halfwidth.endswith("0") and float(halfwidth) == 0:
            halfwidth = f"{halfwidth[:-1]}1"
        return for_console(f"{value} ± {halfwidth}")

    def __str__(self) -> str:
        return format(self)


class Bounded(Estimate):
    """An estimate whose interval is cut off where it would leave what is possible."""

    _range: tuple[float, float]

    @property
    def low(self) -> float:
        return self._range[0]

    @property
    def high(self) -> float:
        return self._range[1]

    def __format__(self, spec: str) -> str:
        spec = spec or ".5f"
        value, low, high = (format(Estimate(each), spec) for each in (self.value, *self._range))
        return f"{value} ({low} to {high})"


def within(estimate: Estimate, least: float, most: float) -> Estimate:
    """The same estimate, unless its interval reaches the limits of what the quantity can be."""
    value = estimate.value
    if not estimate.halfwidth or least < estimate.low <= estimate.high < most:
        return estimate
    low, high = min(max(estimate.low, least), value), max(min(estimate.high, most), value)
    bounded = Bounded(value, max(value - low, high - value))
    bounded._range = low, high
    return bounded


def estimate_to_json(estimate: Estimate) -> dict[str, float]:
    """The ends are given only where the half-width does not tell them."""
    ends = {"low": estimate.low, "high": estimate.high} if isinstance(estimate, Bounded) else {}
    return estimate._asdict() | ends


def estimate_from_json(stored: Mapping[str, float], key: str = "value") -> Estimate:
    if "low" not in stored:
        return Estimate(stored[key], stored["halfwidth"])
    return within(Estimate(stored[key], math.inf), stored["low"], stored["high"])


class Rates(NamedTuple):
    """A policy's long-run share of good time and its switch rate, from which its gain follows.

    The gain is `good_time - switch_cost * switch_rate`. Neither rate depends on the cost, so the
    rates of a fixed policy give its gain at every cost.

    Attributes:
        good_time: The share of time spent on a good channel, or in discrete time the share of
            successes. It is an array of independent samples, or of one exact value.
        switch_rate: The switches per unit of time, as an array of the same shape.

    Example:
        >>> from channel_gym.evaluation import Rates
        >>> rates = Rates.exactly(good_time=0.64, switch_rate=0.6)
        >>> print(rates.gain(switch_cost=0.04))
        0.616000
    """

    good_time: NDArray
    switch_rate: NDArray

    @classmethod
    def exactly(cls, good_time: float, switch_rate: float) -> Self:
        """Rates that are known exactly, as a policy's `closed_form` returns them."""
        return cls(np.array([good_time]), np.array([switch_rate]))

    @classmethod
    def from_totals(cls, good_time: NDArray, switches: NDArray, time: NDArray) -> Self:
        """Internal: samples whose mean is total over total time, with that ratio's variance."""

        def linearised(totals: NDArray) -> NDArray:
            ratio = totals.sum() / time.sum()
            return ratio + (totals - ratio * time) / time.mean()

        return cls(linearised(good_time), linearised(switches))

    @property
    def exact(self) -> bool:
        """Whether these are exact values, and not samples."""
        return self.good_time.shape[-1] == 1

    def gains(self, switch_cost: float) -> NDArray:
        """The gain of each sample at a switching cost."""
        # Free switches cost nothing even at an infinite rate.
        return self.good_time - switch_cost * self.switch_rate if switch_cost else self.good_time

    def gain(self, switch_cost: float) -> Estimate:
        """The mean of `gains`, with its 95% confidence interval."""
        return Estimate.of(self.gains(switch_cost))


def _halfwidth(samples: NDArray) -> float:
    if np.all(samples == samples[0]):
        return 0.0
    from scipy.special import stdtrit  # making an environment need not load SciPy

    return float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / math.sqrt(len(samples)))


def verdict(low: float, high: float, margin: float) -> str:
    """The whole interval must lie above the margin, below its negative, or between the two."""
    checks.number("margin", margin, 0, 1e6)
    if low > margin:
        return "better"
    if high < -margin:
        return "worse"
    if -margin <= low and high <= margin:
        return "equivalent"
    return "inconclusive"


def in_words(name: str, found: str, rival: str) -> str:
    return f"{name} {_PHRASES[found]} {rival}"
