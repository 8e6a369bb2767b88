"""One problem written in two ways, and playing the policies for one on the other.

Equal Markov channels of any speed differ only in the unit of time. Identical Gilbert–Elliott
channels without noise are the paper's model in slots: take a channel's state in a slot to be its
state at the end of the paper's slot. The beliefs then move alike, and the paper's expected reward
is an increasing affine function of the chance of success. The manual's proofs have the details.

Any Gilbert–Elliott channels are also one hidden Markov chain, with a state for each pattern.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import limits
from channel_gym._utils.estimate import Rates
from channel_gym.envs.policy import Policy
from channel_gym.models.base import Fact
from channel_gym.models.gilbert_elliott import GilbertElliott
from channel_gym.models.hidden_markov import HiddenMarkov
from channel_gym.problem import Problem
from channel_gym.solvers.partial import solve_partial
from channel_gym.solvers.solution import Solution, TooLargeError

LEAST_CORRELATION = 1e-3  # below this, single precision cannot tell a belief's age
_MOST_STATES = 16  # with more, the bound on the chain takes long and is the looser one


class Equivalent(NamedTuple):
    """A `problem`, and the way back to it from the same problem on `paper`."""

    problem: Problem
    paper: Problem
    scale: float  # of a gain's excess over the availability

    @classmethod
    def of(cls, problem: Problem) -> Self | None:
        """None if the paper's model would be past the limits."""
        model = problem.model
        if not problem.has(Fact.DISCRETE):
            speed = float(model.speeds[0])
            cost, dt = model.switch_cost * speed, problem.dt * speed
            if not (_within(cost, limits.SWITCH_COST) and (dt == 0 or _within(dt, limits.DT))):
                return None
            return cls(problem, problem.replace(speed=1.0, switch_cost=cost, dt=dt or None), 1.0)
        gamma, kept = float(model.good_shares[0]), model.p11 - model.p01
        if kept < LEAST_CORRELATION or not _within(gamma, limits.AVAILABILITY):
            return None
        dt, worth = -gamma * math.log(kept), gamma * (1 - kept) / kept  # of a success, on paper
        cost = model.switch_cost * worth
        if not (_within(dt, limits.DT) and _within(cost, limits.SWITCH_COST)):
            return None
        paper = Problem(n_channels=model.width, availability=gamma, switch_cost=cost, dt=dt)
        return cls(problem, paper, dt / worth)

    @property
    def unit(self) -> float:
        """The problem's unit of time, on paper."""
        return self.paper.dt if self.problem.has(Fact.DISCRETE) else self.problem.model.speed

    def gain(self, on_paper: float) -> float:
        gamma = self.paper.model.availability
        return on_paper if self.scale == 1 else float(gamma + self.scale * (on_paper - gamma))

    def policy(self, on_paper: Policy) -> Policy:
        return on_paper if self.paper == self.problem else Converted(self.problem, on_paper)

    def solution(self, on_paper: Solution) -> Solution:
        solution = replace(on_paper, policy=self.policy(on_paper.policy))
        if not self.problem.has(Fact.DISCRETE):
            return solution
        model, (least, most) = self.problem.model, on_paper.unclipped or (0.0, 1.0)
        return replace(
            solution,
            gain=self.gain(on_paper.gain),
            lower=self.gain(on_paper.lower),
            upper=self.gain(on_paper.upper),
            unclipped=(self.gain(least), self.gain(most)),
            values=on_paper.values * self.scale / self.paper.dt,
            states=model.p01 + (model.p11 - model.p01) * on_paper.states,
        )


class Converted(Policy):
    """Plays a policy for the paper's model on an equivalent problem."""

    memoryless = True

    def __init__(self, problem: Problem, policy: Policy) -> None:
        super().__init__(problem)
        self._policy, self.symmetric = policy, policy.symmetric

    @cached_property
    def _equivalent(self) -> Any:
        return Equivalent.of(self.problem)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        model, layout, unit = self.problem.model, self.layout, self._equivalent.unit
        on_paper = observations[:, : self._policy.layout.size].astype(np.float32)
        on_paper[:, 2 * layout.width :] *= unit  # the time since the last switch
        if layout.outcome >= 0:  # these beliefs are about the coming slot, and the paper's of now
            now = (layout.beliefs(observations).astype(float) - model.p01) / (model.p11 - model.p01)
            outcomes, in_use = layout.last_outcome(observations), layout.in_use(observations) == 1
            layout.beliefs(on_paper)[:] = np.where(in_use, outcomes[:, None], now.clip(0, 1))
        channels, holds = self._policy.decide(on_paper)
        return channels, np.divide(holds, unit)

    def closed_form(self) -> Rates | None:
        rates, equivalent = self._policy.closed_form(), self._equivalent
        if rates is None:
            return None
        good_time = equivalent.gain(rates.good_time.item())
        return Rates.exactly(good_time, rates.switch_rate.item() * equivalent.unit)


def solve_as_paper(problem: Problem, restrict: bool | None, max_iterations: int) -> Solution | None:
    """None leaves a problem that is too large to the grid of beliefs, which may still fit."""
    if (equivalent := Equivalent.of(problem)) is None:
        return None
    try:
        return equivalent.solution(solve_partial(equivalent.paper, restrict, max_iterations))
    except TooLargeError:
        return None


def rewritten(problem: Problem) -> tuple[Problem, NDArray] | None:
    """The same model in the other of those two classes, and the good channels in each state."""
    model = problem.model
    solvable = problem.has(Fact.HIDDEN_MARKOV) or problem.has(Fact.GILBERT_ELLIOTT | Fact.SINGLE)
    if not solvable or not 2**model.width == model.n_states <= _MOST_STATES:
        return None
    transition, success, _ = model.chain()
    if problem.has(Fact.GILBERT_ELLIOTT):
        with suppress(ValueError):  # periodic channels can make several closed classes
            chain = HiddenMarkov(transition, success, switch_cost=model.switch_cost)
            return Problem(chain), model.patterns
        return None
    good = success == success.max()
    if len(np.unique(good, axis=0)) < len(good) or len(np.unique(success)) != 2:
        return None
    good_next = (transition @ good).clip(0, 1).round(14)
    p01, p11 = good_next[good.sum(axis=1).argsort()[[0, -1]]]
    if not np.allclose(_jointly(np.where(good, p11, p01), good), transition, 1e-9, 1e-13):
        return None
    options = {"success": model.success_range, "switch_cost": model.switch_cost}
    return Problem(GilbertElliott(model.width, p01, p11, **options)), good


def _jointly(chances: NDArray, good: NDArray) -> NDArray:
    """From rows of independent channels' chances of being good, those of each state."""
    return np.asarray(np.where(good, chances[:, None], 1 - chances[:, None]).prod(axis=2))


class Rewritten(Policy):
    """Plays a policy for what `rewritten` gave."""

    memoryless = True

    def __init__(self, problem: Problem, policy: Policy, good: NDArray) -> None:
        super().__init__(problem)
        self._policy, self._good = policy, good

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        own = self.layout.state_beliefs(observations).astype(float)
        separate = self.problem.has(Fact.GILBERT_ELLIOTT)
        beliefs = _jointly(own, self._good) if separate else own @ self._good
        shared = observations[:, : self.layout.outcome + 1]
        return self._policy.decide(np.hstack([shared, beliefs], dtype=np.float32))


def _within(value: float, limit: tuple[float, float]) -> bool:
    return limit[0] <= value <= limit[1]
