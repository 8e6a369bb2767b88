"""All that can be said of the best gain: a solution, or a bracket."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from channel_gym._utils.estimate import Estimate
from channel_gym.envs.policy import Policy
from channel_gym.problem import Problem
from channel_gym.solvers.exact import HALFWIDTHS, WARM_UP_ERROR
from channel_gym.solvers.solution import ROUNDING, Bracket, Solution, require_order

SOLVED = 1e-3
_SAMPLED = ("simulated", "replayed")
_EXACT_ENOUGH = 5e-7  # half of the last digit that is printed


@dataclass(frozen=True)
class Optimum:
    """What `best_possible` returns, which is the optimal gain or a bracket around it.

    The bracket runs from the gain of the best known policy to the tightest upper bound. `print`
    says in words how each end is known.

    Attributes:
        gain: The best estimate of the optimal gain. Unless the problem is
            `solved`, it is the gain of `policy`.
        lower: What `policy` earns at least.
        upper: What no policy exceeds, with every action allowed.
        solved: The bracket is at most 0.001 wide, and neither end is simulated. Or it is at most
            0.000001 wide, which a simulation shows only where nothing is left to chance. Both
            widths are times the highest rate, and shrink in proportion where no policy can earn a
            fifth of that rate.
        guaranteed: The upper end is rigorous, up to rounding, and not an estimate.
        method: Where the two ends come from, in words.
        policy: The best known policy, with `predict`.
        solution: What `solve` returned, or None if it did not run.
        lower_method: How the lower end is known. It is "exact", "solved" or "extrapolated"; or
            "simulated" or "replayed", where `lower` is the lower end of a 95% confidence interval.
        grids: For an estimated upper end, the number of states and the result on each grid.

    Example:
        >>> from channel_gym import Problem
        >>> from channel_gym.evaluation import best_possible
        >>> optimum = best_possible(Problem(n_channels=2, observation="full", continuous=True))
        >>> round(optimum.lower, 6), round(optimum.upper, 6), optimum.solved
        (0.616, 0.616, True)
    """

    gain: float
    lower: float
    upper: float
    solved: bool
    guaranteed: bool
    method: str
    policy: Policy = field(repr=False)
    solution: Solution | None = field(default=None, repr=False)
    lower_method: str = "exact"
    grids: Sequence[tuple[int, float]] = ()

    def at_least(self, gain: float, policy: Any = None) -> Self:
        """Raise the lower end of the bracket to the exact gain of another policy.

        Args:
            gain: What that policy is known to earn.
            policy: The policy, which then takes the place of the best known one.

        Returns:
            The narrower bracket, or this one if `gain` is not above its lower end.

        Raises:
            ArithmeticError: `gain` is above a guaranteed upper end, so one of the two is wrong.
        """
        if gain <= self.lower:
            return self
        if self.guaranteed:
            require_order("a policy with an exact score", gain, "the upper end", self.upper)
        return replace(
            self,
            gain=max(self.gain, gain),
            lower=gain,
            upper=max(self.upper, gain),
            policy=policy or self.policy,
            lower_method="exact",
        )

    def to_json(self) -> dict[str, Any]:
        """The attributes by name, without `policy` and `solution`, as values that JSON can hold.

        If `solve` ran, its `iterations` and whether it `converged` are added.
        """
        details = self.solution.to_json() if self.solution else {}
        details.pop("simulated", None)  # that is about the solver's policy, which may have lost
        own = {k: v for k, v in vars(self).items() if k not in ("policy", "solution")}
        grids = [{"states": states, "gain": gain} for states, gain in self.grids]
        # The key says whether the upper end covers only some policies, which it never does.
        return details | own | {"restricted": False, "grids": grids}

    def __str__(self) -> str:
        # Rounded outwards, so that what is printed is still a bound.
        low = math.floor(self.lower * 1e7 + 1e-6) / 1e7
        high = math.ceil(self.upper * 1e7 - 1e-6) / 1e7
        bounds = f"between {low:.7f} and {high:.7f}"
        if not self.solved:
            return f"The best gain is {bounds}: {self.method}.{self._convergence}"
        kind = "guaranteed" if self.guaranteed else "extrapolated, not guaranteed"
        if self.guaranteed and self.lower_method in ("extrapolated", *_SAMPLED):
            kind = f"the upper end guaranteed, the lower {self.lower_method}"
        digits = min(6, math.floor(-math.log10(max(self.upper - self.lower, 1e-9))))
        gain = f"{self.gain:.6f}" if digits == 6 else f"about {self.gain:.{max(digits, 3)}f}"
        return f"The best gain is {gain}. It is {bounds} ({kind}), by {self.method}."

    @property
    def _convergence(self) -> str:
        if not self.grids:
            return ""
        results = ", ".join(f"{gain:.4f} on {states:,} states" for states, gain in self.grids)
        return f" Ever finer grids gave {results}."


def optimum_row(optimum: Optimum) -> dict[str, Any]:
    """As the last row of a comparison."""
    top = top_of(optimum)
    if not optimum.solved:
        method = "guaranteed" if optimum.guaranteed else "estimated"
    elif optimum.lower_method == "extrapolated":
        method = "extrapolated"
    else:
        method = "solved" if top.halfwidth or optimum.lower_method == "simulated" else "exact"
    return optimum.to_json() | {
        "policy": "optimal" if optimum.solved else "upper-bound",
        "gain": top.value,
        "halfwidth": top.halfwidth,
        "method": method,
        "note": str(optimum),
    }


def top_of(optimum: Optimum) -> Estimate:
    """What a regret is measured from: the optimal gain if it is solved, and else the bound."""
    if not optimum.solved:
        return Estimate(optimum.upper)
    error = max(optimum.upper - optimum.gain, optimum.gain - optimum.lower)
    is_exact = optimum.guaranteed and error < _EXACT_ENOUGH * min(1, 100 * optimum.upper)
    return Estimate(optimum.gain, 0.0 if is_exact else error)


def of_solution(solution: Solution) -> Optimum:
    earned = Bracket.of_policy(solution)
    lower = min(earned.lower, solution.lower)  # they differ where a closed form narrowed it
    facts = (solution.gain, lower, solution.upper, True, solution.guaranteed)
    return Optimum(*facts, solution.method, solution.policy, solution, earned.lower_method)


def width(problem: Problem, brackets: Sequence[Bracket]) -> float:
    """In the model's `gain_scale`, so that the unit of reward decides nothing."""
    lower, upper = max(each.lower for each in brackets), min(each.upper for each in brackets)
    return (upper - lower) / problem.model.gain_scale


def narrowest(
    problem: Problem, brackets: list[Bracket], solution: Solution | None = None, why: str = ""
) -> Optimum:
    """From the best of the policies to the least of the bounds. `why` says what did not fit."""
    scale = problem.model.gain_scale
    proved = min(brackets, key=lambda each: each.upper if each.guaranteed else math.inf)
    if proved.guaranteed:
        brackets = [_checked_against(proved, each, scale) for each in brackets]
    best = max(brackets, key=lambda each: each.lower)
    bound = min((_with_room_for(best, each) for each in brackets), key=lambda each: each.upper)
    lower, upper, how = best.lower, max(bound.upper, best.lower), best.lower_method
    widest = scale * (ROUNDING if how in _SAMPLED else SOLVED)
    solved = upper - lower <= widest and bound.guaranteed and not best.caveat
    if solved:
        method = f"{best.source} and {bound.source}"
    else:
        known = f"{how}; the lower end of a 95% interval" if how in _SAMPLED else how
        kind = "a guaranteed" if bound.guaranteed else "an estimated"
        method = f"from {best.source} ({known}) to {kind} bound, by {bound.source}"
        if why:
            method += f". It is no narrower, as {why}"
        if best.caveat:
            method += f". The lower end may be off, since {best.caveat}"
    # An optimal policy's simulated gain lies above the bound half the time.
    facts = (min(best.gain, upper), lower, upper, solved, bound.guaranteed, method)
    return Optimum(*facts, best.policy, solution, how, bound.grids)


def _checked_against(bound: Bracket, earned: Bracket, scale: float) -> Bracket:
    """A 95% interval may pass a true bound by chance, and is then widened. Nothing else may."""
    if earned.lower > bound.upper + scale * ROUNDING and earned.lower_method in _SAMPLED:
        halfwidth = HALFWIDTHS * (earned.gain - earned.lower) + scale * WARM_UP_ERROR
        earned = earned._replace(lower=earned.gain - halfwidth)
    require_order(earned.source, earned.lower, bound.source, bound.upper)
    return earned


def _with_room_for(earned: Bracket, bound: Bracket) -> Bracket:
    """An estimated bound is raised, if need be, to the top of the best policy's interval."""
    top = 2 * earned.gain - earned.lower
    if bound.guaranteed or bound.upper >= top:
        return bound
    source = f"{bound.source}, raised from {bound.upper:.4f} to the interval of {earned.source}"
    return bound._replace(source=source, upper=top)
