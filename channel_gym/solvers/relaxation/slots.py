"""Value iteration on the relaxed problem, in slots."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import Kernel
from channel_gym._utils.parallel import in_shares
from channel_gym.solvers.relaxation.tables import Relaxation, Tables
from channel_gym.solvers.values import iterate

_DAMPING = 0.03  # keeps a nearly periodic rule from oscillating
_STEADY = 2e-4
_UPDATES_FOR_A_THREAD = 100_000


def long_run(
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


def episode(relaxation: Relaxation, cost: float, slots: int, tolerance: float) -> float:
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
            chance, ahead = tables.chance[tables.labels[row, place]], tables.ahead[row, place]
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
