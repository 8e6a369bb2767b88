"""The Bayes filter of channels whose periods are not exponential, with any hidden shift.

The filter keeps a distribution over the state and the age of the period, on the bins of an
`AgeChain`, advances it step by step and conditions it on each observation. A slot is a whole number
of steps. In continuous time the remainder is carried, and taken as a fraction of a step only when
a channel is entered or left, since every such fraction blurs the ages a little.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined, subroutine, vectorised
from channel_gym.models.age_chain import FIRST, FRESH, AgeChain, age_chain, step_for
from channel_gym.models.channel_filter import (
    BELIEF,
    FLIP_SOON,
    GOOD_LATER,
    GOOD_SOON,
    PERIOD_LEFT,
    Filter,
    Memory,
    Observed,
    normalise,
    read_observed,
)
from channel_gym.models.layout import Setting

_NODES = 12
_MOST_STEPS = 10_000  # after which any channel has forgotten
_STAY, _AGE, _TO_BAD, _TO_GOOD, _STATIONARY = range(5)


class _Laws(NamedTuple):
    chains: NDArray  # [distribution, shift, row, state and age]; rows are named above
    forecasts: NDArray  # [distribution, shift, entry, state and age]
    steps: NDArray  # [distribution]
    law_of: NDArray  # [channel]
    prior: NDArray
    slotted: bool


class RenewalFilter(Filter):
    shown = (FLIP_SOON, GOOD_SOON)

    def __init__(self, problem: Setting) -> None:
        super().__init__(problem, _NODES)
        model = problem.model
        channels = np.column_stack([model.availabilities, model.speeds])
        distinct, law_of = np.unique(channels, axis=0, return_inverse=True)
        steps = [
            step_for(model.distribution, gamma, speed, problem.dt) for gamma, speed in distinct
        ]
        chains = [
            age_chain(model.distribution, gamma + shift, speed, step)
            for (gamma, speed), step in zip(distinct, steps, strict=True)
            for shift in self.shifts
        ]
        bins = 8 * math.ceil(max(chain.bins for chain in chains) / 8)  # whole vector registers
        chains = [chain.padded(bins) for chain in chains]
        self.hidden_shape = (len(self.shifts), 2 * bins)
        shape = (len(distinct), len(self.shifts), -1, 2 * bins)
        self._laws = _Laws(
            np.reshape([(c.stay, c.age, c.to_bad, c.to_good, c.stationary) for c in chains], shape),
            np.reshape([self._forecast(chain) for chain in chains], shape),
            np.array(steps),
            law_of.ravel(),
            self.prior,
            slotted=problem.dt > 0,
        )

    def update(
        self, memory: Memory, observations: NDArray, starts: NDArray, durations: NDArray | None
    ) -> None:
        observed = read_observed(
            self.problem, self.layout, memory.previous, observations, starts, durations
        )
        scratch = np.empty((2, self.hidden_shape[1]))
        arrays = (memory.hidden, memory.weights, memory.pending, memory.forecast)
        _update(self._laws, observed, *arrays, scratch)

    def _forecast(self, chain: AgeChain) -> NDArray:
        return np.array(
            [
                chain.is_good,
                chain.flips_within(self.near),
                chain.discounted_good(self.near),
                chain.discounted_good(self.far),
                chain.is_good * chain.period_left(),
            ]
        )


@vectorised
def _update(
    laws: _Laws,
    observed: Observed,
    hidden: NDArray,
    weights: NDArray,
    pending: NDArray,
    forecast: NDArray,
    scratch: NDArray,
) -> None:
    copies, n, entries = forecast.shape
    shifts = len(laws.prior)
    for k in range(copies):
        if observed.starts[k]:
            for g in range(shifts):
                weights[k, g] = laws.prior[g]
        for i in range(n):
            law, carried = laws.law_of[i], pending[k, i]
            for g in range(shifts):
                chances, chain = hidden[k, i, g], laws.chains[law, g]
                steps = observed.elapsed[k] / laws.steps[law]
                if observed.starts[k]:
                    _copy(chain[_STATIONARY], chances)
                if laws.slotted or observed.starts[k]:
                    pending[k, i] = 0.0
                    weights[k, g] *= _slot(chances, chain, round(steps), observed, k, i, scratch[0])
                else:
                    pending[k, i], likelihood = _event(
                        chances, chain, carried, steps, observed, k, i, scratch[0]
                    )
                    weights[k, g] *= likelihood
            if observed.seen[k, i] or observed.seen_before[k, i]:
                normalise(weights[k], laws.prior)
        for i in range(n):
            law, out = laws.law_of[i], forecast[k, i]
            for entry in range(entries):
                out[entry] = 0.0
            for g in range(shifts):
                chances, chain = hidden[k, i, g], laws.chains[law, g]
                if pending[k, i] > 0:
                    chances = scratch[1]
                    _copy(hidden[k, i, g], chances)
                    _advance(chances, chain, pending[k, i], observed.seen[k, i], scratch[0])
                _add_forecast(chances, laws.forecasts[law, g], weights[k, g], out)


@inlined
def _slot(
    chances: NDArray,
    chain: NDArray,
    steps: int,
    observed: Observed,
    k: int,
    i: int,
    scratch: NDArray,
) -> float:
    """Return the likelihood of what was seen."""
    for _ in range(steps):
        _advance(chances, chain, 1.0, False, scratch)
    return _condition(chances, chain, observed.good[k, i]) if observed.seen[k, i] else 1.0


@subroutine
def _event(
    chances: NDArray,
    chain: NDArray,
    carried: float,
    steps: float,
    observed: Observed,
    k: int,
    i: int,
    scratch: NDArray,
) -> tuple[float, float]:
    """Return the fraction of a step that is left over, and the likelihood of what was seen."""
    watched, flipped, likelihood = observed.seen[k, i], observed.flipped[k, i], 1.0
    if watched != observed.seen_before[k, i]:
        likelihood, carried = _advance(chances, chain, carried, not watched, scratch), 0.0
        if watched:
            likelihood *= _condition(chances, chain, observed.good[k, i] != flipped)
    whole = math.floor(carried + steps)
    for _ in range(min(whole, _MOST_STEPS)):
        likelihood *= _advance(chances, chain, 1.0, watched, scratch)
    carried += steps - whole
    if not flipped:
        return carried, likelihood
    likelihood *= _advance(chances, chain, carried, True, scratch)
    flips = 0.0
    for a in range(len(chances)):
        flips += chances[a] * (chain[_TO_BAD, a] + chain[_TO_GOOD, a])
        chances[a] = 0.0
    chances[FRESH + observed.good[k, i] * (len(chances) // 2)] = 1.0
    return 0.0, likelihood * -math.log1p(-flips)  # the hazard, from the chance in one step


@subroutine
def _advance(
    chances: NDArray, chain: NDArray, share: float, watched: bool, scratch: NDArray
) -> float:
    """Take a share of one step. Return the chance of no flip if `watched`, and otherwise 1."""
    size, half = len(chances), len(chances) // 2
    to_bad, to_good, kept = 0.0, 0.0, 1 - share
    for a in range(size):
        to_bad += chances[a] * chain[_TO_BAD, a]
        to_good += chances[a] * chain[_TO_GOOD, a]
        scratch[a] = share * chances[a] * chain[_AGE, a]
        chances[a] *= kept + share * chain[_STAY, a]
    older = chances[1:]
    for a in range(size - 1):
        older[a] += scratch[a]
    for first in (0, half):  # a fresh period becomes exactly as old as the edge of the first bin
        chances[first + FIRST] -= scratch[first + FRESH] / 2
        chances[first + FIRST + 1] += scratch[first + FRESH] / 2
    if not watched:
        chances[FIRST] += share * to_bad
        chances[half + FIRST] += share * to_good
        return 1.0
    survival = 1 - share * (to_bad + to_good)
    for a in range(size):
        chances[a] *= 1 / survival
    return survival


@subroutine
def _condition(chances: NDArray, chain: NDArray, good: bool) -> float:
    half = len(chances) // 2
    kept, other = (chances[half:], chances[:half]) if good else (chances[:half], chances[half:])
    likelihood = 0.0
    for a in range(half):
        likelihood += kept[a]
        other[a] = 0.0
    if likelihood < 1e-200:
        _copy(chain[_STATIONARY, half:] if good else chain[_STATIONARY, :half], kept)
    normalise(kept, kept)
    return likelihood


@subroutine
def _add_forecast(chances: NDArray, table: NDArray, weight: float, out: NDArray) -> None:
    """One pass for all five entries takes a third of the time of five."""
    belief = flip_soon = good_soon = good_later = period_left = 0.0
    for a in range(len(chances)):
        belief += chances[a] * table[BELIEF, a]
        flip_soon += chances[a] * table[FLIP_SOON, a]
        good_soon += chances[a] * table[GOOD_SOON, a]
        good_later += chances[a] * table[GOOD_LATER, a]
        period_left += chances[a] * table[PERIOD_LEFT, a]
    for entry, value in enumerate((belief, flip_soon, good_soon, good_later, period_left)):
        out[entry] += weight * value


@inlined
def _copy(source: NDArray, target: NDArray) -> None:
    for a in range(len(source)):
        target[a] = source[a]
