"""The relaxed problem: what its controller knows of each channel, as tables for the solvers.

A *row* says which channel is in use and gives the labels of the others, one in each *place*.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d

from channel_gym.models.age_chain import age_chain, step_for
from channel_gym.models.channel_model import ChannelModel
from channel_gym.solvers.ages import SortedRows

_LONGEST_IDLE = 4_000  # slots


class RelaxedChannel(NamedTuple):
    """A channel has a *state* while it is in use, and a *label* while it is idle."""

    after: NDArray  # [label]: the only label that can follow
    moves_on: NDArray  # [label]: the chance of that in a slot; in continuous time, its rate
    found: NDArray  # [label, state]: what a switch to the channel finds
    start: NDArray  # [label]: the chances when an episode begins
    entries: NDArray  # [entry]: the labels with which a channel can be left
    left_as: NDArray  # [state]: an entry, where 2.25 is entry 2 or, one time in four, entry 3
    transitions: NDArray  # [state, state]: in a slot; in continuous time, the generator
    good_time: NDArray  # [state]: in a slot; in continuous time, its rate
    stationary: NDArray  # [state]


def belief_levels(gamma: float, speed: float, dt: float, below: int, above: int) -> RelaxedChannel:
    """A Markov channel whose belief moves towards γ through a few levels, below γ and above it.

    A belief that drifts between two levels is split between them, keeping its mean. That is what a
    signal would do, so the bound is guaranteed.
    """
    decay = -math.expm1(-dt * speed / gamma)
    falling, rising = _orbit(1.0, gamma, decay, above), _orbit(0.0, gamma, decay, below)
    beliefs = np.array([*falling, *rising, gamma])
    last = len(beliefs) - 1
    after = np.minimum(np.arange(last + 1) + 1, last)
    after[len(falling) - 1] = last
    drift = (gamma - beliefs) * (decay if dt > 0 else speed / gamma)
    chance = np.append(drift[:-1] / (beliefs[after] - beliefs)[:-1], 0)
    if dt > 0:
        chance = np.minimum(chance, 1)
    start = np.eye(1, last + 1, last)[0]
    return _markov(gamma, speed, dt, beliefs, after, chance, start, [len(falling), 0])


def always_seen(gamma: float, speed: float, dt: float) -> RelaxedChannel:
    """A Markov channel under full observation. Its label is its state, and nothing is added."""
    transitions, _ = _two_states(gamma, speed, dt)
    flips, states = transitions[[0, 1], [1, 0]], np.arange(2)
    start = np.array([1 - gamma, gamma])
    return _markov(gamma, speed, dt, states, 1 - states, flips, start, [0, 1])


def revealed_ages(model: ChannelModel, dt: float, fineness: int) -> RelaxedChannel:
    """A renewal channel whose period's age is shown while it is in use.

    A label is the state in which the channel was left, and the time since. Both are interpolated
    between the points of a grid, which no signal would do, so the result is only an estimate.
    Interpolating in the period's expected remainder keeps that error small: in its age, a
    controller would gain by leaving a channel to have it rounded.
    """
    gamma, speed = float(model.availabilities[0]), float(model.speeds[0])
    step = step_for(model.distribution, gamma, speed, dt)
    chain = age_chain(model.distribution, gamma, speed, step, growth=2 / fineness)
    kept, slot, good_time = chain.in_slots(dt)
    good, remainder = chain.is_good[kept], chain.period_left()[kept]
    stationary = chain.stationary[kept] / chain.stationary.sum()

    origins: list[int] = []
    left_as = np.zeros(len(kept))
    for state, count in enumerate([max(3, fineness), max(3, fineness // 2)]):
        states = np.flatnonzero(good == state)
        chosen = _spread_over(states, np.sqrt(remainder[states]), count)
        places = len(origins) + np.arange(len(chosen))
        left_as[states] = np.interp(remainder[states], remainder[chosen], places)
        origins += chosen.tolist()

    excesses = np.empty((_LONGEST_IDLE, len(kept)))
    excesses[0] = good - gamma
    for slots in range(1, _LONGEST_IDLE):
        excesses[slots] = slot @ excesses[slots - 1]
    horizon = max(model.width - 1, 2) * gamma / (1 - gamma) / speed / dt
    found: list[NDArray] = []
    chance, entries = [], []
    for origin in origins:
        entries.append(len(found))
        chances = np.eye(len(kept))[origin]
        points = fineness if good[origin] else fineness * 9 // 4
        for slots, moves_on in _waits(excesses[:, origin], horizon, points, model.shape):
            found.append(chances)
            chance.append(moves_on)
            chances = chances @ np.linalg.matrix_power(slot, slots)
    last = len(found)
    after = np.minimum(np.arange(last + 1) + 1, last)
    after[np.array(entries[1:]) - 1] = last
    return RelaxedChannel(
        after,
        np.array([*chance, 0]),
        np.array([*found, stationary]),
        np.eye(1, last + 1, last)[0],
        np.array(entries),
        left_as,
        slot,
        good_time,
        stationary,
    )


def _orbit(start: float, gamma: float, decay: float, count: int) -> list[float]:
    """Up to `count` beliefs from `start` towards γ: evenly spaced, and at least a slot apart."""
    beliefs = [start]
    for remaining in range(count, 1, -1):
        belief = beliefs[-1] + (gamma - beliefs[-1]) * max(decay, 1 / remaining)
        if abs(belief - gamma) < 1e-6 * abs(start - gamma):
            break
        beliefs.append(belief)
    return beliefs


def _two_states(gamma: float, speed: float, dt: float) -> tuple[NDArray, NDArray]:
    fade, towards = gamma / speed, np.array([[-gamma, gamma], [1 - gamma, gamma - 1]])
    if dt == 0:
        return towards / fade, np.array([0.0, 1.0])
    decay = -math.expm1(-dt / fade)
    return np.eye(2) + decay * towards, gamma * dt + (np.arange(2) - gamma) * fade * decay


def _markov(
    gamma: float,
    speed: float,
    dt: float,
    beliefs: NDArray,
    after: NDArray,
    chance: NDArray,
    start: NDArray,
    entries: list[int],
) -> RelaxedChannel:
    found, stationary = np.column_stack([1.0 - beliefs, beliefs]), np.array([1 - gamma, gamma])
    in_use = _two_states(gamma, speed, dt)
    return RelaxedChannel(
        after, chance, found, start, np.array(entries), np.arange(2.0), *in_use, stationary
    )


def _spread_over(states: NDArray, positions: NDArray, count: int) -> NDArray:
    """Up to `count` of `states`, about evenly spaced in `positions` and in their order."""
    targets = np.linspace(positions.min(), positions.max(), count)
    nearest = np.unique(np.abs(positions - targets[:, None]).argmin(axis=1))
    return states[nearest[np.argsort(positions[nearest])]]


def _waits(excess: NDArray, horizon: float, count: int, shape: float) -> list[tuple[int, float]]:
    """Put up to `count` points on the path of a belief's `excess` over γ, slot by slot.

    Return the slots from each point to the next, and the chance of moving on in one slot. Points
    gather where the path bends, or the chords would cut off its peaks, and within `horizon` slots,
    as few channels stay idle longer. The chance keeps the mean time, or the mean excess of good
    time ahead if that takes more. On Markov channels it does, and gives a true signal. With a
    heavy tail most of that excess is far off, so keeping it all would hurry the near future.
    """
    distance, elapsed = np.abs(excess), np.arange(len(excess) - 2)
    bends = maximum_filter1d(np.abs(np.diff(excess, 2)), 5)
    need = np.cumsum(np.sqrt(bends) / (1 + (elapsed / horizon) ** 2))
    end = min(int(np.searchsorted(need, 0.995 * need[-1])) + 1, len(need) - 1)
    times = [0]
    for remaining in range(count, 0, -1):
        target = need[times[-1]] + (need[end] - need[times[-1]]) / remaining
        times.append(max(times[-1] + 1, min(int(np.searchsorted(need, target)), end)))
        if times[-1] >= end:
            break
    slots = np.diff(times)
    by_excess = distance[times[:-1]] / np.maximum(np.add.reduceat(distance, times[:-1]), 1e-12)
    hurry = min(shape, 1) ** 2 * np.maximum(by_excess - 1 / slots, 0)
    return list(zip(slots.tolist(), 1 / slots + hurry, strict=True))


class Tables(NamedTuple):
    labels: NDArray  # [row, place], numbered through all channels
    ahead: NDArray  # [row, place]: the row after that place's label has moved on
    moved: NDArray  # [row, place, entry]: the row after a switch to that place
    moves_on: NDArray  # [label]
    found: NDArray  # [label, state]
    left_as: NDArray  # [state]


class Relaxation(NamedTuple):
    """Rows from `firsts[i]` to `firsts[i + 1]` have `channels[i]` in use."""

    tables: Tables
    channels: list[RelaxedChannel]
    firsts: NDArray

    @property
    def rows(self) -> int:
        return len(self.tables.labels)

    @property
    def states(self) -> int:
        return self.rows * self.tables.found.shape[1]

    def at_start(self, values: NDArray) -> float:
        """The mean of `values[row, state]` when an episode begins, on the first channel."""
        starts, first = np.concatenate([each.start for each in self.channels]), self.firsts[1]
        weights = starts[self.tables.labels[:first]].prod(axis=1)
        return float(weights @ values[:first] @ self.channels[0].stationary)


def count_rows(channels: list[RelaxedChannel], n: int) -> int:
    if len(channels) == 1:
        return SortedRows(len(channels[0].after), n - 1).size
    sizes = [len(each.after) for each in channels]
    return sum(math.prod(sizes) // size for size in sizes)


def arrange(channels: list[RelaxedChannel], n: int) -> Relaxation:
    """Give the signals of all n channels, or of one if they are alike and labels only rise."""
    labels, ahead, moved, firsts = _alike(channels[0], n) if len(channels) == 1 else _each(channels)
    chance = np.concatenate([each.moves_on for each in channels])
    found = np.concatenate([each.found for each in channels])
    tables = Tables(labels, ahead, moved, chance, found, channels[0].left_as)
    return Relaxation(tables, channels, firsts)


def _alike(relaxed: RelaxedChannel, n: int) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Rows are sorted. A label that rises then leaves the places before it as they were."""
    numbering = SortedRows(len(relaxed.after), n - 1)
    labels = numbering.all()

    def replaced(place: int, label: NDArray) -> NDArray:
        rows = labels.copy()
        rows[:, place] = label
        rows.sort(axis=1)
        return numbering.index(rows)

    ahead, moved = np.empty_like(labels), np.empty((*labels.shape, len(relaxed.entries)), np.int32)
    for place in range(n - 1):
        ahead[:, place] = replaced(place, relaxed.after[labels[:, place]])
        for entry, label in enumerate(relaxed.entries):
            moved[:, place, entry] = replaced(place, label)
    return labels, ahead, moved, np.array([0, len(labels)])


def strides_of(channels: list[RelaxedChannel]) -> tuple[NDArray, NDArray]:
    """With channel i in use, a row is `firsts[i] + strides[i] @ labels`, by channel."""
    sizes = np.array([len(each.after) for each in channels])
    strides = np.zeros((len(sizes), len(sizes)), np.int64)
    for used in range(len(sizes)):
        others = np.delete(np.arange(len(sizes)), used)
        strides[used, others] = np.prod(sizes[others]) // np.cumprod(sizes[others])
    return np.append(0, np.cumsum(np.prod(sizes) // sizes)), strides


def _each(channels: list[RelaxedChannel]) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    n, sizes = len(channels), [len(each.after) for each in channels]
    (firsts, strides), offsets = strides_of(channels), np.cumsum([0, *sizes])
    labels, ahead = np.empty((2, firsts[-1], n - 1), np.int32)
    moved = np.empty((firsts[-1], n - 1, len(channels[0].entries)), np.int32)
    for used in range(n):
        rows = np.arange(firsts[used], firsts[used + 1])
        own = np.indices([*sizes[:used], 1, *sizes[used + 1 :]]).reshape(n, -1)
        for place, other in enumerate(np.delete(np.arange(n), used)):
            labels[rows, place] = offsets[other] + own[other]
            rise = channels[other].after[own[other]] - own[other]
            ahead[rows, place] = rows + rise * strides[used, other]
            arrival = firsts[other] + strides[other] @ own
            moved[rows, place] = arrival[:, None] + channels[used].entries * strides[other, used]
    return labels, ahead, moved, firsts
