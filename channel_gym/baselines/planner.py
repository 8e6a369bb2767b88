"""The best policy that we can build for the true model."""

from functools import lru_cache
from typing import Any

from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import check_seed
from channel_gym.baselines.full import WhittleIndex
from channel_gym.baselines.planning.lookahead import Lookahead
from channel_gym.baselines.planning.pace import planning_problem
from channel_gym.baselines.planning.rescaled import Rescaled
from channel_gym.baselines.planning.rule import ForecastRule
from channel_gym.baselines.planning.search import search
from channel_gym.baselines.simple import BestFixed
from channel_gym.baselines.timers import CoolOff
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem
from channel_gym.solvers import TooLargeError, solve
from channel_gym.theory.scope import as_paper

_MOST_SOLVED = 4  # channels; beyond that the solver's grid is too coarse to beat cool-off


class Planner(Policy):
    """Plans for the true model, and then reads only the observations. With a trace, it plans for
    the model that was fitted to the earlier part.

    | Model | Method |
    |---|---|
    | Equal Markov channels | The solver's policy, and tuned cool-off from five channels on |
    | Up to six unequal Markov channels | Greedy on the values that bound the best gain |
    | Any other | A linear rule on the Bayes filter, with weights that are found by simulation |

    Planning takes some seconds, once for each problem and seed. Where the filter has a memory, pass
    the `state` that `predict` returns to its next call. That state is updated in place.
    """

    def __init__(self, problem: Any, *, seed: int = 0) -> None:
        super().__init__(problem)
        self.method, self._policy = _plan(self.problem, check_seed(seed))
        self.memoryless, self.symmetric = self._policy.memoryless, self._policy.symmetric

    @property
    def work(self) -> int:
        """Roughly how many numbers one decision takes."""
        return getattr(self._policy, "work", self.layout.width)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        return self._policy.predict(observation, state, episode_start)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return self._policy.decide(observations)

    def parameters(self) -> dict[str, Any]:
        return {"method": self.method}

    def closed_form(self) -> Rates | None:
        return self._policy.closed_form()


@lru_cache(maxsize=16)
def _plan(problem: Problem, seed: int) -> tuple[str, Policy]:
    if problem.model.width == 1:
        return "stay", BestFixed(problem)
    if (paper := as_paper(problem)) is not None:
        method, policy = _plan_on_paper(paper, seed)
        return method, policy if paper == problem else Rescaled(problem, policy)
    if Lookahead.covers(problem):
        try:
            return "lookahead", Lookahead(problem)
        except TooLargeError:
            pass
    weights = search(planning_problem(problem, slotted=False), seed)
    if weights is None:
        return "stay", BestFixed(problem)
    return "filter and rule", ForecastRule(problem, weights)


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
