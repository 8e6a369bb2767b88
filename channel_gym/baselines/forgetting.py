"""A policy for channels whose quality changes over time, which discounts old evidence."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.jit import inlined
from channel_gym.baselines.compiled import in_use, since_switch
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.problem import ProblemLike

_LONGEST_TUNED = 256  # slots or bad periods; a dead channel is left within a few half-lives
UNSEEN_SLOWER = 8  # how many times slower a channel's share decays while it is not in use
_LOOKS_IN_A_HALF_LIFE = 8  # on a bad channel, in continuous time
# What it remembers. From `_SHARES` on, it is how far each share is from the stated availability.
_LAST_WAIT, _WAS_GOOD, _CHANNEL, _SINCE_SWITCH, _SHARES = range(5)


class ForgettingRule(NamedTuple):
    half_life: float
    dt: float
    availabilities: NDArray
    mean_availability: float

    def decide(self, observation: NDArray, memory: NDArray) -> tuple[int, float]:
        current = in_use(observation, len(self.availabilities))
        _update_shares(self, observation, current, memory)
        best, wait = current, limits.HOLD
        if observation[current] == 0:
            highest = self.availabilities[current] + memory[_SHARES + current]
            for i in range(len(self.availabilities)):
                if self.availabilities[i] + memory[_SHARES + i] > highest:
                    best, highest = i, self.availabilities[i] + memory[_SHARES + i]
            wait = min(wait, self.half_life / _LOOKS_IN_A_HALF_LIFE)
        memory[_LAST_WAIT] = wait
        return best, wait if best == current else 0.0


@inlined
def _update_shares(
    rule: ForgettingRule, observation: NDArray, current: int, memory: NDArray
) -> None:
    good, timer = observation[current] == 1, since_switch(observation, len(rule.availabilities))
    if rule.dt > 0:  # a slot shows its channel at its end, and the first observation follows none
        elapsed, state = (rule.dt if memory[_LAST_WAIT] > 0 else 0.0), 1.0 * good
    else:
        elapsed, state = timer - memory[_SINCE_SWITCH], memory[_WAS_GOOD]
        if memory[_CHANNEL] != current:
            elapsed = 0.0
        elif elapsed == 0:  # the timer is at its bound, and a flip would have cut the wait short
            elapsed = memory[_LAST_WAIT] * (1.0 if good == (state == 1) else 0.5)
    memory[_WAS_GOOD], memory[_CHANNEL], memory[_SINCE_SWITCH] = good, current, timer
    while_used = 1 - 0.5 ** (elapsed / rule.half_life)
    unseen = 1 - 0.5 ** (elapsed / rule.half_life / UNSEEN_SLOWER)
    for i in range(len(rule.availabilities)):
        share = rule.availabilities[i] + memory[_SHARES + i]
        if i == current:
            memory[_SHARES + i] += while_used * (state - share)
        else:
            memory[_SHARES + i] += unseen * (rule.mean_availability - share)


class Forgetting(ThresholdPolicy):
    """Track each channel's recent share of good time, and leave a bad channel for the highest.

    It is meant for measured channels, whose quality changes over time. A share is an exponentially
    weighted average, which begins at the channel's availability. While a channel is not in use, its
    share decays eight times more slowly towards the mean availability, so it gets another chance.

    The shares are the policy's memory, so pass the `state` that `predict` returns to its next call.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        half_life: The time after which an observation counts half as much, at least 0.001. By
            default it is tuned by simulation. `math.inf` stays on the best channel.
        seed: Decides the sample paths for tuning.

    Attributes:
        threshold: The `half_life` that was given or tuned.

    Raises:
        ValueError: The observation is full, the model is in discrete time, or `half_life` is out of
            range.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.baselines import Forgetting
        >>> env = gym.make("ChannelGym/Unequal-v0")
        >>> policy = Forgetting(env, half_life=2.0)
        >>> action, state = policy.predict(env.reset(seed=0)[0])
        >>> action, state = policy.predict(env.step(action)[0], state)
        >>> policy.parameters()
        {'half_life': 2.0}
    """

    threshold_name = "half_life"
    needs = "partial"
    sees_states = True
    memoryless = False

    def __init__(
        self, problem: ProblemLike, half_life: float | None = None, *, seed: int = 0
    ) -> None:
        super().__init__(problem, half_life, seed)

    @property
    def settling_time(self) -> float:
        """Internal: the time after which the shares no longer depend on where they began."""
        return 6 * UNSEEN_SLOWER * self.threshold if self.switches else 0.0

    @property
    def _memory_size(self) -> int:
        return _SHARES + self.layout.width

    def _switching_rule(self) -> ForgettingRule:
        stated = np.array(self.problem.model.availabilities)
        return ForgettingRule(float(self.threshold), self.problem.dt, stated, float(stated.mean()))

    def _allowed(self) -> tuple[float, float]:
        return 1e-3, 1e9

    def _grid(self) -> NDArray:
        rows = self.problem.channels.tuning_rows
        if rows == math.inf:
            return self.problem.time_scale * np.geomspace(1 / 32, 32, 11)
        row = max(self.problem.dt, 1)
        return row * np.geomspace(0.5, np.clip(rows / row / 20, 1, _LONGEST_TUNED), 10)

    def _snap(self, threshold: float) -> float:
        return float(f"{threshold:.2g}")

    def _prefers_switching(self, lead: float) -> bool:
        """It is there for changes that the earlier part of a trace may not show."""
        return self.problem.channels.tuning_rows < math.inf or lead > 0
