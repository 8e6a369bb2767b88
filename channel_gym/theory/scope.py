"""Which problems the closed forms describe."""

from channel_gym.problem import Problem


def has_closed_forms(problem: Problem) -> bool:
    """They are for the paper's model. A trace's fitted model only supplies beliefs."""
    return problem.is_paper
