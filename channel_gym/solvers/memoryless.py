"""Searching the policies that see only the last outcome and the channel in use.

Such a policy is a table of chances, `table[channel, outcome, next channel]`. Under it the hidden
state and the channel in use form a Markov chain, which gives its gain and that gain's gradient
exactly. The gain is not concave in the table, so the search has three parts: every table without
chance where those are few, a climb from several starts, and changes of one entry at a time.
"""

import math
from collections.abc import Iterator
from functools import reduce
from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special

from channel_gym._utils import effort
from channel_gym._utils.progress import track
from channel_gym._utils.seeding import Purpose
from channel_gym.methods import Method, Table, first_answer
from channel_gym.models.base import Fact
from channel_gym.models.discrete import Chain
from channel_gym.problem import Problem
from channel_gym.rollouts.windows import STEPS, Windows

_MOST_STATES = 400  # hidden states times channels
_MOST_HIDDEN_CHANNELS = 8  # these have 5,040 orders
_WORLDS_AT_ONCE = 240
_RANDOM_STARTS, _ITERATIONS = 6, 150
_WORK = 2 * 10**10  # for one part of the search, in tables times the cube of their chains' size
_FINALISTS = 16
_FOR_EVER, _IMPATIENCE = 2**48, 1e-11  # the slots of a long run, and a discount that screens for it
_LOGIT = 8.0  # a bound, which keeps every chance above 0 and so the chain irreducible


class Worlds(NamedTuple):
    """Equally likely models, of which one holds for a whole episode. Most problems have one."""

    moves: NDArray  # [world, channel, outcome, state, next state]: the chance of the last two
    rewards: NDArray  # [world, channel, state], for each unit of time
    switch_cost: float  # likewise, of a switch in every slot
    start: NDArray  # [outcome, state]: what an episode shows first, and the state that it is in

    @property
    def work(self) -> int:
        """Of evaluating one table."""
        return int(len(self.rewards) * self.rewards[0].size ** 3)

    def some(self, rows: slice | NDArray) -> "Worlds":
        return self._replace(moves=self.moves[rows], rewards=self.rewards[rows])


def best_memoryless(problem: Problem) -> tuple[float, NDArray] | None:
    """The exact gain of the best table found, and that table. None if the chain is too large."""
    worlds = first_answer(WORLDS, problem)
    if worlds is None:
        return None
    generator, work = np.random.default_rng(0), effort.scaled(_WORK)
    sample = worlds.some(generator.permutation(len(worlds.moves))[:_WORLDS_AT_ONCE])
    starts, tables = list(_starts(sample, generator)), list(_best_plain(sample, work))
    with track("Searching the policies without memory") as report:
        for done, start in enumerate(starts):
            report(done / len(starts))
            tables.append(_climb(sample, start))
        # A climb can leave what suits the whole, as when it saw only a sample of the worlds.
        tables += [special.softmax(each, axis=-1) for each in starts[:-_RANDOM_STARTS]]
        choices = np.unique(np.argmax(tables, axis=-1), axis=0)
        plain = [_improved(sample, each, work / len(choices)) for each in choices]
        tables += [*plain, _climb(sample, _logits(_highest(sample, np.array(plain), 1)[0]) / 2)]
    finalists = _highest(worlds, np.array(tables), int(np.clip(work / 20 / worlds.work, 1, 64)))
    gains = [gain_of(worlds, table, *_scored_slots(problem)) for table in finalists]
    return max(gains), finalists[int(np.argmax(gains))]


def _scored_slots(problem: Problem) -> tuple[int, int]:
    if problem.has(Fact.LONG_RUN):
        return 0, _FOR_EVER
    windows = Windows(problem, 0, Purpose.CHECK, STEPS)
    first, last = (math.ceil(np.median(each)) for each in (windows.opens, windows.closes))
    return first, max(last, first + 1)


def gain_of(worlds: Worlds, table: NDArray, first: int = 0, last: int = _FOR_EVER) -> float:
    """The mean reward from the slot `first` up to `last`. The chain may have closed classes."""
    total = 0.0
    for part in _in_parts(worlds):
        [power], [sums], start = _chains(part, table[None])
        reached = np.tile(start, (2, len(power), 1, 1))
        for bit in range(last.bit_length()):  # `power` and `sums` are those of 2**bit slots
            for end, sign, shares in zip((first, last), (-1, 1), reached, strict=True):
                if end >> bit & 1:
                    total += sign * float((shares @ sums).sum())
                    shares[:] = shares @ power
            sums, power = sums + power @ sums, power @ power
            power /= power.sum(axis=-1, keepdims=True)
    return total / len(worlds.moves) / (last - first)


def _in_parts(worlds: Worlds) -> list[Worlds]:
    firsts = range(0, len(worlds.moves), _WORLDS_AT_ONCE)
    return [worlds.some(slice(first, first + _WORLDS_AT_ONCE)) for first in firsts]


def _chains(worlds: Worlds, tables: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For each table and world: the moves and the rewards. And for each table, the start."""
    count, n, _, states, _ = worlds.moves.shape
    shape = len(tables), count, n * states, -1
    moves = np.einsum("waost,kaob->kwasbt", worlds.moves, tables, optimize=True)
    leaving = 1 - np.einsum("kaoa->kao", tables)
    paid = np.einsum("waos,kao->kwas", worlds.moves.sum(axis=-1), worlds.switch_cost * leaving)
    starts = np.einsum("os,kob->kbs", worlds.start, tables[:, 0]).reshape(len(tables), -1)
    return moves.reshape(shape), (worlds.rewards - paid).reshape(shape), starts


def _screened(worlds: Worlds, tables: NDArray) -> NDArray:
    """Nearly each table's gain, by one linear system with a slight discount."""
    gains = np.zeros(len(tables))
    for part in _in_parts(worlds):
        size = part.rewards[0].size
        step = max(1, 2**21 // (len(part.moves) * size**2))
        for rows in (slice(first, first + step) for first in range(0, len(tables), step)):
            moves, rewards, starts = _chains(part, tables[rows])
            values = np.linalg.solve(
                np.eye(size) - (1 - _IMPATIENCE) * moves, _IMPATIENCE * rewards
            )
            gains[rows] += np.einsum("ks,kwsx->k", starts, values)
    return gains / len(worlds.moves)


def _highest(worlds: Worlds, tables: NDArray, count: int) -> NDArray:
    return np.asarray(tables[np.argsort(-_screened(worlds, tables), kind="stable")[:count]])


def _best_plain(worlds: Worlds, work: float) -> NDArray:
    """The best of all the tables without chance, or none if those are too many."""
    n = worlds.moves.shape[1]
    if n > 4 or n ** (2 * n) * worlds.work > work:
        return np.zeros((0, n, 2, n))
    choices = np.indices([n] * 2 * n).reshape(n, 2, -1).transpose(2, 0, 1)
    return _highest(worlds, np.eye(n)[choices], _FINALISTS)


def _improved(worlds: Worlds, choices: NDArray, work: float) -> NDArray:
    """Make the best change of one choice, for as long as that helps and the work allows."""
    n = len(choices)
    table, changes = np.eye(n)[choices], np.indices((n, 2, n)).reshape(3, -1)
    for _ in range(min(int(work / (2 * n * n * worlds.work)), 4 * n)):
        tables = np.repeat(table[None], 2 * n * n, axis=0)
        tables[np.arange(len(tables)), *changes[:2]] = np.eye(n)[changes[2]]
        gains = _screened(worlds, np.concatenate([table[None], tables]))
        if gains.max() <= gains[0] + 1e-4:
            break
        table = tables[gains[1:].argmax()]
    return np.asarray(table)


def _gain_and_slope(worlds: Worlds, table: NDArray) -> tuple[float, NDArray]:
    """The mean gain and its gradient in the table, by the policy gradient theorem."""
    count, n, _, states, _ = worlds.moves.shape
    size, costs = n * states, worlds.switch_cost * (1 - np.eye(n))[:, None]
    [chain], [rewards], _ = _chains(worlds, table[None])
    # With a constant added to I − P, one matrix gives the relative values and the distribution.
    matrix = np.eye(size) - chain + 1 / size
    values = np.linalg.solve(matrix, rewards)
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
    stay = np.eye(n)[:, None]
    # How each channel's reward in the next slot goes with each outcome on this one.
    ahead = np.einsum("s,waost,wbt->aob", worlds.start.sum(axis=0), worlds.moves, worlds.rewards)
    for route in np.unique([np.roll(np.arange(n), -1), followers(ahead)], axis=0):
        for chances in ([0.02, 0.001], [0.5, 0.001], [1, 0], [0, 1]):  # after each outcome
            leaves = np.array(chances)[:, None]
            yield _logits((1 - leaves) * stay + leaves * np.eye(n)[route][:, None])
    for used in range(2, n + 1) if len(worlds.moves) > 1 else [n]:
        # A good channel is chased round the first few. If its order is hidden, that can earn more
        # than a round of them all.
        table = np.zeros((n, 2, n))
        table[:used, 0, :used], table[:used, 1, :used] = np.eye(used), np.roll(np.eye(used), 1, 1)
        table[used:, :, 0] = 1
        yield _logits(table)
    yield 4.0 * np.eye(n)[ahead.argmax(axis=-1)]
    for _ in range(_RANDOM_STARTS):
        yield generator.normal(0, 1.5, (n, 2, n)).clip(-4, 4) + 2 * stay


def followers(ahead: NDArray) -> NDArray:
    """For each channel, the other one whose reward in the next slot goes most with its success.

    `ahead[channel, outcome, other]` is the chance of the outcome times that expected reward.
    """
    both, chances = ahead.sum(axis=1), ahead.sum(axis=2)
    succeeds = chances[:, 1:] / np.maximum(chances.sum(axis=1)[:, None], 1e-300)
    excess = ahead[:, 1] - both * succeeds
    np.fill_diagonal(excess, -np.inf)
    return np.asarray(excess.argmax(axis=1))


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
    start = np.stack([1 - good[0], good[0]]) * np.where(good.T, shares, 1 - shares).prod(axis=1)
    return Worlds(moves[None], rewards[None], model.switch_cost / problem.dt, start)


def hidden_markov_worlds(problem: Problem) -> Worlds | None:
    model = problem.model
    if model.width * model.n_states > _MOST_STATES:
        return None
    chain = model.chain()
    # Started in another closed class, as periodic channels can be, a table would earn otherwise.
    if np.sum(np.isclose(np.linalg.eigvals(chain.transition), 1, rtol=0, atol=1e-9)) > 1:
        return None
    worlds = _of_chains([chain], model.switch_cost)
    return worlds._replace(rewards=worlds.rewards * model.channel_rates[:, None])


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
    start = np.outer([1, 0], chains[0].start)  # an episode begins by showing a failure
    return Worlds(outcomes * transitions, success, switch_cost, start)


# The hidden chains on which a table is evaluated, or None if they are too large.
WORLDS: Table[[], Worlds | None] = (
    Method(markov_worlds, Fact.MARKOV | Fact.SLOTTED | Fact.PARTIAL),
    Method(hidden_markov_worlds, Fact.KNOWN_CHAIN | Fact.ONE_IN_USE),
    Method(hidden_order_worlds, Fact.HIDDEN_ORDER | Fact.SINGLE),
)
