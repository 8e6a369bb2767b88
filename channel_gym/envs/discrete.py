"""The dynamics of every model in discrete time, given its sampler and its filter.

Each slot has draws of its own, one for every channel's outcome among them. So the hidden states and
the outcomes do not depend on the policy.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import kernel
from channel_gym.envs.kernel import Mode
from channel_gym.models.base import Fact
from channel_gym.models.streams import branch, uniform_at
from channel_gym.problem import Problem

_NO_RATES = np.zeros(0)


def build(problem: Problem, parameters: NDArray, copies: NDArray, part: str) -> "DiscreteState":
    model, sampler = problem.model, problem.model.sampler(part)
    hidden = np.zeros((len(copies), sampler.size), np.int32)
    beliefs = np.zeros((len(copies), model.belief_size))
    used_at = np.zeros((len(copies), model.width))
    arrays = (hidden, beliefs, used_at, np.zeros(model.belief_size))
    rates = _NO_RATES if problem.has(Fact.UNIT_RATES) else model.channel_rates
    return DiscreteState(parameters, copies, *arrays, sampler, model.filter(problem), rates)


class DiscreteState(NamedTuple):
    """The arrays of a batch, with the methods of `alternating.State`."""

    parameters: NDArray
    copies: NDArray
    hidden: NDArray  # [sub-environment, ...]: the sampler's, for the coming slot
    beliefs: NDArray  # [sub-environment, ...]: the filter's
    used_at: NDArray  # [sub-environment, channel]: the end of the last slot on it
    scratch: NDArray
    sampler: Any
    filter: Any
    rates: NDArray = _NO_RATES  # [channel], unless they are all 1

    def of_copies(self, take: Callable[[NDArray], NDArray]) -> "DiscreteState":
        rows = map(take, (self.copies, self.hidden, self.beliefs, self.used_at))
        scratch = np.zeros(len(self.scratch) + 16)[:-16]  # with room, so that threads share no line
        return DiscreteState._make((self.parameters, *rows, scratch, *self[-3:]))

    def drawn(self, problem: Problem, times: NDArray, used: int) -> tuple[NDArray, NDArray]:
        """A channel is drawn as good where its true chance is in the upper half of the range."""
        good = true_chances(self)[0] >= np.mean(problem.model.success_range)
        chances = [self.filter.chance(self.beliefs[0], i) for i in range(len(good))]
        return np.tile(good, (len(times), 1)), np.tile(chances, (len(times), 1))

    def truth(self, model: Any) -> dict[str, NDArray]:
        """The hidden state of the coming slot."""
        truth: dict[str, NDArray] = model.reveal(self.hidden)
        return truth

    def scripted(self) -> "DiscreteState":
        return self._replace(sampler=_Scripted(1))

    def script(self, rows: NDArray, channels: NDArray, seen: NDArray, first: bool = False) -> None:
        self.hidden[rows, 0] = seen[:, 0]

    def restart(self, mode: Mode, k: int, row: int) -> None:
        copy = self.copies[k]
        copy.stream = branch(copy.stream, np.int64(0))
        copy.time, copy.deadline, copy.switched_at = 0.0, self.parameters[0].episode_time, 0.0
        copy.steps, copy.current, copy.ended, copy.outcome = 0, 0, False, False
        self.sampler.begin_states(self.hidden[k], copy.stream)
        for s in range(len(self.filter.start)):
            self.beliefs[k, s] = self.filter.start[s]
        for i in range(mode.width):
            self.used_at[k, i] = -math.inf

    def step(self, mode: Mode, k: int, choice: int, hold: float) -> tuple[float, float, bool]:
        parameters, copy, hidden = self.parameters[0], self.copies[k], self.hidden[k]
        switched, first = choice != copy.current, 2 * mode.width * (copy.steps + 1)
        copy.current = choice
        copy.switched_at = max(copy.switched_at, copy.time * switched)  # no branch to mispredict

        chance = self.sampler.true_chance(hidden, choice)
        success = copy.outcome = uniform_at(copy.stream, first + choice) < chance
        beliefs = self.beliefs[k]
        rate = self.rates[choice] if len(self.rates) else 1.0
        expected = self.filter.chance(beliefs, choice) if parameters.exact_beliefs else chance
        copy.prior = rate * expected
        self.filter.update(mode.width, beliefs, choice, success, self.scratch)
        self.sampler.advance(mode.width, hidden, copy.stream, first + mode.width)

        copy.steps += 1
        copy.time = self.used_at[k, choice] = copy.steps
        copy.ended = copy.steps >= parameters.episode_steps or copy.time >= copy.deadline
        reward = rate * success - switched * parameters.switch_cost
        copy.earned += reward
        copy.elapsed += 1.0
        return reward, 1.0, switched

    def observe(self, mode: Mode, k: int, out: NDArray) -> None:
        copy, beliefs, bound = self.copies[k], self.beliefs[k], self.parameters[0].time_bound
        n, now, used_at = mode.width, copy.time, self.used_at[k]
        for i in range(n):
            out[i] = self.filter.chance(beliefs, i)
        for i in range(n):
            out[n + i] = 0
        out[n + copy.current] = 1
        out[2 * n] = min(now - copy.switched_at, bound)
        since_used, shown = out[2 * n + 1 :], out[3 * n + 2 :]
        for i in range(n):
            since_used[i] = min(now - used_at[i], bound)
        out[3 * n + 1] = copy.outcome
        for s in range(len(beliefs)):
            shown[s] = beliefs[s]

    def succeeded(self, k: int) -> bool:
        return bool(self.copies[k].outcome)

    def reward_control(self, k: int, good: float, duration: float) -> float:
        """What the outcome earned, less what it was expected to."""
        return good - self.copies[k].prior

    def belief_control(self, k: int) -> float:
        return 0.0


class _Scripted(NamedTuple):
    """A sampler whose `hidden` is the coming outcome, as somebody else has set it."""

    size: int

    def begin_states(self, hidden: NDArray, key: np.uint64) -> None:
        hidden[0] = 0

    def advance(self, n: int, hidden: NDArray, key: np.uint64, first: int) -> None:
        hidden[0] = 0

    def true_chance(self, hidden: NDArray, i: int) -> float:
        return float(hidden[0])


def true_chances(state: DiscreteState) -> NDArray:
    """Each channel's chance of success in the coming slot, given the hidden state."""
    chances = np.empty(state.used_at.shape)
    _write_true_chances(state.sampler, state.hidden, chances)
    return chances


@kernel
def _write_true_chances(sampler: Any, hidden: NDArray, out: NDArray) -> None:
    for k in range(len(out)):
        for i in range(out.shape[1]):
            out[k, i] = sampler.true_chance(hidden[k], i)
