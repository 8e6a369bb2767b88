"""One Gilbert–Elliott channel, with its belief kept on a grid.

A belief that lands between two points is split between them, keeping its mean. Some signal would do
just that, so the controller is told more, and its best gain is an upper bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logit

from channel_gym.models.gilbert_elliott import GilbertElliott

_MARGIN = 1e-4  # keeps the logit finite, and the grid from shrinking to a point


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


def arm_of(model: GilbertElliott, channel: int, size: int) -> Arm:
    p01, p11 = model.good_next[channel]
    points = _points(p01, p11, model.good_shares[channel], size)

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
    return Arm(points, idle, moves(outcomes, model.chance_of_success(points)))


def distinct_channels(model: GilbertElliott) -> tuple[NDArray, NDArray]:
    """One channel of each kind, and for every channel the number of its kind."""
    _, firsts, kinds = np.unique(model.good_next, axis=0, return_index=True, return_inverse=True)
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
