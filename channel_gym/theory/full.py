"""Full observation: Theorem 1, the Whittle indices, and a watched channel's rates.

One formula serves slots and continuous time, where dt = 0.
"""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exprel

from channel_gym._utils import checks, limits
from channel_gym._utils.estimate import Rates
from channel_gym.models.channel_model import ChannelModel


def switch_to_good_rates(model: ChannelModel, dt: float = 0.0) -> Rates:
    """Return the exact rates of the policy that leaves a bad channel whenever another is good.

    This is `SwitchToGood`, the paper's π^(a), which needs full observation. Its rates are::

        switch rate = μ (1 − (1 − γ)^(n − 1))
        good time   = γ + γ · switch rate

    In continuous time the second equals 1 − (1 − γ)^n. In slots, (1 − γ)(1 − exp(−dt/γ))/dt takes
    the place of μ.

    Args:
        model: The paper's model. Its switching cost plays no part.
        dt: The length of a slot, or 0 for continuous time.

    Returns:
        The share of time on a good channel, and the switches per unit of time.

    Raises:
        ValueError: The model is not the paper's, or `dt` is out of range.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> rates = theory.switch_to_good_rates(ChannelModel(2, availability=0.4))
        >>> rates.good_time.round(3).tolist(), rates.switch_rate.round(3).tolist()
        ([0.64], [0.6])

    References:
        Theorem 1 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888.
    """
    n, gamma, _ = model.paper_parameters()
    another_is_good = -math.expm1((n - 1) * math.log1p(-gamma))
    switch_rate = another_is_good * float(failure_rate(gamma, dt))
    return Rates.exactly(gamma + gamma * switch_rate, switch_rate)


def full_observation_gain(model: ChannelModel, dt: float = 0.0) -> float:
    """Return the optimal gain when every channel's state is seen.

    If c < γ, it is optimal to leave a bad channel whenever another is good. In continuous time that
    earns::

        g = 1 − (1 − γ)^n − c (1 − γ − (1 − γ)^n) / γ

    Otherwise it is optimal never to switch, which earns γ. In slots, the gain of switching comes
    from `switch_to_good_rates`.

    Args:
        model: The paper's model.
        dt: The length of a slot, or 0 for continuous time.

    Returns:
        The optimal gain.

    Raises:
        ValueError: The model is not the paper's, or `dt` is out of range.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> model = ChannelModel(2, availability=0.4, switch_cost=0.04)
        >>> round(theory.full_observation_gain(model), 3)
        0.616

    References:
        Theorem 1 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888.
    """
    _, gamma, cost = model.paper_parameters()
    return max(gamma, switch_to_good_rates(model, dt).gain(cost).value)


def whittle_indices(model: ChannelModel) -> NDArray[np.float64]:
    """Return the Whittle indices of a channel under full observation.

    A state's index is the subsidy for being idle at which using the channel and leaving it idle
    are equally good. With c capped at γ, the indices are::

                idle           in use
        bad     0              cγ
        good    γ − c + cγ     γ

    They are rewards per step of the uniformised chain. Divide them by γ for rates per unit of time.

    Args:
        model: The paper's model. Its number of channels plays no part.

    Returns:
        A 2 × 2 array, read as `indices[is_good, is_in_use]`.

    Raises:
        ValueError: The model is not the paper's.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> model = ChannelModel(availability=0.4, switch_cost=0.04)
        >>> theory.whittle_indices(model).round(3).tolist()
        [[0.0, 0.016], [0.376, 0.4]]

    References:
        Wang, Nazarathy and Taimre (2021), arXiv:2101.03888.
    """
    _, gamma, cost = model.paper_parameters()
    cost = min(cost, gamma)  # from there on, both middle indices are γ²
    return np.array([[0, cost * gamma], [cost * gamma + (gamma - cost), gamma]])


def per_time(rate: ArrayLike, dt: float) -> NDArray:
    """Return (1 − exp(−rate·dt)) / dt: the chance of an event in a slot, per unit time."""
    dt = checks.number("dt", dt, 0, limits.DT[1])
    return np.multiply(rate, exprel(-np.multiply(rate, dt)))


def failure_rate(availability: ArrayLike, dt: float) -> NDArray:
    """How often a channel that is watched while good is seen to have failed. It is μ at dt = 0."""
    return np.subtract(1, availability) * per_time(np.divide(1, availability), dt)
