"""The relaxed problem of all channels, as tables that the solvers walk through.

A *row* says which channel is in use and gives the labels of the others, one in each *place*.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym.solvers.relaxation.channels import RelaxedChannel
from channel_gym.solvers.sorted_rows import SortedRows


class Tables(NamedTuple):
    labels: NDArray  # [row, place], numbered through all channels
    ahead: NDArray  # [row, place]: the row after that place's label has moved on
    moved: NDArray  # [row, place, entry]: the row after a switch to that place
    chance: NDArray  # [label]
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
    chance = np.concatenate([each.chance for each in channels])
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
