"""The dynamics, once: for both clocks, both observation modes, and one copy or many."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import Direct, Record, inlined, kernel
from channel_gym.models.sampling import PATH_FIELDS, begin, play, settle
from channel_gym.models.streams import branch, uniform

RULES = np.dtype(
    [
        ("switch_cost", "f8"),
        ("dt", "f8"),  # 0 on the event clock
        ("spread", "f8"),
        ("time_bound", "f8"),
        ("episode_time", "f8"),
        ("episode_steps", "i8"),
        ("width", "i8"),
        ("first_row", "i8"),  # episodes replay a trace between these rows; both 0 without one
        ("last_row", "i8"),
        ("partial", "?"),
        ("fresh", "?"),  # n = ∞
        ("history", "?"),
        ("alike", "?"),  # all channels have one availability and one speed
    ],
    align=True,
)

COPY = np.dtype(
    [
        ("time", "f8"),
        ("deadline", "f8"),
        ("switched_at", "f8"),
        ("shift", "f8"),  # the hidden part of the availability
        ("earned", "f8"),  # the rewards and durations of all episodes so far
        ("elapsed", "f8"),
        ("steps", "i8"),
        ("stream", "u8"),  # the episode's key
        ("start_row", "i4"),
        ("current", "i2"),
        ("ended", "?"),
    ],
    align=True,
)

CHANNEL = np.dtype(
    [("belief", "f8"), ("seen_at", "f8"), ("changed_at", "f8"), *PATH_FIELDS, ("seen_good", "?")],
    align=True,
)


class State(NamedTuple):
    """The arrays of a batch."""

    rules: NDArray
    laws: NDArray
    recording: NDArray
    slot_decays: NDArray
    copies: NDArray
    channels: NDArray


class Outcome(NamedTuple):
    """Where a step of all copies writes its results."""

    observations: NDArray
    rewards: NDArray
    durations: NDArray
    switched: NDArray
    ended: NDArray


class Mode(NamedTuple):
    """The rules that shape the code. Given as constants, they drop branches and unroll loops."""

    slotted: bool
    partial: bool
    fresh: bool
    history: bool
    replay: bool
    alike: bool
    width: int


@kernel
def mode_of(rules: Record) -> Mode:
    return Mode(
        slotted=rules.dt > 0,
        partial=rules.partial,
        fresh=rules.fresh,
        history=rules.history,
        replay=rules.last_row > 0,
        alike=rules.alike,
        width=rules.width,
    )


@kernel
def _begin_episode(
    rules: Record, laws: NDArray, recording: NDArray, copy: Record, channels: NDArray, row: int
) -> None:
    key = copy.stream = branch(copy.stream, 0)
    copy.shift = rules.spread * (2 * uniform(copy) - 1)
    copy.time, copy.deadline = 0.0, rules.episode_time
    if rules.last_row:
        if row < 0:
            rows = rules.last_row - rules.first_row
            length = rules.dt * rules.episode_steps if rules.dt else rules.episode_time
            # Leave room for a whole episode, but let even a short trace have many starts.
            row = rules.first_row + int(uniform(copy) * max(rows - length, rows / 2))
        copy.start_row, copy.time = row, recording[row]
        copy.deadline = min(copy.time + rules.episode_time, recording[rules.last_row])
    copy.switched_at, copy.steps, copy.current, copy.ended = copy.time, 0, 0, False
    for i in range(len(channels)):
        channel = channels[i]
        begin(channel, laws[i], recording, branch(key, i + 1), copy.shift, copy.time)
        channel.belief = laws[i].availability
        channel.seen_at = channel.changed_at = -math.inf
        if i == 0 or not rules.partial:
            _see(mode_of(rules), channel, copy.time)


@inlined
def _see(mode: Mode, channel: Record, now: float) -> None:
    channel.belief = channel.good
    if mode.history:
        changed = (channel.seen_good != channel.good) | (channel.seen_at == -math.inf)
        channel.changed_at = now if changed else channel.changed_at
        channel.seen_good, channel.seen_at = channel.good, now


@inlined
def slot_end(rules: Record, recording: NDArray, copy: Record) -> float:
    """Count the slots, since adding up their lengths would gather rounding error."""
    if rules.last_row:
        return recording[min(copy.start_row + int(rules.dt) * (copy.steps + 1), rules.last_row)]
    return rules.dt * (copy.steps + 1)


@inlined
def step(
    mode: Mode,
    rules: Record,
    laws: NDArray,
    recording: NDArray,
    slot_decays: NDArray,
    copy: Record,
    channels: NDArray,
    choice: int,
    hold: float,
) -> tuple[float, float, bool]:
    """Move, pay, let time pass and update the beliefs. Return (reward, duration, switched)."""
    left, start, shift = copy.current, copy.time, copy.shift
    switched = choice != left
    copy.current = choice
    copy.switched_at = max(copy.switched_at, start * switched)  # no branch to mispredict
    if mode.fresh and switched:
        spare = channels[left]
        begin(spare, laws[left], recording, branch(spare.stream, 0), shift, start)
        spare.belief = laws[left].availability

    used = channels[choice]
    others_watched = range(0 if mode.partial else mode.width)
    if mode.slotted:
        end = slot_end(rules, recording, copy)
        good_time = play(used, laws[choice], recording, shift, start, end)
        for i in others_watched:
            play(channels[i], laws[i], recording, shift, start, end)
    else:
        settle(used, laws[choice], recording, shift, start)
        _see(mode, used, start)
        end = min(start + hold, max(start, copy.deadline), used.next_flip)
        for i in others_watched:
            end = min(end, channels[i].next_flip)
        good_time = used.good * (end - start)
        settle(used, laws[choice], recording, shift, end)
        for i in others_watched:
            settle(channels[i], laws[i], recording, shift, end)

    even_slots = mode.slotted and not mode.replay
    duration = rules.dt if even_slots else end - start
    decay = 0.0
    for i in range(mode.width):
        channel, law = channels[i], laws[i]
        if not mode.partial:
            _see(mode, channel, end)
        elif even_slots:
            channel.belief += (law.availability - channel.belief) * slot_decays[i]
        elif duration:
            if i == 0 or not mode.alike:
                decay = -math.expm1(-duration * law.speed / law.availability)
            channel.belief += (law.availability - channel.belief) * decay
    _see(mode, used, end)

    copy.time = end
    copy.steps += 1
    copy.ended = copy.steps >= rules.episode_steps or end >= copy.deadline
    reward = min(good_time, duration) - switched * rules.switch_cost
    copy.earned += reward
    copy.elapsed += duration
    return reward, duration, switched


@inlined
def observe(mode: Mode, bound: float, copy: Record, channels: NDArray, out: NDArray) -> None:
    n, now = mode.width, copy.time
    for i in range(n):
        out[i] = channels[i].belief
        out[n + i] = 0
    out[n + copy.current] = 1
    if mode.partial:
        out[2 * n] = min(now - copy.switched_at, bound)
    if mode.history:
        first = 2 * n + mode.partial
        for i in range(n):
            out[first + i] = min(now - channels[i].seen_at, bound)
            out[first + n + i] = min(now - channels[i].changed_at, bound)


@kernel
def reset(
    rules: NDArray,
    laws: NDArray,
    recording: NDArray,
    copies: NDArray,
    channels: NDArray,
    chosen: NDArray,
    start_rows: NDArray,
    observations: NDArray,
) -> None:
    """Begin the next episode of the chosen copies, and observe all of them."""
    for k in range(len(copies)):
        if chosen[k]:
            _begin_episode(rules[0], laws, recording, copies[k], channels[k], start_rows[k])
        observe(mode_of(rules[0]), rules[0].time_bound, copies[k], channels[k], observations[k])


@Direct
@kernel
def step_one(
    rules: NDArray,
    laws: NDArray,
    recording: NDArray,
    slot_decays: NDArray,
    copies: NDArray,
    channels: NDArray,
    choice: int,
    hold: float,
    observation: NDArray,
) -> tuple[float, float, bool, bool]:
    """Step a batch of one with scalars in and out, which halves the cost of the call."""
    mode, copy = mode_of(rules[0]), copies[0]
    reward, duration, switched = step(
        mode, rules[0], laws, recording, slot_decays, copy, channels[0], choice, hold
    )
    observe(mode, rules[0].time_bound, copy, channels[0], observation)
    return reward, duration, switched, copy.ended


@inlined
def _step_each(mode: Mode, state: State, choices: NDArray, holds: NDArray, out: Outcome) -> None:
    rules, laws, recording = state.rules[0], state.laws, state.recording
    for k in range(len(state.copies)):
        copy, own = state.copies[k], state.channels[k]
        if copy.ended:
            _begin_episode(rules, laws, recording, copy, own, -1)
            out.rewards[k], out.durations[k], out.switched[k] = 0.0, 0.0, False
        else:
            hold = 0.0 if mode.slotted else holds[k]
            out.rewards[k], out.durations[k], out.switched[k] = step(
                mode, rules, laws, recording, state.slot_decays, copy, own, choices[k], hold
            )
        out.ended[k] = copy.ended
        observe(mode, rules.time_bound, copy, own, out.observations[k])


@kernel
def step_all(state: State, choices: NDArray, holds: NDArray, out: Outcome) -> None:
    """Step every copy. One whose episode has ended begins the next instead, in no time."""
    _step_each(mode_of(state.rules[0]), state, choices, holds, out)


@cache
def step_all_in(mode: Mode) -> Callable[[State, NDArray, NDArray, Outcome], None]:
    """`step_all` for one mode alone. It is up to twice as fast, and takes a second to compile."""

    def step_all(state: State, choices: NDArray, holds: NDArray, out: Outcome) -> None:
        _step_each(mode, state, choices, holds, out)

    return kernel(step_all, variant=mode)


@kernel
def look_ahead(
    laws: NDArray, recording: NDArray, shift: float, channels: NDArray, times: NDArray, out: NDArray
) -> None:
    """Write the hidden states at later `times`. This advances `channels`, so pass a copy."""
    for k in range(len(times)):
        for i in range(len(channels)):
            settle(channels[i], laws[i], recording, shift, times[k])
            out[k, i] = channels[i].good
