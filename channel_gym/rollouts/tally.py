"""Adding up the steps that begin inside each copy's window.

Luck and drift have a mean of zero, so they can be control variates. With exact beliefs, luck is the
good time less γ·duration + (belief at the start − state at the end)·γ/speed, and drift is how far
the sum of all beliefs, each times its γ/speed, has moved over the window. With an unknown
availability, luck is the hidden draw.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined, kernel
from channel_gym.envs.kernel import State
from channel_gym.problem import Problem

TOTALS = ("good_time", "switches", "time", "luck", "drift")
_COUNTS = np.dtype(
    [(name, "f8") for name in ("opens", "closes", "elapsed", *TOTALS)] + [("running", "?")],
    align=True,
)
_ROUNDING = 1e-7  # a window that opens at a slot's end opens there whatever the sum's last bit


class Tally(NamedTuple):
    counts: NDArray  # a record for each copy
    usage: NDArray  # [copy, channel]: the time on each channel of a trace; no columns without one
    exact_beliefs: bool


def new_tally(problem: Problem, opens: NDArray, closes: NDArray) -> Tally:
    counts = np.zeros(len(opens), _COUNTS)
    counts["opens"], counts["closes"], counts["running"] = opens, closes, True
    columns = 0 if problem.trace is None else problem.model.width
    return Tally(counts, np.zeros((len(opens), columns)), problem.exact_beliefs)


@inlined
def count(
    tally: Tally,
    state: State,
    k: int,
    belief_before: float,
    reward: float,
    duration: float,
    switched: bool,
) -> None:
    """Take in the step that copy `k` has just made, on a channel that had `belief_before`."""
    counts, copy = tally.counts[k], state.copies[k]
    scored = counts.elapsed >= counts.opens - _ROUNDING
    if scored:
        good_time = reward + state.rules[0].switch_cost * switched
        counts.good_time += good_time
        counts.switches += switched
        counts.time += duration
        if tally.exact_beliefs:
            law = state.laws[copy.current]
            drop = belief_before - state.channels[k, copy.current].belief
            counts.luck += good_time - law.availability * (duration + drop / law.speed)
        else:
            counts.luck += copy.shift * duration
        if tally.usage.shape[1] > 0:
            tally.usage[k, copy.current] += duration
    counts.elapsed += duration
    counts.running = not copy.ended and counts.elapsed < counts.closes - _ROUNDING
    if tally.exact_beliefs:
        if not scored and counts.elapsed >= counts.opens - _ROUNDING:
            counts.drift -= _good_time_in_store(state, k)
        if not counts.running:
            counts.drift += _good_time_in_store(state, k)


@inlined
def _good_time_in_store(state: State, k: int) -> float:
    total = 0.0
    for i in range(len(state.laws)):
        total += state.channels[k, i].belief * state.laws[i].availability / state.laws[i].speed
    return total


@kernel
def count_all(
    tally: Tally,
    state: State,
    beliefs_before: NDArray,
    rewards: NDArray,
    durations: NDArray,
    switched: NDArray,
) -> None:
    for k in range(len(rewards)):
        if tally.counts[k].running:
            before = beliefs_before[k, state.copies[k].current]
            count(tally, state, k, before, rewards[k], durations[k], switched[k])
