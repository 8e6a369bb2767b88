"""Cool-off: a least rest for a channel that was left."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined
from channel_gym.baselines.compiled import SLACK, best_other, in_use, since_switch, was_good
from channel_gym.baselines.timer import Timer, leave_when_due
from channel_gym.envs.policy import Policy
from channel_gym.problem import ProblemLike

_CHEAP = 0.01  # as a share of γ², the cost at which switching stops paying


class CoolOffRule(NamedTuple):
    n: int
    outcome: int
    sigma: float
    tolerance: float
    has_history: bool
    availability: float

    def decide(self, observation: NDArray, memory: NDArray) -> tuple[int, float]:
        return cool_off(self, observation, self.sigma)


@inlined
def cool_off(rule: CoolOffRule, observation: NDArray, sigma: float) -> tuple[int, float]:
    current = in_use(observation, rule.n)
    if was_good(observation, current, rule.outcome) or sigma == math.inf:
        return current, math.inf
    oldest, rest = _left_longest_ago(rule, observation, current)
    return leave_when_due(current, oldest, sigma - rest, rule.tolerance)


@inlined
def _left_longest_ago(rule: CoolOffRule, observation: NDArray, current: int) -> tuple[int, float]:
    """That channel, and how long it has rested."""
    n, gamma = rule.n, rule.availability
    if rule.has_history:
        since_seen = observation[2 * n + 1 : 3 * n + 1]
        oldest = best_other(since_seen, current)
        return oldest, np.float64(since_seen[oldest])
    # On the paper's model, a channel that was left bad t ago has the belief γ(1 − exp(−t/γ)).
    oldest = best_other(observation[:n], current)
    if n == 2:
        return oldest, since_switch(observation, n)
    if observation[oldest] >= np.float32(gamma):
        return oldest, math.inf
    return oldest, -gamma * math.log1p(-observation[oldest] / gamma)


def cool_off_rule(policy: Policy, sigma: float, tolerance: float) -> CoolOffRule:
    layout, gamma = policy.layout, float(policy.problem.model.availabilities[0])
    return CoolOffRule(layout.width, layout.outcome, sigma, tolerance, layout.has_history, gamma)


class CoolOff(Timer):
    """Leave a bad channel for the one left longest ago, once that one has rested for `sigma`.

    This is the paper's cool-off policy for partial observation. It never leaves a good channel, and
    with two channels it is the same as `CallGapping`. In discrete time a channel counts as bad when
    its last transmission failed.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        sigma: The least time between leaving a channel and returning to it. It is at most 20
            typical bad periods, or on the paper's model with three or more channels 10 times the
            availability. By default it is tuned, starting from √(2c) if the paper's model is in
            continuous time and has a cost c ≤ γ²/100. `math.inf` stays on the best channel.
        seed: Decides the sample paths for tuning.

    Attributes:
        threshold: The `sigma` that was given or tuned. It is infinite if tuning found that
            switching does not pay.

    Raises:
        ValueError: The observation is full, or `sigma` is out of range.

    Example:
        Channel 0 is in use and bad, and channel 1 was left 0.1 ago or 0.5 ago:

        >>> from channel_gym.baselines import CoolOff
        >>> observations = [[0, 0.09, 1, 0, 0.1], [0, 0.29, 1, 0, 0.5]]
        >>> CoolOff("paper-2", sigma=0.35).predict(observations)[0].tolist()
        [0, 1]
    """

    threshold_name = "sigma"
    _cools_off = True

    def __init__(self, problem: ProblemLike, sigma: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, sigma, seed)

    def _switching_rule(self) -> CoolOffRule:
        sigma = float(self._due)
        rounding = SLACK * sigma
        if self._reads_beliefs and not self.problem.dt:  # an old belief tells its age less sharply
            gamma = self.problem.model.relaxation_times[0]
            rounding += SLACK * gamma * math.expm1(sigma / gamma)
        return cool_off_rule(self, sigma, self._tolerance(rounding))

    @property
    def _reads_beliefs(self) -> bool:
        return not self.layout.has_history and self.layout.width > 2

    def _allowed(self) -> tuple[float, float]:
        shortest, longest = super()._allowed()
        if self._reads_beliefs:  # by then a float32 belief has all but stopped moving
            longest = max(self._snap(10 * self.problem.model.relaxation_times[0]), self.problem.dt)
        return shortest, longest

    def _grid(self) -> NDArray:
        if self._is_the_papers and self.problem.continuous:
            _, gamma, cost = self.problem.paper_parameters()
            if cost <= _CHEAP * gamma**2:
                # By the manual's Theorem VIII this rest is nearly the best. The range narrows with
                # the cost, as a simulation can less and less tell one rest from another.
                rest = math.sqrt(2 * cost)
                factors = np.exp(np.linspace(-2, 2, 5) * rest / gamma)
                return np.clip(rest * factors, *self._allowed())
        return super()._grid()
