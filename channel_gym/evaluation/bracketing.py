"""Choosing the solvers, bounds and policies that cover a problem."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from channel_gym import theory
from channel_gym._utils import checks
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.progress import note
from channel_gym._utils.seeding import check_seed
from channel_gym.baselines import BestFixed, CallGapping, CoolOff, Planner, WhittleIndex
from channel_gym.baselines.planning.rescaled import Rescaled
from channel_gym.evaluation.hindsight import hindsight_bound, require_timed_episodes
from channel_gym.evaluation.optimum import Earned, Optimum, bracket, of_solution
from channel_gym.evaluation.score import STEPS, score_all
from channel_gym.problem import Problem
from channel_gym.solvers import Solution, TooLargeError, solve
from channel_gym.solvers.relaxation.dispatch import relaxation_bound
from channel_gym.solvers.solution import Bound
from channel_gym.theory.gapping import has_formula
from channel_gym.theory.scope import as_paper

_CLOSED = 1e-9
_NARROW = 2e-5  # no bound from extra information would improve on this
_SWITCHES = 40_000_000
_PLANNER_EFFORT = 2.5
_MOST_IN_HINDSIGHT = 200  # channels; with more it takes minutes to say that the bound is near 1


def best_possible(problem: Any, *, restrict: bool | None = None, seed: int = 0) -> Optimum:
    """Solve the problem, or give the narrowest bracket that fits the limits.

    With `restrict=True`, on the paper's model, the answer is the best among policies that leave
    only a bad channel, and for the highest belief. Otherwise it covers all policies.
    """
    problem, seed = Problem.of(problem), check_seed(seed)
    checks.one_of("restrict", restrict, (None, False, True))
    require_timed_episodes(problem)
    if (paper := as_paper(problem)) is not None:
        optimum = _on_paper(paper, bool(restrict), seed)
        if paper == problem:
            return optimum
        return replace(optimum, policy=Rescaled(problem, optimum.policy))
    if restrict:
        raise ValueError("restrict is for equal Markov channels; leave it out for this model")
    bounds, why = _bounds_off_paper(problem)
    if why and problem.model.width <= _MOST_IN_HINDSIGHT:
        hindsight = hindsight_bound(problem, seed=seed).gain.high
        bounds.append(Bound(hindsight, False, "the best schedule in hindsight"))
    planner = Planner(problem, seed=seed)
    return bracket([_earned_by(planner, seed), _staying(problem, seed)], bounds, None, why)


def beside_scores(problem: Problem, seed: int, planner: Earned | None) -> Optimum | None:
    """`best_possible` for a comparison, which has scored the planner and hindsight itself."""
    if planner is None or as_paper(problem) is not None:
        return best_possible(problem, seed=seed)
    bounds, why = _bounds_off_paper(problem)
    return None if why else bracket([planner, _staying(problem, seed)], bounds)


def _on_paper(problem: Problem, restrict: bool, seed: int) -> Optimum:
    model, dt = problem.model, problem.dt
    # With more channels the restricted solver gives the better policy, and signals the bound.
    restricted = restrict or (problem.partial and model.width > (3 if problem.continuous else 4))
    solution = _solution(problem, restricted)
    if solution is not None and (restrict or _is_final(solution)):
        return of_solution(solution)
    if not problem.partial:
        gain = theory.full_observation_gain(model, dt)
        return Optimum(gain, gain, gain, True, True, "Theorem 1", WhittleIndex(problem))

    policies, bounds = _closed_forms(problem, seed)
    if min(each.value for each in bounds) - max(each.gain.value for each in policies) <= _CLOSED:
        return bracket(policies, bounds, solution)
    if solution is None and not restricted:
        solution = _solution(problem, restrict=True)
    if solution is not None:
        how = "solved" if solution.guaranteed else "extrapolated"
        earned = Estimate(solution.gain, solution.gain - solution.lower)
        policies.append(Earned("the solver's policy", earned, how, solution.policy))
        if solution.guaranteed and not solution.restricted:
            bounds.append(Bound(solution.upper, True, solution.method))
    relaxation, why = _relaxation(problem)
    if solution is None or solution.upper - solution.lower > 2e-4:
        cool_off = CoolOff(problem, seed=seed)
        earned = cool_off.simulate(_SWITCHES, seed).gain(model.switch_cost)
        policies.append(Earned("tuned cool-off", earned, "simulated", cool_off))
    return bracket(policies, bounds + relaxation, solution, why)


def _solution(problem: Problem, restrict: bool) -> Solution | None:
    with suppress(TooLargeError):
        return solve(problem, restrict=restrict)
    return None


def _is_final(solution: Solution) -> bool:
    narrow = solution.upper - solution.lower <= _NARROW
    return narrow and solution.guaranteed and not solution.restricted


def _closed_forms(problem: Problem, seed: int) -> tuple[list[Earned], list[Bound]]:
    model, dt = problem.model, problem.dt
    bounds = [
        Bound(value, True, f"the bound '{name}'")
        for name, value in theory.upper_bounds(model, dt).items()
    ]
    if not has_formula(model):
        free_looks = problem.continuous and model.switch_cost == 0
        if not free_looks:
            return [_staying(problem, seed)], bounds
        # Ever quicker rounds find any good channel at once, whatever the number of channels.
        gain, policy = theory.full_observation_gain(model), CallGapping(problem, 1e-3)
    else:
        gain, policy = theory.best_call_gapping_gain(model, dt), CallGapping(problem, seed=seed)
    if model.width == 2 and problem.continuous and not model.infinite:
        bounds.append(Bound(gain, True, "the proof that it is optimal for two channels"))
    return [Earned("call-gapping", Estimate(gain), "exact", policy)], bounds


def _relaxation(problem: Problem) -> tuple[list[Bound], str]:
    try:
        return [relaxation_bound(problem)], ""
    except TooLargeError as refusal:
        note(f"The bracket will be wide, as {refusal}.")
        return [], str(refusal)


def _bounds_off_paper(problem: Problem) -> tuple[list[Bound], str]:
    model = problem.model
    if problem.trace is not None:
        return [Bound(1.0, True, "always having a good channel")], "a trace has no true model"
    shifts, weights = np.polynomial.legendre.leggauss(min(model.width // 2 + 1, 64))
    availabilities = model.availabilities + model.availability_spread * shifts[:, None]
    all_bad = np.prod(1 - availabilities, axis=1)
    some_good = Bound(1 - float(all_bad @ weights) / 2, True, "the time when some channel is good")
    if model.width == 1 or (model.switch_cost == 0 and problem.continuous):
        return [some_good], ""
    relaxation, why = _relaxation(problem)
    return [some_good, *relaxation], why


def _staying(problem: Problem, seed: int) -> Earned:
    policy = BestFixed(problem)
    score = score_all([policy], problem, seed, STEPS)
    return Earned("staying on the best channel", score.gain, score.method, policy)


def _earned_by(planner: Planner, seed: int) -> Earned:
    """Several times the usual simulation, as its interval widens the bracket."""
    steps = int(_PLANNER_EFFORT * STEPS * min(1, 300 / planner.work))
    score = score_all([planner], planner.problem, seed, max(steps, 1))
    return Earned("the planner", score.gain, score.method, planner)
