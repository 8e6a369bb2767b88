"""What a solver returns, and what any one method shows about the best gain."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from channel_gym._utils.estimate import Estimate
from channel_gym.envs.policy import Policy

ROUNDING = 1e-6  # by which two ends may cross; some bounds are iterated in single precision


class TooLargeError(ValueError):
    """Raised when a problem needs more memory or work than the package's limits allow.

    It is a `ValueError`. `best_possible` does not raise it, and gives a wider bracket instead.

    Example:
        >>> from channel_gym import Problem
        >>> from channel_gym.solvers import TooLargeError, solve
        >>> try:
        ...     solve(Problem(n_channels=10_000, observation="full"))
        ... except TooLargeError:
        ...     print("too large")
        too large
    """


@dataclass(frozen=True)
class Solution:
    """What `solve` returns, which is the optimal gain of a problem and a policy that earns it.

    Attributes:
        gain: The estimate of the optimal gain, between `lower` and `upper`.
        lower: A lower bound on the optimal gain.
        upper: An upper bound on the optimal gain.
        guaranteed: The bounds are rigorous, up to rounding. If false, they are extrapolated from
            finite grids.
        restricted: The solver let a policy leave only a bad channel, and only for the highest
            belief. It does so only where some optimal policy is proved to be of that form, so the
            bounds cover all policies either way.
        converged: False if the iteration reached its limit. The bounds are then wider.
        iterations: The number of iterations that the solver made.
        method: The method, in words.
        policy: The policy that was found, with `predict`.
        values: Relative values, as `values[channel in use is good, state of the others]`.
        states: The states of the other channels, which are the number that are good under full
            observation, and otherwise each one's belief.
        unclipped: Under partial observation, the solver's own bounds. `lower` and `upper` are these
            narrowed by the closed forms, so only these can test a closed form. `policy` earns at
            least the first.
        simulated: The model is in discrete time, and `gain` is what the policy earned in a
            simulation. `lower` is then the end of its 95% interval, only `upper` is guaranteed,
            and `values` is indexed by the channel in use and by the beliefs in `states`.
        unsettled: Why that simulation may not have reached the long run, or else "".

    Example:
        >>> from channel_gym import Problem
        >>> from channel_gym.solvers import solve
        >>> solution = solve(Problem(n_channels=2, observation="full", continuous=True))
        >>> round(solution.gain, 6), solution.guaranteed, solution.converged
        (0.616, True, True)
    """

    gain: float
    lower: float
    upper: float
    guaranteed: bool
    restricted: bool
    converged: bool
    iterations: int
    method: str
    policy: Policy = field(repr=False)
    values: NDArray = field(repr=False)
    states: NDArray = field(repr=False)
    unclipped: tuple[float, float] | None = field(default=None, repr=False)
    simulated: bool = False
    unsettled: str = ""

    def to_json(self) -> dict[str, Any]:
        """The attributes by name, without `policy`, `values`, `states` and `unclipped`."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.repr}


class ContradictionError(ArithmeticError):
    """A gain that is known to be earned lies above a bound that is guaranteed."""


def require_order(earner: str, gain: float, source: str, bound: float) -> None:
    """Raise unless the gain is within the bound. Clipping it would hide that one is wrong."""
    if gain > bound + ROUNDING * max(1, bound):
        raise ContradictionError(
            f"{earner} earns at least {gain:.7f}, but no policy can pass {bound:.7f}, by {source}. "
            "One of the two is wrong, so neither is reported. Unless the first comes from a "
            "closed_form of your own, this is a fault in channel-gym"
        )


class Bracket(NamedTuple):
    """The best gain lies from `lower` to `upper`. A policy gives one end, and a bound the other.

    Attributes:
        source: The policy or the method, in words.
        gain: The estimate of what `policy` earns.
        lower_method: How that is known, such as "exact" or "simulated".
        guaranteed: The upper end is rigorous, and not an estimate.
        grids: For an estimated upper end, the number of states and the result on each grid.
        caveat: Why a tighter method could not be used, or why a lower end is in doubt.
    """

    source: str
    lower: float = -math.inf
    upper: float = math.inf
    gain: float = -math.inf
    lower_method: str = ""
    policy: Any = None
    guaranteed: bool = True
    grids: Sequence[tuple[int, float]] = ()
    caveat: str = ""

    @classmethod
    def earned(cls, source: str, gain: Estimate, method: str, policy: Any) -> Self:
        return cls(source, gain.low, gain=gain.value, lower_method=method, policy=policy)

    @classmethod
    def of_policy(cls, solution: Solution) -> Self:
        """What a solver's policy earns. The solution's own `lower` may be another policy's."""
        method = "solved" if solution.guaranteed else "extrapolated"
        method = "simulated" if solution.simulated else method
        lower = solution.unclipped[0] if solution.unclipped else solution.lower
        earned = lower, math.inf, solution.gain, method, solution.policy
        return cls("the solver's policy", *earned, caveat=solution.unsettled)
