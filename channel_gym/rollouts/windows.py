"""Which stretches of which sample paths a score is measured on, and what they may have missed.

Every simulated figure takes its warm-up from here, and with it a reason for doubt if the model
needs a longer one than the steps allow.

The scatter of samples shows only what has happened. Where flips are rare, a score's error comes
from the few periods that did or did not fall inside it, and the samples can be all alike. So the
intervals get *corrections*.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import Purpose, allowed, derive_seeds
from channel_gym.envs.k_of_n import vector_env
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.methods import Method, Table, suitable
from channel_gym.models.base import Fact
from channel_gym.models.discrete import LONGEST_WARM_UP
from channel_gym.models.layout import Layout
from channel_gym.problem import SLOTS_PER_EPISODE, Episode, Problem

STEPS = 10_000_000  # of a score, unless the user says otherwise or a critic needs fewer
Z = 1.96
MANY_PERIODS, _MANY_ENDS = 100, 10
_ROUNDING = 1e-10  # controls can explain all of a simple policy's scatter
_FEWEST_COPIES, _MOST_COPIES = 32, 16_384
FEWEST_BLOCKS, _MOST_BLOCKS = 4, 20
_WARM_UP_SHARE = 0.4  # of an episode, at most
_WARM_UPS_IN_A_PATH = 5
_PATIENT_COPIES = 256  # enough to keep a batch efficient
_LONGEST_BRIEF, _LONGEST_UNASKED = 10 * SLOTS_PER_EPISODE, 10**6  # steps of a whole episode
_ENDLESS = Episode(limits.EPISODE_STEPS, limits.EPISODE_TIME)


class Windows:
    """For each sub-environment: when scoring opens and closes after its reset, and its block.

    The arguments alone decide the sample paths. About `steps` steps are shared among the
    sub-environments, and `brief` takes more and shorter paths, which is quicker where `steps` is
    small. Where a batch cannot hold enough paths, it is played for several `draws`, and each
    sub-environment sums over its own.

    Args:
        episode: Play episodes of this length, for an agent that may learn within one.
        patient: Take the longest warm-up that the steps allow, for a policy that is slow to settle.

    Attributes:
        periods: How many bad periods to expect while scoring, of the channel that has fewest.
        unsettled: Why a score on these paths may not be the one that was asked for, or else "".
    """

    def __init__(
        self,
        problem: Problem,
        seed: int,
        purpose: Purpose,
        steps: int,
        brief: bool = False,
        *,
        episode: float | None = None,
        patient: bool = False,
    ) -> None:
        self.steps = checks.integer("steps", steps, 1, limits.EPISODE_STEPS)
        self.seed, self._purpose = seed, purpose
        # Only evaluation can reach the later part of a trace.
        self._part = "all" if allowed(purpose) is Purpose.EVALUATION else "train"
        request = Request(steps, brief, self._part, episode, patient)
        self._stretches = suitable(SCORING, problem)[0](problem, request)
        self.unsettled = self._stretches.unsettled
        self.opens, self.closes, self.draws = self._stretches[:3]
        self.replay, self.copies = self._stretches.replay, len(self.opens)
        self.horizon = float((self.closes if self.replay is None else self.replay.cuts).max())
        paths = self.copies * self.draws
        time = self.draws * float(np.sum(self.closes - self.opens))
        self.periods = time * float(problem.model.periods[0].min())
        self.takes_controls = self.periods >= 3 * MANY_PERIODS
        good_time, switch_rate = rare_state_correction(problem, time, time / paths)
        if self.takes_controls and problem.has(Fact.MARKOV):
            good_time += rare_end_correction(problem, paths, time)
        self.corrections = good_time, switch_rate

    def start(
        self, problem: Problem, draw: int, rows: slice = slice(None), start_row: int | None = None
    ) -> tuple[ChannelVectorEnv, NDArray]:
        """Return an environment on some of the sample paths, and its observations."""
        seeds = derive_seeds(self.seed, self._purpose, self.copies, draw)[rows]
        steps, time = self._stretches.episode
        episodes = {"episode_steps": steps, "episode_time": time}
        env = vector_env(problem, len(seeds), part=self._part, **episodes)
        starts: Any = start_row
        if start_row is None and self._stretches.start_rows is not None:
            starts = self._stretches.start_rows[rows]
        return env, env.reset(seed=seeds, options={"start_row": starts})[0]

    def rates(self, totals: Iterable[NDArray]) -> Rates:
        """Make samples of each path's good time, switches and time, and of any controls after."""
        good_time, switches, time, *controls = (
            np.bincount(self._stretches.blocks, each) for each in totals
        )
        rates = Rates.from_totals(good_time, switches, time)
        return Rates(*self.controlled(np.array(rates), controls))

    def controlled(self, samples: NDArray, controls: Iterable[NDArray]) -> NDArray:
        """Take out of each row of samples what the controls explain.

        A control is anything whose mean is known to be zero, so this narrows the intervals and
        leaves the expectation alone. With few flips its slope would rest on a path or two, so it is
        left out.
        """
        varying = [each for each in controls if np.ptp(each) > 0]
        if not (self.takes_controls and varying):
            return samples
        return _less_controls(samples, np.array(varying))


def _less_controls(samples: NDArray, controls: NDArray) -> NDArray:
    (used, size), centred = controls.shape, controls - controls.mean(axis=1, keepdims=True)
    slopes = np.linalg.lstsq(centred.T, samples.T, rcond=None)[0]
    rest = samples - slopes.T @ controls
    # Fitted slopes hide some scatter, and add an error of their own.
    widening = math.sqrt((size - 1) / (size - 1 - used) * (size - 2) / (size - 2 - used))
    mean = rest.mean(axis=1, keepdims=True)
    return mean + widening * (rest - mean)


class Replay(NamedTuple):
    """A policy plays a trace once, without a break, and its score is split up afterwards."""

    start_row: int
    cuts: NDArray  # the times since that row at which scoring opens and each block ends


class Request(NamedTuple):
    steps: int
    brief: bool
    part: str  # of a trace
    episode: float | None
    patient: bool


class Stretches(NamedTuple):
    opens: NDArray  # [copy]: the time since its reset at which scoring opens
    closes: NDArray
    draws: int  # how many episodes each copy plays
    blocks: NDArray  # [copy]: the independent sample that it is pooled into
    episode: Episode = _ENDLESS
    start_rows: NDArray | None = None  # [copy], on a trace
    replay: Replay | None = None
    unsettled: str = ""


def warm_up_of(problem: Problem, steps: int = 0) -> float:
    """What the model needs to forget its start. In discrete time that has no bound but this one."""
    wanted: float = problem.model.settling_time(Layout(problem).time_bound)
    affordable = max(LONGEST_WARM_UP, steps / (_FEWEST_COPIES * _WARM_UPS_IN_A_PATH))
    return min(wanted, affordable) if problem.has(Fact.DISCRETE) else wanted


def short_warm_up(problem: Problem, steps: int = 0) -> str:
    """Say so if the warm-up is under half of what the model needs."""
    wanted, warm_up = warm_up_of(problem, 10**30), warm_up_of(problem, steps)
    if warm_up >= wanted / 2:
        return ""
    needed = wanted * _FEWEST_COPIES * _WARM_UPS_IN_A_PATH
    return (
        f"the model takes about {wanted:.2g} slots to forget how a path began, and the warm-up was "
        f"{warm_up:,.0f}. To reach the long run, evaluate needs steps={needed:_.0f}"
    )


def long_run(problem: Problem, request: Request) -> Stretches:
    """A score must not depend on how an episode starts, so every copy warms up unscored."""
    steps, step_length = request.steps, _step_length(problem)
    warm_up, unsettled = warm_up_of(problem, steps), short_warm_up(problem, steps)
    end, episode = _WARM_UPS_IN_A_PATH * warm_up, problem.episode.length(problem.dt)
    if request.patient:
        end = max(end, steps * step_length / _PATIENT_COPIES / _step_work(problem))
        warm_up = end / _WARM_UPS_IN_A_PATH
    elif request.episode and _WARM_UP_SHARE * request.episode >= warm_up / 2:
        longest = max(end, max(steps / _FEWEST_COPIES, _LONGEST_BRIEF) * step_length)
        warm_up, end = min(warm_up, _WARM_UP_SHARE * request.episode), min(request.episode, longest)
        if end < request.episode:
            needed = _FEWEST_COPIES * request.episode / step_length
            unsettled = (
                f"the agent has a memory, and only {end / request.episode:.2%} of each episode was "
                f"played. Whole ones need steps={needed:_.0f}"
            )
    elif _WARM_UP_SHARE * episode >= warm_up / 2:  # or else no episode shows the long run
        warm_up, end = min(warm_up, _WARM_UP_SHARE * episode), min(end, episode)
    end = min(end, 2.25 * warm_up) if request.brief else end
    return _independent_paths(problem, steps, warm_up, end)._replace(unsettled=unsettled)


def later_slots(problem: Problem, request: Request) -> Stretches:
    """A hidden order is drawn for each episode, and its first part is left for finding it out."""
    length = _episode_to_play(problem, request)
    warm_up, end = _WARM_UP_SHARE * length * (length > 1), length * (0.9 if request.brief else 1)
    return _independent_paths(problem, request.steps, warm_up, end)


def whole_episodes(problem: Problem, request: Request) -> Stretches:
    """Where an availability is drawn anew in each episode, finding it out is the task."""
    stretches = _independent_paths(problem, request.steps, 0.0, _episode_to_play(problem, request))
    if not problem.continuous:
        return stretches
    # A whole episode ends on time, as in training. A last step that ran over would bias it.
    episode = Episode(problem.episode_steps or limits.EPISODE_STEPS, problem.episode.time)
    return stretches._replace(episode=episode)


def _episode_to_play(problem: Problem, request: Request) -> float:
    length, step_length = problem.episode.length(problem.dt), _step_length(problem)
    default = problem.with_episodes(None, None).episode.length(problem.dt)
    needed = _FEWEST_COPIES * length / step_length
    if request.brief:
        return min(length, max(default, _LONGEST_BRIEF * step_length))
    if length > max(default, _LONGEST_UNASKED * step_length) and needed > request.steps:
        raise ValueError(
            "with an unknown availability or order whole episodes are played, and the fewest that "
            f"give an interval take about {needed:.2g} steps, not {request.steps:,}. Give an "
            "environment with shorter episodes, or ask for that many steps"
        )
    return length


def replayed(problem: Problem, request: Request) -> Stretches:
    """A trace is one sample path, so its blocks are consecutive pieces of one part of it.

    They are long enough to be nearly independent. A bound may take them side by side, but a policy
    carries its channel and its memory from one into the next, and so must follow the `replay`.
    """
    trace = problem.trace
    assert trace is not None
    first, last = (trace.split, len(trace)) if request.part == "all" else (0, trace.split)
    stride = int(problem.dt) or 1
    begin = first % stride
    if request.brief:
        begin = first = max(first, last - request.steps * stride)
    slots = math.ceil((last - first) / stride)
    if slots < FEWEST_BLOCKS:
        raise ValueError(
            f"dt={stride} leaves {slots} slot(s) in {last - first} rows of the trace; "
            f"scoring needs at least {FEWEST_BLOCKS}"
        )
    # A channel that seldom flips has a long memory, but should not set the blocks' length.
    memory = max(float(np.quantile(problem.model.relaxation_times, 0.75)), stride) / stride
    blocks = int(np.clip(slots / (10 * memory), FEWEST_BLOCKS, _MOST_BLOCKS))
    rows = np.minimum(first + stride * np.linspace(0, slots, blocks + 1).astype(int), last)
    replay = Replay(begin, trace.edges[rows] - trace.edges[begin])
    lengths, each = np.diff(replay.cuts), np.arange(blocks)
    return Stretches(np.zeros(blocks), lengths, 1, each, start_rows=rows[:-1], replay=replay)


def _step_length(problem: Problem) -> float:
    return problem.dt or float(np.median(problem.model.relaxation_times)) / 10


def _step_work(problem: Problem) -> float:
    return float(max(1, problem.model.step_work / 16))


def _independent_paths(problem: Problem, steps: int, warm_up: float, end: float) -> Stretches:
    model = problem.model
    work = end / _step_length(problem) * _step_work(problem)
    paths, width = max(int(steps / work), _FEWEST_COPIES), max(model.width, model.belief_size)
    draws = math.ceil(paths / min(_MOST_COPIES, limits.CHANNELS_IN_BATCH // width))
    copies = paths // draws
    # A policy that keeps a rhythm would otherwise be cut at the same beat on every path.
    stagger = warm_up / 4 * np.arange(copies) / copies
    return Stretches(warm_up + stagger, end - warm_up / 4 + stagger, draws, np.arange(copies))


def rare_state_correction(problem: Problem, time: float, window: float) -> tuple[float, float]:
    """What to add to a simulated half-width: of the good time, and of the switch rate.

    With no event seen, a count's 95% interval still reaches z². So this is z² periods of the rarer
    state, each with a switch. It fades as the periods become many enough to show their own scatter.
    """
    rates, lengths = problem.model.periods
    periods, lengths = time * rates, np.minimum(lengths, window)
    correction = Z**2 * np.exp(-periods / MANY_PERIODS) / time
    worth = problem.model.channel_rates.max()
    return float(worth * ((correction * lengths).max() + _ROUNDING)), float(correction.max())


def rare_end_correction(problem: Problem, paths: int, time: float) -> float:
    """What to add to the good time's half-width once control variates have been taken out.

    All the variance that they leave in a sample path is in the states at its two ends, each worth
    γ/speed. Where one state is rare, no path may have ended in it.
    """
    model = problem.model
    rare_ends = paths * np.minimum(model.availabilities, 1 - model.availabilities)
    return float(np.max(Z**2 * np.exp(-rare_ends / _MANY_ENDS) * model.relaxation_times)) / time


SCORING: Table[[Request], Stretches] = (
    Method(replayed, Fact.REPLAYED),
    Method(long_run, Fact.LONG_RUN),
    Method(later_slots, Fact.HIDDEN_ORDER),
    Method(whole_episodes),
)
