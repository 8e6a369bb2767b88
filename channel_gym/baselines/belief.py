"""A threshold on beliefs, for channels that are not alike."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym.baselines import rules
from channel_gym.baselines.rules import Rule
from channel_gym.baselines.threshold import ThresholdPolicy


class BeliefThreshold(ThresholdPolicy):
    """Move to the channel of highest belief once that leads the current one's by `margin`.

    In slots it compares the beliefs a slot ahead, which matters if channels forget quickly.
    """

    threshold_name = "margin"
    symmetric = True

    def __init__(self, problem: Any, margin: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, margin, seed)

    def _switching_rule(self, base: Rule) -> Rule:
        return base._replace(kind=rules.BELIEF_THRESHOLD)

    def _allowed(self) -> tuple[float, float]:
        return 1e-3 * float(self.problem.model.availabilities.min()), 1.0

    def _grid(self) -> NDArray:
        highest = self.problem.model.availabilities.max() if self.problem.partial else 1.0
        return highest * np.array([0.01, 0.03, *np.linspace(0.07, 1, 14)])
