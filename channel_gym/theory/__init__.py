"""Closed forms and bounds for the paper's model. docs/theory.md derives them.

Every function refuses a model that is not the paper's. `dt=0` means continuous time.
"""

from channel_gym.theory.bounds import upper_bounds
from channel_gym.theory.full import (
    full_observation_gain,
    switch_to_good_rates,
    whittle_indices,
)
from channel_gym.theory.gapping import call_gapping_gain, call_gapping_rates
from channel_gym.theory.partial import (
    best_call_gapping_gain,
    best_tau,
    break_even_cost,
    robustness_ratio,
    value_of_information,
)

__all__ = [
    "best_call_gapping_gain",
    "best_tau",
    "break_even_cost",
    "call_gapping_gain",
    "call_gapping_rates",
    "full_observation_gain",
    "robustness_ratio",
    "switch_to_good_rates",
    "upper_bounds",
    "value_of_information",
    "whittle_indices",
]
