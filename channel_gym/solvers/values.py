"""Relative values: iterating them, and reading them between the points of a grid.

All the solvers' bounds rest on one fact (Odoni, 1969): for any relative values h, the best gain
lies between the least and the greatest entry of Th − h, where T is the Bellman operator. They
therefore hold, up to rounding, whether or not the iteration has converged.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import count_up_to, inlined


def iterate(
    backup: Callable[[NDArray], NDArray],
    values: NDArray,
    step: float,
    tolerance: float,
    limit: int,
    report: Callable[[float], None] = lambda share: None,
    *,
    check_every: int = 10,
    anchored: bool = False,
) -> tuple[float, int]:
    """Run relative value iteration on `values`, in place, until Odoni's bounds meet.

    `backup` is T, and what it returns may be overwritten. A `step` below 1 lets a periodic chain
    settle too. If `anchored`, the first value stays as it is, and otherwise all rise by the gain.
    Return the least upper bound on the reward of a slot, and the number of iterations.
    """
    upper = np.inf
    for done in range(1, limit + 1):
        change = backup(values)
        change -= values
        if done % check_every == 0 or done == limit:
            upper = min(upper, float(change.max()))
            report(done / limit)
            if upper - change.min() <= tolerance:
                break
        if anchored:
            change -= change.flat[0]
        change *= step
        values += change
    return upper, done


@inlined
def locate(points: NDArray, belief: float) -> tuple[int, float]:
    """The cell of a rising grid that holds a belief, and how far along it the belief lies."""
    below = min(max(count_up_to(points, belief) - 1, 0), len(points) - 2)
    return below, (belief - points[below]) / (points[below + 1] - points[below])


@inlined
def interpolate(values: NDArray, lowest: int, steps: NDArray, shares: NDArray) -> float:
    """The weighted mean over a cell's corners, of which `values[lowest]` is the first.

    Along the axis i the next corner lies `steps[i]` further on, and has the weight `shares[i]`.
    """
    total = 0.0
    for corner in range(1 << len(steps)):
        place, weight = lowest, 1.0
        for i in range(len(steps)):
            side, share = corner >> i & 1, np.float64(shares[i])
            place += steps[i] * side
            weight *= share if side else 1 - share
        total += weight * values[place]
    return total
