"""Gilbert–Elliott channels one at a time: a grid of beliefs, Whittle's indices, and his bound.

A belief that lands between two points of the grid is split between them, keeping its mean. Some
signal would do just that, so the controller is told more, and its best gain is an upper bound.

Whittle's relaxation asks only that K channels be in use on average, and pays each idle one a
subsidy. Each channel is then a problem of its own, whose state is its belief and whether it was in
use in the last slot. `one_arm_indices` takes the paper's model too, as a check on its closed forms.
"""

from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logit

from channel_gym._utils import checks, effort
from channel_gym._utils.checks import warn
from channel_gym._utils.jit import inlined, kernel
from channel_gym._utils.progress import track
from channel_gym.models.base import Fact
from channel_gym.models.channel_model import ChannelModel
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
_SLOW = 0.99  # past this |p11 − p01|, the grid misses the closed form by more than 0.001
_EXACT_DISCOUNT = 1 - Fraction(1, 10**12)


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
        knots = [0, int(0.75 * (size - 1)), size - 1]
        points = np.interp(np.arange(size), knots, [p01, share, p11])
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
def _fine_indices(channel: GilbertElliott) -> tuple[NDArray, NDArray, bool]:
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
        _eliminate(visits.T, active, k, effect)
    return indices.reshape(2, size), indexable


@kernel
def _eliminate(columns: NDArray, active: NDArray, k: int, effect: NDArray) -> None:
    """`visits -= np.outer(effect, visits[k])`, on the columns that will be read again."""
    for j in range(len(columns)):
        if active[j]:
            weight = columns[j, k]
            for i in range(len(effect)):
                columns[j, i] -= effect[i] * weight


def whittle_bound(problem: Problem) -> Bracket:
    """Any subsidy w bounds the gain by Σ gᵢ(w) − (n − K)w, where gᵢ is channel i's best gain."""
    model = problem.model
    channels, kinds = distinct_channels(model)
    work = effort.updates() // (16 * _SUBSIDIES * len(channels))
    settling = min(model.settling_time(0), LONGEST_WARM_UP)
    iterations = int(np.clip(4 * settling, 100, max(work // _FEWEST_POINTS, 100)))
    size = int(np.clip(work // iterations, _FEWEST_POINTS, 2 * _MOST_POINTS))
    arms = [arm_of(model, each, size) for each in channels]
    values, counts = np.zeros((len(channels), 4, size)), np.bincount(kinds)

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


def one_arm_indices(
    model: ChannelModel | GilbertElliott,
    beliefs: ArrayLike | None = None,
    in_use: ArrayLike = False,
) -> NDArray[np.float64]:
    """Compute Whittle's indices from their definition.

    One channel earns a subsidy while it is idle. A state's index is the subsidy at which using it
    and resting are equally good there, for the long-run average reward.

    A Gilbert–Elliott channel's state is its belief and whether it is in use, and entering it costs
    `switch_cost`. Its indices are found on a grid of beliefs, to within about 0.001 times its rate.
    There is a warning if a channel is too slow for that, or is not indexable on the grid.

    The paper's model is taken under full observation, and each change between idle and in use costs
    half the switching cost. That checks the closed forms in `channel_gym.theory.whittle_indices`.

    Args:
        model: A `GilbertElliott` model, or the paper's. The number in use plays no part.
        beliefs: For Gilbert–Elliott channels, each one's probability of being good in the coming
            slot. It may be one number for all, or have more axes before that of the channels. By
            default it is the stationary probability.
        in_use: Whether each of them was used in the last slot, likewise.

    Returns:
        For Gilbert–Elliott channels, each one's index, in the shape of `beliefs`. For the paper's
        model, a 2 × 2 array that is read as `indices[is_good, is_in_use]`, in rewards per step of
        the uniformised chain.

    Raises:
        ValueError: The model is neither of those, or `beliefs` or `in_use` does not fit it.

    Example:
        >>> from channel_gym import GilbertElliott
        >>> from channel_gym.solvers import one_arm_indices
        >>> model = GilbertElliott(2, p01=0.2, p11=0.8, rates=(1, 2))
        >>> one_arm_indices(model, beliefs=[0.6, 0.6]).round(3).tolist()
        [0.75, 1.5]
    """
    problem = Problem.of(model)
    if problem.has(Fact.GILBERT_ELLIOTT):
        return _at_beliefs(problem.model, beliefs, in_use)
    problem.require(Fact.PAPER, "one_arm_indices", "a GilbertElliott model or the paper's")
    if beliefs is not None or in_use is not False:
        raise ValueError("beliefs and in_use are for a GilbertElliott model; leave them out")
    gamma, cost = map(Fraction, problem.paper_parameters()[1:])
    reach, states = float(1 + cost), product((0, 1), repeat=2)
    indices = [brentq(_advantage_of_use, -reach, reach, (gamma, cost, *each)) for each in states]
    return np.reshape(indices, (2, 2))


def _at_beliefs(model: GilbertElliott, beliefs: Any, in_use: Any) -> NDArray:
    given = np.asarray(model.good_shares if beliefs is None else beliefs, float), np.asarray(in_use)
    for name, each, allowed, wanted in (
        ("beliefs", given[0], (given[0] >= 0) & (given[0] <= 1), "from 0 to 1"),
        ("in_use", given[1], np.isin(given[1], (0, 1)), "true or false"),
    ):
        fits = model.width == 1 or each.shape[-1:] in [(), (1,), (model.width,)]
        if not (fits and allowed.all()):
            raise ValueError(
                f"{name} must be {wanted}, for all {model.width} channels or for each, not "
                f"{checks.brief(each.tolist())}"
            )
    beliefs, in_use, channels = np.broadcast_arrays(*given, np.arange(model.width))
    (firsts, kinds), found = distinct_channels(model), np.empty(beliefs.shape)
    with track("Finding indices") as report:
        for kind, first in enumerate(firsts):
            report(kind / len(firsts))
            (p01, p11), rate = model.good_next[first], max(model.channel_rates[first], 1e-12)
            alone = replace(model, n_channels=1, n_used=1, p01=p01, p11=p11, rates=rate)
            points, indices, indexable = _fine_indices(alone)
            if not indexable:
                warn(f"channel {first} is not indexable, so its indices are only a heuristic")
            if abs(p11 - p01) > _SLOW:
                warn(f"channel {first} is slow, so its indices may be off by 0.02 times its rate")
            own = kinds[channels] == kind
            idle, used = (np.interp(beliefs[own], points, each) for each in indices)
            found[own] = np.where(in_use[own], used, idle)
    return found


def _advantage_of_use(
    subsidy: float, gamma: Fraction, cost: Fraction, good: int, in_use: int
) -> float:
    """On the paper's model, where each change between idle and in use costs c/2.

    A light discount stands in for the average reward, since a policy that never changes has two
    closed classes. So light a discount needs exact arithmetic.
    """

    def reward(x: int, u: int, action: int) -> Fraction:
        return (gamma * x if action else Fraction(subsidy)) - cost / 2 * (action != u)

    # After a uniformised step the channel is good with chance γ, whatever it was. So a policy has
    # two values, for ending a step idle and in use, and they solve two linear equations.
    chance, values = (1 - gamma, gamma), []
    for rule in product(product((0, 1), repeat=2), repeat=2):  # rule[u][x] is the action
        r0, r1 = (sum(chance[x] * reward(x, u, rule[u][x]) for x in (0, 1)) for u in (0, 1))
        p0, p1 = (sum(chance[x] * rule[u][x] for x in (0, 1)) for u in (0, 1))
        lead = (r1 - r0) / (1 - _EXACT_DISCOUNT * (p1 - p0))
        idle = (r0 + _EXACT_DISCOUNT * p0 * lead) / (1 - _EXACT_DISCOUNT)
        values.append((idle, idle + lead))
    idle, used = map(max, zip(*values, strict=True))
    return float(
        reward(good, in_use, 1) - reward(good, in_use, 0) + _EXACT_DISCOUNT * (used - idle)
    )
