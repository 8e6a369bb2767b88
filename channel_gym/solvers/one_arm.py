"""The Whittle indices from their definition.

Gilbert–Elliott channels have their own method, in `discrete/arms.py`. On the paper's model this is
a check on the closed forms.

One channel earns a subsidy while idle, and each change between idle and in use costs c/2. A state's
index is the subsidy at which both actions are equally good there. A light discount stands in for
the average reward, since a policy that never changes has two closed classes. So light a discount
needs exact arithmetic.
"""

from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq

from channel_gym._utils import checks
from channel_gym._utils.checks import warn
from channel_gym._utils.progress import track
from channel_gym.models.base import Fact
from channel_gym.models.channel_model import ChannelModel
from channel_gym.models.gilbert_elliott import GilbertElliott
from channel_gym.problem import Problem
from channel_gym.solvers.discrete.arms import distinct_channels, fine_indices

_DISCOUNT = 1 - Fraction(1, 10**12)
_SLOW = 0.99  # past this |p11 − p01|, the grid misses the closed form by more than 0.001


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
        if not allowed.all() or (
            model.width > 1 and each.shape[-1:] not in [(), (1,), (model.width,)]
        ):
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
            points, indices, indexable = fine_indices(alone)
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
    def reward(x: int, u: int, action: int) -> Fraction:
        return (gamma * x if action else Fraction(subsidy)) - cost / 2 * (action != u)

    # After a uniformised step the channel is good with chance γ, whatever it was. So a policy has
    # two values, for ending a step idle and in use, and they solve two linear equations.
    chance, values = (1 - gamma, gamma), []
    for rule in product(product((0, 1), repeat=2), repeat=2):  # rule[u][x] is the action
        r0, r1 = (sum(chance[x] * reward(x, u, rule[u][x]) for x in (0, 1)) for u in (0, 1))
        p0, p1 = (sum(chance[x] * rule[u][x] for x in (0, 1)) for u in (0, 1))
        lead = (r1 - r0) / (1 - _DISCOUNT * (p1 - p0))
        idle = (r0 + _DISCOUNT * p0 * lead) / (1 - _DISCOUNT)
        values.append((idle, idle + lead))
    idle, used = map(max, zip(*values, strict=True))
    return float(reward(good, in_use, 1) - reward(good, in_use, 0) + _DISCOUNT * (used - idle))
