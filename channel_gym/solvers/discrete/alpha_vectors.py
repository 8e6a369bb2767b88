"""A policy for any hidden Markov model, by point-based relative value iteration.

An *alpha vector* holds, for each hidden state, the worth of a plan that begins on some channel. The
value of a belief is the best of their means. The vectors are improved at a finite set of beliefs,
which are collected by playing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym.models.discrete import Chain

_RUNS, _SLOTS = 128, 160
_EXPLORATION = 0.1  # the most that any run does


class AlphaVectors(NamedTuple):
    vectors: NDArray  # [state, vector], in float32
    channels: NDArray  # [vector]
    cost: float
    scratch_size: int

    @classmethod
    def of(cls, vectors: NDArray, channels: NDArray, cost: float) -> "AlphaVectors":
        return cls(np.array(vectors.T, np.float32, order="C"), channels, cost, len(channels))

    def best(self, beliefs: NDArray, current: int, scratch: NDArray) -> tuple[float, int]:
        for k in range(len(scratch)):
            scratch[k] = np.float32(0) if self.channels[k] == current else np.float32(-self.cost)
        for s in range(len(beliefs)):
            belief, row = np.float32(beliefs[s]), self.vectors[s]
            if belief > 1e-20:
                for k in range(len(scratch)):
                    scratch[k] += belief * row[k]
        best, highest = 0, scratch[0]
        for k in range(len(scratch)):
            if scratch[k] > highest:
                best, highest = k, scratch[k]
        return float(np.float64(highest)), int(np.int64(self.channels[best]))

    def worths(self, beliefs: NDArray, current: int) -> NDArray:
        """Of every vector, for each row of beliefs. A row need not sum to 1."""
        costs = np.float32(self.cost) * (self.channels != current)
        return np.where(beliefs > 1e-20, beliefs, 0).astype(np.float32) @ (self.vectors - costs)

    def choices(self, beliefs: NDArray, current: NDArray) -> NDArray:
        chosen = np.empty_like(current)
        for channel in np.unique(current):
            rows = current == channel
            chosen[rows] = self.channels[self.worths(beliefs[rows], channel).argmax(axis=1)]
        return chosen


class Visits(NamedTuple):
    """Where a controller has been: its posterior for the last slot, and the channel it used."""

    posteriors: NDArray
    channels: NDArray

    def at(self, rows: NDArray) -> "Visits":
        return Visits(self.posteriors[rows], self.channels[rows])


def myopic(chain: Chain, cost: float) -> AlphaVectors:
    return AlphaVectors.of(chain.success.T, np.arange(chain.success.shape[1], dtype=np.int32), cost)


def collect(chain: Chain, values: AlphaVectors, generator: np.random.Generator) -> Visits:
    """Play greedily, with some random moves."""
    n, posteriors = chain.success.shape[1], np.tile(chain.start, (_RUNS, 1))
    channels, visits = generator.integers(n, size=_RUNS), []
    for _ in range(_SLOTS):
        beliefs = posteriors @ chain.transition
        strays = generator.random(_RUNS) < _EXPLORATION * np.linspace(0, 1, _RUNS) ** 2
        chosen = values.choices(beliefs, channels)
        channels = np.where(strays, generator.integers(n, size=_RUNS), chosen)
        chances = chain.success.T[channels]
        succeeds = generator.random(_RUNS) < (beliefs * chances).sum(axis=1)
        posteriors = beliefs * np.where(succeeds[:, None], chances, 1 - chances)
        posteriors /= posteriors.sum(axis=1, keepdims=True)
        posteriors[posteriors < 1e-100] = 0
        visits.append((posteriors, channels))
    return Visits(*map(np.concatenate, zip(*visits, strict=True)))


def spread(visits: Visits, count: int, generator: np.random.Generator) -> Visits:
    """Draw up to `count`, each with a chance that grows with its distance from those before.

    This is the seeding of k-means++, so both frequent and unusual beliefs get a point nearby.
    """
    pool = visits.at(generator.permutation(len(visits.channels))[: 8 * count])
    roots = np.sqrt(pool.posteriors)
    distances = np.full(len(roots), 2.0)
    chosen: list[int] = []
    while len(chosen) < count and distances.max() > 1e-7:
        sums = np.cumsum(np.where(distances > 1e-7, np.sqrt(np.abs(distances)), 0))
        chosen.append(k := int(np.searchsorted(sums, generator.random() * sums[-1], "right")))
        apart = 1 - roots @ roots[k] + 0.01 * (pool.channels != pool.channels[k])
        distances = np.minimum(distances, apart)
    return pool.at(np.array(chosen))


def improve(chain: Chain, values: AlphaVectors, points: Visits, iterations: int) -> AlphaVectors:
    """Back up the vectors at each point, for every channel, and keep the best at each."""
    transition, success, _ = chain
    beliefs, n = points.posteriors @ transition, success.shape[1]
    likelihoods = np.stack([1 - success.T, success.T], axis=1)  # [channel, outcome, state]
    ahead = [
        (beliefs * each[:, None]).reshape(-1, len(transition)) @ transition for each in likelihoods
    ]
    for _ in range(iterations):
        back = values.vectors.T.astype(float) @ transition.T
        best, highest = np.zeros_like(beliefs), np.full(len(beliefs), -np.inf)
        channels = np.zeros(len(beliefs), np.int32)
        for used in range(n):
            plans = values.worths(ahead[used], used).argmax(axis=1).reshape(2, -1)
            later = back[plans] - values.cost * (values.channels[plans] != used)[..., None]
            vectors = success[:, used] + np.einsum("os,oks->ks", likelihoods[used], later)
            worths = np.einsum("ks,ks->k", vectors, beliefs) - values.cost * (
                points.channels != used
            )
            better = worths > highest
            best[better], highest[better], channels[better] = vectors[better], worths[better], used
        # Equal vectors are found by one projection, which is far quicker than comparing rows.
        _, kept = np.unique(best @ np.cos(np.arange(len(transition))) + channels, return_index=True)
        values = AlphaVectors.of(best[kept] - highest.mean(), channels[kept], values.cost)
    return values
