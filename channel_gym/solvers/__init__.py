"""Average-reward dynamic programming. docs/solvers.md has the methods."""

from channel_gym.solvers.chain import exact_rates
from channel_gym.solvers.dispatch import solve
from channel_gym.solvers.one_arm import one_arm_indices
from channel_gym.solvers.pomdp_file import write_pomdp
from channel_gym.solvers.solution import Solution, TooLargeError

__all__ = ["Solution", "TooLargeError", "exact_rates", "one_arm_indices", "solve", "write_pomdp"]
