"""Score the paper's policies on both clocks and under both kinds of observation."""

from channel_gym import Problem
from channel_gym.evaluation import compare, show_progress

for observation in ("partial", "full"):
    for continuous in (False, True):
        problem = Problem(
            n_channels=3,
            availability=0.4,
            switch_cost=0.04,
            observation=observation,
            continuous=continuous,
        )
        with show_progress():
            comparison = compare(problem)
        print(comparison, end="\n\n\n")
