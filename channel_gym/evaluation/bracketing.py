"""The best possible gain of any problem."""

from typing import Any

from channel_gym._utils import checks
from channel_gym._utils.seeding import check_seed
from channel_gym.baselines import Planner
from channel_gym.evaluation.ends import earned_by, in_hindsight, relaxed, staying
from channel_gym.evaluation.hindsight import require_timed_episodes
from channel_gym.evaluation.optimum import Optimum, narrowest
from channel_gym.methods import OPTIMA, first_answer
from channel_gym.problem import Problem
from channel_gym.solvers.bracket import Bracket


def best_possible(problem: Any, *, restrict: bool | None = None, seed: int = 0) -> Optimum:
    """Solve the problem, or give the narrowest bracket that fits the limits.

    With `restrict=True`, on the paper's model, the answer is the best among policies that leave
    only a bad channel, and for the highest belief. Otherwise it covers all policies.
    """
    problem, seed = Problem.of(problem), check_seed(seed)
    checks.one_of("restrict", restrict, (None, False, True))
    require_timed_episodes(problem)
    optimum: Optimum | None = first_answer(OPTIMA, problem, bool(restrict), seed)
    if optimum is not None:
        return optimum
    if restrict:
        raise ValueError("restrict is for equal Markov channels; leave it out for this model")
    bounds, why = _bounds(problem)
    if why:
        bounds += in_hindsight(problem, seed)
    planner = earned_by(Planner(problem, seed=seed), seed)
    return narrowest([planner, staying(problem, seed), *bounds], None, why)


def beside_scores(problem: Problem, seed: int, scored: list[Bracket]) -> Optimum | None:
    """`best_possible` for a comparison, which has `scored` the planner and hindsight itself."""
    optimum: Optimum | None = first_answer(OPTIMA, problem, False, seed)
    if optimum is not None:
        return optimum
    bounds, why = _bounds(problem)
    return None if why else narrowest([*scored, staying(problem, seed), *bounds])


def _bounds(problem: Problem) -> tuple[list[Bracket], str]:
    """Those that fit, and why there is no tighter one."""
    ceiling = Bracket("always being on the best channel", upper=problem.channels.ceiling)
    reached = problem.model.width == 1 or (problem.model.switch_cost == 0 and problem.continuous)
    if reached and ceiling.upper < 1:
        return [ceiling], ""
    bounds, why = relaxed(problem)
    return [ceiling, *bounds], why
