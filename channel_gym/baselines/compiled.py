"""Running a baseline's rule in compiled code, which is what makes tuning quick.

A *rule* is a named tuple of settings with a method `decide`, as `Stay` is. It reads one
observation, may update its row of memory, and returns a channel and the longest wait before it
decides again.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.jit import inlined, kernel
from channel_gym.envs.kernel import mode_of
from channel_gym.rollouts.rollout import Tally, count

SLACK = 1e-6  # some ten times the rounding error of a float32 observation
_WORK_IN_A_TURN = 30_000_000  # entries of observations


class Stay(NamedTuple):
    channel: int

    def decide(self, observation: NDArray, memory: NDArray) -> tuple[int, float]:
        return self.channel, math.inf


@inlined
def in_use(observation: NDArray, n: int) -> int:
    current = 0
    for i in range(n):
        current = i if observation[n + i] == 1 else current
    return current


@inlined
def was_good(observation: NDArray, current: int, outcome: int) -> bool:
    """The state of the channel in use, or its last outcome. `outcome` is the layout's column."""
    return bool(observation[current if outcome < 0 else outcome] != 0)


@inlined
def since_switch(observation: NDArray, n: int) -> float:
    return float(np.float64(observation[2 * n]))


@inlined
def best_other(merits: NDArray, current: int) -> int:
    best, highest = current, -math.inf
    for i in range(len(merits)):
        if i != current and merits[i] > highest:
            best, highest = i, merits[i]
    return best


@kernel
def decide_all(
    rule: Any, observations: NDArray, memory: NDArray, channels: NDArray, holds: NDArray
) -> None:
    for k in range(len(observations)):
        channels[k], holds[k] = rule.decide(observations[k], memory[k])


def turns(
    rule: Any, state: Any, observations: NDArray, memory: NDArray, tally: Tally
) -> Iterator[int]:
    """For rollouts: play on, a fraction of a second at a turn."""
    steps = max(1, _WORK_IN_A_TURN // observations.size)
    steps = min(steps, tally.log.shape[1] or steps)
    while True:
        play(rule, state, observations, memory, tally, steps)
        yield steps


def staying(channel: int, state: Any, observations: NDArray, tally: Tally) -> Iterator[int]:
    return turns(Stay(channel), state, observations, np.zeros((len(observations), 0)), tally)


@kernel
def play(
    rule: Any, state: Any, observations: NDArray, memory: NDArray, tally: Tally, steps: int
) -> None:
    """Take each sub-environment up to `steps` further, or until its window closes."""
    mode = mode_of(state.parameters[0])
    for k in range(len(observations)):
        for _ in range(steps):
            if not tally.counts[k].running:
                break
            choice, wait = rule.decide(observations[k], memory[k])
            hold = np.float64(np.float32(min(max(wait, 0.0), limits.HOLD)))  # as an action holds it
            reward, duration, switched = state.step(mode, k, choice, hold)
            count(tally, state, k, reward, duration, switched)
            state.observe(mode, k, observations[k])
