"""Cool-off with the availability estimated on the way."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym import theory
from channel_gym._utils import limits
from channel_gym.baselines import rules
from channel_gym.baselines.rules import Rule
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.models.channel_model import ChannelModel
from channel_gym.theory.clock import failure_rate

_CANDIDATES = np.linspace(0.005, 0.995, 199)


class Adaptive(ThresholdPolicy):
    """Estimate one availability for all channels from how long good periods last, and cool off for
    `scale` times Theorem 2's τ* at that estimate. While no switch seems to pay, it stays.

    The estimate travels in `predict`'s `state`, as a recurrent network's memory does.
    """

    threshold_name = "scale"
    needs = "partial"
    memoryless = False

    def __init__(self, problem: Any, scale: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, scale, seed)

    def estimate(self, state: NDArray) -> NDArray:
        """Each copy's present estimate of the availability."""
        rule = self._switching_rule(self._staying)
        return _CANDIDATES[[rules.best_candidate(rule, memory) for memory in state]]

    @property
    def _memory_size(self) -> int:
        return len(rules.ADAPTIVE_MEMORY)

    def _switching_rule(self, base: Rule) -> Rule:
        problem, model = self.problem, self.problem.model
        periods, taus = _table(float(np.median(model.speeds)), model.switch_cost, problem.dt)
        return base._replace(
            kind=rules.ADAPTIVE,
            slack=100 * rules.SLACK * problem.time_scale,
            prior_period=float(np.interp(model.availabilities.mean(), _CANDIDATES, periods)),
            period_edges=(periods[1:] + periods[:-1]) / 2,
            taus=taus,
        )

    def _allowed(self) -> tuple[float, float]:
        return 0.05, 20.0

    def _grid(self) -> NDArray:
        return np.geomspace(0.1, 6, 10)


@lru_cache(maxsize=16)
def _table(speed: float, switch_cost: float, dt: float) -> tuple[NDArray, NDArray]:
    """For each candidate availability, the mean good period as it would be seen, and τ*."""
    cost = min(switch_cost * speed, 1.0)
    taus = [theory.best_tau(ChannelModel(2, gamma, cost)) for gamma in _CANDIDATES]
    failures = failure_rate(_CANDIDATES, min(dt * speed, limits.DT[1]))
    return 1 / (speed * failures), np.maximum(taus, 0.01) / speed
