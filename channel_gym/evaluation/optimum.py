"""All that can be said of the best gain: a solution, or a bracket."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from channel_gym.policies.base import Policy
from channel_gym.solvers import Solution
from channel_gym.solvers.bracket import Bracket

_SOLVED = 1e-3
_RESTRICTED = "among policies that leave only a bad channel, and for the highest belief"
_SAMPLED = ("simulated", "replayed")


@dataclass(frozen=True)
class Optimum:
    """A solution, or the bracket from the best known policy to the tightest upper bound.

    Attributes:
        gain: The best estimate. In an open bracket it is the gain of `policy`.
        solved: The bracket is at most 0.001 wide, and neither end is simulated.
        guaranteed: The upper end is rigorous, up to rounding, and not an estimate.
        solution: None unless `solve` ran.
        lower_method: "exact", "solved" or "extrapolated"; or "simulated" or "replayed", where
            `lower` is the lower end of a 95% interval.
        grids: For an estimated upper end, the number of states and the result on each grid.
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

    def at_least(self, gain: float) -> Self:
        """Take in a policy that is known exactly to earn `gain`."""
        if gain <= self.lower:
            return self
        gain = min(gain, self.upper)
        return replace(self, lower=gain, gain=max(self.gain, gain), lower_method="exact")

    def to_json(self) -> dict[str, Any]:
        details = self.solution.to_json() if self.solution else {}
        details.pop("simulated", None)  # that is about the solver's policy, which may have lost
        own = {k: v for k, v in vars(self).items() if k not in ("policy", "solution")}
        grids = [{"states": states, "gain": gain} for states, gain in self.grids]
        return details | own | {"restricted": self._restricted, "grids": grids}

    def __str__(self) -> str:
        # Rounded outwards, so that what is printed is still a bound.
        low, high = (
            math.floor(self.lower * 1e7 + 1e-6) / 1e7,
            math.ceil(self.upper * 1e7 - 1e-6) / 1e7,
        )
        bounds = f"between {low:.7f} and {high:.7f}"
        if not self.solved:
            return f"The best gain is {bounds}: {self.method}.{self._convergence}"
        kind = "guaranteed" if self.guaranteed else "extrapolated, not guaranteed"
        if self.guaranteed and self.lower_method == "extrapolated":
            kind = "the upper end guaranteed, the lower extrapolated"
        scope = f", {_RESTRICTED}" if self._restricted else ""
        return (
            f"The best gain is {self.gain:.6f}{scope}. It is {bounds} ({kind}), by {self.method}."
        )

    @property
    def _restricted(self) -> bool:
        """Whether the upper end covers only some policies."""
        solution = self.solution
        return solution is not None and solution.restricted and self.method == solution.method

    @property
    def _convergence(self) -> str:
        if not self.grids:
            return ""
        results = ", ".join(f"{gain:.4f} on {states:,} states" for states, gain in self.grids)
        return f" Ever finer grids gave {results}."


def of_solution(solution: Solution) -> Optimum:
    facts = (solution.gain, solution.lower, solution.upper, True, solution.guaranteed)
    how = Bracket.of_policy(solution).lower_method
    return Optimum(*facts, solution.method, solution.policy, solution, how)


def narrowest(brackets: list[Bracket], solution: Solution | None = None, why: str = "") -> Optimum:
    """From the best of the policies to the least of the bounds. `why` says what did not fit."""
    surest = max(brackets, key=lambda each: each.lower)
    best = max(brackets, key=lambda each: each.gain)
    bound = min(brackets, key=lambda each: each.upper)
    # An estimate must at least leave room for the whole interval of what was simulated.
    upper = bound.upper if bound.guaranteed else max(bound.upper, 2 * best.gain - best.lower)
    lower, gain, how = min(surest.lower, upper), min(best.gain, upper), surest.lower_method
    solved = upper - lower <= _SOLVED and bound.guaranteed and how not in _SAMPLED
    if solved:
        best, gain = surest, min(surest.gain, upper)
        method = f"{surest.source} and {bound.source}"
    else:
        known = f"{how}; the lower end of a 95% interval" if how in _SAMPLED else how
        kind = "a guaranteed" if bound.guaranteed else "an estimated"
        method = f"from {surest.source} ({known}) to {kind} bound, by {bound.source}"
        if why:
            method += f". It is no narrower, as {why}"
    facts = (gain, lower, upper, solved, bound.guaranteed, method)
    return Optimum(*facts, best.policy, solution, how, bound.grids)
