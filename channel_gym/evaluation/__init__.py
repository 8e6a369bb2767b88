"""Scoring policies, finding the best possible score, benchmarking algorithms, and figures.

A policy is scored by its gain, exactly where that is possible and otherwise with a 95% confidence
interval. `evaluate` scores one policy, and `compare` sets policies beside the tuned baselines and
the optimum, which `best_possible` finds or brackets. `benchmark` trains and scores a learning
algorithm on a suite of tasks. The functions whose names begin with `plot_` return Matplotlib
figures. The manual's page on evaluation has the methods.
"""

from channel_gym._utils.exports import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
