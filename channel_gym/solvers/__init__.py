"""Average-reward dynamic programming and exact evaluation.

`solve` finds the optimal gain and an optimal policy for the paper's model and for models in
discrete time. `exact_rates` evaluates a policy from its Markov chain, without simulation.
`one_arm_indices` and `write_pomdp` serve to check results by other means. For a model that no
solver covers, use `channel_gym.evaluation.best_possible`. The manual has the methods.
"""

from channel_gym.solvers.discrete.arms import one_arm_indices
from channel_gym.solvers.dispatch import solve
from channel_gym.solvers.exact import exact_rates
from channel_gym.solvers.pomdp_file import write_pomdp
from channel_gym.solvers.solution import Solution, TooLargeError

__all__ = ["Solution", "TooLargeError", "exact_rates", "one_arm_indices", "solve", "write_pomdp"]
