"""Simulating a policy in order to tune it."""

from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import Purpose
from channel_gym.policies.base import Predictor
from channel_gym.problem import Problem
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import Windows

EFFORTS = (1, 3, 9)  # of the rounds of a search, each on fewer or closer candidates than the last
_STEPS_PER_EFFORT = 250_000


def simulated_rates(policy: Predictor, problem: Problem, seed: int, effort: int) -> Rates:
    """One seed and effort give common random numbers, which training and evaluation never meet."""
    windows = Windows(problem, seed, Purpose.TUNING, effort * _STEPS_PER_EFFORT, brief=True)
    return roll_out(policy, problem, windows)
