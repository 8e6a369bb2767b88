"""Choosing the solver."""

import warnings
from typing import Any

from channel_gym._utils import checks
from channel_gym.methods import SOLVERS, first_answer, suitable
from channel_gym.problem import Problem
from channel_gym.solvers.solution import Solution


def solve(problem: Any, *, restrict: bool | None = None, max_iterations: int = 10**6) -> Solution:
    """Find the best gain and a best policy, or raise `TooLargeError` at once.

    Args:
        problem: A `Problem`, an environment or a task's name. It must be the paper's model.
        restrict: Under partial observation, leave only a bad channel, and only for the highest
            belief. By default this is in force from four channels on.
        max_iterations: Past this the solver warns, and returns wider bounds.
    """
    problem = Problem.of(problem)
    if not suitable(SOLVERS, problem):
        problem.paper_parameters()  # which refuses, and says what is covered
    checks.one_of("restrict", restrict, (None, False, True))
    checks.integer("max_iterations", max_iterations, 1, 10**9)
    solution: Solution = first_answer(SOLVERS, problem, restrict, max_iterations)
    if not solution.converged:
        warnings.warn(
            f"the solver did not converge in {solution.iterations:,} iterations; the best gain is "
            f"between {solution.lower:.6f} and {solution.upper:.6f}",
            RuntimeWarning,
            stacklevel=2,
        )
    return solution
