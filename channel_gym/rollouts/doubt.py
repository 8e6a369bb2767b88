"""What an interval must allow for beyond the scatter of its samples.

Scatter shows only what has happened. Where flips are rare, a score's error comes from the few
spells that did or did not fall inside it, and the samples can be all alike.
"""

import numpy as np
from numpy.typing import NDArray

from channel_gym.paths.trace import Trace
from channel_gym.problem import Problem

MANY_SPELLS = 100
_MANY_ENDS = 10
_Z = 1.96
_ROUNDING = 1e-10  # controls can explain all of a simple policy's scatter


def fewest_spells(problem: Problem, time: float) -> float:
    """How many bad spells to expect in `time`, of the channel that has fewest."""
    model = problem.model
    return time * float((model.speeds * (1 - model.availabilities)).min())


def unseen_spells(problem: Problem, time: float, window: float) -> tuple[float, float]:
    """What to add to a simulated half-width: of the good time, and of the switch rate.

    With no event seen, a count's 95% interval still reaches z². So this is z² spells of the rarer
    state, each with a switch. It fades as the spells become many enough to show their own scatter.
    """
    model = problem.model
    spells = time * model.speeds * (1 - model.availabilities)
    odds = model.availabilities / (1 - model.availabilities)
    lengths = np.minimum(np.minimum(odds, 1) / model.speeds, window)
    unseen = _Z**2 * np.exp(-spells / MANY_SPELLS) / time
    return float((unseen * lengths).max()) + _ROUNDING, float(unseen.max())


def unseen_ends(problem: Problem, paths: int, time: float) -> float:
    """What to add to the good time's half-width once control variates have been taken out.

    All that they leave of a path's luck is in the states at its two ends, each worth γ/speed. Where
    one state is rare, no path may have ended in it.
    """
    model = problem.model
    rare_ends = paths * np.minimum(model.availabilities, 1 - model.availabilities)
    return float(np.max(_Z**2 * np.exp(-rare_ends / _MANY_ENDS) * model.fade_times)) / time


def trace_halfwidth(trace: Trace, usage: NDArray) -> float:
    """The least half-width of a replayed gain that spends these shares of time on the channels.

    Each channel has the error of the mean of a Markov chain that flips as often as it did, and more
    if it seldom flipped. One that never did could be in a spell of any length.
    """
    states, scored = trace.states[:, usage > 0], len(trace) - trace.split
    flips = np.count_nonzero(states[1:] != states[:-1], axis=0)
    good = states.mean(axis=0)
    variance = good * (1 - good)
    forgets = np.minimum(flips / np.maximum(2 * len(trace) * variance, 1e-9), 1)  # in a row
    of_mean = variance * (2 - forgets) / np.maximum(forgets, 1e-9) / scored
    cycles = np.maximum(flips, 1) / 2 * scored / len(trace)
    unseen = _Z**2 / 2 * np.minimum(good, 1 - good) / cycles * np.exp(-cycles / MANY_SPELLS)
    halfwidths = np.minimum(_Z * np.sqrt(of_mean) + unseen + 0.5 / (1 + flips) ** 2, 1)
    return float(np.linalg.norm(usage[usage > 0] * halfwidths))
