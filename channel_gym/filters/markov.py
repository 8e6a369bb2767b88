"""Markov channels of known availability, whose exact beliefs are in the observation."""

import numpy as np
from numpy.typing import NDArray

from channel_gym.filters.base import Filter, Memory
from channel_gym.problem import Problem


class MarkovFilter(Filter):
    """With a trace, the beliefs are those of the fitted model."""

    adds_information = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, nodes=1)
        model = problem.model
        self._if_bad, if_good = markov_forecast(self, model.availabilities, model.speeds)
        self._gain_if_good = if_good - self._if_bad

    def update(
        self, memory: Memory, observations: NDArray, starts: NDArray, durations: NDArray | None
    ) -> None:
        beliefs = self.layout.beliefs(observations)[:, :, None]
        np.multiply(beliefs, self._gain_if_good, out=memory.forecast)
        memory.forecast += self._if_bad


def markov_forecast(horizons: Filter, availability: NDArray, speed: NDArray) -> NDArray:
    """The forecast of a bad and of a good channel, as `[state, ..., entry]`."""
    fade = availability / speed
    forecasts = []
    for state, period in enumerate([1 / speed, fade / (1 - availability)]):
        soon, later = (
            availability + (state - availability) * fade / (fade + horizon)
            for horizon in (horizons.near, horizons.far)
        )
        entries = (state, -np.expm1(-horizons.near / period), soon, later, state * period)
        forecasts.append(np.stack(np.broadcast_arrays(*entries), axis=-1))
    return np.array(forecasts)
