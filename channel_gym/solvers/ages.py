"""The states of the belief MDP.

All that is known of another channel is its *age state*: the state in which it was left and how many
steps ago, or that this is at least `cap` steps. They are numbered by rising belief: left bad 0, 1,
... steps ago; then the one old state; then left good ..., 1, 0 steps ago. By symmetry the other
channels are a sorted row of age states.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from channel_gym.models.channel_model import ChannelModel


@dataclass(frozen=True)
class SortedRows:
    """The sorted rows of `length` numbers below `count`, in the combinatorial number system.

    Lowering any number lowers a row's index.
    """

    count: int
    length: int

    @property
    def size(self) -> int:
        return math.comb(self.count + self.length - 1, self.length)

    def index(self, rows: NDArray) -> NDArray:
        indices = np.zeros(len(rows), np.int32)
        for column, offsets in enumerate(self.offsets):
            indices += offsets[rows[:, column]]
        return indices

    def all(self) -> NDArray:
        """Every row, in the order of `index`."""
        rows = np.zeros((1, 0), np.int32)
        for offsets in self.offsets:
            # The rows that end in number m continue the shorter rows that end in m or less.
            last = np.repeat(np.arange(self.count, dtype=np.int32), np.diff(offsets))
            rows = np.column_stack([rows[np.arange(len(last)) - offsets[last]], last])
        return rows

    @cached_property
    def offsets(self) -> list[NDArray]:
        numbers, columns = range(self.count + 1), range(self.length)
        return [np.array([math.comb(m + j, j + 1) for m in numbers], np.int32) for j in columns]


@dataclass(frozen=True)
class AgeStates:
    """With `restricted`, no channel is left good, and the old age state is the last."""

    model: ChannelModel
    step: float
    cap: int
    restricted: bool

    @property
    def count(self) -> int:
        return self.cap + 1 if self.restricted else 2 * self.cap + 1

    @property
    def rows(self) -> int:
        return self.sorted_rows.size

    @cached_property
    def beliefs(self) -> NDArray:
        """Each age state's belief. The old one's is γ here, and `old_beliefs` gives its range."""
        ages, gamma = self.step * np.arange(self.cap), self.model.availabilities[:1]
        left_bad, left_good = self.model.belief(ages, 0), self.model.belief(ages[::-1], 1)
        return np.concatenate([left_bad, gamma, left_good])[: self.count]

    @property
    def old_beliefs(self) -> tuple[float, float]:
        highest = self.beliefs[self.cap] if self.restricted else 1
        low, high = self.model.belief(self.step * self.cap, [0, highest])
        return float(low), float(high)

    def just_left(self, good: NDArray | int) -> NDArray:
        return np.asarray(np.multiply(good, 2 * self.cap), np.int32)

    def aged(self, age_states: NDArray) -> NDArray:
        return age_states + np.sign(self.cap - age_states)

    def nearest(self, beliefs: NDArray) -> NDArray:
        return np.searchsorted((self.beliefs[1:] + self.beliefs[:-1]) / 2, beliefs)

    @cached_property
    def sorted_rows(self) -> SortedRows:
        return SortedRows(self.count, self.model.width - 1)
