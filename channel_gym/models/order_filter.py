"""Bayes filters that find out a hidden hopping order: an exact one, and one for more channels.

A row of beliefs begins with two parts that anybody may read:

- `good[j]`: the chance that j is the good channel in the coming slot;
- `follows[i, j]`: the chance that j is the successor of i.

The rest is the filter's own. Both have the `start` and the `update` of a model's filter.
"""

from functools import lru_cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.jit import inlined
from channel_gym.models.discrete import NEGLIGIBLE, likelihood

_DOUBT = 1e-5
_LEAST = 1e-12  # no chance falls below this, so that an approximation's mistake can be undone


@lru_cache(maxsize=8)
def order_filter(model: Any) -> Any:
    """The best that fits a `Hopping` model, or None if it has one channel or too many."""
    n = model.width
    if not 1 < n <= limits.LEARNT_ORDER:
        return None
    follows = ((1 - np.eye(n)) / (n - 1)).ravel()
    shown = np.append(np.full(n, 1 / n), follows)
    if n > limits.EXACT_ORDER:
        return AssumedOrderFilter(np.append(shown, follows / n), model.p, *model.success)
    orders = np.array([(0, *rest) for rest in permutations(range(1, n))], np.uint32)
    start = np.append(shown, np.full(orders.size, 1 / orders.size))
    return ExactOrderFilter(orders, start, model.p, *model.success)


class ExactOrderFilter(NamedTuple):
    """Its own part has the chance of each of the n! pairs of an order and a place in it."""

    orders: NDArray  # [order, place]: the channel
    start: NDArray
    p: float
    if_bad: float
    if_good: float

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        bad, good = likelihood(self.if_bad, success), likelihood(self.if_good, success)
        total, follows, joint = 0.0, beliefs[n:], beliefs[n + n * n :]
        for i in range(n):
            total += beliefs[i] * (good if i == used else bad)
        if total <= NEGLIGIBLE:  # the model makes the outcome impossible, so start afresh
            for s in range(len(beliefs)):
                beliefs[s] = self.start[s]
            return
        bad, good = bad / total, good / total
        for s in range(n + n * n):
            beliefs[s] = 0.0
        for number in range(len(self.orders)):
            order, places, weight = self.orders[number], joint[n * number :], 0.0
            for k in range(n):
                chance = places[k] * (good if order[k] == used else bad)
                scratch[k] = chance if chance > NEGLIGIBLE else 0.0
                weight += scratch[k]
            before = n - 1
            for k in range(n):
                places[k] = (1 - self.p) * scratch[k] + self.p * scratch[before]
                beliefs[order[k]] += places[k]
                follows[n * order[before] + order[k]] += weight
                before = k


class AssumedOrderFilter(NamedTuple):
    """Its own part is `hops[i, j]`, the chance that the last hop went from i to j.

    It treats `hops` and `follows` as independent (assumed-density filtering). Outcomes weigh the
    hops, and what they showed of a hop passes into `follows` when the next hop is made.
    """

    start: NDArray
    p: float
    if_bad: float
    if_good: float

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        follows, hops = beliefs[n : n + n * n], beliefs[n + n * n :]
        bad = max(likelihood(self.if_bad, success), _LEAST)
        good = max(likelihood(self.if_good, success), _LEAST)
        for i in range(n):
            hops[n * i + used] *= good / bad
        _normalise(hops)
        _locate(n, hops, beliefs)
        _hop(n, self.p, hops, follows, beliefs)
        _balance(n, follows)
        _locate(n, hops, beliefs)


@inlined
def _locate(n: int, hops: NDArray, beliefs: NDArray) -> None:
    """Write each channel's chance of being the good one."""
    for j in range(n):
        beliefs[j] = 0.0
    for i in range(n):
        for j in range(n):
            beliefs[j] += hops[n * i + j]


@inlined
def _hop(n: int, p: float, hops: NDArray, follows: NDArray, beliefs: NDArray) -> None:
    for i in range(n):
        elsewhere = 1 - p * beliefs[i]  # neither the last hop nor the coming one is from i
        for k in range(n * i, n * i + n):
            elsewhere -= hops[k]
        for k in range(n * i, n * i + n):
            made, coming = hops[k], p * beliefs[i] * follows[k]
            follows[k] = max(elsewhere, _LEAST) * follows[k] + p * made
            hops[k] = (1 - p) * made + coming
        _normalise(follows[n * i : n * i + n])
        follows[n * i + i] = 0.0


@inlined
def _balance(n: int, follows: NDArray) -> None:
    """Each channel follows just one other. Without this, some get left out of the round for ever.

    It is a step of Sinkhorn's iteration, with a little smoothing so that no error is final.
    """
    for j in range(n):
        total = 0.0
        for i in range(n):
            total += follows[n * i + j]
        for i in range(n):
            follows[n * i + j] = follows[n * i + j] / total + _DOUBT * (i != j)
    for i in range(n):
        _normalise(follows[n * i : n * i + n])


@inlined
def _normalise(chances: NDArray) -> None:
    total = 1e-300
    for k in range(len(chances)):
        total += chances[k]
    scale = 1 / total
    for k in range(len(chances)):
        chances[k] = max(scale * chances[k], _LEAST)
