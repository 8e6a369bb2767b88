"""Searching the policies that see only the last outcome and the channel in use.

Such a policy is a table of chances, `table[channel, outcome, next channel]`. Under it the hidden
state and the channel in use form a Markov chain, which gives its gain and that gain's gradient
exactly. The gain is not concave in the table, so the search is local, from several starts.
"""

from collections.abc import Iterator
from functools import reduce
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from channel_gym._utils.progress import track
from channel_gym.methods import Method, Table, first_answer
from channel_gym.models.base import Fact
from channel_gym.models.discrete import Chain
from channel_gym.problem import Problem

_MOST_STATES = 400  # hidden states times channels
_MOST_HIDDEN_CHANNELS = 8  # these have 5,040 orders
_WORLDS_AT_ONCE = 240
_RANDOM_STARTS, _ITERATIONS = 6, 150
_LOGIT = 8.0  # a bound, which keeps every chance above 0 and so the chain irreducible


class Worlds(NamedTuple):
    """Equally likely models, of which one holds for a whole episode. Most problems have one."""

    moves: NDArray  # [world, channel, outcome, state, next state]: the chance of the last two
    rewards: NDArray  # [world, channel, state], for each unit of time
    switch_cost: float  # likewise, of a switch in every slot

    def some(self, rows: slice | NDArray) -> "Worlds":
        return self._replace(moves=self.moves[rows], rewards=self.rewards[rows])


def best_memoryless(problem: Problem) -> tuple[float, NDArray] | None:
    """The exact gain of the best table found, and that table. None if the chain is too large."""
    worlds = first_answer(WORLDS, problem)
    if worlds is None:
        return None
    generator, count = np.random.default_rng(0), len(worlds.moves)
    sample = worlds.some(generator.permutation(count)[:_WORLDS_AT_ONCE])
    starts, tables = list(_starts(sample, generator)), []
    with track("Searching the policies without memory") as report:
        for done, start in enumerate(starts):
            report(done / len(starts))
            tables.append(_climb(sample, start))
    if count > _WORLDS_AT_ONCE:  # what suits the sample may suit the rest less than its start did
        tables += [special.softmax(each, axis=-1) for each in starts[:-_RANDOM_STARTS]]
    gains = [gain_of(worlds, table) for table in tables]
    return max(gains), tables[int(np.argmax(gains))]


def gain_of(worlds: Worlds, table: NDArray) -> float:
    count = len(worlds.moves)
    shares = np.array_split(np.arange(count), -(-count // _WORLDS_AT_ONCE))
    return sum(len(rows) * _gain_and_slope(worlds.some(rows), table)[0] for rows in shares) / count


def _gain_and_slope(worlds: Worlds, table: NDArray) -> tuple[float, NDArray]:
    """The mean gain and its gradient in the table, by the policy gradient theorem."""
    count, n, _, states, _ = worlds.moves.shape
    size, costs = n * states, worlds.switch_cost * (1 - np.eye(n))[:, None]
    chain = np.einsum("waost,aob->wasbt", worlds.moves, table, optimize=True)
    paid = np.einsum("waost,ao->was", worlds.moves, (table * costs).sum(axis=-1))
    # With a constant added to I − P, one matrix gives the relative values and the distribution.
    matrix = np.eye(size) - chain.reshape(count, size, size) + 1 / size
    values = np.linalg.solve(matrix, (worlds.rewards - paid).reshape(count, size, 1))
    shares = np.linalg.solve(matrix.swapaxes(1, 2), np.full((count, size, 1), 1 / size))
    reached = np.einsum("was,waost->waot", shares.reshape(count, n, states), worlds.moves)
    slope = np.einsum("waot,wbt->aob", reached, values.reshape(count, n, states))
    return float(values.mean()), (slope - reached.sum(axis=(0, 3))[..., None] * costs) / count


def _climb(worlds: Worlds, logits: NDArray) -> NDArray:
    def loss(flat: NDArray) -> tuple[float, NDArray]:
        table = special.softmax(flat.reshape(logits.shape), axis=-1)
        gain, slope = _gain_and_slope(worlds, table)
        return -gain, -(table * (slope - (table * slope).sum(axis=-1, keepdims=True))).ravel()

    options = {"maxiter": _ITERATIONS, "ftol": 1e-12, "gtol": 1e-9}
    bounds = optimize.Bounds(-_LOGIT, _LOGIT)
    found = optimize.minimize(loss, logits.ravel(), jac=True, bounds=bounds, options=options)
    return np.asarray(special.softmax(found.x.reshape(logits.shape), axis=-1))


def _starts(worlds: Worlds, generator: np.random.Generator) -> Iterator[NDArray]:
    """Logits for going round the channels, for the best guess from one outcome, and at random."""
    n = worlds.moves.shape[1]
    stay, move_on = np.eye(n)[:, None], np.roll(np.eye(n), 1, axis=1)[:, None]
    for chances in ([0.02, 0.001], [0.5, 0.001]):  # after a failure, and after a success
        leaves = np.array(chances)[:, None]
        yield _logits((1 - leaves) * stay + leaves * move_on)
    for used in range(2, n + 1) if len(worlds.moves) > 1 else [n]:
        # A good channel is chased round the first few. If its order is hidden, that can earn more
        # than a round of them all.
        table = np.zeros((n, 2, n))
        table[:used, 0, :used], table[:used, 1, :used] = np.eye(used), np.roll(np.eye(used), 1, 1)
        table[used:, :, 0] = 1
        yield _logits(table)
    guesses = np.einsum("waost,wbt->aob", worlds.moves, worlds.rewards).argmax(axis=-1)
    yield 4.0 * np.eye(n)[guesses]
    for _ in range(_RANDOM_STARTS):
        yield generator.normal(0, 1.5, (n, 2, n)).clip(-4, 4) + 2 * stay


def _logits(table: NDArray) -> NDArray:
    return np.asarray(np.log(table + np.exp(-2 * _LOGIT)) + _LOGIT)


def markov_worlds(problem: Problem) -> Worlds | None:
    """Markov channels in slots. The outcome is the state of the channel at the slot's end."""
    model, n = problem.model, problem.model.width
    if model.infinite or n * 2**n > _MOST_STATES:
        return None
    shares, faded = model.availabilities, model.slot_decays(problem.dt)
    each_channel = (
        (1 - lost) * np.eye(2) + lost * np.array([1 - share, share])
        for share, lost in zip(shares, faded, strict=True)
    )
    transition = reduce(np.kron, each_channel)
    good = np.indices([2] * n).reshape(n, -1)
    moves = np.stack([1 - good, good], axis=1)[:, :, None, :] * transition
    lasting = faded * model.relaxation_times / problem.dt
    rewards = shares[:, None] + (good - shares[:, None]) * lasting[:, None]
    return Worlds(moves[None], rewards[None], model.switch_cost / problem.dt)


def hidden_markov_worlds(problem: Problem) -> Worlds | None:
    model = problem.model
    if model.width * model.n_states > _MOST_STATES:
        return None
    chain = model.chain()
    # Started in another closed class, as periodic channels can be, a table would earn otherwise.
    if np.sum(np.isclose(np.linalg.eigvals(chain.transition), 1, rtol=0, atol=1e-9)) > 1:
        return None
    return _of_chains([chain], model.switch_cost)


def hidden_order_worlds(problem: Problem) -> Worlds | None:
    n = problem.model.width
    if n > _MOST_HIDDEN_CHANNELS:
        return None
    orders = ((0, *rest) for rest in permutations(range(1, n)))
    chains = [problem.replace(order=order).model.chain() for order in orders]
    return _of_chains(chains, problem.model.switch_cost)


def _of_chains(chains: list[Chain], switch_cost: float) -> Worlds:
    transitions = np.array([each.transition for each in chains])[:, None, None]
    success = np.array([each.success.T for each in chains])
    outcomes = np.stack([1 - success, success], axis=2)[..., None]
    return Worlds(outcomes * transitions, success, switch_cost)


# The hidden chains on which a table is evaluated, or None if they are too large.
WORLDS: Table[[], Worlds | None] = (
    Method(markov_worlds, Fact.MARKOV | Fact.SLOTTED | Fact.PARTIAL),
    Method(hidden_markov_worlds, Fact.HIDDEN_MARKOV),
    Method(hidden_order_worlds, Fact.HIDDEN_ORDER),
)
