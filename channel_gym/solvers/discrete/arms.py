"""Gilbert–Elliott channels one at a time: a grid of beliefs, Whittle's indices, and his bound.

A belief that lands between two points of the grid is split between them, keeping its mean. Some
signal would do just that, so the controller is told more, and its best gain is an upper bound.

Whittle's relaxation asks only that K channels be in use on average, and pays each idle one a
subsidy. Each channel is then a problem of its own, whose state is its belief and whether it was in
use in the last slot.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from scipy.special import logit

from channel_gym._utils import effort
from channel_gym._utils.jit import inlined, kernel
from channel_gym.models.discrete import LONGEST_WARM_UP
from channel_gym.models.gilbert_elliott import GilbertElliott
from channel_gym.problem import Problem
from channel_gym.solvers.solution import Bracket
from channel_gym.solvers.values import locate

_MARGIN = 1e-4  # keeps the logit finite, and the grid from shrinking to a point
_DISCOUNT = 1 - 1e-7  # stands in for the average reward, since resting for ever is a closed class
_FEWEST_POINTS, _MOST_POINTS = 6, 200
_SUBSIDIES = 25
_NUDGE = 1e-4


class Moves(NamedTuple):
    """Where each point goes in a slot, and what it earns there."""

    targets: NDArray  # [point, move]
    chances: NDArray  # [point, move]
    rewards: NDArray  # [point]

    def matrix(self) -> NDArray:
        matrix = np.zeros((len(self.targets),) * 2)
        np.add.at(matrix, (np.arange(len(matrix))[:, None], self.targets), self.chances)
        return matrix


class Arm(NamedTuple):
    points: NDArray  # rising chances of being good in the coming slot
    idle: Moves
    used: Moves


def arm_of(model: GilbertElliott, channel: int, size: int, low_beliefs: bool = False) -> Arm:
    """With `low_beliefs`, most points lie below the stationary one, as after a sure failure."""
    p01, p11 = model.good_next[channel]
    share = model.good_shares[channel]
    if low_beliefs and p01 < share < p11:
        points = np.interp(
            np.arange(size), [0, int(0.75 * (size - 1)), size - 1], [p01, share, p11]
        )
    else:
        points = _points(p01, p11, share, size)
    return _arm_on(model, channel, points)


def _arm_on(model: GilbertElliott, channel: int, points: NDArray) -> Arm:
    (p01, p11), size = model.good_next[channel], len(points)

    def split(beliefs: NDArray, chances: NDArray) -> tuple[NDArray, NDArray]:
        ahead = p01 + (p11 - p01) * beliefs
        below = np.clip(np.searchsorted(points, ahead) - 1, 0, size - 2)
        share = np.clip((ahead - points[below]) / np.diff(points)[below], 0, 1)
        return np.stack([below, below + 1]), chances * np.stack([1 - share, share])

    def moves(parts: list[tuple[NDArray, NDArray]], rewards: NDArray) -> Moves:
        targets, chances = (np.vstack(each).T.copy() for each in zip(*parts, strict=True))
        return Moves(targets.astype(np.uint32), chances, rewards)

    outcomes = []
    for if_bad, if_good in (1 - np.array(model.success), model.success):
        chances = if_bad * (1 - points) + if_good * points
        outcomes.append(split(if_good * points / np.maximum(chances, 1e-300), chances))
    idle = moves([split(points, np.ones(size))], np.zeros(size))
    rewards = model.channel_rates[channel] * model.chance_of_success(points)
    return Arm(points, idle, moves(outcomes, rewards))


def distinct_channels(model: GilbertElliott) -> tuple[NDArray, NDArray]:
    """One channel of each kind, and for every channel the number of its kind."""
    parameters = np.column_stack([model.good_next, model.channel_rates])
    _, firsts, kinds = np.unique(parameters, axis=0, return_index=True, return_inverse=True)
    return firsts, kinds.ravel()


def _points(p01: float, p11: float, share: float, size: int) -> NDArray:
    """Evenly spaced in a mix of the belief and its logit, with one at the stationary `share`.

    Every belief lies between p01 and p11, and that of an idle channel ends at the share.
    """
    low, high = sorted((p01, p11))
    if high - low < _MARGIN:
        low, high = max(low - _MARGIN, 0.0), min(high + _MARGIN, 1.0)
    fine = low + (high - low) * np.sin(np.linspace(0, np.pi / 2, 2_001)) ** 2
    odds = logit(np.clip(fine, _MARGIN, 1 - _MARGIN))
    places = (fine - low) / (high - low) + (odds - odds[0]) / max(np.ptp(odds), 1e-9) / 2
    points = np.interp(np.linspace(0, places[-1], size), places, fine)
    points[0], points[-1] = low, high
    nearest = int(np.abs(points - share).argmin())
    if 0 < nearest < size - 1:
        points[nearest] = share
    return points


class IndexTable(NamedTuple):
    kinds: NDArray  # [channel]
    points: NDArray  # [kind, point]
    indices: NDArray  # [kind, is in use, point]

    def at(self, beliefs: NDArray, in_use: NDArray) -> NDArray:
        """Each channel's index, for rows of beliefs, and of masks or numbers of those in use."""
        found = np.empty(beliefs.shape)
        if in_use.ndim == 1:
            in_use = in_use[:, None] == np.arange(beliefs.shape[1])
        _interpolate(self, np.ascontiguousarray(beliefs, float), in_use > 0, found)
        return found


@effort.cached(8)
def index_table(problem: Problem) -> IndexTable:
    model = problem.model
    channels, kinds = distinct_channels(model)
    affordable = (effort.updates() / 16 / len(channels)) ** (1 / 3)
    size = int(np.clip(affordable, _FEWEST_POINTS, _MOST_POINTS))
    arms = [arm_of(model, channel, size) for channel in channels]
    indices = np.array([_indices(arm, model)[0] for arm in arms])
    points = np.array([arm.points for arm in arms])
    # Where p11 < p01 the index is flat over a range, and there the higher chance should decide.
    nudges = _NUDGE * np.array([arm.used.rewards for arm in arms])
    return IndexTable(kinds, points, indices + nudges[:, None])


@lru_cache(maxsize=256)
def fine_indices(channel: GilbertElliott) -> tuple[NDArray, NDArray, bool]:
    """For a model of one channel: beliefs from 0 to 1, and what `_indices` finds on them.

    Without noise the index has its kinks at the beliefs of a channel that is left alone. Those of
    a slow channel are too many to take, so they thin out.
    """
    [(p01, p11)], [share] = channel.good_next, channel.good_shares
    longest = np.clip(8 / max(1 - abs(p11 - p01), 1e-12), 40, 1e9)
    waits = np.union1d(np.arange(1, 41), np.geomspace(40, longest, 100).astype(int))
    left_alone = share + np.outer([-share, 1 - share], (p11 - p01) ** waits)
    points = [_points(p01, p11, share, _MOST_POINTS), np.linspace(0, 1, 81), left_alone.ravel()]
    distinct = np.unique(np.concatenate(points).clip(0, 1).round(7))
    return distinct, *_indices(_arm_on(channel, 0, distinct), channel)


@kernel
def _interpolate(table: IndexTable, beliefs: NDArray, in_use: NDArray, out: NDArray) -> None:
    for k in range(len(out)):
        for i in range(out.shape[1]):
            indices = table.indices[table.kinds[i], np.int64(in_use[k, i])]
            below, share = locate(table.points[table.kinds[i]], beliefs[k, i])
            out[k, i] = indices[below] + share * (indices[below + 1] - indices[below])


def _indices(arm: Arm, model: GilbertElliott) -> tuple[NDArray, bool]:
    """By the adaptive-greedy algorithm of Niño-Mora, and whether the channel is indexable.

    Begin by using the channel in every state. As the subsidy rises, the next state to rest is the
    one with the least extra reward for its extra slots of use, and that ratio is its index. The
    channel is indexable if no state that rests would then be better off in use again.
    """
    size, cost, top = len(arm.points), model.switch_cost, model.channel_rates.max()
    indexable = True
    using = np.kron([[0, 1], [0, 1]], arm.used.matrix())
    resting = np.kron([[1, 0], [1, 0]], arm.idle.matrix())
    rewards = np.concatenate([arm.used.rewards - cost, arm.used.rewards])
    # How many more discounted visits each state gets if the channel is used once, and not rested.
    system = np.eye(2 * size) - _DISCOUNT * using
    visits = np.linalg.solve(system.T, _DISCOUNT * (using - resting).T).T
    extra = np.column_stack([rewards + visits @ rewards, np.ones(2 * size)])
    indices, active = np.zeros(2 * size), np.ones(2 * size, bool)
    while active.any():
        candidates = np.flatnonzero(active)
        ratios = extra[candidates, 0] / np.maximum(extra[candidates, 1], 1e-12)
        ratios[extra[candidates, 1] <= 1e-12] = np.inf  # such a state is not indexable
        k = candidates[ratios.argmin()]
        indices[k], active[k] = min(ratios.min(), top + cost), False
        reward, work = extra[~active].T
        indexable &= bool((reward - indices[k] * work <= _MARGIN * top * (1 + abs(work))).all())
        effect = visits[:, k] / (1 + visits[k, k])
        extra -= np.outer(effect, extra[k])
        visits -= np.outer(effect, visits[k])
    return indices.reshape(2, size), indexable


def whittle_bound(problem: Problem) -> Bracket:
    """Any subsidy w bounds the gain by Σ gᵢ(w) − (n − K)w, where gᵢ is channel i's best gain."""
    model = problem.model
    channels, kinds = distinct_channels(model)
    work = effort.updates() // (16 * _SUBSIDIES * len(channels))
    settling = min(model.settling_time(0), LONGEST_WARM_UP)
    iterations = int(np.clip(4 * settling, 100, max(work // _FEWEST_POINTS, 100)))
    size = int(np.clip(work // iterations, _FEWEST_POINTS, 2 * _MOST_POINTS))
    arms, values = (
        [arm_of(model, each, size) for each in channels],
        np.zeros((len(channels), 4, size)),
    )
    counts = np.bincount(kinds)

    def bound(subsidy: float) -> float:
        gain = _gain.compiled_for(arms[0], model.switch_cost, 0.0, iterations, values[0])
        gains = [
            gain(arm, model.switch_cost, float(subsidy), iterations, own)
            for arm, own in zip(arms, values, strict=True)
        ]
        return float(counts @ gains - (model.width - model.n_used) * subsidy)

    rates, (lowest, highest) = model.channel_rates, model.success_range
    # To keep most of the channels in use, the subsidy may have to make up for the cost of entering.
    ends = lowest * rates.min() - model.switch_cost * (model.n_used > 1), highest * rates.max()
    options = {"maxiter": _SUBSIDIES, "xatol": 1e-7 * rates.max()}
    least = minimize_scalar(bound, bounds=ends, method="bounded", options=options)
    return Bracket("Whittle's relaxation", upper=float(least.fun))


@inlined
def _worth(moves: Moves, point: int, values: NDArray) -> float:
    total = moves.rewards[point]
    for move in range(moves.targets.shape[1]):
        total += moves.chances[point, move] * values[moves.targets[point, move]]
    return total


@kernel
def _gain(arm: Arm, cost: float, subsidy: float, iterations: int, values: NDArray) -> float:
    """Odoni's upper bound. It goes on from the first two rows of `values`: idle, and in use."""
    upper = np.inf
    for _ in range(iterations):
        for point in range(len(arm.points)):
            resting = subsidy + _worth(arm.idle, point, values[0])
            using = _worth(arm.used, point, values[1])
            values[2, point] = max(resting, using - cost) - values[0, point]
            values[3, point] = max(resting, using) - values[1, point]
        most, anchor = -np.inf, values[2, 0]
        for row in range(2):
            for point in range(len(arm.points)):
                most = max(most, values[2 + row, point])
                values[row, point] += 0.8 * (values[2 + row, point] - anchor)
        upper = min(upper, most)
    return upper
