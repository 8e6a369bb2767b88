"""The best gain on equal Markov channels, where the solver and the closed forms apply."""

from contextlib import suppress
from dataclasses import replace

from channel_gym import theory
from channel_gym._utils.estimate import Estimate
from channel_gym.baselines import CallGapping, CoolOff, WhittleIndex
from channel_gym.baselines.planning.rescaled import in_papers_units, rescaled
from channel_gym.evaluation.ends import relaxed, staying
from channel_gym.evaluation.optimum import Optimum, narrowest, of_solution
from channel_gym.problem import Problem
from channel_gym.solvers import Solution, TooLargeError, solve
from channel_gym.solvers.bracket import Bracket
from channel_gym.theory.gapping import has_formula

_CLOSED = 1e-9
_NARROW = 2e-5  # no bound from extra information would improve on this
_SWITCHES = 40_000_000


def best_on_paper(problem: Problem, restrict: bool, seed: int) -> Optimum | None:
    if (paper := in_papers_units(problem)) is None:
        return None
    optimum = _best(paper, restrict, seed)
    return replace(optimum, policy=rescaled(problem, optimum.policy))


def _best(problem: Problem, restrict: bool, seed: int) -> Optimum:
    model, dt = problem.model, problem.dt
    # With more channels the restricted solver gives the better policy, and signals the bound.
    restricted = restrict or (problem.partial and model.width > (3 if problem.continuous else 4))
    solution = _solution(problem, restricted)
    if solution is not None and (restrict or _is_final(solution)):
        return of_solution(solution)
    if not problem.partial:
        gain = theory.full_observation_gain(model, dt)
        return Optimum(gain, gain, gain, True, True, "Theorem 1", WhittleIndex(problem))
    known = _closed_forms(problem, seed)
    if min(each.upper for each in known) - max(each.gain for each in known) <= _CLOSED:
        return narrowest(known, solution)
    if solution is None and not restricted:
        solution = _solution(problem, restrict=True)
    if solution is not None:
        known.append(Bracket.of_policy(solution))
        if solution.guaranteed and not solution.restricted:
            known.append(Bracket(solution.method, upper=solution.upper))
    bounds, why = relaxed(problem)
    if solution is None or solution.upper - solution.lower > 2e-4:
        cool_off = CoolOff(problem, seed=seed)
        earned = cool_off.simulate(_SWITCHES, seed).gain(model.switch_cost)
        known.append(Bracket.earned("tuned cool-off", earned, "simulated", cool_off))
    return narrowest(known + bounds, solution, why)


def _solution(problem: Problem, restrict: bool) -> Solution | None:
    with suppress(TooLargeError):
        return solve(problem, restrict=restrict)
    return None


def _is_final(solution: Solution) -> bool:
    narrow = solution.upper - solution.lower <= _NARROW
    return narrow and solution.guaranteed and not solution.restricted


def _closed_forms(problem: Problem, seed: int) -> list[Bracket]:
    model, dt = problem.model, problem.dt
    bounds = [
        Bracket(f"the bound '{name}'", upper=value)
        for name, value in theory.upper_bounds(model, dt).items()
    ]
    if not has_formula(model):
        free_looks = problem.continuous and model.switch_cost == 0
        if not free_looks:
            return [staying(problem, seed), *bounds]
        # Ever quicker rounds find any good channel at once, whatever the number of channels.
        gain, policy = theory.full_observation_gain(model), CallGapping(problem, 1e-3)
    else:
        gain, policy = theory.best_call_gapping_gain(model, dt), CallGapping(problem, seed=seed)
    if model.width == 2 and problem.continuous and not model.infinite:
        bounds.append(Bracket("the proof that it is optimal for two channels", upper=gain))
    return [Bracket.earned("call-gapping", Estimate(gain), "exact", policy), *bounds]
