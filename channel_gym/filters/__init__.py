"""Bayes filters: all that the observations so far say of the channels. docs/planner.md has more."""
