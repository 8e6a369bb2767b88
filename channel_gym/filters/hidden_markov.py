"""The forward filter of a hidden Markov chain."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym.filters.discrete import NEGLIGIBLE, likelihood
from channel_gym.problem import Problem


class HiddenMarkovFilter(NamedTuple):
    """The beliefs are the chances of the states. Only the possible moves take time."""

    success: NDArray  # [channel, state]
    start: NDArray
    firsts: NDArray  # [state]: where the moves into it begin
    sources: NDArray  # [move]
    chances: NDArray  # [move]

    @classmethod
    def of(cls, problem: Problem) -> "HiddenMarkovFilter":
        transition, success, start = problem.model.chain()
        targets, sources = transition.T.nonzero()
        firsts = np.searchsorted(targets, np.arange(len(start) + 1)).astype(np.uint32)
        moves = sources.astype(np.uint32), transition[sources, targets]
        return cls(np.array(success.T, order="C"), start.copy(), firsts, *moves)

    def chance(self, beliefs: NDArray, i: int) -> float:
        total = 0.0
        for s in range(len(beliefs)):
            total += beliefs[s] * self.success[i, s]
        return min(total, 1.0)

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        total = 0.0
        for s in range(len(beliefs)):
            weight = likelihood(self.success[used, s], success)
            scratch[s] = beliefs[s] * weight if beliefs[s] > NEGLIGIBLE else 0.0
            total += scratch[s]
        if total <= NEGLIGIBLE:  # rounding has made the outcome impossible, so start afresh
            total = 1.0
            for s in range(len(beliefs)):
                scratch[s] = self.start[s]
        for s in range(len(beliefs)):
            arriving = 0.0
            for move in range(self.firsts[s], self.firsts[s + 1]):
                arriving += scratch[self.sources[move]] * self.chances[move]
            beliefs[s] = min(arriving / total, 1.0)
