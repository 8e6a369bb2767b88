"""A semi-Markov channel, as a Markov chain on its state and the age of its period.

Let R(a) be the chance that a stationary period is older than a. Ages are put into bins, and within
the bin from a to b they are taken to have their stationary distribution. A period there lasts u
longer with the chance (R(a + u) − R(b + u)) / (R(a) − R(b)), so the chain's stationary distribution
is exact. Bins are one step wide where the hazard changes fast, and grow where it does not. A
renewal equation gives the state at the end of a step in which the period ends, however many flips
follow.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from channel_gym.models.holding import HoldingTime

FRESH, FIRST = 0, 1  # the bins of a period that has just begun, and of one under a step old
_TAIL = 1e-5  # the chance of the last bin, which has no end
_GROWTH = 0.12  # of a bin's width with its age
_MOST_EVEN_BINS, _MOST_STEPS_IN_A_SLOT = 200, 64
_SUBSTEPS = 128


@dataclass(frozen=True)
class Period:
    """A holding time that is scaled to have this mean."""

    holding: HoldingTime
    mean: float

    def survival(self, ages: NDArray) -> NDArray:
        return self.holding.survival(ages * self.holding.mean / self.mean)

    def older(self, ages: NDArray) -> NDArray:
        """R(a): the integral of the survival function from a on, over the mean."""
        beyond = self.holding.length_biased_survival(ages * self.holding.mean / self.mean)
        return beyond - np.minimum(ages, 1e300) / self.mean * self.survival(ages)

    @property
    def deviation(self) -> float:
        return self.mean * math.sqrt(self.holding.variance) / self.holding.mean


@dataclass(frozen=True)
class AgeChain:
    """Each array runs over the bins of a bad period, and then those of a good one.

    In a step the period either goes on, in its bin (`stay`) or the next (`age`), or it ends and the
    channel is in the first bin of a bad or a good period.
    """

    step: float
    stay: NDArray
    age: NDArray
    to_bad: NDArray
    to_good: NDArray
    good_time: NDArray  # in the step
    stationary: NDArray

    @property
    def bins(self) -> int:
        return len(self.stay) // 2

    @property
    def is_good(self) -> NDArray:
        return np.repeat([0.0, 1.0], self.bins)

    def padded(self, bins: int) -> "AgeChain":
        """With more bins, which are never reached."""

        def pad(row: NDArray) -> NDArray:
            return np.pad(row.reshape(2, -1), [(0, 0), (0, bins - self.bins)]).ravel()

        return AgeChain(self.step, *map(pad, astuple(self)[1:]))

    def transitions(self, flips: bool = True) -> NDArray:
        matrix = np.diag(self.stay) + np.diag(self.age[:-1], 1)
        for first in (0, self.bins):
            matrix[first + FRESH, [first + FIRST, first + FIRST + 1]] = self.age[first + FRESH] / 2
        if flips:
            matrix[:, FIRST] += self.to_bad
            matrix[:, self.bins + FIRST] += self.to_good
        return matrix

    def in_slots(self, dt: float) -> tuple[NDArray, NDArray, NDArray]:
        """The bins in which a slot can end, and their transitions and good time in one slot."""
        kept, one_step = np.flatnonzero(self.stationary > 0), self.transitions()
        slot, good_time = np.eye(len(one_step)), np.zeros(len(one_step))
        for _ in range(round(dt / self.step)):
            slot, good_time = slot @ one_step, good_time + slot @ self.good_time
        slot = slot[np.ix_(kept, kept)]
        return kept, slot / slot.sum(axis=1, keepdims=True), good_time[kept]

    def flips_within(self, time: float) -> NDArray:
        lasting, (steps, share) = self.transitions(flips=False), divmod(time / self.step, 1)
        lasts = np.linalg.matrix_power(lasting, int(steps)).sum(axis=1)
        return 1 - lasts - share * (lasting @ lasts - lasts)

    def discounted_good(self, horizon: float) -> NDArray:
        """The share of good time ahead, with the weight exp(−t / horizon)."""
        kept = math.exp(-self.step / horizon)
        system = np.eye(2 * self.bins) - kept * self.transitions()
        return np.linalg.solve(system, (1 - kept) * self.good_time / self.step)

    def period_left(self) -> NDArray:
        system = np.eye(2 * self.bins) - self.transitions(flips=False)
        return np.linalg.solve(system, self.step * (1 + self.stay + self.age) / 2)


def periods(holding: HoldingTime, availability: float, speed: float) -> tuple[Period, Period]:
    means = 1 / speed, availability / (1 - availability) / speed
    return Period(holding, means[0]), Period(holding, means[1])


def step_for(holding: HoldingTime, availability: float, speed: float, dt: float) -> float:
    """A step that resolves the periods and divides the slot. In continuous time it is finer."""
    scales = [
        min(each.mean / 8, each.deviation / 3) for each in periods(holding, availability, speed)
    ]
    if dt == 0:
        return min(scales) / 4
    return dt / min(math.ceil(dt / min(scales)), _MOST_STEPS_IN_A_SLOT)


def age_chain(
    holding: HoldingTime, availability: float, speed: float, step: float, growth: float = _GROWTH
) -> AgeChain:
    pair = periods(holding, availability, speed)
    times = np.linspace(0, step, _SUBSTEPS + 1)
    good_later, good_since = _after_a_flip(pair, times)
    halves = []
    for state, period in enumerate(pair):
        edges = _edges(period, step, growth)
        older = period.older(edges[:, None] + times)
        older = np.vstack([older, np.zeros_like(times)])
        mass = np.maximum(older[:-1, 0] - older[1:, 0], 1e-300)
        lasting = np.vstack([period.survival(times), (older[:-1] - older[1:]) / mass[:, None]])
        lasting = np.minimum.accumulate(np.clip(lasting, 1e-12, 1), axis=1)
        age = np.append(lasting[0, -1], (older[1:, 0] - older[1:, -1]) / mass)
        age = np.clip(age, 0, lasting[:, -1])
        ending = -np.diff(lasting, axis=1)
        # A flip in a substep leaves the rest of the step to a fresh period of the other state.
        to_good = ending @ good_later[1 - state, ::-1]
        own_time = step * (lasting[:, 1:] + lasting[:, :-1]).mean(axis=1) / 2
        share = availability if state else 1 - availability
        stay, to_bad = lasting[:, -1] - age, ending.sum(axis=1) - to_good
        good_time = state * own_time + ending @ good_since[1 - state, ::-1]
        halves.append(np.array([stay, age, to_bad, to_good, good_time, share * np.append(0, mass)]))
    bins = max(half.shape[1] for half in halves)
    padded = [np.pad(half, [(0, 0), (0, bins - half.shape[1])]) for half in halves]
    return AgeChain(step, *np.maximum(np.hstack(padded), 0))


def _edges(period: Period, step: float, growth: float) -> NDArray:
    """Where each bin begins. A regular period's hazard changes fast up to its mean."""
    settled = period.mean if period.deviation < period.mean else 0.0
    edges = [0.0, step]
    while True:
        width = max(step, growth * (edges[-1] - settled), settled / _MOST_EVEN_BINS)
        if period.older(np.array(edges[-1] + width)) < _TAIL:
            return np.array(edges)
        edges.append(edges[-1] + width)


def _after_a_flip(pair: tuple[Period, Period], times: NDArray) -> tuple[NDArray, NDArray]:
    """The chance of being good, and the good time so far, by [first state, middle of a substep]."""
    substep = times[1]
    # Each period's length is shared between the two nearest substeps, which keeps its mean.
    lasts = np.array([-np.diff(each.older(times)) * each.mean / substep for each in pair])
    ends = -np.diff(lasts, axis=1, prepend=1)
    good = np.zeros((2, _SUBSTEPS))
    at_once = np.linalg.inv([[1, -ends[0, 0]], [-ends[1, 0], 1]])
    for k in range(_SUBSTEPS):
        later = (ends[:, 1 : k + 1] * good[::-1, :k][:, ::-1]).sum(axis=1)
        good[:, k] = at_once @ (later + np.array([0, lasts[1, k]]))
    return good, substep * (np.cumsum(good, axis=1) - good / 2)
