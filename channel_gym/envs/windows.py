"""Which stretches of which channel paths a score is measured on.

A score must not depend on how an episode starts, so every copy warms up unscored. Two cases differ.
With an unknown availability, finding it out is the task, and whole episodes count. A trace is one
path, so copies score consecutive pieces of it, and neighbouring pieces are pooled into blocks long
enough to be nearly independent.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym import limits
from channel_gym.envs.batch import SLOTS_PER_EPISODE, SPELLS_PER_EPISODE
from channel_gym.envs.layout import Layout
from channel_gym.problem import Problem

_FEWEST_COPIES, _MOST_COPIES = 32, 4096
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 20


class Windows(NamedTuple):
    """For each copy: the times since its reset at which scoring opens and closes, and its block."""

    opens: NDArray
    closes: NDArray
    blocks: NDArray
    env_keywords: dict[str, Any]
    reset_options: dict[str, Any]


def random_windows(problem: Problem, steps: float, brief: bool) -> Windows:
    """Share about `steps` steps among independent paths."""
    if problem.model.availability_spread:
        warm_up = 0.0
        end = SLOTS_PER_EPISODE * problem.dt or SPELLS_PER_EPISODE * problem.time_scale
    else:
        warm_up = _warm_up(problem)
        end = (2 if brief else 5) * warm_up
    step_length = problem.dt or float(np.median(problem.model.fade_times)) / 10
    work = end / step_length * max(1, problem.model.width / 16)
    copies = int(np.clip(steps / work, _FEWEST_COPIES, _MOST_COPIES))
    endless = {"episode_steps": limits.EPISODE_STEPS, "episode_time": limits.EPISODE_TIME}
    return Windows(np.full(copies, warm_up), np.full(copies, end), np.arange(copies), endless, {})


def trace_windows(problem: Problem, later_part: bool) -> Windows:
    """Score every row of one part once. The earlier part's copies cannot reach the later part."""
    trace = problem.trace
    assert trace is not None
    first, last = (trace.split, len(trace)) if later_part else (0, trace.split)
    stride = int(problem.dt) or 1
    slots = math.ceil((last - first) / stride)
    if slots < _FEWEST_BLOCKS:
        raise ValueError(
            f"dt={stride} leaves {slots} slot(s) in {last - first} rows of the trace; "
            f"scoring needs at least {_FEWEST_BLOCKS}"
        )
    # A channel that seldom flips has a long memory, but should not set every copy's warm-up.
    memory = max(float(np.quantile(problem.model.fade_times, 0.75)), stride) / stride
    blocks = int(np.clip(slots / (10 * memory), _FEWEST_BLOCKS, _MOST_BLOCKS))
    warm_up = min(math.ceil(25 * memory), 2_000)
    pieces_in_block = int(np.clip(slots / blocks / (8 * warm_up), 1, 50))
    cuts = np.linspace(0, slots, blocks * pieces_in_block + 1).astype(int)
    rows = np.minimum(first + stride * cuts, last)
    starts = rows[:-1] - stride * np.minimum(warm_up, rows[:-1] // stride)
    return Windows(
        trace.edges[rows[:-1]] - trace.edges[starts],
        trace.edges[rows[1:]] - trace.edges[starts],
        np.arange(len(starts)) // pieces_in_block,
        {
            "part": "all" if later_part else "train",
            "episode_steps": limits.EPISODE_STEPS,
            "episode_time": limits.EPISODE_TIME,
        },
        {"start_row": starts},
    )


def _warm_up(problem: Problem) -> float:
    """Long enough for beliefs to fade, and for the timers that matter to reach their bound."""
    timers = Layout(problem).time_bound / (2 if problem.model.is_markov else 1)
    return max(timers, 10 * float(problem.model.fade_times.max()))
