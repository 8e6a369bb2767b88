"""Choosing the bound."""

from functools import lru_cache

from channel_gym.problem import Problem
from channel_gym.solvers.relaxation import markov, renewal
from channel_gym.solvers.solution import Bound, TooLargeError


@lru_cache(maxsize=32)
def relaxation_bound(problem: Problem) -> Bound:
    """The bound that covers the problem. If none does, raise `TooLargeError` at once."""
    model = problem.model
    if problem.trace is not None:
        raise TooLargeError("a trace has no model that a controller could be told more of")
    if model.is_markov:
        return markov.known_availability(problem)
    if model.shape == 1:
        return markov.unknown_availability(problem)
    if model.alike and problem.partial and not (problem.continuous or model.availability_spread):
        return renewal.ages_revealed(problem)
    raise TooLargeError(
        "for spells that are not exponential, what would fit is equal channels of a known "
        "availability, in slots and under partial observation"
    )
