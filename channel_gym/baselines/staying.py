"""Staying on the best channel, or on the one in use."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.estimate import Rates
from channel_gym.baselines import compiled
from channel_gym.envs.policy import Policy
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.rollout import Tally


class BestFixed(Policy):
    """Go to the channel, or the K channels, with the highest mean reward, and stay there.

    With a trace, that is the best channel in its earlier part. With an `availability_spread`, where
    whole episodes are scored, it stays on channel 0 unless the move pays for itself in an episode.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.

    Attributes:
        channel: The number of the channel that it uses, or of the best of them.

    Example:
        >>> from channel_gym import ChannelModel
        >>> from channel_gym.baselines import BestFixed
        >>> BestFixed(ChannelModel(3, availability=(0.2, 0.7, 0.5))).channel
        1
    """

    memoryless = True

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        self.channel = int(staying_gains(self.problem).argmax())

    @cached_property
    def _channels(self) -> NDArray:
        ranked = np.argsort(-staying_gains(self.problem), kind="stable")
        return np.sort(ranked[: self.problem.model.n_used])

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        if self.problem.by_priority:
            masks = np.zeros((len(observations), self.layout.width), np.float32)
            masks[:, self._channels] = 1
            return masks, math.inf
        return np.full(len(observations), self.channel), math.inf

    def parameters(self) -> dict[str, Any]:
        if self.problem.by_priority:
            return {"channels": self._channels.tolist()}
        return {"channel": self.problem.channels.names[self.channel]}

    def _replay_compiled(self, state: Any, observations: NDArray, tally: Tally) -> Iterator[int]:
        return compiled.staying(self.channel, state, observations, tally)

    def closed_form(self) -> Rates | None:
        return staying_on(self.problem, *self._channels.tolist())


def staying_on(problem: Problem, *channels: int) -> Rates | None:
    """The exact rates of going to these channels at once and staying there."""
    good_times: list[Any] = [problem.channels.fixed_gain(each) for each in channels]
    if None in good_times or not problem.has_timed_episodes:
        return None
    return Rates.exactly(sum(good_times), _first_switch_rate(problem) if channels[0] else 0.0)


def staying_gains(problem: Problem) -> NDArray:
    """What the model says of going to each channel at once and staying there."""
    model = problem.model
    moves = np.arange(model.width) != 0
    return model.mean_rewards - moves * model.switch_cost * _first_switch_rate(problem)


def _first_switch_rate(problem: Problem) -> float:
    """Every episode begins on channel 0. In the long run, one switch counts for nothing."""
    return 0.0 if problem.has(Fact.LONG_RUN) else 1 / problem.episode.length(problem.dt)


class NeverSwitch(Policy):
    """Stay on the channel in use, which is channel 0 when an episode begins.

    This is the paper's π^(s). Its gain is that channel's availability.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        needs: As for `Policy`. Leave it out, since this policy suits either kind of observation.

    Example:
        >>> from channel_gym.baselines import NeverSwitch
        >>> from channel_gym.evaluation import evaluate
        >>> print(evaluate(NeverSwitch("paper-3"), "paper-3").gain)
        0.400000
    """

    memoryless = symmetric = True

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        return self.layout.choose(self.layout.in_use(observations), observations), math.inf

    def _replay_compiled(self, state: Any, observations: NDArray, tally: Tally) -> Iterator[int]:
        return compiled.staying(0, state, observations, tally)

    def closed_form(self) -> Rates | None:
        return staying_on(self.problem, *range(self.problem.model.n_used))
