"""The states of the belief MDP.

All that is known of another channel is its *age state*: the state in which it was left and how many
steps ago, or that this is at least `cap` steps. They are numbered by rising belief: left bad 0, 1,
... steps ago; then the one old state; then left good ..., 1, 0 steps ago. By symmetry the other
channels are a sorted row of age states.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from channel_gym.models.channel_model import ChannelModel
from channel_gym.solvers.sorted_rows import SortedRows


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
