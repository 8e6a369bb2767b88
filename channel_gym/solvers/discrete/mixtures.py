"""Writing a belief as a mixture of kept beliefs with the same mean, as cheaply as possible.

The first S kept beliefs are the corners of the simplex, which take up whatever the others leave. A
kept belief's *saving* is how far its value lies below the corners' mean. The cheapest mixture
is then a packing problem: maximise Σ wₖ savingₖ, subject to Σ wₖ pointₖ ≤ belief and w ≥ 0.
"""

from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import vectorised
from channel_gym._utils.parallel import in_shares

_ENTRIES_IN_A_PROGRAM = 12_000  # small programs are joined, to share the cost of calling HiGHS


class Mixtures(NamedTuple):
    """For each belief, some kept beliefs and their weights. The corners' share is left out."""

    points: NDArray  # [belief, place]
    weights: NDArray  # [belief, place]

    def saved(self, savings: NDArray) -> NDArray:
        return np.asarray((savings[self.points] * self.weights).sum(axis=1))

    def remainders(self, beliefs: NDArray, kept: NDArray) -> NDArray:
        """The weights of the corners."""
        return np.maximum(beliefs - np.einsum("bp,bps->bs", self.weights, kept[self.points]), 0)


def candidates(beliefs: NDArray, kept: NDArray, savings: NDArray, count: int) -> NDArray:
    """For each belief, the kept ones that would save most if each were the only one, best first."""
    useful = np.flatnonzero(savings > 1e-12)
    found = np.zeros((len(beliefs), count), np.int64)
    if useful.size:
        costs = np.array((kept[useful] / savings[useful, None]).T, np.float32, order="C")
        costs[(kept[useful].T > 0) & (costs < 1e-18)] = 1e-18
        inverses = (1 / np.maximum(beliefs, 1e-24)).astype(np.float32)

        def search(rows: slice) -> None:
            scratch = np.empty(len(useful), np.float32), np.empty(count, np.float32)
            _least_loads(inverses[rows], costs, *scratch, found[rows])

        in_shares(search, len(beliefs), 64)
        found = useful[found]
    return found


def sawtooth(beliefs: NDArray, kept: NDArray, savings: NDArray) -> Mixtures:
    """The best mixtures of one kept belief and the corners."""
    points = candidates(beliefs, kept, savings, 1)
    return _feasible(beliefs, kept, Mixtures(points, np.ones(points.shape)))


def cheapest(beliefs: NDArray, kept: NDArray, savings: NDArray, points: NDArray) -> Mixtures:
    """The best mixtures of each belief's own `points`, by linear programming."""
    weights = np.zeros(points.shape)
    size = max(1, _ENTRIES_IN_A_PROGRAM // (points.shape[1] * kept.shape[1]))
    batches = [slice(first, first + size) for first in range(0, len(beliefs), size)]

    def solve(share: slice) -> None:
        solver = highspy.Highs()
        for option, value in ("output_flag", False), ("presolve", "off"), ("simplex_strategy", 4):
            solver.setOptionValue(option, value)
        solver.setOptionValue("simplex_scale_strategy", 0)
        for rows in batches[share]:
            own = points[rows]
            weights[rows] = _pack(solver, beliefs[rows], kept[own], savings[own])

    in_shares(solve, len(batches), 2)
    # A vertex has no more weights than there are states.
    heaviest = np.argsort(-weights, axis=1)[:, : kept.shape[1]]
    mixtures = Mixtures(*(np.take_along_axis(each, heaviest, axis=1) for each in (points, weights)))
    return _feasible(beliefs, kept, mixtures)


def _pack(solver: highspy.Highs, beliefs: NDArray, columns: NDArray, savings: NDArray) -> NDArray:
    """Rows are scaled by the belief, so that the solver's tolerance is a relative one."""
    loads = columns / np.maximum(beliefs, 1e-200)[:, None]
    most = 1 / loads.max(axis=2)
    loads *= most[..., None]
    profits = savings * most
    profits /= np.maximum(profits.max(axis=1, keepdims=True), 1e-200)
    belief, place = np.nonzero(profits > 1e-6)
    entries, weights = loads[belief, place], np.zeros(savings.shape)
    column, state = np.nonzero(entries > 1e-8)
    count, rows = len(belief), beliefs.size
    if not count:
        return weights
    solver.passModel(
        *(count, rows, len(column), 1, -1, 0.0, profits[belief, place]),
        *(np.zeros(count), np.full(count, np.inf), np.full(rows, -np.inf), np.ones(rows)),
        np.searchsorted(column, np.arange(count)).astype(np.int32),
        (belief[column] * beliefs.shape[1] + state).astype(np.int32),
        entries[column, state],
        np.zeros(count, np.int32),
    )
    solver.run()
    if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
        weights[belief, place] = np.maximum(solver.getSolution().col_value, 0)
    return np.asarray(weights * most)


def _feasible(beliefs: NDArray, kept: NDArray, mixtures: Mixtures) -> Mixtures:
    """Scale the weights until they just fit, so that the bound rests on no solver's tolerance."""
    taken = np.einsum("bp,bps->bs", mixtures.weights, kept[mixtures.points])
    room = np.where(taken > 0, beliefs / np.maximum(taken, 1e-200), np.inf).min(axis=1)
    return mixtures._replace(weights=mixtures.weights * np.minimum(room, 1e6)[:, None])


@vectorised
def _least_loads(
    inverses: NDArray, costs: NDArray, loads: NDArray, least: NDArray, found: NDArray
) -> None:
    count = len(least)
    for row in range(len(inverses)):
        for k in range(len(loads)):
            loads[k] = 0
        for s in range(len(costs)):
            inverse, own = inverses[row, s], costs[s]
            for k in range(len(loads)):
                load = own[k] * inverse
                loads[k] = load if load > loads[k] else loads[k]
        for place in range(count):
            least[place] = np.inf
        worst = np.float32(np.inf)
        for k in range(len(loads)):
            if loads[k] < worst:  # insertion, which is rare after the first few
                place = count - 1
                while place > 0 and least[place - 1] > loads[k]:
                    least[place], found[row, place] = least[place - 1], found[row, place - 1]
                    place -= 1
                least[place], found[row, place] = loads[k], k
                worst = least[count - 1]
