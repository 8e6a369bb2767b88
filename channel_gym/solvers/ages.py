"""The states of the belief MDP.

All that is known of another channel is its *mark*: the state in which it was left and how many
steps ago, or that this is at least `cap` steps. Marks are numbered by rising belief: left bad 0, 1,
... steps ago; then the one old mark; then left good ..., 1, 0 steps ago. By symmetry the other
channels are a sorted row of marks, and the combinatorial number system gives each row its index.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from channel_gym.model import ChannelModel


@dataclass(frozen=True)
class Marks:
    """With `restricted`, no channel is left good, and the old mark is the last."""

    model: ChannelModel
    step: float
    cap: int
    restricted: bool

    @property
    def count(self) -> int:
        return self.cap + 1 if self.restricted else 2 * self.cap + 1

    @property
    def rows(self) -> int:
        others = self.model.width - 1
        return math.comb(self.count + others - 1, others)

    @cached_property
    def beliefs(self) -> NDArray:
        """Each mark's belief. The old mark's is γ here, and `old_beliefs` gives its range."""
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

    def aged(self, marks: NDArray) -> NDArray:
        return marks + np.sign(self.cap - marks)

    def nearest(self, beliefs: NDArray) -> NDArray:
        return np.searchsorted((self.beliefs[1:] + self.beliefs[:-1]) / 2, beliefs)

    def index(self, rows: NDArray) -> NDArray:
        """Number sorted rows. Lowering any mark of a row lowers its index."""
        indices = np.zeros(len(rows), np.int32)
        for column, offsets in enumerate(self._offsets):
            indices += offsets[rows[:, column]]
        return indices

    def all_rows(self) -> NDArray:
        """Every sorted row, in the order of `index`."""
        rows = np.zeros((1, 0), np.int32)
        for offsets in self._offsets:
            # The rows that end in mark m continue the shorter rows that end in m or less.
            last = np.repeat(np.arange(self.count, dtype=np.int32), np.diff(offsets))
            rows = np.column_stack([rows[np.arange(len(last)) - offsets[last]], last])
        return rows

    @cached_property
    def _offsets(self) -> list[NDArray]:
        marks = range(self.count + 1)
        columns = range(self.model.width - 1)
        return [np.array([math.comb(m + j, j + 1) for m in marks], np.int32) for j in columns]
