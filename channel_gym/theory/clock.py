"""What lets one formula serve slots and continuous time (dt = 0)."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exprel

from channel_gym._utils import checks, limits


def per_time(rate: ArrayLike, dt: float) -> NDArray:
    """Return (1 − exp(−rate·dt)) / dt: the chance of an event in a slot, per unit time."""
    dt = checks.number("dt", dt, 0, limits.DT[1])
    return np.multiply(rate, exprel(-np.multiply(rate, dt)))


def failure_rate(availability: ArrayLike, dt: float) -> NDArray:
    """How often a channel that is watched while good is seen to have failed. It is μ at dt = 0."""
    return np.subtract(1, availability) * per_time(np.divide(1, availability), dt)


def whole_slots(time: float, dt: float) -> float:
    """Round a threshold up to the slot's end at which it takes effect."""
    return max(1, math.ceil(time / dt - 1e-9)) * dt if dt and time < math.inf else time
