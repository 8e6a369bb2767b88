"""The best policy that we can build for the true model, and which method builds it."""

from contextlib import suppress
from copy import deepcopy
from typing import Any

from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import effort, limits
from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import check_seed
from channel_gym.baselines import tuning
from channel_gym.baselines.belief_threshold import BeliefThreshold
from channel_gym.baselines.coin import best_without_memory
from channel_gym.baselines.cool_off import CoolOff
from channel_gym.baselines.forecast_rule import plan_by_search
from channel_gym.baselines.lookahead import plan_by_lookahead
from channel_gym.baselines.myopic import Myopic
from channel_gym.baselines.order_learner import OrderLearner
from channel_gym.baselines.staying import BestFixed
from channel_gym.baselines.whittle import WhittleIndex
from channel_gym.envs.policy import Decision, Policy
from channel_gym.methods import Method, Table, first_answer, suitable
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.solvers.discrete.grid import GreedySubsets
from channel_gym.solvers.dispatch import DISCRETE_SOLVERS, solve
from channel_gym.solvers.equivalent import Equivalent
from channel_gym.solvers.solution import TooLargeError

_MOST_SOLVED = 4  # channels; beyond that the solver's grid is too coarse to beat cool-off
_NEAR_ENOUGH = 1e-3  # a simulation could not show that another policy is better
_MOST_WORK_TO_TUNE = 5e5  # in one path's warm-up. Past this, tuning takes minutes


class Planner(Policy):
    """The best policy that the package can build when it knows the model.

    It plans for the true model, and then reads only the observations. With a trace, it plans for
    the model that was fitted to the earlier part. The method depends on the channels:

    - Identical Markov channels get the solver's policy if there are three or four, and otherwise
      tuned cool-off. Under full observation they get the Whittle index policy.
    - Up to six unequal Markov channels get a policy that is greedy on the relative values of an
      information relaxation.
    - A model in discrete time gets the solver's policy, or past the solver's limits the best of
      several rules. For K of n channels those are the index policy, the myopic one and staying.
    - A hidden order is found out by a Bayes filter, which is exact for up to six channels. Where
      that earns less than the best policy without memory, the planner is that policy.
    - Any other gets a linear rule on the Bayes filter, with weights that are found by simulation.

    Planning can take some seconds, once for each problem and seed. Where the filter has a memory,
    pass the `state` that `predict` returns to its next call. That state is updated in place.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        seed: Decides the sample paths on which it plans and tunes.

    Attributes:
        method: The name of the method that was used.

    Example:
        >>> from channel_gym.baselines import Planner
        >>> from channel_gym.evaluation import evaluate
        >>> planner = Planner("paper-2")
        >>> planner.method
        'cool-off'
        >>> print(evaluate(planner, "paper-2").gain)
        0.514853
    """

    def __init__(self, problem: ProblemLike, *, seed: int = 0) -> None:
        super().__init__(problem)
        self.method, self._policy = _plan(self.problem, check_seed(seed))
        self.memoryless, self.symmetric = self._policy.memoryless, self._policy.symmetric
        if self._policy._draws_at_random:  # so that every planner begins with the same draws
            self._draws_at_random, self._policy = True, deepcopy(self._policy)

    @property
    def work(self) -> int:
        """Internal: roughly how many numbers one decision takes."""
        return getattr(self._policy, "work", self.layout.width)

    @property
    def play_compiled(self) -> Any:
        """Internal: that of its method, if that has a compiled rule."""
        return getattr(self._policy, "play_compiled", None)

    def _act(self, observations: NDArray, state: Any, episode_start: Any) -> Decision:
        return self._policy._act(observations, state, episode_start)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return self._policy.decide(observations)

    def parameters(self) -> dict[str, Any]:
        return {"method": self.method}

    def closed_form(self) -> Rates | None:
        return self._policy.closed_form()


@effort.cached(16)
def _plan(problem: Problem, seed: int) -> tuple[str, Policy]:
    model = problem.model
    plan = first_answer(PLANNERS, problem, seed) if model.width > model.n_used else None
    return plan or ("stay", BestFixed(problem))


def plan_on_paper(problem: Problem, seed: int) -> tuple[str, Policy] | None:
    if (equivalent := Equivalent.of(problem)) is None:
        return None
    method, policy = _solved_or_simple(equivalent.paper, seed)
    return method, equivalent.policy(policy)


def _solved_or_simple(problem: Problem, seed: int) -> tuple[str, Policy]:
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


def plan_in_discrete_time(problem: Problem, seed: int) -> tuple[str, Policy]:
    """The solver's policy if that is all but optimal, and else the best on tuning paths."""
    candidates: dict[str, Policy] = {}
    with suppress(TooLargeError):
        if suitable(DISCRETE_SOLVERS, problem):
            solution = solve(problem, seed=seed)
            candidates["solved"] = solution.policy
            if solution.upper - solution.lower <= _NEAR_ENOUGH * problem.model.gain_scale:
                return "solved", solution.policy
        elif problem.by_priority:
            candidates["greedy on a grid"] = GreedySubsets(problem)
    return _best_with_rules(problem, seed, candidates)


def plan_for_hidden_order(problem: Problem, seed: int) -> tuple[str, Policy]:
    """Where the order is too hard to find out, a policy without memory may earn the most."""
    model, candidates = problem.model, dict[str, Policy]()
    if model.width <= limits.LEARNT_ORDER:
        candidates["order learner"] = OrderLearner(problem, probes=False, seed=seed)
        candidates["probing order learner"] = OrderLearner(problem, seed=seed)
        name, learner, gain = _best_of(problem, seed, candidates)
        # With no memory of the order, a good part of a success is lost at every hop.
        if model.ceiling - gain < model.p * abs(model.success[1] - model.success[0]) / 10:
            return name, learner
    candidates["without memory"] = best_without_memory(problem, seed)
    return _best_with_rules(problem, seed, candidates)


def _best_with_rules(
    problem: Problem, seed: int, candidates: dict[str, Policy]
) -> tuple[str, Policy]:
    candidates |= {"best-fixed": BestFixed(problem), "myopic": Myopic(problem)}
    if WhittleIndex.covers(problem):
        candidates["whittle"] = WhittleIndex(problem)
    if problem.has(Fact.SINGLE) and problem.model.warm_up_work <= _MOST_WORK_TO_TUNE:
        candidates["belief-threshold"] = BeliefThreshold(problem, seed=seed)
        candidates["cool-off"] = CoolOff(problem, seed=seed)
    return _best_of(problem, seed, candidates)[:2]


def _best_of(
    problem: Problem, seed: int, candidates: dict[str, Policy]
) -> tuple[str, Policy, float]:
    def gain(policy: Policy) -> float:
        rates = policy.closed_form() or tuning.simulated_rates(
            policy, problem, seed, tuning.ROUNDS[-1]
        )
        return float(rates.gains(problem.model.switch_cost).mean())

    return max(((*each, gain(each[1])) for each in candidates.items()), key=lambda each: each[2])


# Each takes a seed, and gives the name of a method and its policy.
PLANNERS: Table[[int], tuple[str, Policy] | None] = (
    Method(plan_on_paper, Fact.MARKOV | Fact.IDENTICAL),
    Method(plan_by_lookahead, Fact.MARKOV),
    Method(plan_by_lookahead, Fact.REPLAYED),  # for the model that was fitted
    Method(plan_by_search, Fact.ALTERNATING),
    Method(plan_for_hidden_order, Fact.HIDDEN_ORDER | Fact.SINGLE),
    Method(plan_in_discrete_time, Fact.DISCRETE),
)
