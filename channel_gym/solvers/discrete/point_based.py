"""Any hidden Markov model: a policy from alpha vectors, and a bound from kept beliefs.

An *alpha vector* holds, for each hidden state, the worth of a plan that begins on some channel. The
value of a belief is the best of their means. The vectors are improved at a finite set of beliefs,
which are collected by playing. The amount of work follows from the model's size and never from a
clock, so a seed gives one result.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import effort, limits
from channel_gym._utils.progress import track
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.models.discrete import Chain
from channel_gym.problem import Problem
from channel_gym.solvers.discrete.kept_beliefs import KeptBeliefs, Visits
from channel_gym.solvers.solution import Solution, TooLargeError
from channel_gym.solvers.values import Greedy, solution_of

_CLOSED = 5e-5  # a bracket this narrow is not worth more work
_GROWTH = 1.3  # of the set of kept beliefs, in a round
_MOST_ROUNDS = 40
_ROUGH_POINTS = 64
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

    @property
    def work(self) -> int:
        return self.scratch_size * (len(self.vectors) + 16) // 8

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


@effort.cached(4)
def solve_point_based(problem: Problem, max_iterations: int, seed: int) -> Solution:
    model = problem.model
    if model.n_states > limits.POINT_BASED_STATES or model.width > limits.POINT_BASED_STATES:
        raise TooLargeError(
            f"the point-based solver takes up to {limits.POINT_BASED_STATES} hidden states and as "
            f"many channels, and this has {model.n_states_in_words} and {model.width:,}"
        )
    chain, horizon = model.chain(), int(np.clip(model.settling_time(0), 100, 1_000))
    generator = np.random.default_rng(derive_seeds(seed, Purpose.TUNING, 1, part=2))
    size, n = chain.success.shape
    kept = KeptBeliefs(
        chain, model.switch_cost, min(4 * size + 8, 64), min(max_iterations, horizon)
    )
    policy, gain, visits = _best_policy(problem, chain, kept.upper, horizon, generator, seed)
    with track("Bounding on kept beliefs") as report:
        programs = effort.updates() // (4_000 * (size + 4) * (1 + size // 24))
        most = min(effort.updates() // (5_000 * size * n), programs // 8)
        new, rounds = spread(visits, max(2 * size, most // 20), generator), 0
        while kept.upper - gain > _CLOSED and kept.programs < programs and rounds < _MOST_ROUNDS:
            kept.add(new)
            kept.tighten()
            room = min(int((_GROWTH - 1) * len(kept.kept)) + size, max(most - len(kept.kept), 0))
            new, rounds = kept.most_revealing(policy.values.worths, room), rounds + 1
            report(max(kept.programs / programs, rounds / _MOST_ROUNDS))
    return solution_of(
        policy,
        kept.upper,
        f"an information relaxation, solved on {len(kept.kept):,} beliefs",
        seed,
        converged=True,
        iterations=rounds,
        values=kept.values.T,
        states=kept.kept,
    )


def _best_policy(
    problem: Problem,
    chain: Chain,
    upper: float,
    horizon: int,
    generator: np.random.Generator,
    seed: int,
) -> tuple[Greedy, float, Visits]:
    """Collect and improve in turn, on ever more points. Return the best, its gain and visits."""
    size, n = chain.success.shape
    values: AlphaVectors = myopic(chain, problem.model.switch_cost)
    found = []
    with track("Improving a policy") as report:
        for done, (share, iterations) in enumerate(_schedule(horizon)):
            work = 2 * effort.updates() * share / (iterations * n * (4 + size / 2))
            visits = collect(chain, values, generator)
            points = spread(visits, int(np.clip(work**0.5, 2 * n, 1_500)), generator)
            values = improve(chain, values, points, iterations)
            policy = Greedy(problem, values, values.work)
            found.append((policy, policy.simulate(seed, Purpose.TUNING, share=0.15).value))
            report((done + 1) / 4)
            if upper - found[-1][1] <= _CLOSED:
                break
    policy, gain = max(found, key=lambda each: each[1])
    return policy, gain, collect(chain, policy.values, generator)


def rough_vectors(problem: Problem) -> AlphaVectors:
    """Two short rounds on few points, which is enough for a control variate."""
    chain, generator = problem.model.chain(), np.random.default_rng(0)
    values = myopic(chain, problem.model.switch_cost)
    for _ in range(2):
        points = spread(collect(chain, values, generator), _ROUGH_POINTS, generator)
        iterations = np.clip(problem.model.settling_time(0) / 2, 30, 300)
        values = improve(chain, values, points, int(iterations))
    return values


def steadied(problem: Problem, values: AlphaVectors) -> AlphaVectors:
    """On a periodic chain the values swing from one backup to the next, unless those are damped."""
    chain, generator = problem.model.chain(), np.random.default_rng(0)
    turns = np.linalg.eigvals(chain.transition)
    if not np.any((abs(turns) > 0.99) & (abs(turns - 1) > 0.05)):
        return values
    points = spread(collect(chain, values, generator), values.scratch_size + 100, generator)
    return improve(chain, values, points, 150, damped=True)


def _schedule(horizon: int) -> list[tuple[float, int]]:
    """Each round's share of the work, and its iterations."""
    return [(0.1, horizon // 2), (0.2, horizon // 3), (0.4, horizon // 5), (0.8, horizon // 6 + 1)]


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


def improve(
    chain: Chain, values: AlphaVectors, points: Visits, iterations: int, damped: bool = False
) -> AlphaVectors:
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
            if damped and len(old := values.vectors.T[values.channels == used]):
                vectors = (vectors + old[(beliefs @ old.T).argmax(axis=1)]) / 2
            costs = values.cost * (points.channels != used)
            worths = np.einsum("ks,ks->k", vectors, beliefs) - costs
            better = worths > highest
            best[better], highest[better], channels[better] = vectors[better], worths[better], used
        # Equal vectors are found by one projection, which is far quicker than comparing rows.
        _, kept = np.unique(best @ np.cos(np.arange(len(transition))) + channels, return_index=True)
        values = AlphaVectors.of(best[kept] - highest.mean(), channels[kept], values.cost)
    return values
