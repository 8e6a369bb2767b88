"""The two-state Markov chain that fits each channel of a trace best.

The availability γ is the share of time that a channel was good. The rate r at which it forgets its
state is found by maximum likelihood from p = γ + (x − γ)·exp(−r·gap), so rows may be uneven.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from channel_gym._utils import limits
from channel_gym.models.channel_model import ChannelModel
from channel_gym.models.trace import Trace

_FASTEST = 10.0  # per row: any faster looks the same


@lru_cache(maxsize=2)
def markov_model(trace: Trace) -> ChannelModel:
    """The model behind a replay's beliefs. It is fitted to the earlier part alone."""
    rows = Rows(trace, trace.split)
    margin = max(0.5 / trace.split, limits.AVAILABILITY[0])
    shares = np.clip([rows.share_good(states) for states in rows.columns], margin, 1 - margin)
    rates = [rows.forgetting_rate(*each) for each in zip(rows.columns, shares, strict=True)]
    speeds = np.clip(shares * rates, *limits.SPEED)
    return ChannelModel(len(shares), shares.tolist(), speed=speeds.tolist())


class Rows:
    def __init__(self, trace: Trace, count: int) -> None:
        self.columns = np.ascontiguousarray(trace.states[:count].T)
        self.lengths = np.maximum(np.diff(trace.edges[: count + 1]), 1e-9)
        # Pooling gaps that agree to 0.1% keeps the likelihood quick on a million uneven rows.
        logs, self._gap_of_row = np.unique(np.log(self.lengths[:-1]).round(3), return_inverse=True)
        self._gaps = np.exp(logs)

    def share_good(self, states: NDArray) -> float:
        return float(self.lengths[states].sum() / self.lengths.sum())

    def forgetting_rate(self, states: NDArray, availability: float) -> float:
        if states.min() == states.max():
            return _FASTEST
        kinds = 4 * self._gap_of_row + 2 * states[:-1] + states[1:]
        counts = np.bincount(kinds, minlength=4 * len(self._gaps)).reshape(-1, 2, 2)

        def surprise(log_rate: float) -> float:
            good = forecast(availability, math.exp(log_rate), np.arange(2), self._gaps[:, None])
            return -float(np.sum(counts[..., 1] * np.log(good) + counts[..., 0] * np.log1p(-good)))

        bounds = math.log(0.1 / self.lengths.sum()), math.log(_FASTEST)
        return math.exp(minimize_scalar(surprise, bounds=bounds, method="bounded").x)


def forecast(availability: float, rate: float, states: NDArray, gaps: NDArray) -> NDArray:
    good = availability + (states - availability) * np.exp(-rate * gaps)
    return np.clip(good, 1e-12, 1 - 1e-12)
