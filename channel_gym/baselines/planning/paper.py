"""Planning for equal Markov channels: the paper's model, in some unit of time."""

from channel_gym.baselines.cool_off import CoolOff
from channel_gym.baselines.planning.rescaled import in_papers_units, rescaled
from channel_gym.baselines.whittle import WhittleIndex
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem
from channel_gym.solvers import TooLargeError, solve

_MOST_SOLVED = 4  # channels; beyond that the solver's grid is too coarse to beat cool-off


def plan(problem: Problem, seed: int) -> tuple[str, Policy] | None:
    if (paper := in_papers_units(problem)) is None:
        return None
    method, policy = _plan_on_paper(paper, seed)
    return method, rescaled(problem, policy)


def _plan_on_paper(problem: Problem, seed: int) -> tuple[str, Policy]:
    if not problem.partial:
        return "whittle", WhittleIndex(problem)
    cool_off = CoolOff(problem, seed=seed)
    if cool_off.switches and 2 < problem.model.width <= _MOST_SOLVED:
        try:
            solution = solve(problem)
        except TooLargeError:
            return "cool-off", cool_off
        if solution.upper - solution.lower < 5e-4 and problem.model.switch_cost > 0:
            return "solved", solution.policy
    return "cool-off", cool_off
