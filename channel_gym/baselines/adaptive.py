"""Cool-off with the availability estimated on the way."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym import limits, theory
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.baselines.timers import SLACK, best_other, channel_ages, leave_when_due
from channel_gym.envs.layout import pick
from channel_gym.envs.policy import episode_starts, unbatch_like
from channel_gym.model import ChannelModel
from channel_gym.theory.clock import failure_rate

_CANDIDATES = np.linspace(0.005, 0.995, 199)
_PRIOR_SPELLS = 2.0  # the stated availability counts for as much as this many good spells
_MEMORY = np.dtype(
    [
        ("watched", "f8"),  # time spent on a channel that was last seen good
        ("failures", "f8"),
        ("was_good", "?"),
        ("channel", "i8"),
        ("since_switch", "f8"),
    ]
)


class Adaptive(ThresholdPolicy):
    """Estimate one availability for all channels from how long good spells last, and cool off for
    `scale` times Theorem 2's τ* at that estimate. While no switch seems to pay, it stays.

    The estimate travels in `predict`'s `state`, as a recurrent network's memory does.
    """

    threshold_name = "scale"
    needs = "partial"
    memoryless = False

    def __init__(self, problem: Any, scale: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, scale, seed)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        observations = self.layout.as_batch(observation)
        memory = np.zeros(len(observations), _MEMORY) if state is None else state.copy()
        memory[episode_starts(len(memory), state, episode_start)] = 0
        self._learn(memory, observations)
        decision = self._apply(observations, memory) if self.switches else self.decide(observations)
        return unbatch_like(observation, self._actions(*decision)), memory

    def estimate(self, state: NDArray) -> NDArray:
        """Each copy's present estimate of the availability."""
        return _CANDIDATES[self._best_candidate(state)]

    def _learn(self, memory: NDArray, observations: NDArray) -> None:
        current = self.layout.current(observations)
        good = pick(self.layout.beliefs(observations), current) == 1
        since_switch = self.layout.since_switch(observations)
        elapsed = self.problem.dt or since_switch - memory["since_switch"]
        informative = memory["was_good"] & (memory["channel"] == current) & (elapsed > 0)
        memory["watched"] += informative * elapsed
        memory["failures"] += informative & ~good
        memory["was_good"], memory["channel"], memory["since_switch"] = good, current, since_switch

    def _best_candidate(self, memory: NDArray) -> NDArray:
        spells, _ = self._table
        prior = np.interp(self.problem.model.availabilities.mean(), _CANDIDATES, spells)
        spell = (memory["watched"] + _PRIOR_SPELLS * prior) / (memory["failures"] + _PRIOR_SPELLS)
        return np.searchsorted((spells[1:] + spells[:-1]) / 2, spell)

    def _apply(
        self, observations: NDArray, memory: NDArray | None = None
    ) -> tuple[NDArray, ArrayLike]:
        memory = np.zeros(len(observations), _MEMORY) if memory is None else memory
        sigma = self.threshold * self._table[1][self._best_candidate(memory)]
        ages = channel_ages(self.problem, self.layout, observations)
        target = best_other(self.layout, observations, ages)
        remaining = np.where(sigma < np.inf, sigma - np.minimum(pick(ages, target), 1e9), np.inf)
        slack = 100 * SLACK * self.problem.time_scale
        return leave_when_due(self.problem, self.layout, observations, target, remaining, slack)

    @cached_property
    def _table(self) -> tuple[NDArray, NDArray]:
        """For each candidate availability, the mean good spell as it would be seen, and τ*."""
        speed = float(np.median(self.problem.model.speeds))
        cost = min(self.problem.model.switch_cost * speed, 1.0)
        taus = [theory.best_tau(ChannelModel(2, gamma, cost)) for gamma in _CANDIDATES]
        failures = failure_rate(_CANDIDATES, min(self.problem.dt * speed, limits.DT[1]))
        return 1 / (speed * failures), np.maximum(taus, 0.01) / speed

    def _allowed(self) -> tuple[float, float]:
        return 0.05, 20.0

    def _grid(self) -> NDArray:
        return np.geomspace(0.1, 6, 10)
