"""A threshold on beliefs, for channels that are not alike."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.baselines.timers import SLACK, best_other
from channel_gym.envs.layout import pick


class BeliefThreshold(ThresholdPolicy):
    """Move to the channel of highest belief once that leads the current one's by `margin`.

    In slots it compares the beliefs a slot ahead, which matters if channels forget quickly.
    """

    threshold_name = "margin"
    symmetric = True

    def __init__(self, problem: Any, margin: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, margin, seed)

    def _apply(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        layout, model = self.layout, self.problem.model
        beliefs = model.belief(self.problem.dt, layout.beliefs(observations))
        current, target = layout.current(observations), best_other(layout, observations, beliefs)
        level = pick(beliefs, current) + self.threshold
        leave = pick(beliefs, target) >= level * (1 - SLACK)
        channels = np.where(leave, target, current)
        if self.problem.dt or not self.problem.partial:
            return channels, np.inf
        # Wait until the first of the other beliefs has risen to the level.
        headroom = model.availabilities - level[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            waits = model.fade_times * np.log((model.availabilities - beliefs) / headroom)
        waits[(headroom <= 0) | (layout.in_use(observations) == 1)] = np.inf
        return channels, np.where(leave, 0, waits.min(axis=1))

    def _allowed(self) -> tuple[float, float]:
        return 1e-3 * float(self.problem.model.availabilities.min()), 1.0

    def _grid(self) -> NDArray:
        highest = self.problem.model.availabilities.max() if self.problem.partial else 1.0
        return highest * np.array([0.01, 0.03, *np.linspace(0.07, 1, 14)])
