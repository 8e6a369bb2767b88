"""The relaxed problem of Markov channels in continuous time, by Gauss–Seidel sweeps.

Take any relative values h. Let g be the greatest rate at which waiting earns reward and h together,
and let no switch gain more than ε on h. Then no policy earns more than g if a switch costs c + ε.
The best gain is convex in the cost and at most 1, so at the cost c it is at most
g + (1 − g)ε/(c + ε). That holds whether or not the sweeps have converged.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined, kernel
from channel_gym.solvers.relaxation.tables import Relaxation, Tables

_TOLERANCE = 2e-6


class Outcome(NamedTuple):
    upper: float
    head_start: float  # the most that an episode can earn beyond `upper` times its length


class _InUse(NamedTuple):
    firsts: NDArray
    recovery: NDArray  # [channel]
    failure: NDArray


def long_run(
    relaxation: Relaxation, cost: float, limit: int, report: Callable[[float], None]
) -> Outcome:
    generators = np.array([each.transitions for each in relaxation.channels])
    in_use = _InUse(relaxation.firsts, generators[:, 0, 1].copy(), generators[:, 1, 0].copy())
    values, times = np.zeros((2, relaxation.rows, 2))
    gain = max(float(each.stationary[1]) for each in relaxation.channels)
    for done in range(1, limit + 1):
        mean_change, longest = _sweep(relaxation.tables, in_use, cost, gain, values, times)
        # Values rise by the shortfall of `gain` times the time that a sweep looks ahead.
        gain += 0.8 * mean_change / max(longest, 1 / in_use.failure.max())
        if done % 10 == 0 or done == limit:
            drift, slack = _certify(relaxation.tables, in_use, cost, values)
            upper = drift + max(1 - drift, 0) * slack / max(cost + slack, 1e-300)
            report(done / limit)
            if abs(upper - gain) <= _TOLERANCE:
                break
    return Outcome(upper, relaxation.at_start(values) - float(values.min()))


@inlined
def _best_switch(tables: Tables, row: int, cost: float, values: NDArray) -> tuple[float, float]:
    """From a bad channel and from a good one."""
    from_bad, from_good = -math.inf, -math.inf
    for place in range(tables.labels.shape[1]):
        belief = tables.found[tables.labels[row, place], 1]
        left_bad = values[np.uint32(tables.moved[row, place, 0])]
        left_good = values[np.uint32(tables.moved[row, place, 1])]
        from_bad = max(from_bad, left_bad[0] + belief * (left_bad[1] - left_bad[0]))
        from_good = max(from_good, left_good[0] + belief * (left_good[1] - left_good[0]))
    return from_bad - cost, from_good - cost


@inlined
def _signalled(tables: Tables, row: int, values: NDArray) -> tuple[float, float, float]:
    """The total rate of signals, and the sums of rate times value on a bad and a good channel."""
    total, bad, good = 0.0, 0.0, 0.0
    for place in range(tables.labels.shape[1]):
        rate, ahead = tables.chance[tables.labels[row, place]], np.uint32(tables.ahead[row, place])
        total, bad, good = (
            total + rate,
            bad + rate * values[ahead, 0],
            good + rate * values[ahead, 1],
        )
    return total, bad, good


@kernel
def _sweep(
    tables: Tables, in_use: _InUse, cost: float, gain: float, values: NDArray, times: NDArray
) -> tuple[float, float]:
    """Go from the last row down, as signals lead up. `times` is the mean wait for a switch."""
    change, longest = 0.0, 0.0
    for used in range(len(in_use.recovery) - 1, -1, -1):
        recovery, failure = in_use.recovery[used], in_use.failure[used]
        for row in range(in_use.firsts[used + 1] - 1, in_use.firsts[used] - 1, -1):
            leave_bad, leave_good = _best_switch(tables, row, cost, values)
            rate, on_bad, on_good = _signalled(tables, row, values)
            _, time_bad, time_good = _signalled(tables, row, times)
            until_bad_ends, until_good_ends = 1 / (rate + recovery), 1 / (rate + failure)
            rises, falls = recovery * until_bad_ends, failure * until_good_ends
            # Both states of the channel in use are solved together: h = own + chance × the other.
            own_bad, own_good = (
                (on_bad - gain) * until_bad_ends,
                (on_good + 1 - gain) * until_good_ends,
            )
            bad = max(leave_bad, own_bad + rises * leave_good)
            time_bad, time_good = (1 + time_bad) * until_bad_ends, (1 + time_good) * until_good_ends
            if rate > 0:
                bad = max(bad, (own_bad + rises * own_good) / (1 - rises * falls))
                time_bad = (time_bad + rises * time_good) / (1 - rises * falls)
            else:  # waiting leads back to this very row
                bad = max(bad, own_bad + rises * values[row, 1])
                time_bad += time_good
            good = max(leave_good, own_good + falls * bad)
            times[row, 0] = time_bad if bad > leave_bad else 0.0
            times[row, 1] = time_good + falls * times[row, 0] if good > leave_good else 0.0
            longest = max(longest, times[row, 0], times[row, 1])
            change += bad - values[row, 0]
            values[row, 0], values[row, 1] = bad, good
    return change / len(values), longest


@kernel
def _certify(tables: Tables, in_use: _InUse, cost: float, values: NDArray) -> tuple[float, float]:
    """Return g and ε."""
    drift, slack = -math.inf, 0.0
    for used in range(len(in_use.recovery)):
        for row in range(in_use.firsts[used], in_use.firsts[used + 1]):
            bad, good = values[row, 0], values[row, 1]
            leave_bad, leave_good = _best_switch(tables, row, cost, values)
            slack = max(slack, leave_bad - bad, leave_good - good)
            rate, on_bad, on_good = _signalled(tables, row, values)
            drift = max(drift, on_bad - rate * bad + in_use.recovery[used] * (good - bad))
            drift = max(drift, 1 + on_good - rate * good + in_use.failure[used] * (bad - good))
    return drift, slack
