"""The Bayes filters of a `ChannelModel`: what all keep and tell, and those of Markov channels.

With a known availability, the exact beliefs are already in the observation.

With a hidden shift of the availability, the filter keeps a weight for each of a grid of shifts, and
each channel's belief under each. A weight is multiplied by the likelihood of each observation. In
continuous time, a good channel that is watched for t adds the factor exp(−μt), and a failure the
factor μ. Bad periods tell nothing.
"""

import math
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined, kernel, subroutine, vectorised
from channel_gym.models.layout import Layout, Setting

# A channel's forecast. Each entry is the mean, under the posterior, of a function of its hidden
# state: whether it is good; the chance that its period ends within the near horizon; the share of
# good time ahead, discounted at the near and at the far horizon; and the good time that is left
# in its period.
BELIEF, FLIP_SOON, GOOD_SOON, GOOD_LATER, PERIOD_LEFT = FORECAST = range(5)
_NODES = 32


@dataclass
class Memory:
    """A row for each sub-environment. `memory[rows]` takes some of them."""

    forecast: NDArray  # [row, channel, entry]
    weights: NDArray  # [row, shift]: the posterior of the hidden shift of the availability
    hidden: NDArray  # [row, channel, shift, ...]: the posterior of the channel, given the shift
    pending: NDArray  # [row, channel]: time that `hidden` has yet to be advanced by
    previous: NDArray  # the last observation

    def __getitem__(self, rows: Any) -> Self:
        return type(self)(*(getattr(self, each.name)[rows] for each in fields(self)))

    def __setitem__(self, rows: Any, other: Self) -> None:
        for each in fields(self):
            getattr(self, each.name)[rows] = getattr(other, each.name)


class Filter:
    """A subclass has an `update`. `ChannelModel.filter` picks the one that is right.

    Attributes:
        shown: The entries of the forecast, after the belief, that are worth showing a learner.
        shift_range: How far the hidden shift of the availability can reach, or 0 if there is none.
        shifts, prior: The values that the hidden shift can take, and their chances.
        near, far: The horizons of the forecast.
        work: Roughly how many numbers one step of one sub-environment updates.
    """

    shown: tuple[int, ...] = ()
    hidden_shape: tuple[int, ...] = (0,)

    def __init__(self, problem: Setting, nodes: int) -> None:
        self.problem, self.layout = problem, Layout(problem)
        model = problem.model
        self.shift_range = model.availability_spread
        self.shifts, self.prior = model.shifts(nodes)
        self.far = max(float(np.median(model.relaxation_times)), 2 * problem.dt)
        self.near = max(self.far / 4, problem.dt)

    @property
    def work(self) -> int:
        return self.layout.width * max(1, int(np.prod(self.hidden_shape)))

    def new_memory(self, copies: int) -> Memory:
        width = self.layout.width
        return Memory(
            forecast=np.zeros((copies, width, len(FORECAST))),
            weights=np.tile(self.prior, (copies, 1)),
            hidden=np.zeros((copies, width, *self.hidden_shape)),
            pending=np.zeros((copies, width)),
            previous=np.zeros((copies, self.layout.size), np.float32),
        )

    def update(
        self, memory: Memory, observations: NDArray, starts: NDArray, durations: NDArray | None
    ) -> None:
        """Take in the next observations, in place.

        `durations` matters only in continuous time, when every timer in an observation has reached
        its bound and no longer tells how long the step took.
        """
        raise NotImplementedError

    def mean_shift(self, memory: Memory) -> NDArray:
        return np.asarray(np.einsum("ck,k", memory.weights, self.shifts))

    def shift_moments(self, memory: Memory) -> tuple[NDArray, NDArray]:
        """The posterior mean and standard deviation of the hidden shift."""
        mean = self.mean_shift(memory)
        square = np.einsum("ck,k", memory.weights, self.shifts**2)
        return mean, np.sqrt(np.maximum(square - mean**2, 0))


@subroutine
def normalise(weights: NDArray, otherwise: NDArray) -> None:
    """What the model holds impossible, which another model's channels can show, starts afresh."""
    total = 0.0
    for g in range(len(weights)):
        total += weights[g]
    for g in range(len(weights)):
        weights[g] = weights[g] * (1 / total) if total > 1e-200 else otherwise[g]


class Observed(NamedTuple):
    """In slots a channel is seen at the step's end, and in continuous time all through it."""

    starts: NDArray  # [sub-environment]
    elapsed: NDArray  # [sub-environment]
    seen: NDArray  # [sub-environment, channel], as are the rest
    seen_before: NDArray  # in the step before this
    good: NDArray  # at the step's end
    flipped: NDArray  # in continuous time, at the step's end


def read_observed(
    problem: Setting,
    layout: Layout,
    previous: NDArray,
    observations: NDArray,
    starts: NDArray,
    durations: NDArray | None,
) -> Observed:
    """`previous` holds the observations before these, and is overwritten with them."""
    copies = len(observations)
    if durations is None or np.isnan(durations).any():  # half of discrete_hold's usual wait
        durations = np.full(copies, min(float(np.median(problem.model.relaxation_times)) / 20, 0.5))
    flags = np.empty((4, copies, layout.width), bool)
    observed = Observed(np.array(starts, bool), np.array(durations, float), *flags)
    bound = float(np.float32(layout.time_bound))
    _read(observations, previous, layout.partial, problem.dt, bound, observed)
    return observed


@kernel
def _read(
    observations: NDArray, previous: NDArray, partial: bool, dt: float, bound: float, out: Observed
) -> None:
    n = out.seen.shape[1]
    for k in range(len(observations)):
        now, before, start = observations[k], previous[k], out.starts[k]
        switched = False
        for i in range(n):
            out.seen[k, i] = not partial or now[n + i] == 1
            out.seen_before[k, i] = not start and (not partial or before[n + i] == 1)
            out.good[k, i] = now[i] == 1
            out.flipped[k, i] = False
            switched |= out.seen[k, i] != out.seen_before[k, i]
        if start or dt > 0:
            out.elapsed[k] = 0.0 if start else dt
        else:
            if partial and (switched or now[2 * n] == 0):
                out.elapsed[k] = now[2 * n]
            else:
                out.elapsed[k] = _timed(now[2 * n :], before[2 * n :], bound, out.elapsed[k])
            for i in range(n):
                if out.seen[k, i] and switched:
                    out.flipped[k, i] = now[len(now) - n + i] == 0 and out.elapsed[k] > 0
                elif out.seen[k, i]:
                    out.flipped[k, i] = now[i] != before[i]
        for column in range(len(now)):
            before[column] = now[column]


@inlined
def _timed(timers: NDArray, before: NDArray, bound: float, otherwise: float) -> float:
    """The advance of the youngest running timer, which float32 holds best."""
    youngest, elapsed = bound, otherwise
    for t in range(len(timers)):
        if 0 < timers[t] < youngest:
            youngest, elapsed = timers[t], max(0.0, float(timers[t]) - float(before[t]))
    return elapsed


class MarkovFilter(Filter):
    """With a trace, the beliefs are those of the fitted model."""

    def __init__(self, problem: Setting) -> None:
        super().__init__(problem, nodes=1)
        model = problem.model
        self._if_bad, if_good = markov_forecast(self, model.availabilities, model.speeds)
        self._gain_if_good = if_good - self._if_bad

    def update(
        self, memory: Memory, observations: NDArray, starts: NDArray, durations: NDArray | None
    ) -> None:
        beliefs = self.layout.beliefs(observations)[:, :, None]
        np.multiply(beliefs, self._gain_if_good, out=memory.forecast)
        memory.forecast += self._if_bad


def markov_forecast(horizons: Filter, availability: NDArray, speed: NDArray) -> NDArray:
    """The forecast of a bad and of a good channel, as `[state, ..., entry]`."""
    fade = availability / speed
    forecasts = []
    for state, period in enumerate([1 / speed, fade / (1 - availability)]):
        soon, later = (
            availability + (state - availability) * fade / (fade + horizon)
            for horizon in (horizons.near, horizons.far)
        )
        entries = (state, -np.expm1(-horizons.near / period), soon, later, state * period)
        forecasts.append(np.stack(np.broadcast_arrays(*entries), axis=-1))
    return np.array(forecasts)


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

    def __init__(self, problem: Setting) -> None:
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
            slotted=problem.dt > 0,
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
