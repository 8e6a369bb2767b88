"""Scores with their intervals, comparisons and pictures. docs/evaluation.md has the methods."""

from channel_gym.estimate import Estimate, Rates
from channel_gym.evaluation.bracketing import best_possible
from channel_gym.evaluation.comparison import Comparison, compare
from channel_gym.evaluation.hindsight import hindsight_bound
from channel_gym.evaluation.optimum import Optimum
from channel_gym.evaluation.pictures.regions import plot_switching_regions
from channel_gym.evaluation.pictures.regret import plot_comparison
from channel_gym.evaluation.pictures.suite import plot_benchmark
from channel_gym.evaluation.pictures.trace import plot_trace
from channel_gym.evaluation.score import Score, evaluate
from channel_gym.evaluation.suite.entry import Entry
from channel_gym.evaluation.suite.harness import benchmark
from channel_gym.evaluation.suite.protocol import BUDGET
from channel_gym.evaluation.suite.references import Reference
from channel_gym.evaluation.suite.reports import standings
from channel_gym.progress import show_progress

__all__ = [
    "BUDGET",
    "Comparison",
    "Entry",
    "Estimate",
    "Optimum",
    "Rates",
    "Reference",
    "Score",
    "benchmark",
    "best_possible",
    "compare",
    "evaluate",
    "hindsight_bound",
    "plot_benchmark",
    "plot_comparison",
    "plot_switching_regions",
    "plot_trace",
    "show_progress",
    "standings",
]
