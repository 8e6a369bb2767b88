"""Solvers for the models in discrete time. docs/discrete-solvers.md has the methods.

Each gives *values*, on which a policy acts greedily, and a guaranteed upper bound.
"""
