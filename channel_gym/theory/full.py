"""Full observation: Theorem 1 and the Whittle indices."""

import math

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.estimate import Rates
from channel_gym.models.channel_model import ChannelModel
from channel_gym.theory.clock import failure_rate


def switch_to_good_rates(model: ChannelModel, dt: float = 0.0) -> Rates:
    """The rates of the paper's π^(a), which leaves a bad channel whenever another is good."""
    n, gamma, _ = model.paper_parameters()
    another_is_good = -math.expm1((n - 1) * math.log1p(-gamma))
    switch_rate = another_is_good * float(failure_rate(gamma, dt))
    return Rates.exactly(gamma + gamma * switch_rate, switch_rate)


def full_observation_gain(model: ChannelModel, dt: float = 0.0) -> float:
    """Theorem 1: the gain of π*, which is π^(a) if c < γ and otherwise never switches."""
    _, gamma, cost = model.paper_parameters()
    return max(gamma, switch_to_good_rates(model, dt).gain(cost).value)


def whittle_indices(model: ChannelModel) -> NDArray[np.float64]:
    """The indices, as `indices[is_good, is_in_use]`. They are per uniformised step: γ × a rate."""
    _, gamma, cost = model.paper_parameters()
    cost = min(cost, gamma)  # from there on, both middle indices are γ²
    return np.array([[0, cost * gamma], [cost * gamma + (gamma - cost), gamma]])
