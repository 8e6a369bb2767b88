"""A bound for a hidden hopping order: tell the controller the order."""

from channel_gym.problem import Problem
from channel_gym.solvers.bracket import Bracket
from channel_gym.solvers.dispatch import solve


def order_revealed(problem: Problem) -> Bracket:
    """All known orders are one problem, with the channels numbered differently."""
    return Bracket("revealing the order", upper=solve(problem.replace(order=None)).upper)
