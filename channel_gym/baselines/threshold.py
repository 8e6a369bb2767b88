"""Policies with one number to tune, and the search that tunes it."""

import math
from abc import abstractmethod
from copy import copy
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym import checks
from channel_gym.baselines.simple import BestFixed
from channel_gym.envs.policy import Policy
from channel_gym.estimate import Rates
from channel_gym.progress import track
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import Windows
from channel_gym.seeding import Purpose, check_seed

_EFFORTS = (1, 3, 9)  # of the rounds of the search, each on a finer grid than the last
_STEPS_PER_EFFORT = 250_000


class ThresholdPolicy(Policy):
    """An infinite threshold means staying on the best channel. Tuning falls back to that."""

    threshold_name: ClassVar[str]
    needs: ClassVar[str | None] = None
    memoryless = True

    def __init__(self, problem: Any, threshold: float | None, seed: int) -> None:
        super().__init__(problem, needs=self.needs)
        self._fallback = BestFixed(self.problem)
        if threshold is None:
            threshold = self._tune(check_seed(seed)) if self.layout.width > 1 else math.inf
        elif threshold != math.inf:
            threshold = checks.number(self.threshold_name, threshold, *self._allowed())
        self.threshold = threshold

    @abstractmethod
    def _apply(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        """`decide`, for a finite threshold and more than one channel."""

    @abstractmethod
    def _allowed(self) -> tuple[float, float]:
        """The range of finite thresholds."""

    @abstractmethod
    def _grid(self) -> NDArray:
        """The thresholds with which the search begins."""

    @property
    def switches(self) -> bool:
        return self.threshold < math.inf and self.layout.width > 1

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return self._apply(observations) if self.switches else self._fallback.decide(observations)

    def parameters(self) -> dict[str, Any]:
        if not self.switches:
            return {"stays on": self._fallback.parameters()["channel"]}
        return {self.threshold_name: self.threshold}

    def closed_form(self) -> Rates | None:
        return None if self.switches else self._fallback.closed_form()

    def _snap(self, threshold: float) -> float:
        """One representative of all the thresholds that act alike."""
        return threshold

    def _tuning_rates(self, seed: int, effort: int) -> Rates:
        steps = effort * _STEPS_PER_EFFORT
        return roll_out(
            self, self.problem, Windows(self.problem, seed, Purpose.TUNING, steps, True)
        )

    def _tune(self, seed: int) -> float:
        """Zoom in on the best of a grid. Within a round, all candidates meet the same paths."""

        def gain(threshold: float, effort: int) -> float:
            candidate = copy(self)
            candidate.threshold = threshold
            rates = candidate.closed_form() or candidate._tuning_rates(seed, effort)
            return float(rates.gains(self.problem.model.switch_cost).mean())

        points = self._grid()
        with track(f"Tuning {type(self).__name__}") as report:
            for done, effort in enumerate(_EFFORTS, 1):
                grid = sorted({self._snap(float(point)) for point in points})
                gains = [gain(threshold, effort) for threshold in grid]
                k = int(np.argmax(gains))
                low, best, high = grid[max(k - 1, 0)], grid[k], grid[min(k + 1, len(grid) - 1)]
                points = np.append(np.linspace(low, best, 4), np.linspace(best, high, 4))
                report(done / len(_EFFORTS))
            return best if gains[k] > gain(math.inf, effort) else math.inf
