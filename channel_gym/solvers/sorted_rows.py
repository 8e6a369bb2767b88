"""Numbering the states of channels that are alike, by the combinatorial number system."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class SortedRows:
    """The sorted rows of `length` numbers below `count`. Lowering any lowers a row's index."""

    count: int
    length: int

    @property
    def size(self) -> int:
        return math.comb(self.count + self.length - 1, self.length)

    def index(self, rows: NDArray) -> NDArray:
        indices = np.zeros(len(rows), np.int32)
        for column, offsets in enumerate(self._offsets):
            indices += offsets[rows[:, column]]
        return indices

    def all(self) -> NDArray:
        """Every row, in the order of `index`."""
        rows = np.zeros((1, 0), np.int32)
        for offsets in self._offsets:
            # The rows that end in number m continue the shorter rows that end in m or less.
            last = np.repeat(np.arange(self.count, dtype=np.int32), np.diff(offsets))
            rows = np.column_stack([rows[np.arange(len(last)) - offsets[last]], last])
        return rows

    @cached_property
    def _offsets(self) -> list[NDArray]:
        numbers, columns = range(self.count + 1), range(self.length)
        return [np.array([math.comb(m + j, j + 1) for m in numbers], np.int32) for j in columns]
