"""A score: samples of what a policy earned, and the intervals that follow from them.

A trace is one sample path, so the scatter of its blocks can be too small. There the interval also
allows for how seldom its channels flipped.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.estimate import Estimate, Rates, within
from channel_gym._utils.text import counted
from channel_gym.models.base import Fact
from channel_gym.models.trace import Trace
from channel_gym.problem import Problem
from channel_gym.rollouts.windows import MANY_PERIODS, Z


@dataclass(frozen=True)
class Score:
    """A policy's gain, with its confidence interval.

    `evaluate` returns this. `a - b` is the difference of two gains as an `Estimate`. Its interval
    uses common random numbers, so both need the same problem, seed and steps.

    Attributes:
        problem: What the policy was scored on.
        paths: The seed and the number of steps, which decide the sample paths.
        rates: The samples, with a row for each policy and a column for each sample path.
        doubts: Why a policy that claimed an exact score was simulated.
        unseen: What rare states add to the half-widths of the good time and the switch rate.
        usage: On a trace, how much each channel was used.
        horizon: The longest time for which a sample path was played. None if the score is exact.
        had_memory: Whether a simulated policy kept a state between steps.
        unsettled: Why the simulation may not have reached the long run, or else "".

    Example:
        >>> from channel_gym.baselines import CallGapping, NeverSwitch
        >>> from channel_gym.evaluation import evaluate
        >>> score = evaluate(CallGapping("paper-2"), "paper-2")
        >>> print(score)
        0.514853 (exact)
        >>> print(score - evaluate(NeverSwitch("paper-2"), "paper-2"))
        0.114853
    """

    problem: Problem
    paths: tuple[int, int]
    rates: Rates = field(repr=False)
    doubts: tuple[str, ...] = ()
    unseen: tuple[float, float] = field(default=(0.0, 0.0), repr=False)
    usage: NDArray | None = field(default=None, repr=False, compare=False)
    horizon: float | None = None
    had_memory: bool = field(default=False, repr=False)
    unsettled: str = ""

    @property
    def gain(self) -> Estimate:
        """The good time, less the switching cost times the switch rate."""
        gain = self.rates.gain(self.problem.model.switch_cost)
        least = 0 - self.problem.model.switch_cost * self.switch_rate.high  # with no good time
        return self._possible(self._widened(gain, self._unseen_gain), least, 1)

    @property
    def good_time(self) -> Estimate:
        """The share of time on a good channel, or in discrete time of slots that succeed."""
        good_time = self._widened(Estimate.of(self.rates.good_time), self.unseen[0])
        return self._possible(good_time, 0, 1)

    @property
    def switch_rate(self) -> Estimate:
        """The number of switches in a unit of time."""
        value, halfwidth = Estimate.of(self.rates.switch_rate)
        most = 1 / self.problem.dt if self.problem.dt else math.inf
        return self._possible(Estimate(value, halfwidth + self.unseen[1]), 0, most)

    @property
    def gains(self) -> list[Estimate]:
        """The gain of each of the policies that were scored together."""
        return [Estimate.of(row) for row in self.rates.gains(self.problem.model.switch_cost)]

    @property
    def method(self) -> str:
        """How the score is known, as "exact", "exact per seed", "simulated" or "replayed"."""
        if not self.rates.exact:
            return "simulated" if self.problem.trace is None else "replayed"
        return "exact" if len(self.gains) == 1 else "exact per seed"

    def __sub__(self, other: "Score") -> Estimate:
        sampled = not (self.rates.exact or other.rates.exact)
        if self.problem != other.problem or (sampled and self.paths != other.paths):
            raise ValueError("a paired difference needs the same problem, seed and steps")
        ours, theirs = (each.rates.gains(self.problem.model.switch_cost) for each in (self, other))
        if sampled and (self.horizon, ours.shape[1]) != (other.horizon, theirs.shape[1]):
            first, second = self.gain, other.gain  # one was played on longer paths than the other
            return Estimate(
                first.value - second.value, math.hypot(first.halfwidth, second.halfwidth)
            )
        difference = Estimate.of(ours[:, None] - theirs[None])
        unseen = max(self._unseen_gain, other._unseen_gain)
        lead = self._widened(difference, unseen, other)
        return self._possible(lead, self.gain.low - 1, 1 - other.gain.low)

    def __str__(self) -> str:
        text = f"{self.gain} ({self.method})"
        if self.horizon is not None:
            paths = "a path" if self.problem.trace else "paths"
            text += f" on {paths} of {length_in_words(self.horizon, self.problem.dt)}"
        return f"{text}. It may be off, since {self.unsettled}" if self.unsettled else text

    @property
    def _unseen_gain(self) -> float:
        good_time, switch_rate = self.unseen
        return good_time + self.problem.model.switch_cost * switch_rate

    def _possible(self, estimate: Estimate, least: float, most: float) -> Estimate:
        """Only a trace can be so short that an interval reaches far past the possible values."""
        return within(estimate, least, most) if self.problem.has(Fact.REPLAYED) else estimate

    def _widened(self, estimate: Estimate, unseen: float, *rivals: "Score") -> Estimate:
        trace = self.problem.trace
        if trace is None:
            return Estimate(estimate.value, estimate.halfwidth + unseen)
        # N rows that are all alike still leave room for 3/N of the time to be different.
        least = 3 / (len(trace) - trace.split)
        if replays := [each for each in (self, *rivals) if each.usage is not None]:
            least = max(least, trace_halfwidth(trace, estimate.halfwidth, replays))
        return Estimate(estimate.value, max(estimate.halfwidth, least))


def length_in_words(time: float, dt: float | None) -> str:
    return counted(math.ceil(time / dt - 1e-6), "slot") if dt else f"{time:,.4g} units of time"


def trace_halfwidth(trace: Trace, from_blocks: float, replays: list[Score]) -> float:
    """Widen what the blocks' scatter gave for a replayed gain, or for its lead over a rival's."""
    shares = np.array([each.usage for each in replays])
    used = np.flatnonzero(shares.sum(axis=0))
    scatter, correction, unknown_length = _errors_of_availability(trace, used)
    usages = [each[used] for each in shares]
    net_usage = usages[0] if len(usages) == 1 else usages[0] - usages[1]
    by_either = np.max(usages, axis=0)
    floors = [
        from_blocks + np.linalg.norm(by_either * unknown_length),  # which no scatter can show
        np.linalg.norm(net_usage * np.minimum(scatter + correction + unknown_length, 1)),
        # Time that both spent on a channel does not cancel a period in which they would part.
        np.linalg.norm(by_either * np.minimum(correction + unknown_length, 1)),
    ]
    # A policy that moves would earn 1 all through a good period, however little it was there.
    for each, usage in zip(replays, usages, strict=True):
        if np.count_nonzero(usage) > 1:
            widest = np.minimum(scatter + correction, 1)[usage > 0].max()
            gain = each.rates.gains(each.problem.model.switch_cost).mean()
            floors.append((1 - gain) * widest)
    return float(np.max(floors))


def _errors_of_availability(trace: Trace, channels: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Three parts of the half-width of each channel's good time in the scored rows.

    They are the error of the mean of a Markov chain that flips as often as the channel did; more
    if it seldom flipped; and, if it hardly ever did, that it could be in a period of any length.
    """
    states, scored = trace.states[:, channels], len(trace) - trace.split
    flips = np.count_nonzero(states[1:] != states[:-1], axis=0)
    good = states.mean(axis=0)
    variance = good * (1 - good)
    forgets = np.minimum(flips / np.maximum(2 * len(trace) * variance, 1e-9), 1)  # in a row
    of_mean = variance * (2 - forgets) / np.maximum(forgets, 1e-9) / scored
    cycles = np.maximum(flips, 1) / 2 * scored / len(trace)
    correction = Z**2 / 2 * np.minimum(good, 1 - good) / cycles * np.exp(-cycles / MANY_PERIODS)
    return Z * np.sqrt(of_mean), correction, 0.5 / (1 + flips) ** 2
