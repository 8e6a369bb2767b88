"""Which stretches of which channel paths a score is measured on.

A path is one episode. A score must not depend on how that starts, so every copy warms up unscored.
Two cases differ. With an unknown availability, finding it out is the task, and whole episodes
count. A trace is one path, so copies score consecutive pieces of it, and neighbouring pieces are
pooled into blocks long enough to be nearly independent.
"""

import math
from collections.abc import Iterable
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.episodes import SLOTS_PER_EPISODE
from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.observations.layout import Layout
from channel_gym.problem import Problem
from channel_gym.rollouts.corrections import (
    MANY_PERIODS,
    fewest_periods,
    rare_end_correction,
    rare_state_correction,
)

_FEWEST_COPIES, _MOST_COPIES = 32, 16_384
FEWEST_BLOCKS, _MOST_BLOCKS = 4, 20
_WARM_UP_SHARE = 0.4  # of an episode, at most
_LONGEST_BRIEF, _LONGEST_UNASKED = 10 * SLOTS_PER_EPISODE, 10**6  # steps of a whole episode


class Windows:
    """For each copy: the times since its reset at which scoring opens and closes, and its block.

    The arguments alone decide the channel paths. About `steps` steps are shared among the copies,
    and `brief` takes more and shorter paths, which is quicker where `steps` is small. Where a batch
    cannot hold enough paths, it is played for several `draws`, and each copy sums over its own.
    """

    def __init__(
        self, problem: Problem, seed: int, purpose: Purpose, steps: int, brief: bool = False
    ) -> None:
        checks.integer("steps", steps, 1, limits.EPISODE_STEPS)
        self._seed, self._purpose = seed, purpose
        # Only evaluation can reach the later part of a trace.
        self._part = "all" if purpose is Purpose.EVALUATION else "train"
        if problem.trace is None:
            self.opens, self.closes, self.draws = _random_windows(problem, steps, brief)
            self._blocks, self._start_rows = np.arange(len(self.opens)), None
        else:
            self._start_rows, rows, self._blocks = _pieces(problem, self._part == "all")
            edges = problem.trace.edges
            self.opens, self.closes = edges[[rows[:-1], rows[1:]]] - edges[self._start_rows]
            self.draws = 1
        self._cuts: dict[str, Any] = {
            "episode_steps": limits.EPISODE_STEPS,
            "episode_time": limits.EPISODE_TIME,
        }
        if problem.continuous and problem.model.availability_spread:
            # A whole episode ends on time, as in training. A last step that ran over would bias it.
            self._cuts["episode_time"] = problem.episode.time
            self._cuts["episode_steps"] = problem.episode_steps or limits.EPISODE_STEPS
        self.copies, self.horizon = len(self.opens), float(self.closes.max())
        paths = self.copies * self.draws
        time = self.draws * float(np.sum(self.closes - self.opens))
        self._has_many_periods = fewest_periods(problem, time) >= 3 * MANY_PERIODS
        good_time, switch_rate = rare_state_correction(problem, time, time / paths)
        if self._has_many_periods and problem.exact_beliefs:
            good_time += rare_end_correction(problem, paths, time)
        self.corrections = good_time, switch_rate

    def warmed_up_for(self, problem: Problem, time: float) -> "Windows":
        """The same pieces of a trace, begun at least `time` earlier, for a policy's long memory."""
        if problem.trace is None or self._start_rows is None or not time:
            return self
        stride, edges, earlier = int(problem.dt) or 1, problem.trace.edges, copy(self)
        slots = np.minimum(math.ceil(time / stride), self._start_rows // stride)
        earlier._start_rows = self._start_rows - stride * slots
        added = edges[self._start_rows] - edges[earlier._start_rows]
        earlier.opens, earlier.closes = self.opens + added, self.closes + added
        return earlier

    def start(
        self, problem: Problem, draw: int, rows: slice = slice(None)
    ) -> tuple[ChannelVectorEnv, NDArray]:
        """Return an environment on the paths of some copies, and its observations."""
        seeds = derive_seeds(self._seed, self._purpose, self.copies, draw)[rows]
        env = ChannelVectorEnv(len(seeds), part=self._part, **problem.keywords() | self._cuts)
        start_rows = None if self._start_rows is None else self._start_rows[rows]
        return env, env.reset(seed=seeds, options={"start_row": start_rows})[0]

    def rates(self, totals: Iterable[NDArray]) -> Rates:
        """Make samples of each copy's good time, switches and time, and of any controls after.

        A control is anything whose mean is known to be zero. Taking out what it explains narrows
        the intervals and leaves the expectation alone. With few flips its slope would rest on a
        path or two, so it is left out.
        """
        good_time, switches, time, *controls = (np.bincount(self._blocks, each) for each in totals)
        rates = Rates.from_totals(good_time, switches, time)
        varying = [each for each in controls if np.ptp(each) > 0]
        if not (self._has_many_periods and varying):
            return rates
        return Rates(*_less_controls(np.array(rates), np.array(varying)))


def _less_controls(samples: NDArray, controls: NDArray) -> NDArray:
    (used, size), centred = controls.shape, controls - controls.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq(centred.T, samples.T, rcond=None)[0]
    rest = samples - slopes.T @ controls
    # Fitted slopes hide some scatter, and add an error of their own.
    widening = math.sqrt((size - 1) / (size - 1 - used) * (size - 2) / (size - 2 - used))
    mean = rest.mean(axis=1, keepdims=True)
    return mean + widening * (rest - mean)


def _random_windows(problem: Problem, steps: int, brief: bool) -> tuple[NDArray, NDArray, int]:
    model = problem.model
    step_length = problem.dt or float(np.median(model.relaxation_times)) / 10
    if model.availability_spread:
        warm_up, end = 0.0, _whole_episode(problem, steps, brief, step_length)
    else:
        warm_up, end = _warm_up_and_end(problem, brief)
    work = end / step_length * max(1, model.width / 16)
    paths = max(int(steps / work), _FEWEST_COPIES)
    draws = math.ceil(paths / min(_MOST_COPIES, limits.CHANNELS_IN_BATCH // model.width))
    copies = paths // draws
    # A policy that keeps a rhythm would otherwise be cut at the same beat on every path.
    stagger = warm_up / 4 * np.arange(copies) / copies
    return warm_up + stagger, end - warm_up / 4 + stagger, draws


def _warm_up_and_end(problem: Problem, brief: bool) -> tuple[float, float]:
    model = problem.model
    # Long enough for beliefs to fade, and for the timers to reach their bound if they matter.
    timers = Layout(problem).time_bound / (2 if model.is_markov else 1)
    wanted = max(timers, 10 * float(model.relaxation_times.max()))
    episode = problem.episode.length(problem.dt)
    warm_up, end = wanted, 5 * wanted
    if _WARM_UP_SHARE * episode >= wanted / 2:  # or else no episode shows the long run
        warm_up, end = min(wanted, _WARM_UP_SHARE * episode), min(end, episode)
    if brief:
        end = min(end, 2.25 * warm_up)
    return warm_up, end


def _whole_episode(problem: Problem, steps: int, brief: bool, step_length: float) -> float:
    length = problem.episode.length(problem.dt)
    default = problem.with_episodes(None, None).episode.length(problem.dt)
    if brief:
        return min(length, max(default, _LONGEST_BRIEF * step_length))
    needed = _FEWEST_COPIES * length / step_length
    if length > max(default, _LONGEST_UNASKED * step_length) and needed > steps:
        raise ValueError(
            "with an unknown availability whole episodes are scored, and the fewest that give an "
            f"interval take about {needed:.2g} steps, not {steps:,}. Give an environment with "
            "shorter episodes, or ask for that many steps"
        )
    return length


def _pieces(problem: Problem, later_part: bool) -> tuple[NDArray, NDArray, NDArray]:
    """Cut one part of a trace. Return the rows to start at, the cuts, and each piece's block."""
    trace = problem.trace
    assert trace is not None
    first, last = (trace.split, len(trace)) if later_part else (0, trace.split)
    stride = int(problem.dt) or 1
    slots = math.ceil((last - first) / stride)
    if slots < FEWEST_BLOCKS:
        raise ValueError(
            f"dt={stride} leaves {slots} slot(s) in {last - first} rows of the trace; "
            f"scoring needs at least {FEWEST_BLOCKS}"
        )
    # A channel that seldom flips has a long memory, but should not set every copy's warm-up.
    memory = max(float(np.quantile(problem.model.relaxation_times, 0.75)), stride) / stride
    blocks = int(np.clip(slots / (10 * memory), FEWEST_BLOCKS, _MOST_BLOCKS))
    warm_up = min(math.ceil(25 * memory), 2_000)
    pieces_in_block = int(np.clip(slots / blocks / (8 * warm_up), 1, 50))
    cuts = np.linspace(0, slots, blocks * pieces_in_block + 1).astype(int)
    rows = np.minimum(first + stride * cuts, last)
    starts = rows[:-1] - stride * np.minimum(warm_up, rows[:-1] // stride)
    return starts, rows, np.arange(len(starts)) // pieces_in_block
