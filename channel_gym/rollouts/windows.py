"""Which stretches of which channel paths a score is measured on.

A score must not depend on how an episode starts, so every copy warms up unscored. Two cases differ.
With an unknown availability, finding it out is the task, and whole episodes count. A trace is one
path, so copies score consecutive pieces of it, and neighbouring pieces are pooled into blocks long
enough to be nearly independent.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from channel_gym import checks, limits
from channel_gym.envs.batch import episode_length
from channel_gym.envs.layout import Layout
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.estimate import Rates
from channel_gym.problem import Problem
from channel_gym.rollouts.doubt import MANY_SPELLS, fewest_spells, unseen_spells
from channel_gym.seeding import Purpose, derive_seeds

_FEWEST_COPIES, _MOST_COPIES = 32, 16_384
_FEWEST_BLOCKS, _MOST_BLOCKS = 4, 20


class Windows:
    """For each copy: the times since its reset at which scoring opens and closes, and its block.

    The arguments alone decide the channel paths. About `steps` steps are shared among the copies,
    and `brief` takes more and shorter paths, which is quicker where `steps` is small. Each `draw`
    has paths of its own.
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        purpose: Purpose,
        steps: int,
        brief: bool = False,
        draw: int = 0,
    ) -> None:
        checks.integer("steps", steps, 1, limits.EPISODE_STEPS)
        # Only evaluation can reach the later part of a trace.
        self._part = "all" if purpose is Purpose.EVALUATION else "train"
        if problem.trace is None:
            self.opens, self.closes = _random_windows(problem, steps, brief)
            self._blocks, self._start_rows = np.arange(len(self.opens)), None
        else:
            self._start_rows, rows, self._blocks = _pieces(problem, self._part == "all")
            edges = problem.trace.edges
            self.opens, self.closes = edges[[rows[:-1], rows[1:]]] - edges[self._start_rows]
        # A whole episode ends on time, as in training. A last step that ran over would bias it.
        whole = problem.continuous and problem.model.availability_spread > 0
        self._cut_at = episode_length(problem) if whole else limits.EPISODE_TIME
        self.copies = len(self.opens)
        time = float(np.sum(self.closes - self.opens))
        self._has_many_spells = fewest_spells(problem, time) >= 3 * MANY_SPELLS
        self.unseen = unseen_spells(problem, time, time / self.copies)
        self._seeds = derive_seeds(seed, purpose, self.copies, draw)

    def start(self, problem: Problem) -> tuple[ChannelVectorEnv, NDArray, NDArray]:
        """Return an environment on these paths, its observations, and its hidden draws."""
        env = ChannelVectorEnv(
            self.copies,
            episode_steps=limits.EPISODE_STEPS,
            episode_time=self._cut_at,
            part=self._part,
            **problem.keywords(),
        )
        observations, _ = env.reset(seed=self._seeds, options={"start_row": self._start_rows})
        return env, observations, env._batch.copies["shift"].copy()

    def rates(self, totals: Iterable[NDArray]) -> Rates:
        """Make samples of each copy's good time, switches, time and luck.

        Luck is anything whose mean is known to be zero. Taking out what it explains (a control
        variate) narrows the intervals and leaves the expectation alone. With few flips its
        slope would rest on a path or two, so it is left out.
        """
        good_time, switches, time, luck = (np.bincount(self._blocks, total) for total in totals)
        rates = Rates.from_totals(good_time, switches, time)
        if not (self._has_many_spells and np.ptp(luck) > 0):
            return rates
        slopes = np.polyfit(luck, np.transpose(rates), 1)[0]
        return Rates(*(np.array(rates) - np.outer(slopes, luck)))


def _random_windows(problem: Problem, steps: int, brief: bool) -> tuple[NDArray, NDArray]:
    model = problem.model
    if model.availability_spread:
        warm_up = 0.0
        end = episode_length(problem)
    else:
        # Long enough for beliefs to fade, and for the timers to reach their bound if they matter.
        timers = Layout(problem).time_bound / (2 if model.is_markov else 1)
        warm_up = max(timers, 10 * float(model.fade_times.max()))
        end = (2 if brief else 5) * warm_up
    step_length = problem.dt or float(np.median(model.fade_times)) / 10
    work = end / step_length * max(1, model.width / 16)
    most = min(_MOST_COPIES, limits.CHANNELS_IN_BATCH // model.width)
    copies = int(np.clip(steps / work, _FEWEST_COPIES, most))
    # A policy that keeps a rhythm would otherwise be cut at the same beat on every path.
    stagger = warm_up / 4 * np.arange(copies) / copies
    return warm_up + stagger, end + stagger


def _pieces(problem: Problem, later_part: bool) -> tuple[NDArray, NDArray, NDArray]:
    """Cut one part of a trace. Return the rows to start at, the cuts, and each piece's block."""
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
    return starts, rows, np.arange(len(starts)) // pieces_in_block
