"""Policies with one number to tune, and the search that tunes it."""

import math
import re
from abc import abstractmethod
from collections.abc import Iterator
from copy import copy
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import checks, effort
from channel_gym._utils.estimate import Rates
from channel_gym._utils.progress import track
from channel_gym._utils.seeding import check_seed
from channel_gym.baselines import compiled, tuning
from channel_gym.baselines.staying import BestFixed
from channel_gym.envs.policy import Decision, Policy, Trust, episode_starts, trust
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.rollout import Tally


class ThresholdPolicy(Policy):
    """An infinite threshold means staying on the best channel. Tuning falls back to that."""

    threshold_name: ClassVar[str]
    needs: ClassVar[str | None] = None
    sees_states: ClassVar[bool] = False  # it reads the true state of the channel in use
    memoryless = True

    def __init__(self, problem: ProblemLike, threshold: float | None, seed: int) -> None:
        super().__init__(problem, needs=self.needs)
        self.problem.require_one_in_use(type(self).__name__)
        if self.sees_states:
            needs = "channels whose state is seen, from a ChannelModel or a trace"
            self.problem.require(Fact.ALTERNATING, type(self).__name__, needs)
        self._fallback = BestFixed(self.problem)
        if threshold is None:
            threshold = self._best_threshold(check_seed(seed))
        elif threshold != math.inf:
            threshold = checks.number(self.threshold_name, threshold, *self._allowed())
        self.threshold = threshold

    @abstractmethod
    def _switching_rule(self) -> Any:
        """The compiled rule, for a finite threshold and more than one channel."""

    @abstractmethod
    def _allowed(self) -> tuple[float, float]:
        """The range of finite thresholds."""

    @abstractmethod
    def _grid(self) -> NDArray:
        """The thresholds with which the search begins."""

    @property
    def switches(self) -> bool:
        """Whether the threshold is finite and there is another channel to switch to."""
        return self.threshold < math.inf and self.layout.width > 1

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return self._decide(observations, self._new_memory(len(observations)))

    def _act(self, observations: NDArray, state: Any, episode_start: Any) -> Decision:
        if self._memory_size == 0:
            return super()._act(observations, state, episode_start)
        memory = self._new_memory(len(observations)) if state is None else state.copy()
        memory[episode_starts(len(memory), state, episode_start)] = 0
        return *self._decide(observations, memory), memory

    def play_compiled(self, state: Any, observations: NDArray, tally: Tally) -> Iterator[int]:
        """Internal: for rollouts: play on, a fraction of a second at a turn."""
        memory = self._new_memory(len(observations))
        return compiled.turns(self._rule(), state, observations, memory, tally)

    def parameters(self) -> dict[str, Any]:
        if not self.switches:
            return {"stays on": self._fallback.parameters()["channel"]}
        return {self.threshold_name: self.threshold}

    def closed_form(self) -> Rates | None:
        return None if self.switches else self._fallback.closed_form()

    @property
    def _memory_size(self) -> int:
        """How many numbers the rule keeps for each sub-environment."""
        return 0

    def _new_memory(self, copies: int) -> NDArray:
        return np.zeros((copies, self._memory_size))

    def _rule(self) -> Any:
        return self._switching_rule() if self.switches else compiled.Stay(self._fallback.channel)

    def _decide(self, observations: NDArray, memory: NDArray) -> tuple[NDArray, NDArray]:
        rows = np.require(self.layout.as_batch(observations), np.float32, ["C", "W"])
        if memory.shape != (len(rows), self._memory_size):
            raise ValueError(f"the state is for {len(memory)} observation(s), not {len(rows)}")
        channels, holds = np.empty(len(rows), np.int64), np.empty(len(rows))
        compiled.decide_all(self._rule(), rows, memory, channels, holds)
        return channels, holds

    def _snap(self, threshold: float) -> float:
        """One representative of all the thresholds that act alike."""
        return threshold

    def _tuning_rates(self, seed: int, length: int) -> Rates:
        return tuning.simulated_rates(self, self.problem, seed, length)

    def _best_threshold(self, seed: int) -> float:
        if self.layout.width == 1:
            return math.inf
        if trust(self) is Trust.FULL:
            return _tuned_once(type(self), self.problem, seed)
        return self._tune(seed)

    def _tune(self, seed: int) -> float:
        """Zoom in on the best of a grid. A round's candidates have common random numbers."""

        def gain(threshold: float, length: int) -> float:
            candidate = copy(self)
            candidate.threshold = threshold
            rates = candidate.closed_form() or candidate._tuning_rates(seed, length)
            return float(rates.gains(self.problem.model.switch_cost).mean())

        points = self._grid()
        with track(f"Tuning {table_name(type(self))}") as report:
            for done, length in enumerate(tuning.ROUNDS, 1):
                grid = sorted({self._snap(float(point)) for point in points})
                gains = [gain(threshold, length) for threshold in grid]
                k = int(np.argmax(gains))
                low, best, high = grid[max(k - 1, 0)], grid[k], grid[min(k + 1, len(grid) - 1)]
                points = np.append(np.linspace(low, best, 4), np.linspace(best, high, 4))
                report(done / len(tuning.ROUNDS))
            return best if self._prefers_switching(gains[k] - gain(math.inf, length)) else math.inf

    def _prefers_switching(self, lead: float) -> bool:
        """Measured channels can die, so there a tie goes to the policy that would leave one."""
        return lead > -tie(self.problem, self.problem.channels.tuning_rows)


def tie(problem: Problem, rows: float) -> float:
    """A difference in gain over so many rows of a trace that two switches could make."""
    return 2 * (max(problem.dt, 1) + problem.model.switch_cost) / rows


def table_name(kind: type) -> str:
    return re.sub("(?<=[a-z])(?=[A-Z])", "-", kind.__name__).lower()


@effort.cached(64)
def _tuned_once(kind: Any, problem: Problem, seed: int) -> float:
    """Comparisons, brackets and the planner all ask for the same policies."""
    return float(kind(problem, math.inf)._tune(seed))
