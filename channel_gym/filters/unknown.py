"""Markov channels whose availability has a hidden shift.

The filter keeps a weight for each of a grid of shifts, and each channel's belief under each. A
weight is multiplied by the likelihood of each observation. In continuous time, a good channel that
is watched for t adds the factor exp(−μt), and a failure the factor μ. Bad periods tell nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined, vectorised
from channel_gym.filters.base import Filter, Memory, normalise
from channel_gym.filters.markov import markov_forecast
from channel_gym.filters.observed import Observed, read_observed
from channel_gym.problem import Problem

_NODES = 32


class _Laws(NamedTuple):
    availability: NDArray  # [channel, shift], as are the next three
    fade_rate: NDArray
    failure_rate: NDArray
    slot_decay: NDArray
    if_bad: NDArray  # [channel, entry, shift]: the forecast
    if_good: NDArray
    prior: NDArray
    slotted: bool


class UnknownFilter(Filter):
    hidden_shape = (_NODES,)

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, _NODES)
        availability = problem.model.availabilities[:, None] + self.shifts
        speed = problem.model.speeds[:, None]
        fade_rate = speed / availability
        if_bad, if_good = markov_forecast(self, availability, speed).swapaxes(2, 3).copy()
        self._laws = _Laws(
            availability,
            fade_rate,
            fade_rate - speed,
            -np.expm1(-problem.dt * fade_rate),
            if_bad,
            if_good,
            self.prior,
            slotted=not problem.continuous,
        )

    def update(
        self, memory: Memory, observations: NDArray, starts: NDArray, durations: NDArray | None
    ) -> None:
        observed = read_observed(
            self.problem, self.layout, memory.previous, observations, starts, durations
        )
        _update(self._laws, observed, memory.hidden, memory.weights, memory.forecast)


@vectorised
def _update(
    laws: _Laws, observed: Observed, beliefs: NDArray, all_weights: NDArray, forecast: NDArray
) -> None:
    copies, n, entries = forecast.shape
    for k in range(copies):
        weights, elapsed = all_weights[k], observed.elapsed[k]
        if observed.starts[k]:
            for g in range(_NODES):
                weights[g] = laws.prior[g]
        for i in range(n):
            belief, mean = beliefs[k, i], laws.availability[i]
            if observed.starts[k]:
                for g in range(_NODES):
                    belief[g] = mean[g]
            elif laws.slotted:
                for g in range(_NODES):
                    belief[g] += (mean[g] - belief[g]) * laws.slot_decay[i, g]
            elif elapsed > 0 and not observed.seen[k, i]:
                for g in range(_NODES):
                    belief[g] -= (mean[g] - belief[g]) * math.expm1(-elapsed * laws.fade_rate[i, g])
            if observed.seen[k, i]:
                watched = 0.0 if laws.slotted else elapsed
                good, flipped = observed.good[k, i], observed.flipped[k, i]
                _see(belief, weights, laws.failure_rate[i], watched, good, flipped)
                normalise(weights, laws.prior)
        for i in range(n):
            for entry in range(entries):
                total = 0.0
                for g in range(_NODES):
                    bad, good = laws.if_bad[i, entry, g], laws.if_good[i, entry, g]
                    total += weights[g] * (bad + beliefs[k, i, g] * (good - bad))
                forecast[k, i, entry] = total


@inlined
def _see(
    belief: NDArray, weights: NDArray, failure: NDArray, watched: float, good: bool, flipped: bool
) -> None:
    was_good = good != flipped
    for g in range(_NODES):
        weights[g] *= belief[g] if was_good else 1 - belief[g]
        belief[g] = good
    if was_good and (watched > 0 or flipped):
        for g in range(_NODES):
            weights[g] *= math.exp(-watched * failure[g]) * (failure[g] if flipped else 1.0)
