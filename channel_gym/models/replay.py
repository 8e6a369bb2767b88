"""Channels that replay a measured trace, and the Markov chains that supply their beliefs.

A channel's availability γ is the share of time that it was good. The rate r at which it forgets its
state is found by maximum likelihood from p = γ + (x − γ)·exp(−r·gap), so rows may be uneven.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.jit import Record, count_up_to
from channel_gym.models.base import Fact, Model
from channel_gym.models.channel_model import ChannelModel
from channel_gym.models.layout import Setting
from channel_gym.models.streams import uniform
from channel_gym.models.trace import Trace

_FASTEST = 10.0  # per row: any faster looks the same


@dataclass(frozen=True, repr=False)
class Replay(Model):
    """The Markov model that was `fitted` to the trace supplies beliefs, and none of its facts."""

    trace: Trace
    fitted: ChannelModel

    def __repr__(self) -> str:
        return "a trace"

    @property
    def facts(self) -> Fact:
        return Fact.ALTERNATING | Fact.LONG_RUN | Fact.REPLAYED | Fact.SINGLE

    def filter(self, setting: Setting) -> Any:
        return self.fitted.filter(setting)

    def sampler(self, part: str) -> "ReplaySampler":
        trace = self.trace
        changes = (np.flatnonzero(np.diff(column)) + 1 for column in trace.states.T)
        flips = [np.append(trace.edges[rows], np.inf) for rows in changes]
        return ReplaySampler(
            edges=np.array(trace.edges),
            flips=np.concatenate(flips),
            firsts=np.cumsum([0, *map(len, flips)]),
            starts_good=np.array(trace.states[0]),
            first_row=trace.split if part == "test" else 0,
            last_row=trace.split if part == "train" else len(trace),
        )

    def slot_length(self, dt: float | None, continuous: bool, observation: str) -> float:
        if continuous:
            return super().slot_length(dt, continuous, observation)
        # A decision inside a row would know the rest of that row, which no real controller does.
        rows = checks.number("with a trace, dt", 1 if dt is None else dt, 1, limits.DT[1])
        if not rows.is_integer():
            raise ValueError(f"with a trace, dt must be a whole number of rows, not {dt}")
        return rows

    def keywords(self) -> dict[str, Any]:
        return {"trace": self.trace, "switch_cost": self.fitted.switch_cost}

    @property
    def width(self) -> int:
        return self.fitted.width

    @property
    def availabilities(self) -> NDArray[np.float64]:
        return self.fitted.availabilities

    @property
    def names(self) -> tuple[Any, ...]:
        return self.trace.names

    @property
    def tuning_rows(self) -> float:
        return self.trace.split


class ReplaySampler(NamedTuple):
    """Episodes begin at a random row from `first_row` on, and end by `last_row`."""

    edges: NDArray  # the time at which each row begins
    flips: NDArray  # the times of each channel's flips in turn, each list ending in infinity
    firsts: NDArray  # [channel]: where its flips begin
    starts_good: NDArray  # [channel]
    first_row: int
    last_row: int

    def begin_episode(self, parameters: Record, copy: Record, row: int) -> None:
        uniform(copy)  # takes the place of the shift, on which the seeded rows depend
        if row < 0:
            rows, dt = self.last_row - self.first_row, parameters.dt
            length = dt * parameters.episode_steps if dt else parameters.episode_time
            # Leave room for a whole episode, but let even a short trace have many starts.
            row = self.first_row + int(uniform(copy) * max(rows - length, rows / 2))
        copy.start_row, copy.time = row, self.edges[row]
        copy.deadline = min(copy.time + parameters.episode_time, self.edges[self.last_row])

    def begin_path(self, copy: Record, channel: Record, i: int, key: np.uint64) -> None:
        first = self.firsts[i]
        past = count_up_to(self.flips[first : self.firsts[i + 1]], copy.time)
        channel.good = self.starts_good[i] != (past % 2 == 1)
        channel.stream, channel.next_flip = first + past, self.flips[first + past]

    def flip(self, copy: Record, channel: Record, i: int) -> None:
        channel.good = not channel.good
        channel.stream += np.uint64(1)
        channel.next_flip = self.flips[channel.stream]

    def next_slot(self, parameters: Record, copy: Record) -> tuple[float, float]:
        end = self.edges[min(copy.start_row + int(parameters.dt) * (copy.steps + 1), self.last_row)]
        return end, end - copy.time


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
        from scipy.optimize import minimize_scalar  # making an environment need not load SciPy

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
