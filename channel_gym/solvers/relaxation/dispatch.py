"""Choosing the bound."""

from functools import lru_cache

from channel_gym.methods import BOUNDS, first_answer, what_is_lacking
from channel_gym.problem import Problem
from channel_gym.solvers.bracket import Bracket
from channel_gym.solvers.solution import TooLargeError


@lru_cache(maxsize=32)
def relaxation_bound(problem: Problem) -> Bracket:
    """The bound that covers the problem. If none does, raise `TooLargeError` at once."""
    bound: Bracket | None = first_answer(BOUNDS, problem)
    if bound is None:
        raise TooLargeError(what_is_lacking(BOUNDS, problem))
    return bound
