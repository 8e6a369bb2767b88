"""Which problems the closed forms describe."""

from channel_gym._utils import limits
from channel_gym.problem import Problem


def has_closed_forms(problem: Problem) -> bool:
    """They are for the paper's model. A trace's fitted model only supplies beliefs."""
    return problem.is_paper


def as_paper(problem: Problem) -> Problem | None:
    """Equal Markov channels of any speed are the paper's, with time in another unit."""
    model = problem.model
    if problem.trace is not None or not (model.is_markov and model.alike):
        return None
    speed = float(model.speeds[0])
    cost, dt = model.switch_cost * speed, problem.dt * speed
    if cost > limits.SWITCH_COST[1] or not (dt == 0 or limits.DT[0] <= dt <= limits.DT[1]):
        return None
    return problem.replace(speed=1.0, switch_cost=cost, dt=None if problem.continuous else dt)
