"""The Whittle index policy."""

import math

from numpy.typing import ArrayLike, NDArray

from channel_gym import theory
from channel_gym._utils.estimate import Rates
from channel_gym.envs.policy import Policy
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.solvers.discrete.arms import index_table


class WhittleIndex(Policy):
    """Use the channel, or the K channels, with the highest Whittle index, and stay on a tie.

    This is the usual heuristic for a restless bandit. It covers the paper's model under full
    observation, where it is optimal, and any Gilbert–Elliott channels. A channel in use has a
    higher index than an idle one in the same state, since it need not pay for a switch.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.

    Raises:
        ValueError: The problem is neither of those two kinds.

    Example:
        It leaves a bad channel for a good one only if a switch is cheap enough:

        >>> from channel_gym import Problem
        >>> from channel_gym.baselines import WhittleIndex
        >>> states, in_use = [0, 0, 1], [1, 0, 0]
        >>> for cost in (0.1, 0.5):
        ...     policy = WhittleIndex(Problem(observation="full", switch_cost=cost))
        ...     print(policy.predict(states + in_use)[0])
        2
        0
    """

    memoryless = symmetric = True

    def __init__(self, problem: ProblemLike) -> None:
        super().__init__(problem)
        if not self.covers(self.problem):
            raise ValueError(
                "WhittleIndex needs full observation of the paper's model, or Gilbert–Elliott "
                f"channels, not {self.problem.observation} observation of {self.problem.channels}"
            )
        if self.problem.partial:
            self._table = index_table(self.problem)
            # Roughly how many numbers a decision takes. A bracket simulates less where it is high.
            self.work = self.layout.width * (16 if self.problem.by_priority else 1)
        else:
            self._indices = theory.whittle_indices(self.problem.model)

    @staticmethod
    def covers(problem: Problem) -> bool:
        """Whether this policy can be made for a `Problem`."""
        return problem.has(Fact.PAPER | Fact.FULL) or problem.has(Fact.GILBERT_ELLIOTT)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        layout, in_use = self.layout, self.layout.in_use(observations)
        if self.problem.partial:
            indices = self._table.at(layout.state_beliefs(observations), in_use)
        else:
            indices = self._indices[layout.beliefs(observations).astype(int), in_use.astype(int)]
        return layout.choose(indices, observations), math.inf

    def closed_form(self) -> Rates | None:
        if self.problem.partial:
            return None
        if self._indices[1, 0] > self._indices[0, 1]:
            return theory.switch_to_good_rates(self.problem.model, self.problem.dt)
        return Rates.exactly(self.problem.model.availabilities[0], 0.0)
