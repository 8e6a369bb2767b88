"""Channels that replay a measured trace."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.bisection import count_up_to
from channel_gym._utils.jit import Record
from channel_gym.models.base import Fact, Model
from channel_gym.models.channel_model import ChannelModel
from channel_gym.models.streams import uniform
from channel_gym.models.trace import Trace


@dataclass(frozen=True, repr=False)
class Replay(Model):
    """The Markov model that was `fitted` to the trace supplies beliefs, and none of its facts."""

    trace: Trace
    fitted: ChannelModel

    dynamics = ChannelModel.dynamics

    def __repr__(self) -> str:
        return "a trace"

    @property
    def facts(self) -> Fact:
        return Fact.ALTERNATING | Fact.LONG_RUN | Fact.REPLAYED

    @property
    def filter(self) -> str:
        return self.fitted.filter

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
