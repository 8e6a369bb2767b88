"""A guaranteed upper bound for any hidden Markov model, from a finite set of kept beliefs.

After each slot, the posterior is replaced by a random kept belief with the same mean. That is what
some signal would do, so the best gain of the finite problem is an upper bound, whatever the
mixtures. Each round makes them cheaper under the present values, and keeps more beliefs where the
signals give most away.

The first S kept beliefs are the corners of the simplex, which take up whatever the others leave. A
kept belief's *saving* is how far its value lies below the corners' mean. The cheapest mixture
is then a packing problem: maximise Σ wₖ savingₖ, subject to Σ wₖ pointₖ ≤ belief and w ≥ 0.
"""

from collections.abc import Callable
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from channel_gym._utils.jit import vectorised
from channel_gym._utils.parallel import in_shares
from channel_gym.models.discrete import Chain
from channel_gym.solvers.values import iterate

_STEP = 0.85  # of value iteration. Less than 1, so that a periodic chain settles too
_TOLERANCE = 1e-6
_NEGLIGIBLE = 1e-7  # a share of the slots
_ENTRIES_IN_A_PROGRAM = 12_000  # small programs are joined, to share the cost of calling HiGHS


class Visits(NamedTuple):
    """Where a controller has been: its posterior for the last slot, and the channel it used."""

    posteriors: NDArray
    channels: NDArray

    def at(self, rows: NDArray) -> "Visits":
        return Visits(self.posteriors[rows], self.channels[rows])


class KeptBeliefs:
    """A kept belief is a posterior for the last slot. The first S are the corners of the simplex.

    Attributes:
        upper: The least bound so far.
        values: The relative values, as `[kept belief, channel in use]`.
        programs: How many linear programs have been solved.
    """

    def __init__(self, chain: Chain, cost: float, columns: int, iterations: int) -> None:
        self._chain, self._cost, self._columns, self._iterations = chain, cost, columns, iterations
        size, n = chain.success.shape
        self.kept, self.values = np.zeros((0, size)), np.zeros((0, n))
        self.upper, self.programs = np.inf, 0
        # These are indexed by [kept belief, channel, outcome].
        self._chances, self._posteriors = np.zeros((0, n, 2)), np.zeros((0, n, 2, size))
        self._points, self._weights = np.zeros((0, n, 2, size), int), np.zeros((0, n, 2, size))
        self._corners = np.zeros((0, n, 2, size))
        self._occupancy = np.zeros((0, n))
        self._keep(np.eye(size), np.zeros((size, n)))
        self._occupancy[:] = 1 / self._occupancy.size
        self._iterate()

    def add(self, visits: Visits) -> None:
        """Keep more beliefs, each of which can be reached with some channel in use."""
        known = {row.tobytes() for row in self.kept.round(9)}
        distinct = {row.tobytes(): k for k, row in enumerate(visits.posteriors.round(9))}
        new = visits.at(np.array([k for key, k in distinct.items() if key not in known], int))
        first = len(self.kept)
        self._keep(new.posteriors, new.posteriors @ self.values[: self.kept.shape[1]])
        rows = np.arange(first, len(self.kept))
        # Their values come from one look ahead, less the gain, before anything can lead to them.
        self.values[rows] = self._best(self._refine(rows, new.channels)[rows]) - self.upper

    def tighten(self) -> None:
        """Make the mixtures cheaper wherever the finite problem's best policy goes, and solve."""
        self._refine(*np.nonzero(self._occupancy > _NEGLIGIBLE))
        self._iterate()

    def most_revealing(self, worths: Callable[[NDArray, int], NDArray], count: int) -> Visits:
        """The posteriors whose signals are worth most in the long run, by a policy's `worths`."""
        rows, current = np.nonzero(self._occupancy > _NEGLIGIBLE)
        played = np.zeros_like(self._occupancy)
        np.add.at(played, (rows, self._choices[rows, current]), self._occupancy[rows, current])
        transition, size = self._chain.transition, self.kept.shape[1]
        found = []
        for used in np.flatnonzero(played.any(axis=0)).tolist():
            own = np.flatnonzero(played[:, used])
            place = own, used
            posteriors = self._posteriors[place].reshape(-1, size)

            def worth(beliefs: NDArray, used: int = used) -> NDArray:
                # The squares make it strictly convex, so that every signal is worth a little.
                plain = worths(beliefs @ transition, used).max(axis=1)
                return np.asarray(plain + 0.02 * (beliefs**2).sum(axis=1))

            told = self._after_signals(place, worth(self.kept)).ravel() - worth(posteriors)
            shares = (played[place][:, None] * self._chances[place]).ravel()
            found.append((shares * told, posteriors, np.full(len(told), used)))
        losses, *visits = map(np.concatenate, zip(*found, strict=True))
        order = np.argsort(-losses)[:count]
        return Visits(*visits).at(order[losses[order] > 1e-12])

    def _keep(self, beliefs: NDArray, values: NDArray) -> None:
        transition, success, _ = self._chain
        joint = (beliefs @ transition)[:, None, None] * np.stack([1 - success.T, success.T], axis=1)
        chances = joint.sum(axis=3)
        posteriors = joint / np.maximum(chances, 1e-200)[..., None]
        for name, more in {
            "kept": beliefs,
            "values": values,
            "_chances": chances,
            "_posteriors": posteriors,
            "_points": np.zeros(posteriors.shape, int),
            "_weights": np.zeros(posteriors.shape),
            "_corners": posteriors,
            "_occupancy": np.zeros(values.shape),
        }.items():
            setattr(self, name, np.concatenate([getattr(self, name), more]))

    def _refine(self, rows: NDArray, current: NDArray) -> NDArray:
        """Improve the mixtures of the best action in these states, until that stays the best.

        A poor mixture flatters its action, so an action that is not best needs no linear program.
        Return the worth of using each channel.
        """
        n = self.values.shape[1]
        staying = (self._transitions() @ self.values.ravel()).reshape(-1, n) + self._chances[..., 1]
        distinct, fresh = np.unique(rows), np.zeros(self.values.shape, bool)
        for used in range(n):
            staying[distinct, used] = self._remix(distinct, used, exactly=False)
        while True:
            best = (staying[rows] - self._cost * (np.arange(n) != current[:, None])).argmax(axis=1)
            if fresh[rows, best].all():
                return staying
            for used in np.unique(best):
                stale = np.unique(rows[(best == used) & ~fresh[rows, used]])
                staying[stale, used] = self._remix(stale, used, exactly=True)
                fresh[stale, used] = True

    def _remix(self, rows: NDArray, used: int, exactly: bool) -> NDArray:
        """Return the worth of using that channel."""
        size, values = self.kept.shape[1], self.values[:, used]
        savings = self.kept @ values[:size] - values
        own, outcomes = np.nonzero(self._chances[rows, used] > 0)
        place = rows[own], used, outcomes
        beliefs, old = self._posteriors[place], Mixtures(self._points[place], self._weights[place])
        if exactly:
            points = candidates(beliefs, self.kept, savings, self._columns)
            new = cheapest(beliefs, self.kept, savings, np.hstack([points, old.points]))
            self.programs += len(beliefs)
        else:
            new = sawtooth(beliefs, self.kept, savings)
        better = new.saved(savings) > old.saved(savings)
        padding = [(0, 0), (0, size - new.points.shape[1])]
        new = Mixtures(*(np.pad(each[better], padding) for each in new))
        place = rows[own][better], used, outcomes[better]
        self._points[place], self._weights[place] = new
        self._corners[place] = new.remainders(beliefs[better], self.kept)
        chances = self._chances[rows, used]
        return np.asarray(
            chances[:, 1] + (chances * self._after_signals((rows, used), values)).sum(1)
        )

    def _after_signals(self, place: tuple[NDArray, int], values: NDArray) -> NDArray:
        """The mean of a function of the kept beliefs, after each outcome and its signal."""
        mixed = (self._weights[place] * values[self._points[place]]).sum(axis=-1)
        return np.asarray(mixed + self._corners[place] @ values[: self.kept.shape[1]])

    def _transitions(self) -> sparse.csr_array:
        """From (kept belief, channel used) to (kept belief, channel in use)."""
        (count, n), size = self.values.shape, self.kept.shape[1]
        chances = self._chances[..., None]
        corners = (chances * self._corners).sum(axis=2)
        entries = np.concatenate([(chances * self._weights).reshape(count, n, -1), corners], axis=2)
        every = np.broadcast_to(np.arange(size), corners.shape)
        targets = np.concatenate([self._points.reshape(count, n, -1), every], axis=2)
        entries /= entries.sum(axis=2, keepdims=True)  # which only rounding keeps from 1
        taken = entries > 0
        columns = (targets * n + np.arange(n)[:, None])[taken]
        firsts = np.append(0, np.cumsum(taken.sum(axis=2)))
        return sparse.csr_array((entries[taken], columns, firsts), (count * n,) * 2)

    def _best(self, staying: NDArray) -> NDArray:
        return np.maximum(staying, staying.max(axis=1, keepdims=True) - self._cost)

    def _iterate(self) -> None:
        transitions, rewards, n = self._transitions(), self._chances[..., 1], self.values.shape[1]
        staying = np.empty_like(self.values)

        def backup(values: NDArray) -> NDArray:
            staying[:] = rewards + (transitions @ values.ravel()).reshape(-1, n)
            return self._best(staying)

        given = self.values, _STEP, _TOLERANCE, self._iterations
        self.upper = min(self.upper, iterate(backup, *given, check_every=1, anchored=True)[0])
        stays = staying >= staying.max(axis=1, keepdims=True) - self._cost
        self._choices = np.where(stays, np.arange(n), staying.argmax(axis=1)[:, None])
        played = transitions[(n * np.arange(len(staying))[:, None] + self._choices).ravel()].T
        shares = self._occupancy.ravel()
        for _ in range(min(self._iterations, 300)):
            shares += _STEP * (played @ shares - shares)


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
