"""The compiled loops that reset and step sub-environments, whatever their kind of channel.

They take a *state*: a named tuple with the batch's `parameters` and `copies`, and with the methods
of `alternating.State`. A row of `batch.DYNAMICS` builds it.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import Kernel, Record, inlined, kernel

PARAMETERS = np.dtype(
    [
        ("switch_cost", "f8"),
        ("dt", "f8"),  # 0 on the event clock
        ("time_bound", "f8"),
        ("episode_time", "f8"),
        ("episode_steps", "i8"),
        ("width", "i8"),
        ("partial", "?"),
        ("fresh", "?"),  # n = ∞
        ("history", "?"),
        ("alike", "?"),  # all channels have one availability and one speed
        ("exact_beliefs", "?"),
        ("runs_out", "?"),  # the last event that is allowed lasts until the episode's time is up
    ],
    align=True,
)
COPY = np.dtype(
    [
        ("time", "f8"),
        ("deadline", "f8"),
        ("switched_at", "f8"),
        ("shift", "f8"),  # the hidden part of the availability
        ("prior", "f8"),  # the belief in the channel in use, before the last step
        ("earned", "f8"),  # the rewards and durations of all episodes so far
        ("elapsed", "f8"),
        ("steps", "i8"),
        ("stream", "u8"),  # the episode's key
        ("start_row", "i4"),
        ("current", "i2"),
        ("ended", "?"),
        ("outcome", "?"),
    ],
    align=True,
)


class Outcome(NamedTuple):
    """Where a step of all sub-environments writes its results."""

    observations: NDArray
    rewards: NDArray
    durations: NDArray
    switched: NDArray
    ended: NDArray


class Mode(NamedTuple):
    """The parameters that shape the code. As constants, they drop branches and unroll loops."""

    slotted: bool
    partial: bool
    fresh: bool
    history: bool
    alike: bool
    width: int


@inlined
def mode_of(parameters: Record) -> Mode:
    return Mode(
        parameters["dt"] > 0,
        parameters["partial"],
        parameters["fresh"],
        parameters["history"],
        parameters["alike"],
        parameters["width"],
    )


@kernel
def reset(state: Any, chosen: NDArray, start_rows: NDArray, observations: NDArray) -> None:
    """Begin the next episode of the chosen sub-environments, and observe all of them."""
    mode = mode_of(state.parameters[0])
    for k in range(len(state.copies)):
        if chosen[k]:
            state.restart(mode, k, start_rows[k])
        state.observe(mode, k, observations[k])


@kernel
def step_one(
    state: Any, choice: Any, hold: float, observation: NDArray
) -> tuple[float, float, bool, bool]:
    """Step a batch of one with scalars in and out, which halves the cost of the call."""
    mode, k = mode_of(state.parameters[0]), np.int64(0)
    reward, duration, switched = state.step(mode, k, choice, hold)
    state.observe(mode, k, observation)
    return reward, duration, switched, state.copies[k].ended


@cache
def step_all_in(fixed: Mode | None) -> Kernel:
    """The loop that steps every sub-environment, in any mode or in a `fixed` one.

    The code for one mode alone is up to twice as fast, and takes a second to compile.
    """

    def step_all(state: Any, choices: NDArray, holds: NDArray, out: Outcome) -> None:
        mode = mode_of(state.parameters[0]) if fixed is None else fixed
        for k in range(len(state.copies)):
            if state.copies[k].ended:  # the next episode begins, in no time
                state.restart(mode, k, np.int64(-1))
                out.rewards[k], out.durations[k], out.switched[k] = 0.0, 0.0, False
            else:
                hold = 0.0 if mode.slotted else holds[k]
                reward, duration, switched = state.step(mode, k, choices[k], hold)
                out.rewards[k], out.durations[k], out.switched[k] = reward, duration, switched
            out.ended[k] = state.copies[k].ended
            state.observe(mode, k, out.observations[k])

    return Kernel(step_all, variant=fixed)
