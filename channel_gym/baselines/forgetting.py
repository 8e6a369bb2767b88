"""A policy for channels that drift, which lets old evidence fade."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym.baselines import rules
from channel_gym.baselines.rules import Rule
from channel_gym.baselines.threshold import ThresholdPolicy

_LONGEST_TUNED = 256  # slots or bad periods; a dead channel is left within a few half-lives


class Forgetting(ThresholdPolicy):
    """Keep each channel's share of good time, and leave a bad channel for the highest share.

    What was seen counts half as much after `half_life`. The shares begin at the availabilities.
    While a channel is not in use its share fades towards their mean, eight times more slowly, so
    it gets another chance. They travel in `predict`'s `state`.
    """

    threshold_name = "half_life"
    needs = "partial"
    memoryless = False

    def __init__(self, problem: Any, half_life: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, half_life, seed)

    @property
    def settling_time(self) -> float:
        """For rollouts: by then the shares no longer depend on where they began."""
        return 6 * rules.UNSEEN_SLOWER * self.threshold if self.switches else 0.0

    @property
    def _memory_size(self) -> int:
        return rules.SHARES + self.layout.width

    def _switching_rule(self, base: Rule) -> Rule:
        mean = float(self.problem.model.availabilities.mean())
        return base._replace(kind=rules.FORGETTING, mean_availability=mean)

    def _allowed(self) -> tuple[float, float]:
        return 1e-3, 1e9

    def _grid(self) -> NDArray:
        trace, scale = self.problem.trace, self.problem.time_scale
        if trace is None:
            return scale * np.geomspace(1 / 32, 32, 11)
        row = max(self.problem.dt, 1)
        return row * np.geomspace(0.5, np.clip(trace.split / row / 20, 1, _LONGEST_TUNED), 10)

    def _snap(self, threshold: float) -> float:
        return float(f"{threshold:.2g}")

    def _prefers_switching(self, lead: float) -> bool:
        """It is there for drift that the earlier part of a trace may not show."""
        return self.problem.trace is not None or lead > 0
