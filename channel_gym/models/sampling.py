"""One channel's path: its state, the time of its next flip, and where that time comes from.

A channel is advanced only when somebody looks at it. Its flips come from its own stream, so the
path is the same whenever, and however often, that happens.
"""

import math

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import Record, inlined, kernel
from channel_gym.models.channel_model import HOLDING_LAWS, ChannelModel
from channel_gym.models.streams import standard_gamma, uniform
from channel_gym.models.trace import Trace

EXPONENTIAL, WEIBULL, GAMMA, REPLAY = range(len(HOLDING_LAWS) + 1)

PATH_FIELDS = [
    ("next_flip", "f8"),
    ("stream", "u8"),  # when replaying, the place of `next_flip` in the recording
    ("good", "?"),
]

LAW = np.dtype(
    [
        ("kind", "i8"),
        ("availability", "f8"),
        ("speed", "f8"),
        ("shape", "f8"),
        ("scale", "f8"),  # gives a period of this law the mean 1
        ("first_flip", "i8"),  # this channel's stretch of the recording
        ("last_flip", "i8"),
        ("starts_good", "?"),
    ],
    align=True,
)


def describe_laws(model: ChannelModel, trace: Trace | None) -> tuple[NDArray, NDArray]:
    """Return each channel's law, and a recording: a trace's row edges, then all its flips."""
    laws = np.zeros(model.width, LAW)
    laws["availability"], laws["speed"], laws["shape"] = (
        model.availability,
        model.speed,
        model.shape,
    )
    if trace is None:
        laws["kind"] = HOLDING_LAWS.index(model.holding)
        mean = math.gamma(1 + 1 / model.shape) if model.holding == "weibull" else model.shape
        laws["scale"] = 1 / mean
        return laws, np.zeros(0)
    changes = (np.flatnonzero(np.diff(column)) + 1 for column in trace.states.T)
    stretches = [trace.edges, *(np.append(trace.edges[rows], np.inf) for rows in changes)]
    ends = np.cumsum([len(stretch) for stretch in stretches])
    laws["kind"], laws["starts_good"] = REPLAY, trace.states[0]
    laws["first_flip"], laws["last_flip"] = ends[:-1], ends[1:]
    return laws, np.concatenate(stretches)


@inlined
def _mean_period(channel: Record, law: Record, shift: float) -> float:
    availability = law.availability + shift
    return (availability / (1 - availability) if channel.good else 1.0) / law.speed


@kernel
def _whole_period(channel: Record, law: Record) -> float:
    if law.kind == GAMMA:
        return law.scale * standard_gamma(channel, law.shape)
    exponential = -math.log(uniform(channel))
    return law.scale * exponential ** (1 / law.shape) if law.kind == WEIBULL else exponential


@kernel
def _rest_of_period(channel: Record, law: Record) -> float:
    """A moment in a stationary path falls uniformly inside a length-biased period."""
    if law.kind == EXPONENTIAL:
        return _whole_period(channel, law)
    if law.kind == GAMMA:
        length = standard_gamma(channel, law.shape + 1)
    else:
        length = standard_gamma(channel, 1 + 1 / law.shape) ** (1 / law.shape)
    return law.scale * length * uniform(channel)


@kernel
def begin(
    channel: Record, law: Record, recording: NDArray, key: np.uint64, shift: float, now: float
) -> None:
    """Start a channel at time `now`: stationary, or as recorded. `shift` adds to γ."""
    if law.kind == REPLAY:
        past = np.searchsorted(recording[law.first_flip : law.last_flip], now, side="right")
        channel.good = law.starts_good != (past % 2 == 1)
        channel.stream = law.first_flip + past
        channel.next_flip = recording[channel.stream]
    else:
        channel.stream = key
        channel.good = uniform(channel) < law.availability + shift
        channel.next_flip = now + _mean_period(channel, law, shift) * _rest_of_period(channel, law)


@inlined
def _flip(channel: Record, law: Record, recording: NDArray, shift: float) -> None:
    channel.good = not channel.good
    if law.kind == REPLAY:
        channel.stream += np.uint64(1)
        channel.next_flip = recording[channel.stream]
    else:
        channel.next_flip += _mean_period(channel, law, shift) * _whole_period(channel, law)


@inlined
def settle(channel: Record, law: Record, recording: NDArray, shift: float, now: float) -> None:
    """Bring a channel up to `now`, a flip at that very moment included."""
    while channel.next_flip <= now:
        _flip(channel, law, recording, shift)


@inlined
def play(
    channel: Record, law: Record, recording: NDArray, shift: float, start: float, end: float
) -> float:
    """Bring a channel to just before `end`, and return its good time since `start`.

    Stopping short matters for traces: a flip at `end` belongs to a row that is not yet played.
    """
    good_time = 0.0
    while channel.next_flip < end:
        flip_time = max(channel.next_flip, start)
        good_time += channel.good * (flip_time - start)
        start = flip_time
        _flip(channel, law, recording, shift)
    return good_time + channel.good * (end - start)
