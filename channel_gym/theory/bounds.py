"""Gains that no policy can exceed under partial observation."""

import math
from dataclasses import replace

from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammainc

from channel_gym.models.channel_model import ChannelModel
from channel_gym.theory.full import full_observation_gain
from channel_gym.theory.partial import best_call_gapping_gain


def upper_bounds(model: ChannelModel, dt: float = 0.0) -> dict[str, float]:
    """Three bounds by name. Which is the tightest depends on the model."""
    parameters = model.paper_parameters()
    unlimited = best_call_gapping_gain(replace(model, n_channels=math.inf), dt)
    return {
        "full observation": full_observation_gain(model, dt),
        "infinitely many channels": unlimited,
        # A slotted policy is a continuous-time policy too, so this holds for any dt.
        "Lagrangian": unlimited if model.infinite else _lagrangian(*parameters),
    }


def _lagrangian(n: int, gamma: float, cost: float) -> float:
    """Use one channel on average, not at every moment, and pay an idle channel the subsidy w."""

    def bound(w: float) -> float:
        return n * max(gamma - w, _gain_over_idling(gamma, cost, w)) + w

    search = minimize_scalar(bound, bounds=(0, 1), method="bounded", options={"xatol": 1e-13})
    return min(float(search.fun), bound(0), bound(1))


def _gain_over_idling(gamma: float, cost: float, w: float) -> float:
    """The most that one channel earns above w by resting for σ = γu after each bad sighting."""
    period = gamma**2 / (1 - gamma)  # the good time that a look finds after an endless rest
    if (1 - w) * period <= cost:
        return 0.0
    if cost == 0:
        return (1 - w) * gamma

    def slope(log_u: float) -> float:
        u = math.exp(log_u)
        return cost * (1 + period / gamma * math.exp(-u)) - (1 - w) * period * gammainc(2, u)

    u = math.exp(brentq(slope, -400, 7, maxiter=1000))
    found = -period * math.expm1(-u)
    return ((1 - w) * found - cost) / (gamma * u + found)
