"""What the tuned baselines decide, compiled, for one observation at a time.

`decide_all` answers a batch of observations, and `play` runs the same rules in the environment's
own loop, which is what makes tuning quick. Each returns a channel and the longest wait.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.jit import inlined, kernel
from channel_gym.envs.kernel import State, mode_of, observe, step
from channel_gym.rollouts.tally import Tally, count

STAY, CALL_GAPPING, COOL_OFF, BELIEF_THRESHOLD, ADAPTIVE, FORGETTING = range(6)
SLACK = 1e-6  # some ten times the rounding error of a float32 observation

# What the adaptive rule remembers. `WATCHED` is the time on a channel that was last seen good.
WATCHED, FAILURES, WAS_GOOD, CHANNEL, SINCE_SWITCH = ADAPTIVE_MEMORY = range(5)
_PRIOR_PERIODS = 2.0  # the stated availability counts for as much as this many good periods

# The forgetting rule remembers the last three of those, its last wait, and then for each channel
# how far its share of good time is from the stated one.
LAST_WAIT, SHARES = 0, len(ADAPTIVE_MEMORY)
UNSEEN_SLOWER = 8  # how many times slower a channel's share fades while it is not in use
LOOKS_IN_A_HALF_LIFE = 8  # on a bad channel, in continuous time


class Rule(NamedTuple):
    kind: int
    threshold: float
    slack: float  # by how much a timer may fall short, in continuous time
    dt: float
    partial: bool
    history: bool
    best_channel: int
    availabilities: NDArray
    relaxation_times: NDArray
    slot_decays: NDArray
    # For the adaptive rule: the stated mean good period, and the τ* between each pair of edges.
    prior_period: float = 0.0
    period_edges: NDArray = np.zeros(0)
    taus: NDArray = np.zeros(0)
    mean_availability: float = 0.0  # to which the forgetting rule's shares fade


@inlined
def _width(rule: Rule) -> int:
    return len(rule.availabilities)


@inlined
def _in_use(rule: Rule, seen: NDArray) -> int:
    current = 0
    for i in range(_width(rule)):
        current = i if seen[_width(rule) + i] == 1 else current
    return current


@inlined
def _since_switch(rule: Rule, seen: NDArray) -> float:
    return np.float64(seen[2 * _width(rule)])


@inlined
def _best_other(merits: NDArray, current: int) -> int:
    best, highest = current, -math.inf
    for i in range(len(merits)):
        if i != current and merits[i] > highest:
            best, highest = i, merits[i]
    return best


@inlined
def _left_longest_ago(rule: Rule, seen: NDArray, current: int) -> tuple[int, float]:
    """That channel and its age, given that it was left bad."""
    n = _width(rule)
    if rule.history:
        since_seen = seen[2 * n + 1 : 3 * n + 1]
        oldest = _best_other(since_seen, current)
        return oldest, np.float64(since_seen[oldest])
    oldest, gamma = _best_other(seen[:n], current), rule.availabilities[0]
    if n == 2:
        return oldest, _since_switch(rule, seen)
    if seen[oldest] >= np.float32(gamma):
        return oldest, math.inf
    return oldest, -gamma * math.log1p(-seen[oldest] / gamma)


@inlined
def _leave_when_due(rule: Rule, current: int, target: int, remaining: float) -> tuple[int, float]:
    """Without the slack, a timer rounded to just under its threshold would ask for ever less."""
    if remaining <= (rule.dt / 2 if rule.dt > 0 else rule.slack):
        return target, 0.0
    return current, remaining


@inlined
def _cool_off(rule: Rule, seen: NDArray, current: int, sigma: float) -> tuple[int, float]:
    if sigma == math.inf:
        return current, math.inf
    target, age = _left_longest_ago(rule, seen, current)
    return _leave_when_due(rule, current, target, sigma - age)


@inlined
def _belief_ahead(rule: Rule, seen: NDArray, i: int) -> float:
    return seen[i] + (rule.availabilities[i] - seen[i]) * rule.slot_decays[i]


@inlined
def _belief_threshold(rule: Rule, seen: NDArray, current: int) -> tuple[int, float]:
    target, highest = current, -math.inf
    for i in range(_width(rule)):
        if i != current and _belief_ahead(rule, seen, i) > highest:
            target, highest = i, _belief_ahead(rule, seen, i)
    level = _belief_ahead(rule, seen, current) + rule.threshold
    slotted_or_full = rule.dt > 0 or not rule.partial
    if highest >= level * (1 - SLACK):
        return target, math.inf if slotted_or_full else 0.0
    wait = math.inf
    if not slotted_or_full:  # until the first of the other beliefs has risen to the level
        for i in range(_width(rule)):
            gamma = rule.availabilities[i]
            if i != current and gamma > level:
                wait = min(
                    wait, rule.relaxation_times[i] * math.log((gamma - seen[i]) / (gamma - level))
                )
    return current, wait


@inlined
def _learn_periods(rule: Rule, seen: NDArray, current: int, memory: NDArray) -> None:
    good, since_switch = seen[current] == 1, _since_switch(rule, seen)
    elapsed = rule.dt if rule.dt > 0 else since_switch - memory[SINCE_SWITCH]
    if memory[WAS_GOOD] == 1 and memory[CHANNEL] == current and elapsed > 0:
        memory[WATCHED] += elapsed
        memory[FAILURES] += 0.0 if good else 1.0
    memory[WAS_GOOD], memory[CHANNEL], memory[SINCE_SWITCH] = good, current, since_switch


@kernel
def best_candidate(rule: Rule, memory: NDArray) -> int:
    """Between which of the rule's edges the mean good period seems to lie."""
    watched = memory[WATCHED] + _PRIOR_PERIODS * rule.prior_period
    period = watched / (memory[FAILURES] + _PRIOR_PERIODS)
    low, high = 0, len(rule.period_edges)
    while low < high:
        middle = (low + high) // 2
        if rule.period_edges[middle] < period:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def _update_shares(rule: Rule, seen: NDArray, current: int, memory: NDArray) -> None:
    good, since_switch = seen[current] == 1, _since_switch(rule, seen)
    if rule.dt > 0:  # a slot shows its channel at its end, and the first observation follows none
        elapsed, state = (rule.dt if memory[LAST_WAIT] > 0 else 0.0), 1.0 * good
    else:
        elapsed, state = since_switch - memory[SINCE_SWITCH], memory[WAS_GOOD]
        if memory[CHANNEL] != current:
            elapsed = 0.0
        elif elapsed == 0:  # the timer is at its bound, and a flip would have cut the wait short
            elapsed = memory[LAST_WAIT] * (1.0 if good == (state == 1) else 0.5)
    memory[WAS_GOOD], memory[CHANNEL], memory[SINCE_SWITCH] = good, current, since_switch
    in_use = 1 - 0.5 ** (elapsed / rule.threshold)
    unseen = 1 - 0.5 ** (elapsed / rule.threshold / UNSEEN_SLOWER)
    for i in range(_width(rule)):
        share = rule.availabilities[i] + memory[SHARES + i]
        if i == current:
            memory[SHARES + i] += in_use * (state - share)
        else:
            memory[SHARES + i] += unseen * (rule.mean_availability - share)


@inlined
def _forgetting(rule: Rule, seen: NDArray, current: int, memory: NDArray) -> tuple[int, float]:
    _update_shares(rule, seen, current, memory)
    best, wait = current, limits.HOLD
    if seen[current] == 0:
        highest = rule.availabilities[current] + memory[SHARES + current]
        for i in range(_width(rule)):
            if rule.availabilities[i] + memory[SHARES + i] > highest:
                best, highest = i, rule.availabilities[i] + memory[SHARES + i]
        wait = min(wait, rule.threshold / LOOKS_IN_A_HALF_LIFE)
    memory[LAST_WAIT] = wait
    return best, wait if best == current else 0.0


@inlined
def _decide(rule: Rule, seen: NDArray, memory: NDArray) -> tuple[int, float]:
    if rule.kind == STAY:
        return rule.best_channel, math.inf
    current = _in_use(rule, seen)
    if rule.kind == BELIEF_THRESHOLD:
        return _belief_threshold(rule, seen, current)
    if rule.kind == FORGETTING:
        return _forgetting(rule, seen, current, memory)
    if rule.kind == ADAPTIVE:
        _learn_periods(rule, seen, current, memory)
    if seen[current] != 0:  # the other rules leave only a bad channel
        return current, math.inf
    if rule.kind == CALL_GAPPING:
        target = _best_other(seen[: _width(rule)], current)
        return _leave_when_due(rule, current, target, rule.threshold - _since_switch(rule, seen))
    sigma = rule.threshold
    if rule.kind == ADAPTIVE:
        sigma *= rule.taus[best_candidate(rule, memory)]
    return _cool_off(rule, seen, current, sigma)


@kernel
def decide_all(
    rule: Rule, observations: NDArray, memory: NDArray, channels: NDArray, holds: NDArray
) -> None:
    for k in range(len(observations)):
        channels[k], holds[k] = _decide(rule, observations[k], memory[k])


@kernel
def play(
    rule: Rule, state: State, observations: NDArray, memory: NDArray, tally: Tally, steps: int
) -> None:
    """Take each copy up to `steps` further, or until its window closes."""
    rules, laws, recording = state.rules[0], state.laws, state.recording
    mode, pulls = mode_of(rules), state.slot_decays
    for k in range(len(observations)):
        copy, channels, seen = state.copies[k], state.channels[k], observations[k]
        for _ in range(steps):
            if not tally.counts[k].running:
                break
            choice, wait = _decide(rule, seen, memory[k])
            hold = np.float64(np.float32(min(max(wait, 0.0), limits.HOLD)))  # as an action holds it
            before = channels[choice].belief
            reward, duration, switched = step(
                mode, rules, laws, recording, pulls, copy, channels, choice, hold
            )
            count(tally, state, k, before, reward, duration, switched)
            observe(mode, rules.time_bound, copy, channels, seen)
