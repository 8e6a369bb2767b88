"""Bayes filters: all that the observations so far say of the channels. docs/planner.md has more."""

from channel_gym.filters.base import Filter
from channel_gym.filters.markov import MarkovFilter
from channel_gym.filters.renewal import RenewalFilter
from channel_gym.filters.unknown import UnknownFilter
from channel_gym.problem import Problem

_KINDS = (MarkovFilter, UnknownFilter, RenewalFilter)


def filter_for(problem: Problem) -> Filter:
    return next(kind for kind in _KINDS if kind.covers(problem))(problem)
