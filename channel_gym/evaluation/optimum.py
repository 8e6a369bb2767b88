"""The most that can be said of the best gain on the paper's model."""

import math
from dataclasses import dataclass, field
from typing import Any

from channel_gym import theory
from channel_gym.baselines import CoolOff, WhittleIndex
from channel_gym.envs.policy import Policy
from channel_gym.problem import Problem
from channel_gym.solvers import Solution, TooLargeError, dispatch, solve

_CLOSED = 1e-9
_RESTRICTED = "among policies that leave only a bad channel, and for the highest belief"


@dataclass(frozen=True)
class Optimum:
    """A solution, or the bracket from the best known policy to the tightest upper bound.

    In an open bracket, `gain` is that policy's. `solution` is None unless a solver ran.
    """

    gain: float
    lower: float
    upper: float
    solved: bool
    guaranteed: bool
    method: str
    policy: Policy = field(repr=False)
    solution: Solution | None = field(default=None, repr=False)

    def to_json(self) -> dict[str, Any]:
        details = self.solution.to_json() if self.solution else {"restricted": False}
        return details | {k: v for k, v in vars(self).items() if k not in ("policy", "solution")}

    def __str__(self) -> str:
        # Rounded outwards, so that what is printed is still a bound.
        low, high = (
            math.floor(self.lower * 1e7 + 1e-6) / 1e7,
            math.ceil(self.upper * 1e7 - 1e-6) / 1e7,
        )
        bounds = f"between {low:.7f} and {high:.7f}"
        if not self.solved:
            return f"The best gain is {bounds}: {self.method}."
        kind = "guaranteed" if self.guaranteed else "extrapolated, not guaranteed"
        scope = f", {_RESTRICTED}" if self.solution and self.solution.restricted else ""
        return (
            f"The best gain is {self.gain:.6f}{scope}. It is {bounds} ({kind}), by {self.method}."
        )


def covers(problem: Problem) -> bool:
    """Whether `best_possible` has an answer."""
    return dispatch.covers(problem)


def best_possible(problem: Any, *, restrict: bool | None = None, seed: int = 0) -> Optimum:
    """Solve the problem as `solvers.solve` does, or bracket it if it is too large."""
    problem = Problem.of(problem)
    try:
        found = solve(problem, restrict=restrict)
    except TooLargeError as refusal:
        return _bracket(problem, seed, str(refusal))
    bounds = (found.gain, found.lower, found.upper)
    return Optimum(*bounds, True, found.guaranteed, found.method, found.policy, found)


def _bracket(problem: Problem, seed: int, why: str) -> Optimum:
    model = problem.model
    if not problem.partial:
        gain = theory.full_observation_gain(model, problem.dt)
        return Optimum(gain, gain, gain, True, True, "Theorem 1", WhittleIndex(problem))
    name, upper = min(theory.upper_bounds(model, problem.dt).items(), key=lambda each: each[1])
    policy = CoolOff(problem, seed=seed)
    rates = policy.closed_form() or policy.simulate(seed=seed)
    best = rates.gain(model.switch_cost)
    if rates.exact and upper - best.value <= _CLOSED:
        method = f"a closed form that meets the bound '{name}'"
        return Optimum(upper, min(best.value, upper), upper, True, True, method, policy)
    source = "exact" if rates.exact else "the lower end of a 95% interval"
    method = f"from tuned cool-off ({source}) to the bound '{name}'. It was not solved, as {why}"
    lower, gain = min(best.low, upper), min(best.value, upper)
    return Optimum(gain, lower, upper, False, rates.exact, method, policy)
