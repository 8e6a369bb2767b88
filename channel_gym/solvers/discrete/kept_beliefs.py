"""A guaranteed upper bound for any hidden Markov model, from a finite set of kept beliefs.

After each slot, the posterior is replaced by a random kept belief with the same mean. That is what
some signal would do, so the best gain of the finite problem is an upper bound, whatever the
mixtures. Each round makes them cheaper under the present values, and keeps more beliefs where the
signals give most away.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from channel_gym.models.discrete import Chain
from channel_gym.solvers.discrete import mixtures
from channel_gym.solvers.discrete.alpha_vectors import AlphaVectors, Visits
from channel_gym.solvers.discrete.mixtures import Mixtures

_STEP = 0.85  # of value iteration. Less than 1, so that a periodic chain settles too
_TOLERANCE = 1e-6
_NEGLIGIBLE = 1e-7  # a share of the slots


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

    def most_revealing(self, policy: AlphaVectors, count: int) -> Visits:
        """The posteriors whose signals are worth most in the long run, by the policy's values."""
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
                plain = policy.worths(beliefs @ transition, used).max(axis=1)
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
        staying, fresh = (
            self._transitions() @ self.values.ravel(),
            np.zeros(self.values.shape, bool),
        )
        staying = staying.reshape(-1, n) + self._chances[..., 1]
        distinct = np.unique(rows)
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
            points = mixtures.candidates(beliefs, self.kept, savings, self._columns)
            new = mixtures.cheapest(beliefs, self.kept, savings, np.hstack([points, old.points]))
            self.programs += len(beliefs)
        else:
            new = mixtures.sawtooth(beliefs, self.kept, savings)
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
        for _ in range(self._iterations):
            staying = rewards + (transitions @ self.values.ravel()).reshape(-1, n)
            change = self._best(staying) - self.values
            # Odoni's bound, which holds whether or not the iteration has converged.
            self.upper = min(self.upper, float(change.max()))
            if np.ptp(change) <= _TOLERANCE:
                break
            self.values += _STEP * (change - change.flat[0])
        stays = staying >= staying.max(axis=1, keepdims=True) - self._cost
        self._choices = np.where(stays, np.arange(n), staying.argmax(axis=1)[:, None])
        played = transitions[(n * np.arange(len(staying))[:, None] + self._choices).ravel()].T
        shares = self._occupancy.ravel()
        for _ in range(min(self._iterations, 300)):
            shares += _STEP * (played @ shares - shares)
