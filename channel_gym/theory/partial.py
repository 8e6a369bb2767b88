"""Partial observation: Theorem 2's best threshold, and what the paper derives from it."""

import math
from dataclasses import replace

from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammainc

from channel_gym._utils import checks
from channel_gym.models.channel_model import ChannelModel
from channel_gym.theory.clock import whole_slots
from channel_gym.theory.full import full_observation_gain
from channel_gym.theory.gapping import call_gapping_gain


def break_even_cost(model: ChannelModel, observation: str = "partial") -> float:
    """The cost from which no switch pays: γ under full observation, and γ² under partial."""
    checks.one_of("observation", observation, ("partial", "full"))
    _, gamma, _ = model.paper_parameters()
    # In floating point 0.4² is a hair above 0.16, which is meant to be on the threshold.
    return gamma if observation == "full" else gamma**2 * (1 - 1e-15)


def best_tau(model: ChannelModel, dt: float = 0.0) -> float:
    """The best call-gapping threshold: infinite if no switch pays, and 0 where that is a limit."""
    n, gamma, cost = model.paper_parameters()
    if n == 1 or cost >= break_even_cost(model):
        return math.inf
    if model.infinite or cost == 0:
        return whole_slots(0.0, dt)
    tau = _two_channel_tau(gamma, cost)
    if dt or n > 2:
        search = minimize_scalar(
            lambda log_tau: -call_gapping_gain(model, math.exp(log_tau)),
            bounds=(math.log(tau) - 25, math.log(tau)),  # more channels never lengthen it
            method="bounded",
        )
        tau = math.exp(search.x)
    if not dt:
        return tau
    slots = range(max(1, int(tau / dt) - 2), int(tau / dt) + 3)
    return max((k * dt for k in slots), key=lambda time: call_gapping_gain(model, time, dt))


def best_call_gapping_gain(model: ChannelModel, dt: float = 0.0) -> float:
    """The gain at `best_tau`: Theorem 2's g* at n = 2 and n = ∞."""
    return call_gapping_gain(model, best_tau(model, dt), dt)


def value_of_information(model: ChannelModel) -> float:
    """What seeing every channel adds to the gain of the best call-gapping policy."""
    return full_observation_gain(model) - best_call_gapping_gain(model)


def robustness_ratio(model: ChannelModel, perceived_availability: float) -> float:
    """The share of the best call-gapping gain that is left if τ is tuned for the wrong γ."""
    best = best_call_gapping_gain(model)
    tau = best_tau(replace(model, availability=perceived_availability))
    return call_gapping_gain(model, tau) / best


def _two_channel_tau(gamma: float, cost: float) -> float:
    """Solve Theorem 2's equation for u = τ/γ, rearranged into sums of positive terms."""

    def excess(log_u: float) -> float:
        u = math.exp(log_u)
        rising = 2 * (1 - gamma) * gammainc(2, u) + gamma * math.expm1(-u) ** 2
        falling = 2 * math.exp(-u) * (1 + u * (1 - gamma))
        return (gamma**2 - cost) * rising / falling - cost

    return gamma * math.exp(brentq(excess, -400, 5, xtol=1e-14, maxiter=1000))
