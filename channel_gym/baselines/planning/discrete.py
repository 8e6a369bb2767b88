"""Planning for the models in discrete time."""

from contextlib import suppress

from channel_gym._utils import limits
from channel_gym.baselines import tuning
from channel_gym.baselines.planning.order import OrderLearner
from channel_gym.baselines.suite import build_baseline
from channel_gym.methods import BASELINES, DISCRETE_SOLVERS, suitable
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem
from channel_gym.solvers import TooLargeError, solve

_NEAR_ENOUGH = 1e-3  # a simulation could not show that another policy is better
_RULES = ("best-fixed", "myopic", "whittle")
_TUNED_RULES = ("belief-threshold", "cool-off")
_MOST_WORK_TO_TUNE = 5e5  # in one path's warm-up. Past this, tuning takes minutes


def plan(problem: Problem, seed: int) -> tuple[str, Policy]:
    """The solver's policy if that is all but optimal, and else the best on tuning paths."""
    candidates: dict[str, Policy] = {}
    with suppress(TooLargeError):
        if suitable(DISCRETE_SOLVERS, problem):
            solution = solve(problem, seed=seed)
            candidates["solved"] = solution.policy
            if solution.upper - solution.lower <= _NEAR_ENOUGH:
                return "solved", solution.policy
    return _best_with_rules(problem, seed, candidates)


def plan_for_hidden_order(problem: Problem, seed: int) -> tuple[str, Policy] | None:
    if problem.model.width > limits.LEARNT_ORDER:
        return None
    return _best_with_rules(problem, seed, {"order learner": OrderLearner(problem, seed=seed)})


def _best_with_rules(
    problem: Problem, seed: int, candidates: dict[str, Policy]
) -> tuple[str, Policy]:
    tuned = _TUNED_RULES if problem.model.warm_up_work <= _MOST_WORK_TO_TUNE else ()
    for name in _RULES + tuned:
        if BASELINES[name].suits(problem):
            candidates[name] = build_baseline(name, problem, seed)

    def gain(policy: Policy) -> float:
        rates = policy.closed_form() or tuning.simulated_rates(
            policy, problem, seed, tuning.EFFORTS[-1]
        )
        return float(rates.gains(problem.model.switch_cost).mean())

    return max(candidates.items(), key=lambda each: gain(each[1]))
