"""Cool-off with the availability estimated on the way."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym import theory
from channel_gym._utils import limits
from channel_gym._utils.jit import count_up_to, inlined
from channel_gym.baselines.compiled import SLACK, in_use, since_switch
from channel_gym.baselines.cool_off import CoolOffRule, cool_off, cool_off_rule
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.models.channel_model import ChannelModel
from channel_gym.problem import ProblemLike
from channel_gym.theory.full import failure_rate

_CANDIDATES = np.linspace(0.005, 0.995, 199)
_PRIOR_PERIODS = 2.0  # the stated availability counts for as much as this many good periods
# What it remembers. `_WATCHED` is the time on a channel that was last seen good.
_WATCHED, _FAILURES, _WAS_GOOD, _CHANNEL, _SINCE_SWITCH = _MEMORY = range(5)


class AdaptiveRule(NamedTuple):
    timer: CoolOffRule
    scale: float
    dt: float
    prior_period: float  # the stated mean good period
    edges: NDArray  # between the mean good periods of neighbouring candidates
    taus: NDArray  # [candidate]

    def decide(self, observation: NDArray, memory: NDArray) -> tuple[int, float]:
        _learn(self, observation, memory)
        sigma = math.inf
        if memory[_WAS_GOOD] == 0:  # or else it stays anyway
            sigma = self.scale * self.taus[_best_candidate(self, memory)]
        return cool_off(self.timer, observation, sigma)


@inlined
def _learn(rule: AdaptiveRule, observation: NDArray, memory: NDArray) -> None:
    current, timer = in_use(observation, rule.timer.n), since_switch(observation, rule.timer.n)
    good = observation[current] == 1
    elapsed = rule.dt if rule.dt > 0 else timer - memory[_SINCE_SWITCH]
    if memory[_WAS_GOOD] == 1 and memory[_CHANNEL] == current and elapsed > 0:
        memory[_WATCHED] += elapsed
        memory[_FAILURES] += 0.0 if good else 1.0
    memory[_WAS_GOOD], memory[_CHANNEL], memory[_SINCE_SWITCH] = good, current, timer


@inlined
def _best_candidate(rule: AdaptiveRule, memory: NDArray) -> int:
    """Between which of the edges the mean good period seems to lie."""
    watched = memory[_WATCHED] + _PRIOR_PERIODS * rule.prior_period
    return count_up_to(rule.edges, watched / (memory[_FAILURES] + _PRIOR_PERIODS))


class Adaptive(ThresholdPolicy):
    """Cool off for a time that suits an estimate of the availability, for when that is unknown.

    The policy estimates one availability for all channels from how long good periods last. It acts
    as `CoolOff` does, with a rest of `scale` times the best call-gapping threshold for two channels
    of that availability. While no switch seems to pay, it stays.

    The estimate is the policy's memory, so pass the `state` that `predict` returns to its next
    call.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        scale: The factor on the rest, from 0.05 to 20. By default it is tuned by simulation.
            `math.inf` stays on the best channel.
        seed: Decides the sample paths for tuning.

    Attributes:
        threshold: The `scale` that was given or tuned.

    Raises:
        ValueError: The observation is full, the model is in discrete time, or `scale` is out of
            range.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.baselines import Adaptive
        >>> env = gym.make("ChannelGym/Unknown-v0")
        >>> policy = Adaptive(env, scale=1.0)
        >>> action, state = policy.predict(env.reset(seed=0)[0])
        >>> policy.estimate(state).round(2).tolist()
        [0.4]
    """

    threshold_name = "scale"
    needs = "partial"
    sees_states = True
    memoryless = False

    def __init__(self, problem: ProblemLike, scale: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, scale, seed)

    def estimate(self, state: NDArray) -> NDArray:
        """Each row's estimate of the availability, from the state that `predict` returned."""
        rule = self._switching_rule()
        return _CANDIDATES[[_best_candidate(rule, memory) for memory in state]]

    @property
    def _memory_size(self) -> int:
        return len(_MEMORY)

    def _switching_rule(self) -> AdaptiveRule:
        problem, model = self.problem, self.problem.model
        periods, taus = _table(float(np.median(model.speeds)), model.switch_cost, problem.dt)
        return AdaptiveRule(
            cool_off_rule(self, math.inf, problem.dt / 2 or 100 * SLACK * problem.time_scale),
            float(self.threshold),
            problem.dt,
            float(np.interp(model.availabilities.mean(), _CANDIDATES, periods)),
            (periods[1:] + periods[:-1]) / 2,
            taus,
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
