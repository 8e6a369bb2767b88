"""The dynamics of channels that alternate between good and bad in continuous time.

They are written once, for both clocks, both observation modes and any sampler.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import Record, inlined, kernel
from channel_gym.envs.kernel import Mode
from channel_gym.models.holding import PATH_FIELDS, play, settle
from channel_gym.models.streams import branch
from channel_gym.problem import Problem

_CHANNEL = np.dtype(
    [("belief", "f8"), ("seen_at", "f8"), ("changed_at", "f8"), *PATH_FIELDS, ("seen_good", "?")],
    align=True,
)
_RATES = np.dtype([("availability", "f8"), ("speed", "f8"), ("slot_decay", "f8")], align=True)


def build(problem: Problem, parameters: NDArray, copies: NDArray, part: str) -> "State":
    model, rates = problem.model, np.zeros(problem.model.width, _RATES)
    rates["availability"], rates["speed"] = model.availabilities, model.speeds
    rates["slot_decay"] = -np.expm1(-problem.dt / model.relaxation_times)
    parameters["fresh"], parameters["alike"] = model.infinite, model.alike
    channels = np.zeros((len(copies), model.width), _CHANNEL)
    return State(parameters, copies, channels, problem.channels.sampler(part), rates)


class State(NamedTuple):
    """The arrays of a batch. Each method acts on sub-environment `k`."""

    parameters: NDArray
    copies: NDArray
    channels: NDArray  # [sub-environment, channel]
    sampler: Any
    rates: NDArray  # [channel]: of the Markov model that gives the beliefs

    def of_copies(self, take: Callable[[NDArray], NDArray]) -> "State":
        """The same state, with `take` applied to each array with a row per sub-environment."""
        return self._replace(copies=take(self.copies), channels=take(self.channels))

    def drawn(self, problem: Problem, times: NDArray, used: int) -> tuple[NDArray, NDArray]:
        """Sub-environment 0's states and beliefs at times within its coming step on `used`."""
        channels = self.channels[0].copy()
        states = np.empty((len(times), len(channels)), bool)
        look_ahead(self, 0, channels, times, states)
        elapsed = times[:, None] - self.copies["time"][0]
        beliefs = problem.model.belief(elapsed, channels["belief"])
        if problem.continuous:  # a slotted controller looks only at the ends of slots
            watched = used if problem.partial else slice(None)
            beliefs[:, watched] = states[:, watched]
        return states, beliefs

    def truth(self, model: Any) -> dict[str, NDArray]:
        """Which channels are good now."""
        channels = self.channels.copy()
        _settle_all(self, channels)
        return {"state": channels["good"].astype(np.float32)}

    def scripted(self) -> "State":
        """The same state, ready for `script`."""
        return self

    def script(self, rows: NDArray, channels: NDArray, seen: NDArray, first: bool = False) -> None:
        """Override what these sub-environments see next, or what they saw `first`."""
        places = (rows[:, None], channels[:, None]) if self.parameters["partial"][0] else rows
        for name in ("good", "belief", "seen_good") if first else ["good"]:
            self.channels[name][places] = seen
        self.channels["next_flip"][places] = math.inf

    def restart(self, mode: Mode, k: int, row: int) -> None:
        """Begin the next episode. A replay begins at `row`, unless that is negative."""
        copy = self.copies[k]
        key = copy.stream = branch(copy.stream, np.int64(0))
        self.sampler.begin_episode(self.parameters[0], copy, row)
        copy.switched_at, copy.steps, copy.current, copy.ended = copy.time, 0, 0, False
        for i in range(mode.width):
            channel = self.channels[k, i]
            self.sampler.begin_path(copy, channel, i, branch(key, i + 1))
            channel.belief = self.rates[i].availability
            channel.seen_at = channel.changed_at = -math.inf
            if i == 0 or not mode.partial:
                _see(mode, channel, copy.time)

    def step(self, mode: Mode, k: int, choice: int, hold: float) -> tuple[float, float, bool]:
        """Move, pay, let time pass and update the beliefs. Return (reward, duration, switched)."""
        parameters, sampler = self.parameters[0], self.sampler
        copy, channels = self.copies[k], self.channels[k]
        left, start = np.int64(copy.current), copy.time
        switched = choice != left
        copy.current = choice
        copy.switched_at = max(copy.switched_at, start * switched)  # no branch to mispredict
        if mode.fresh and switched:
            spare = channels[left]
            sampler.begin_path(copy, spare, left, branch(spare.stream, np.int64(0)))
            spare.belief = self.rates[left].availability

        used = channels[choice]
        copy.prior = used.belief
        others_watched = range(0 if mode.partial else mode.width)
        if mode.slotted:
            end, duration = sampler.next_slot(parameters, copy)
            good_time = play(sampler, copy, used, choice, start, end)
            for i in others_watched:
                play(sampler, copy, channels[i], i, start, end)
        else:
            settle(sampler, copy, used, choice, start)
            _see(mode, used, start)
            end = min(min(start + hold, max(start, copy.deadline)), used.next_flip)
            for i in others_watched:
                end = min(end, channels[i].next_flip)
            good_time = used.good * (end - start)
            if parameters.runs_out and copy.steps + 1 >= parameters.episode_steps:
                end = max(start, copy.deadline)
                good_time = play(sampler, copy, used, choice, start, end)
            duration = end - start
            settle(sampler, copy, used, choice, end)
            for i in others_watched:
                settle(sampler, copy, channels[i], i, end)

        usual_slot, decay = mode.slotted and duration == parameters.dt, 0.0
        for i in range(mode.width):
            channel, rates = channels[i], self.rates[i]
            if not mode.partial:
                _see(mode, channel, end)
            elif usual_slot:
                channel.belief += (rates.availability - channel.belief) * rates.slot_decay
            elif duration:
                if i == 0 or not mode.alike:
                    decay = -math.expm1(-duration * rates.speed / rates.availability)
                channel.belief += (rates.availability - channel.belief) * decay
        _see(mode, used, end)

        copy.time = end
        copy.steps += 1
        copy.ended = copy.steps >= parameters.episode_steps or end >= copy.deadline
        reward = min(good_time, duration) - switched * parameters.switch_cost
        copy.earned += reward
        copy.elapsed += duration
        return reward, duration, switched

    def observe(self, mode: Mode, k: int, out: NDArray) -> None:
        copy, channels, bound = self.copies[k], self.channels[k], self.parameters[0].time_bound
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

    def succeeded(self, k: int) -> bool:
        """Whether the step just made ended on a good channel."""
        return bool(self.channels[k, self.copies[k].current].belief > 0.5)

    def reward_control(self, k: int, good: float, duration: float) -> float:
        """A control variate for the step just made, which had so much `good` time.

        With exact beliefs, the good time has the same mean as γ·duration + (belief at the start −
        state at the end)·γ/speed. Otherwise the hidden shift, whose mean is zero, has to do.
        """
        copy = self.copies[k]
        if not self.parameters[0].exact_beliefs:
            return copy.shift * duration
        rates = self.rates[copy.current]
        drop = copy.prior - self.channels[k, copy.current].belief
        return good - rates.availability * (duration + drop / rates.speed)

    def belief_control(self, k: int) -> float:
        """The good time that the beliefs hold in store. Its mean is the same at all times."""
        total = 0.0
        if self.parameters[0].exact_beliefs:
            for i in range(len(self.rates)):
                rates = self.rates[i]
                total += self.channels[k, i].belief * rates.availability / rates.speed
        return total


@inlined
def _see(mode: Mode, channel: Record, now: float) -> None:
    channel.belief = channel.good
    if mode.history:
        changed = (channel.seen_good != channel.good) | (channel.seen_at == -math.inf)
        channel.changed_at = now if changed else channel.changed_at
        channel.seen_good, channel.seen_at = channel.good, now


@kernel
def look_ahead(state: State, k: int, channels: NDArray, times: NDArray, out: NDArray) -> None:
    """Write sub-environment k's states at later `times`. It advances `channels`, so pass a copy."""
    for moment in range(len(times)):
        for i in range(len(channels)):
            settle(state.sampler, state.copies[k], channels[i], i, times[moment])
            out[moment, i] = channels[i].good


@kernel
def _settle_all(state: State, channels: NDArray) -> None:
    for k in range(len(channels)):
        for i in range(channels.shape[1]):
            settle(state.sampler, state.copies[k], channels[k, i], i, state.copies[k].time)
