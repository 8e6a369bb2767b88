"""Finding out a hidden hopping order while using it.

While the order is in doubt, the policy goes where a success is likeliest. Once it is sure, it plays
as the solver would if it had been told that order.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined
from channel_gym.baselines.compiled import best_other, in_use
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.models.order_filter import order_filter
from channel_gym.problem import Problem, ProblemLike
from channel_gym.solvers.critics import critic_of
from channel_gym.solvers.discrete.point_based import myopic

_SURE = 0.99
_MOST_SOLVED = 8  # channels; with more, rough values save minutes


class OrderChooser(NamedTuple):
    """Picks a channel from the beliefs of an `order_filter`. The arrays are room to work in."""

    told: Any  # the relative values of the order 0, 1, 2 and so on
    contrast: float  # the chance of success on the good channel, less that on a bad one
    margin: float
    probes: bool
    order: NDArray
    merits: NDArray
    scratch: NDArray

    def choose(self, beliefs: NDArray, current: int, success: bool) -> int:
        n, merits = len(self.order), self.merits
        follows = beliefs[n:]
        if _is_sure(follows, current, self.order):
            for k in range(n):
                merits[k] = beliefs[self.order[k]]
            return int(np.int64(self.order[self.told.best(merits, 0, self.scratch)[1]]))
        successors = follows[n * current : n * current + n]
        likeliest = best_other(successors, current)
        # A greedy policy may stay, and never make the test that teaches most.
        if self.probes and success and successors[likeliest] < _SURE:
            return likeliest
        for j in range(n):
            merits[j] = self.contrast * beliefs[j]
        best = best_other(merits, current)
        return best if merits[best] > merits[current] + self.margin else current


@inlined
def _is_sure(follows: NDArray, first: int, order: NDArray) -> bool:
    """Write the likeliest order from `first`, and say whether it is a sure round of all."""
    n, channel = len(order), first
    for k in range(n):
        order[k], successors = channel, follows[n * channel : n * channel + n]
        channel = best_other(successors, channel)
        if successors[channel] < _SURE or (channel == first) != (k == n - 1):
            return False
    return True


class OrderRule(NamedTuple):
    """Its memory holds the filter's beliefs, which are all zero at first."""

    outcome: int
    filter: Any
    chooser: OrderChooser

    def decide(self, observation: NDArray, memory: NDArray) -> tuple[int, float]:
        n = len(self.chooser.order)
        current, success = in_use(observation, n), observation[self.outcome] == 1
        total = 0.0
        for i in range(n):
            total += memory[i]
        if total == 0:
            for s in range(len(memory)):
                memory[s] = self.filter.start[s]
        else:
            self.filter.update(n, memory, current, success, self.chooser.merits)
        return self.chooser.choose(memory, current, success), math.inf


class OrderLearner(ThresholdPolicy):
    """In doubt, move to the likeliest channel once its chance leads the current one's by `margin`.

    If it `probes`, it also tries a channel's likeliest successor after each success there.
    """

    threshold_name = "margin"
    memoryless = False
    probes = True

    def __init__(
        self,
        problem: ProblemLike,
        margin: float | None = None,
        *,
        probes: bool = True,
        seed: int = 0,
    ) -> None:
        self.probes = probes
        super().__init__(problem, margin, seed)

    @property
    def work(self) -> int:
        return 2 * self._memory_size

    @property
    def _memory_size(self) -> int:
        return len(order_filter(self.problem.model).start)

    def chooser(self) -> OrderChooser:
        (bad, good), n = self.problem.model.success, self.layout.width
        told = _told_values(self.problem)
        room = np.empty(n, np.int64), np.empty(n), np.empty(told.scratch_size, np.float32)
        return OrderChooser(told, good - bad, float(self.threshold), self.probes, *room)

    def _switching_rule(self) -> OrderRule:
        return OrderRule(self.layout.outcome, order_filter(self.problem.model), self.chooser())

    def _best_threshold(self, seed: int) -> float:
        return self._tune(seed) if self.problem.model.switch_cost else 0.0

    def _allowed(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _grid(self) -> NDArray:
        return np.linspace(0, min(2 * self.problem.model.switch_cost, 1), 6)


def _told_values(problem: Problem) -> Any:
    model = problem.model
    if model.switch_cost == 0 and tuple(model.success) == (0, 1):  # each outcome locates it
        return myopic(problem.replace(order=None).model.chain(), 0.0)
    return critic_of(problem, model.width <= _MOST_SOLVED).critic.values
