"""What one method shows about the best gain."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from channel_gym._utils.estimate import Estimate
from channel_gym.solvers.solution import Solution


class Bracket(NamedTuple):
    """The best gain lies from `lower` to `upper`. A policy gives one end, and a bound the other.

    Attributes:
        source: The policy or the method, in words.
        gain: The estimate of what `policy` earns.
        lower_method: How that is known, such as "exact" or "simulated".
        guaranteed: The upper end is rigorous, and not an estimate.
        grids: For an estimated upper end, the number of states and the result on each grid.
    """

    source: str
    lower: float = -math.inf
    upper: float = math.inf
    gain: float = -math.inf
    lower_method: str = ""
    policy: Any = None
    guaranteed: bool = True
    grids: Sequence[tuple[int, float]] = ()

    @classmethod
    def earned(cls, source: str, gain: Estimate, method: str, policy: Any) -> Self:
        return cls(source, gain.low, gain=gain.value, lower_method=method, policy=policy)

    @classmethod
    def of_policy(cls, solution: Solution) -> Self:
        """The lower end of a solution, which holds even if the solver's actions were restricted."""
        method = "solved" if solution.guaranteed else "extrapolated"
        method = "simulated" if solution.simulated else method
        return cls(
            "the solver's policy", solution.lower, math.inf, solution.gain, method, solution.policy
        )
