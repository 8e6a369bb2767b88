"""Bandit policies, which learn each channel's mean and know nothing of its memory."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.envs.policy import Decision, Policy, episode_starts
from channel_gym.problem import ProblemLike


class _Bandit(Policy):
    """Its state counts each channel's successes and uses in the episode."""

    _learns = True

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        if self.problem.continuous:
            raise ValueError(f"{type(self).__name__} needs slots, not continuous=True")

    @abstractmethod
    def _chances(self, successes: NDArray, uses: NDArray) -> NDArray:
        """What it takes each channel's chance of success to be."""

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return self._act(observations, None, None)[:2]

    def _act(self, observations: NDArray, state: Any, episode_start: Any) -> Decision:
        layout = self.layout
        latest = np.stack([layout.outcomes(observations), layout.in_use(observations)], dtype=float)
        counts = latest if state is None else latest + state
        counts[:, episode_starts(len(observations), state, episode_start)] = 0
        merits = self._chances(*counts) * self.problem.model.channel_rates
        return layout.choose(merits, observations), math.inf, counts


class UCB(_Bandit):
    """Use the channels whose mean reward has the highest upper confidence bound.

    This is UCB1 (Auer, Cesa-Bianchi and Fischer, 2002). A channel's index is its rate times
    `mean + sqrt(2 ln t / uses)` in the slot t, and each channel is tried once first. It is told the
    number of channels and their rates, and ignores the beliefs and the cost of a switch. It learns
    afresh in each episode, so pass the `state` that `predict` returns to its next call.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.

    Raises:
        ValueError: The problem is in continuous time.

    Example:
        >>> from channel_gym import GilbertElliott
        >>> from channel_gym.baselines import UCB
        >>> from channel_gym.evaluation import cumulative_regret
        >>> model = GilbertElliott(2, p01=(0.2, 0.8), p11=(0.2, 0.8))  # no memory
        >>> bool(cumulative_regret(UCB(model), model, 1_000)["regret"].iloc[-1] < 20)
        True
    """

    def _chances(self, successes: NDArray, uses: NDArray) -> NDArray:
        slots = 1 + uses.sum(axis=1, keepdims=True) / self.problem.model.n_used
        tried = np.maximum(uses, 1)
        return np.where(uses > 0, successes / tried + np.sqrt(2 * np.log(slots) / tried), 1e30)


class Thompson(_Bandit):
    """Draw each channel's mean from its posterior, and use those with the highest draws.

    The prior is uniform, and a draw is multiplied by the channel's rate. Like `UCB`, it takes the
    outcomes to be independent, ignores the cost of a switch, and keeps its counts in `state`.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        seed: Seeds the policy's own random generator.

    Raises:
        ValueError: The problem is in continuous time.

    Example:
        >>> from channel_gym import GilbertElliott
        >>> from channel_gym.baselines import Thompson
        >>> from channel_gym.evaluation import cumulative_regret
        >>> model = GilbertElliott(2, p01=(0.2, 0.8), p11=(0.2, 0.8))  # no memory
        >>> bool(cumulative_regret(Thompson(model), model, 1_000)["regret"].iloc[-1] < 5)
        True
    """

    _draws_at_random = True

    def __init__(self, problem: ProblemLike, seed: int = 0) -> None:
        super().__init__(problem)
        self._generator = np.random.default_rng(derive_seeds(seed, Purpose.POLICY, 1))

    def _chances(self, successes: NDArray, uses: NDArray) -> NDArray:
        return self._generator.beta(1 + successes, 1 + uses - successes)
