"""Using K of n Gilbert–Elliott channels at once: the dynamics, and the two environments.

A seed gives the same states and outcomes here as it does with one channel in use.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks
from channel_gym.envs.batch import Batch
from channel_gym.envs.kernel import Mode
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.models.base import Fact
from channel_gym.models.gilbert_elliott import GilbertElliott, KOfN
from channel_gym.models.layout import list_highest, with_outcome
from channel_gym.models.streams import branch, uniform_at
from channel_gym.problem import Problem


class KOfNState(NamedTuple):
    """The arrays of a batch, with the methods that `kernel.py` calls."""

    parameters: NDArray
    copies: NDArray
    hidden: NDArray  # [sub-environment, channel]: the states in the coming slot
    beliefs: NDArray
    in_use: NDArray  # [sub-environment, channel]: 0 if idle, 1 after a failure, 2 after a success
    scratch: NDArray
    chosen: NDArray  # room for the numbers of the channels that an action picks
    sampler: Any
    filter: Any
    rates: NDArray
    n_used: int

    def of_copies(self, take: Callable[[NDArray], NDArray]) -> "KOfNState":
        rows = map(take, (self.copies, self.hidden, self.beliefs, self.in_use))
        return KOfNState._make((self.parameters, *rows, *_scratch(len(self.rates)), *self[-4:]))

    def truth(self, model: GilbertElliott) -> dict[str, NDArray]:
        return model.reveal(self.hidden)

    def drawn(self, problem: Problem, times: NDArray, used: int) -> tuple[NDArray, NDArray]:
        return np.tile(self.hidden[0] > 0, (len(times), 1)), self.beliefs[[0] * len(times)]

    def restart(self, mode: Mode, k: int, row: int) -> None:
        copy = self.copies[k]
        copy.stream = branch(copy.stream, np.int64(0))
        copy.time, copy.steps, copy.ended = 0.0, 0, False
        self.sampler.begin_states(self.hidden[k], copy.stream)
        for i in range(mode.width):
            self.beliefs[k, i], self.in_use[k, i] = self.filter.start[i], i < self.n_used

    def step(self, mode: Mode, k: int, choice: NDArray, hold: float) -> tuple[float, float, int]:
        parameters, copy, n = self.parameters[0], self.copies[k], mode.width
        hidden, beliefs, in_use = self.hidden[k], self.beliefs[k], self.in_use[k]
        first, earned, expected, entered = 2 * n * (copy.steps + 1), 0.0, 0.0, 0
        list_highest(n, self.n_used, choice, in_use, self.scratch, self.chosen)
        for place in range(self.n_used):
            entered += in_use[self.chosen[place]] == 0
        for i in range(n):
            in_use[i] = 0
        for place in range(self.n_used):
            i = self.chosen[place]
            success = uniform_at(copy.stream, first + i) < self.sampler.true_chance(hidden, i)
            earned += self.rates[i] * success
            expected += self.rates[i] * self.filter.chance(beliefs, i)
            self.filter.weigh(beliefs, i, success)
            in_use[i] = 1 + success
        self.filter.move_on(n, beliefs)
        self.sampler.advance(n, hidden, copy.stream, first + n)

        copy.steps += 1
        copy.time, copy.prior = copy.steps, expected
        copy.ended = copy.steps >= min(parameters.episode_steps, parameters.episode_time)
        reward = earned - entered * parameters.switch_cost
        copy.earned += reward
        copy.elapsed += 1.0
        return reward, 1.0, entered

    def observe(self, mode: Mode, k: int, out: NDArray) -> None:
        n, beliefs, in_use = mode.width, self.beliefs[k], self.in_use[k]
        for i in range(n):
            out[i] = with_outcome(beliefs[i], in_use[i] > 0, in_use[i] > 1)
        for i in range(n):
            out[n + i] = in_use[i] > 0

    def succeeded(self, k: int) -> bool:
        return False  # only a critic asks, and there is none

    def reward_control(self, k: int, good: float, duration: float) -> float:
        return good - self.copies[k].prior

    def belief_control(self, k: int) -> float:
        return 0.0


def _scratch(n: int) -> tuple[NDArray, NDArray]:
    """With room, so that threads share no line of the cache."""
    return np.zeros(n + 16), np.zeros(n + 32, np.uint32)


class _Batch(Batch):
    switches: Any = np.int64

    def _build(self, part: str) -> KOfNState:
        model, shape = self.problem.model, (self.size, self.layout.width)
        rows = np.zeros(shape, np.int32), np.zeros(shape), np.zeros(shape, np.int32)
        fixed = model.sampler(part), model.filter(self.problem), model.channel_rates, model.n_used
        return KOfNState(self.parameters, self.copies, *rows, *_scratch(shape[1]), *fixed)


def _batch_of(problem: Problem, *arguments: Any) -> Batch:
    """One channel in use is acted on by priorities too. With more, the model itself says so."""
    problem.require(Fact.GILBERT_ELLIOTT, "ChannelGym/KOfN-v0", "Gilbert–Elliott channels")
    kind = KOfN.kind if problem.model.n_used == 1 else GilbertElliott.kind
    return _Batch(problem.replace(kind=kind), *arguments)


class KOfNEnv(ChannelEnv):
    """The environment "ChannelGym/KOfN-v0", in which `n_used` channels are in use in each slot.

    An observation is each channel's probability of being good in the coming slot, and then a 0/1
    mask of the channels in use. An action is n priorities, of which the `n_used` highest are used.
    Ties go to channels in use, and then to the lowest number. `info["switched"]` counts the
    channels that were entered. All else is as in `ChannelEnv`.
    """

    _new_batch = staticmethod(_batch_of)

    def _checked(self, action: Any) -> tuple[Any, float]:
        usual = type(action) is np.ndarray and action.dtype.kind == "f"
        if usual and action.shape == self.action_space.shape and not math.isnan(action.dot(action)):
            return action.astype(np.float64), 0.0
        return check_priorities(action, self.action_space.shape).copy(), 0.0


class KOfNVectorEnv(ChannelVectorEnv):
    """Many sub-environments of `KOfNEnv`, stepped in one compiled call."""

    _new_batch = staticmethod(_batch_of)

    def _checked(self, actions: Any) -> tuple[NDArray, NDArray]:
        return check_priorities(actions, self.action_space.shape), np.zeros(0)


def check_priorities(action: Any, shape: Any) -> NDArray:
    """Only their order matters, so they may lie outside the action space."""
    given = np.asarray(action)
    if given.shape != shape or given.dtype.kind not in "biuf":
        raise ValueError(
            f"an action is a priority for each channel, in an array of shape {shape}, not "
            f"{checks.brief(action)}. For one number for each subset, use subset_actions"
        )
    if np.isnan(given.min()):
        raise ValueError(f"a priority must be a number, not NaN, as in {checks.brief(action)}")
    return np.require(given, np.float64, ["C", "W"])


def single_env(problem: Problem, **keywords: Any) -> ChannelEnv:
    """The bare environment of any problem."""
    kind = ChannelEnv if problem.has(Fact.ONE_IN_USE) else KOfNEnv
    return kind(**problem.keywords() | keywords)


def vector_env(problem: Problem, size: int, **keywords: Any) -> ChannelVectorEnv:
    kind = ChannelVectorEnv if problem.has(Fact.ONE_IN_USE) else KOfNVectorEnv
    return kind(size, **problem.keywords() | keywords)
