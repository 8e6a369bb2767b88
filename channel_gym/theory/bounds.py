"""Gains that no policy can exceed under partial observation.

Whittle's relaxation asks only that one channel be in use on average, and pays each idle one a
subsidy w. Each Markov channel is then a problem of its own, with a best gain w + eᵢ(w), and no
policy earns more than w + Σ eᵢ(w). The manual's page on bounds has the argument. Its Theorems VII
and VIII give the bounds for many channels and for cheap switches.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from channel_gym.models.channel_model import ChannelModel
from channel_gym.theory.full import full_observation_gain, per_time
from channel_gym.theory.gapping import best_call_gapping_gain, break_even_cost

_HALVINGS = 48


def upper_bounds(model: ChannelModel, dt: float = 0.0) -> dict[str, float]:
    """Return five gains that no policy can exceed under partial observation.

    Which of them is the tightest depends on the model. `best_possible` finds tighter bounds, which
    have no closed form.

    - "full observation" is `full_observation_gain`, since seeing more cannot hurt.
    - "infinitely many channels" is the best gain when every switch meets a fresh channel. In
      continuous time it is 1 − c(1 − γ)/γ² if c < γ², and otherwise γ.
    - "Lagrangian" is Whittle's relaxation, which asks only that one channel be in use on average
      and pays each idle one a subsidy.
    - "many channels" takes from 1 − c(1 − γ)/γ² what is lost by coming back to channels that were
      seen bad not long ago. It is the manual's Theorem VII, and is tight as n grows.
    - "cheap switches" takes from 1 − (1 − γ)^n what is lost in searching while all channels are
      bad. It is the manual's Theorem VIII, and is tight as c falls to 0.

    The last three are bounds for continuous time, whatever `dt` is. They hold in slots too, since a
    slotted policy is also a policy in continuous time. The manual's page on closed forms has the
    formulas.

    Args:
        model: The paper's model.
        dt: The length of a slot, or 0 for continuous time.

    Returns:
        The five bounds, by name.

    Raises:
        ValueError: The model is not the paper's, or `dt` is out of range.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> bounds = theory.upper_bounds(ChannelModel(3, availability=0.4, switch_cost=0.04))
        >>> for name, bound in bounds.items():
        ...     print(f"{bound:.3f} {name}")
        0.746 full observation
        0.850 infinitely many channels
        0.706 Lagrangian
        0.850 many channels
        0.740 cheap switches

    References:
        Theorems 1 and 2 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888, give the first
        two. The relaxation is from Whittle (1988), "Restless bandits: activity allocation in a
        changing world".
    """
    model.paper_parameters()  # refuses any other model
    unlimited = best_call_gapping_gain(replace(model, n_channels=math.inf), dt)
    return {
        "full observation": full_observation_gain(model, dt),
        "infinitely many channels": unlimited,
        "Lagrangian": unlimited if model.infinite else _lagrangian(model),
        "many channels": _with_many_channels(model),
        "cheap switches": _with_cheap_switches(model),
    }


@lru_cache(64)
def _lagrangian(model: ChannelModel) -> float:
    return MarkovArms(model.availabilities, model.speeds, model.switch_cost, dt=0.0).bound()


def _with_many_channels(model: ChannelModel) -> float:
    n, gamma, cost = model.paper_parameters()
    if cost >= break_even_cost(model):
        return gamma
    margin, bad = 1 - cost / gamma**2, 1 - gamma
    r, rho = 2 * bad / (2 - gamma), 3 * bad / (3 - gamma)
    # (ρ + r²)/(ρ − r²), with the difference worked out, as it would cancel at a small γ.
    overlap = 1 + 8 * bad * (3 - gamma) / (gamma * (4 - gamma))
    avoidable = cost * overlap * rho ** (n - 1) / (margin * gamma * bad)
    waste = cost * max(r ** (n - 1) - avoidable, 0)  # the theorem's ℓ, for each switch
    return 1 - cost * bad / gamma**2 - bad * waste / (gamma**2 + waste / margin)


def _with_cheap_switches(model: ChannelModel) -> float:
    n, gamma, cost = model.paper_parameters()
    if model.infinite:
        return 1.0
    log_all_bad = n * math.log1p(-gamma)
    search = max(math.sqrt(2 * cost) - (n + 1 / gamma - 1) * cost, 0)  # for each idle channel
    return -math.expm1(log_all_bad) - (n - 1) * math.exp(log_all_bad) * search


def least_over_subsidies(bound: Callable[[float], float], tolerance: float) -> float:
    """Every subsidy from 0 to 1 gives a bound, and the bound is convex in the subsidy."""
    search = minimize_scalar(bound, bounds=(0, 1), method="bounded", options={"xatol": tolerance})
    return min(float(search.fun), 1.0)  # at w = 1 no channel is ever used


class MarkovArms:
    """Channels that each face the subsidy alone. Arrays run over the distinct ones.

    A channel that is in use gains nothing by resting while it is good. So it is never used, or
    always, or in cycles of a rest and a visit that ends when it is first seen bad.
    """

    def __init__(
        self, availabilities: NDArray, speeds: NDArray, cost: float, dt: float, partial: bool = True
    ) -> None:
        (self.gamma, speed), kinds, self.counts = np.unique(
            [availabilities, speeds], axis=1, return_inverse=True, return_counts=True
        )
        self.first, self.cost, self.dt, self.partial = kinds.flat[0], cost, dt, partial
        self.relaxation_time = self.gamma / speed
        self.kept = np.exp(-dt / self.relaxation_time)  # of a belief's distance from γ, in a slot
        flips = per_time(1 / self.relaxation_time, dt)
        self.recovery_rate, self.failure_rate = self.gamma * flips, (1 - self.gamma) * flips

    def bound(self, episode_time: float = math.inf) -> float:
        """On the long-run gain, or on the gain in one episode from the stationary start."""

        def at(subsidy: float) -> float:
            excess = self.excess_gains(subsidy)
            head_start = self._head_start(subsidy + excess) / episode_time
            return float(subsidy + self.counts @ excess + head_start)

        return least_over_subsidies(at, 1e-12)

    def excess_gains(self, subsidy: float) -> NDArray:
        """Each channel's best gain less the subsidy, by bisection and rounded up."""
        low, high = np.maximum(self.gamma - subsidy, 0), np.full_like(self.gamma, 1 - subsidy)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            beaten = self._best_cycle(subsidy, middle) > 0
            low, high = np.where(beaten, middle, low), np.where(beaten, high, middle)
        return high

    def _visit(self, gain: NDArray) -> tuple[NDArray, NDArray]:
        """A visit's reward less `gain` times its length is affine in the belief on arrival.

        Return the intercept and the slope.
        """
        charge = gain - self.gamma
        length_if_bad = self.dt * (1 + self.recovery_rate / self.failure_rate)
        slope = self.relaxation_time - charge * self.kept / self.failure_rate
        return -charge * length_if_bad, slope

    def _best_cycle(self, subsidy: float, excess: NDArray) -> NDArray:
        """What the best cycle earns beyond the gain `subsidy + excess`."""
        if_bad, slope = self._visit(subsidy + excess)
        if not self.partial:  # the channel rests until it is seen to be good
            return if_bad + slope - self.cost - excess / self.recovery_rate

        def with_rest(rest: NDArray) -> NDArray:
            belief = -self.gamma * np.expm1(-rest / self.relaxation_time)
            return if_bad + slope * belief - self.cost - excess * rest

        # That is concave in the rest, and flat where the belief's rise just pays for the wait.
        ratio = slope * self.gamma / (self.relaxation_time * excess)
        best = self.relaxation_time * np.log(np.maximum(ratio, 1))
        if self.dt == 0:
            return with_rest(best)
        whole = self.dt * np.maximum(np.floor(best / self.dt), 1)
        return np.maximum(with_rest(whole), with_rest(whole + self.dt))

    def _head_start(self, gain: NDArray) -> float:
        """The channels' relative values when an episode begins. None is negative at its end."""
        if_bad, slope = self._visit(gain)
        if self.partial:
            idle = np.maximum(if_bad + slope * self.gamma - self.cost, 0)
        else:
            idle = self.gamma * np.maximum(if_bad + slope - self.cost, 0)
        in_use = self.gamma * np.maximum(if_bad + slope, 0)
        return float(self.counts @ idle + (in_use - idle)[self.first])
