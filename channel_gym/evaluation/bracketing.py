"""Putting together the bracket on the best gain of any problem.

Policies give lower ends and bounds give upper ends, and `narrowest` takes the best of each. Equal
Markov channels and the models in discrete time have more ends to offer, and a row in `OPTIMA`.
"""

import math
import warnings
from contextlib import suppress
from dataclasses import replace

from channel_gym import theory
from channel_gym._utils import checks, effort
from channel_gym._utils.progress import note
from channel_gym._utils.seeding import check_seed
from channel_gym.baselines.call_gapping import CallGapping
from channel_gym.baselines.cool_off import CoolOff
from channel_gym.baselines.planner import Planner
from channel_gym.baselines.staying import BestFixed
from channel_gym.baselines.whittle import WhittleIndex
from channel_gym.envs.policy import Policy
from channel_gym.evaluation.hindsight import hindsight_bound, require_timed_episodes
from channel_gym.evaluation.optimum import SOLVED, Optimum, narrowest, of_solution, width
from channel_gym.evaluation.scoring import Paths, score_on
from channel_gym.methods import Method, Table, first_answer, suitable
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.score import Score
from channel_gym.rollouts.windows import STEPS
from channel_gym.solvers.dispatch import DISCRETE_SOLVERS, NO_RESTRICTION, relaxation_bound, solve
from channel_gym.solvers.equivalent import Equivalent, Rewritten, rewritten
from channel_gym.solvers.solution import Bracket, Solution, TooLargeError
from channel_gym.theory.gapping import has_formula

# Knowing the whole future is worth more than this, so hindsight would be no tighter.
_NARROW = 0.005
_CLOSED = 1e-9
_SOLVER_IS_ENOUGH = 2e-5  # no bound from extra information would improve on this
_SWITCHES = 40_000_000
_NARROW_IN_DISCRETE_TIME = 1e-3
# No other way to write a model could narrow its bracket by more. Equal channels get a grid that is
# so fine that the other way has not beaten it.
_SAME_ANSWER, _SAME_IF_EQUAL = 1e-4, 5e-4
_MOST_WORK = 2e7  # in one path's warm-up. Past this, simulating the planner takes minutes
_PLANNER_STEPS = 25_000_000
_MOST_IN_HINDSIGHT = 200  # channels; with more it takes minutes to say that the bound is near 1


def best_possible(problem: ProblemLike, *, restrict: bool | None = None, seed: int = 0) -> Optimum:
    """Find the optimal gain of any problem, or bracket it as narrowly as fits.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        restrict: Only for identical Markov channels, where some optimal policy leaves only a bad
            channel, and only for the highest belief. The solver uses that theorem unless this is
            False. With True, its extrapolated answer is accepted in continuous time, which saves
            computing a guaranteed bound. The result covers all policies in every case.
        seed: Decides the sample paths on which policies are tuned and simulated.

    Returns:
        The bracket, how each end is known, and a policy that earns the lower end.

    Raises:
        ValueError: `restrict` is True for a model that the theorem does not cover.
        ArithmeticError: An exact lower end is above a guaranteed upper end.

    Example:
        >>> from channel_gym.evaluation import best_possible
        >>> optimum = best_possible("paper-2")
        >>> round(optimum.gain, 6), optimum.solved
        (0.514853, True)
    """
    problem, seed = Problem.of(problem), check_seed(seed)
    checks.one_of("restrict", restrict, (None, False, True))
    require_timed_episodes(problem)
    optimum = first_answer(OPTIMA, problem, restrict, seed)
    if optimum is not None:
        return optimum
    if restrict:
        raise ValueError(NO_RESTRICTION)
    bounds, why = _bounds(problem)
    known = [earned_by(Planner(problem, seed=seed), seed), staying(problem, seed), *bounds]
    if width(problem, known) > _NARROW:
        known += in_hindsight(problem, seed)
    return narrowest(problem, known, None, why)


def beside_scores(problem: Problem, seed: int, scored: list[Bracket]) -> Optimum | None:
    """`best_possible` for a comparison, which has `scored` the planner and hindsight itself."""
    optimum = first_answer(OPTIMA, problem, None, seed)
    if optimum is not None:
        return optimum
    bounds, why = _bounds(problem)
    if why and len(bounds) == 1:
        return None
    return narrowest(problem, [*scored, staying(problem, seed), *bounds], None, why)


def _bounds(problem: Problem) -> tuple[list[Bracket], str]:
    """Those that fit, and why there is no tighter one."""
    bounds, why = [Bracket("always being on the best channel", upper=problem.channels.ceiling)], ""
    reached = problem.model.width == 1 or (problem.model.switch_cost == 0 and problem.continuous)
    if not (reached and bounds[0].upper < 1):
        tighter, why = relaxed(problem)
        bounds += tighter
    if not problem.has_timed_episodes:  # a policy could pass them by ending unlucky episodes early
        bounds = [each._replace(guaranteed=False) for each in bounds]
    return bounds, why


def best_on_paper(problem: Problem, restrict: bool | None, seed: int) -> Optimum | None:
    """For the paper's model in any units, where the solver and the closed forms apply."""
    if (equivalent := Equivalent.of(problem)) is None:
        return None
    optimum = _best(equivalent.paper, restrict, seed)
    return replace(
        optimum,
        gain=equivalent.gain(optimum.gain),
        lower=equivalent.gain(optimum.lower),
        upper=equivalent.gain(optimum.upper),
        policy=equivalent.policy(optimum.policy),
        solution=optimum.solution and equivalent.solution(optimum.solution),
    )


def _best(problem: Problem, restrict: bool | None, seed: int) -> Optimum:
    model, solution = problem.model, _solution(problem, restrict)
    if not problem.partial:
        if solution is not None:
            return of_solution(solution)
        gain = theory.full_observation_gain(model, problem.dt)
        return Optimum(gain, gain, gain, True, True, "Theorem 1", WhittleIndex(problem))
    if _looks_are_free(problem):
        return narrowest(problem, _with_free_looks(problem), solution)
    known = _closed_forms(problem, seed)
    if width(problem, known) <= _CLOSED:
        return narrowest(problem, known, solution)
    gap = math.inf
    if solution is not None:
        known.append(Bracket.of_policy(solution))
        gap = (solution.upper - known[-1].lower) / model.gain_scale
        if gap <= (SOLVED if restrict else _SOLVER_IS_ENOUGH) and (restrict or solution.guaranteed):
            return of_solution(solution)
        if solution.guaranteed:
            known.append(Bracket(solution.method, upper=solution.upper))
    bounds, why = relaxed(problem)
    if gap > 2e-4:
        cool_off = CoolOff(problem, seed=seed)
        earned = cool_off.simulate(effort.scaled(_SWITCHES), seed).gain(model.switch_cost)
        known.append(Bracket.earned("tuned cool-off", earned, "simulated", cool_off))
    return narrowest(problem, known + bounds, solution, why)


def _solution(problem: Problem, restrict: bool | None) -> Solution | None:
    """By the theorem the restricted solver loses nothing, so it serves where the other is asked
    for and does not fit."""
    for restricted in (False, True) if restrict is False else (True,):
        with suppress(TooLargeError):
            return solve(problem, restrict=restricted)
    return None


def _closed_forms(problem: Problem, seed: int) -> list[Bracket]:
    model, dt = problem.model, problem.dt
    bounds = [
        Bracket(f"the bound '{name}'", upper=value)
        for name, value in theory.upper_bounds(model, dt).items()
    ]
    if not has_formula(model):
        return [staying(problem, seed), *bounds]
    if model.n_channels == 2 or model.switch_cost == 0:
        case = "two channels" if model.n_channels == 2 else "free switches"
        best = theory.best_call_gapping_gain(model, dt)
        bounds.append(Bracket(f"the proof that it is optimal for {case}", upper=best))
    # The best threshold may be shorter than a policy can have, so it is the policy that is asked.
    policy = CallGapping(problem, seed=seed)
    rates = policy.closed_form()
    assert rates is not None
    return [Bracket.earned("call-gapping", rates.gain(model.switch_cost), "exact", policy), *bounds]


def _looks_are_free(problem: Problem) -> bool:
    model = problem.model
    return problem.continuous and model.switch_cost == 0 and 1 < model.n_channels < math.inf


def _with_free_looks(problem: Problem) -> list[Bracket]:
    """Ever quicker looks approach the gain under full observation, and no fixed pace reaches it.

    Cool-off is on a good channel whenever one has been good for the last σ, as the manual proves.
    """
    n, gamma, _ = problem.paper_parameters()
    policy = CoolOff(problem, 1e-3 * gamma)  # the shortest rest that is allowed
    settled = gamma * math.exp(-policy.threshold * (1 / gamma - 1))
    lower, limit = (-math.expm1(n * math.log1p(-share)) for share in (settled, gamma))
    return [
        Bracket("cool-off with the shortest rest", lower, math.inf, limit, "solved", policy),
        Bracket("the bound 'full observation', which ever shorter rests approach", upper=limit),
    ]


def best_in_discrete_time(problem: Problem, restrict: bool | None, seed: int) -> Optimum | None:
    if restrict:
        return None
    model, solution, why = problem.model, None, ""
    known = [
        staying(problem, seed),
        Bracket("seeing the last slot's hidden state and switching for free", upper=model.ceiling),
    ]
    if suitable(DISCRETE_SOLVERS, problem):
        try:
            solution = solve(problem, restrict=restrict, seed=seed)
            known += [Bracket.of_policy(solution), Bracket(solution.method, upper=solution.upper)]
        except TooLargeError as refusal:
            why = str(refusal)
            note(f"The upper bound may be loose, as {why}.")
    near = _SAME_IF_EQUAL if problem.has(Fact.IDENTICAL) else _SAME_ANSWER
    if solution is not None and solution.upper - solution.gain > near * model.gain_scale:
        known += ends_of_rewritten(problem, seed)
    if width(problem, known) > _NARROW_IN_DISCRETE_TIME:
        with suppress(TooLargeError):
            known.append(relaxation_bound(problem))
        if model.warm_up_work > _MOST_WORK:
            why = "the model is too large to simulate quickly; evaluate can score a policy on it"
            return narrowest(problem, known, solution, why)
        planner = Planner(problem, seed=seed)
        if planner.method != "solved":
            known.append(earned_by(planner, seed))
    # Without a cost, hindsight is never below the ceiling.
    cheap = model.warm_up_work < _MOST_WORK / 20
    if why and cheap and model.switch_cost and width(problem, known) > _NARROW_IN_DISCRETE_TIME:
        known += in_hindsight(problem, seed)
    is_wide = width(problem, known) > 10 * _NARROW_IN_DISCRETE_TIME
    return narrowest(problem, known, solution, why if is_wide else "")


def ends_of_rewritten(problem: Problem, seed: int) -> list[Bracket]:
    """Each solver is the better one on some models, so a model that suits both gets both."""
    if (found := rewritten(problem)) is None:
        return []
    twin, good = found
    with warnings.catch_warnings(action="ignore"):  # the first solver has said the same
        solution = solve(twin, seed=seed)
    earned = Bracket.of_policy(solution)._replace(policy=Rewritten(problem, solution.policy, good))
    source = f"{solution.method}, for the model as a {type(twin.model).__name__}"
    return [earned, Bracket(source, upper=solution.upper)]


def staying(problem: Problem, seed: int) -> Bracket:
    policy, paths = BestFixed(problem), Paths.of(problem, [], seed, effort.scaled(STEPS))
    source = "staying on the best channel" + "s" * (problem.model.n_used > 1)
    return earned_in(source, score_on(paths, [policy]), policy)


def earned_by(planner: Planner, seed: int) -> Bracket:
    """Several times the usual simulation, as its interval widens the bracket."""
    steps = int(effort.scaled(_PLANNER_STEPS) * min(1, 300 / planner.work))
    score = score_on(Paths.of(planner.problem, [], seed, max(steps, 1)), [planner])
    return earned_in("the planner", score, planner)


def earned_in(source: str, score: Score, policy: Policy) -> Bracket:
    return Bracket.earned(source, score.gain, score.method, policy)._replace(caveat=score.unsettled)


def in_hindsight(problem: Problem, seed: int) -> list[Bracket]:
    if problem.model.width > _MOST_IN_HINDSIGHT or problem.by_priority:
        return []
    upper = hindsight_bound(problem, seed=seed, steps=effort.scaled(STEPS)).gain.high
    return [Bracket("the best schedule in hindsight", upper=upper, guaranteed=False)]


def relaxed(problem: Problem) -> tuple[list[Bracket], str]:
    """The tightest relaxation, if there is any, and why a tighter one did not fit."""
    try:
        bounds = [relaxation_bound(problem)]
        why = bounds[0].caveat
    except TooLargeError as refusal:
        bounds, why = [], str(refusal)
    if why and not problem.has(Fact.REPLAYED):
        note(f"The upper bound may be loose, as {why}.")
    return bounds, why


# Each takes `restrict` and a seed. None leaves the problem to the planner and the bounds.
OPTIMA: Table[[bool | None, int], Optimum | None] = (
    Method(best_on_paper, Fact.MARKOV | Fact.IDENTICAL),
    Method(best_on_paper, Fact.LIKE_PAPER),
    Method(best_in_discrete_time, Fact.DISCRETE),
)
