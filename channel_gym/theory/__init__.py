"""Closed forms and bounds for the paper's model.

The model has n independent channels, each good for a share γ of the time, and a switch costs c. A
bad channel recovers at rate 1 and a good one fails at rate μ = 1/γ − 1. These functions give the
optimal gain and the Whittle indices under full observation, and the gain and the best threshold of
call-gapping under partial observation. The manual's page on theory derives them.

Every function takes a `ChannelModel`, and refuses one that is not the paper's: the channels must be
identical and of speed 1, with exponential holding times and a known availability. Where there is a
`dt`, it is the length of a slot, and 0 means continuous time.
"""

from channel_gym.theory.bounds import upper_bounds
from channel_gym.theory.full import full_observation_gain, switch_to_good_rates, whittle_indices
from channel_gym.theory.gapping import (
    best_call_gapping_gain,
    best_tau,
    break_even_cost,
    call_gapping_gain,
    call_gapping_rates,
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
