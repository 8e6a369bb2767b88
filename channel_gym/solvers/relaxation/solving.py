"""Solving the relaxed problem, by value iteration in slots and else by Gauss–Seidel sweeps.

In continuous time, take any relative values h. Let g be the greatest rate at which waiting earns
reward and h together, and let no switch gain more than ε on h. Then no policy earns more than g if
a switch costs c + ε. The best gain is convex in the cost and at most 1, so at the cost c it is at
most g + (1 − g)ε/(c + ε). That holds whether or not the sweeps have converged.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import Kernel, inlined, kernel
from channel_gym._utils.parallel import in_shares
from channel_gym.solvers.relaxation.tables import Relaxation, Tables
from channel_gym.solvers.values import iterate

_DAMPING = 0.03  # keeps a nearly periodic rule from oscillating
_SWEEPS_TOLERANCE = 2e-6
_STEADY = 2e-4
_UPDATES_FOR_A_THREAD = 100_000


def in_slots(
    relaxation: Relaxation,
    cost: float,
    tolerance: float,
    limit: int,
    report: Callable[[float], None],
) -> tuple[float, NDArray]:
    """Bound the reward of a slot. Also return the worth of the next slot, as `[row, state]`."""
    operator = _Operator(relaxation, cost)
    values = np.zeros_like(operator.staying)
    return iterate(operator, values, 1 - _DAMPING, tolerance, limit, report)[0], operator.staying


def in_an_episode(relaxation: Relaxation, cost: float, slots: int, tolerance: float) -> float:
    """Bound the mean reward of a slot in an episode. Once a slot adds a steady amount, stop."""
    operator = _Operator(relaxation, cost)
    values = np.zeros_like(operator.staying)
    for done in range(1, slots + 1):
        change = operator(values) - values
        values += change
        if done % 10 == 0 and np.ptp(change) <= tolerance:
            break
    return (relaxation.at_start(values) + (slots - done) * float(change.max())) / slots


def estimate(
    relaxation: Relaxation, cost: float, limit: int, report: Callable[[float], None]
) -> float:
    """What one more slot adds to a long episode. Rare long periods delay this less than a bound."""
    operator, before = _Operator(relaxation, cost), np.inf
    values, added = np.zeros_like(operator.staying), 0.0
    for done in range(1, limit + 1):
        after = operator(values)
        if done % 50 == 0 or done == limit:
            added = relaxation.at_start(after) - relaxation.at_start(values)
            if abs(added - before) <= _STEADY * added:
                break
            before = added
        values[:] = after
        report(done / limit)
    return added


class _Operator:
    """The Bellman operator T. What it returns is overwritten by the next call."""

    def __init__(self, relaxation: Relaxation, cost: float) -> None:
        self._relaxation, self._cost = relaxation, cost
        states = relaxation.tables.found.shape[1]
        self.staying, *self._spare = np.zeros((3, relaxation.rows, states))
        self._age, self._choose = _kernels(two_states=states == 2)
        self._share = max(1, _UPDATES_FOR_A_THREAD * relaxation.rows // relaxation.states)

    def __call__(self, values: NDArray) -> NDArray:
        tables, channels, firsts = self._relaxation
        for place in range(tables.labels.shape[1]):
            aged = self._spare[place % 2]
            self._in_shares(self._age, tables, place, values, aged)
            values = aged
        for used, channel in enumerate(channels):
            rows = slice(firsts[used], firsts[used + 1])
            np.matmul(values[rows], channel.transitions.T, out=self.staying[rows])
            self.staying[rows] += channel.good_time
        self._in_shares(self._choose, tables, self._cost, self.staying, self._spare[0])
        return self._spare[0]

    def _in_shares(self, work: Callable[..., None], *arguments: object) -> None:
        def share(rows: slice) -> None:
            scratch = np.zeros(self._relaxation.tables.moved.shape[2] + 1)
            work(*arguments, scratch, rows.start, rows.stop)

        in_shares(share, self._relaxation.rows, self._share)


@cache
def _kernels(two_states: bool) -> tuple[Callable[..., None], Callable[..., None]]:
    """Markov channels get code of their own, in which the loops over states are unrolled."""

    def age(
        tables: Tables, place: int, values: NDArray, out: NDArray, _: NDArray, first: int, end: int
    ) -> None:
        states = 2 if two_states else values.shape[1]
        for row in range(first, end):
            chance, ahead = tables.moves_on[tables.labels[row, place]], tables.ahead[row, place]
            here, there, aged = values[row], values[ahead], out[row]
            for state in range(states):
                aged[state] = here[state] + chance * (there[state] - here[state])

    def choose(
        tables: Tables,
        cost: float,
        staying: NDArray,
        out: NDArray,
        leaving: NDArray,
        first: int,
        end: int,
    ) -> None:
        states = 2 if two_states else staying.shape[1]
        entries = 2 if two_states else tables.moved.shape[2]
        for row in range(first, end):
            best = out[row]
            for state in range(states):
                best[state] = staying[row, state]
            for place in range(tables.labels.shape[1]):
                found = tables.found[tables.labels[row, place]]
                for entry in range(entries):
                    arrival, worth = staying[tables.moved[row, place, entry]], -cost
                    for state in range(states):
                        worth += found[state] * arrival[state]
                    leaving[entry] = worth
                for state in range(states):
                    entry = state if two_states else int(tables.left_as[state])
                    worth = leaving[entry]
                    if not two_states:
                        worth += (tables.left_as[state] - entry) * (leaving[entry + 1] - worth)
                    best[state] = max(best[state], worth)

    compiled = partial(Kernel, variant=two_states, reorder=True)
    return compiled(age), compiled(choose)


class Outcome(NamedTuple):
    upper: float
    head_start: float  # the most that an episode can earn beyond `upper` times its length


class _InUse(NamedTuple):
    firsts: NDArray
    recovery: NDArray  # [channel]
    failure: NDArray


def in_continuous_time(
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
            if abs(upper - gain) <= _SWEEPS_TOLERANCE:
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
        rate = tables.moves_on[tables.labels[row, place]]
        ahead = np.uint32(tables.ahead[row, place])
        total += rate
        bad += rate * values[ahead, 0]
        good += rate * values[ahead, 1]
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
            own_bad = (on_bad - gain) * until_bad_ends
            own_good = (on_good + 1 - gain) * until_good_ends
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
