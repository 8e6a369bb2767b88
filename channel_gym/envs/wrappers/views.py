"""Other ways to present a problem to a learner.

A view translates observations one way and actions the other, for a batch and without memory.
The wrappers apply views to environments, and `unwrap_policy` applies them to a trained agent.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from channel_gym import checks, limits
from channel_gym.envs.layout import Layout, pick
from channel_gym.envs.policy import event_actions
from channel_gym.problem import Problem


class View:
    """The view that changes nothing but makes the action a choice of channel."""

    symmetric = False

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.layout = Layout(problem)
        self.observation_space = self.layout.observation_space()
        self.n_actions = self.layout.width

    def observe(self, observations: NDArray) -> NDArray:
        return observations.copy()

    def act(self, observations: NDArray, actions: NDArray) -> Any:
        """Turn the learner's actions into the wrapped environment's, given its observations."""
        return actions


class DiscreteHold(View):
    def __init__(self, problem: Problem, wait: float | None = None) -> None:
        super().__init__(problem)
        if not problem.continuous:
            raise ValueError(f"discrete_hold is for continuous time, not slots of {problem.dt:g}")
        if wait is None:  # a tenth of the time in which a belief fades
            wait = np.clip(np.median(problem.model.fade_times) / 10, 1e-7, limits.HOLD)
        self.wait = checks.number("wait", wait, 1e-7, limits.HOLD)

    def act(self, observations: NDArray, actions: NDArray) -> Any:
        belief = pick(self.layout.beliefs(observations), actions)
        # Only a good Markov channel is sure to stay the best choice until it changes.
        while_good = self.wait if self.layout.has_history else limits.HOLD
        # Looking at a known state takes time too, so no policy can stop the clock.
        return event_actions(actions, np.where(belief == 1, while_good, self.wait * (belief == 0)))


class RankByBelief(View):
    def __init__(self, problem: Problem, choices: int | None = None) -> None:
        super().__init__(problem)
        model, others = problem.model, self.layout.width - 1
        if choices is None:
            choices = min(others, 7 if self.layout.has_history else 1)
        self.n_actions = 1 + checks.integer("choices", choices, min(others, 1), others)
        self.symmetric = not self.layout.has_history
        self._shown = max(self.n_actions, min(self.layout.width, 16))
        # A channel left bad has a belief between 0 and its availability.
        self._belief_unit = np.float32(model.availabilities.max() if problem.partial else 1)
        traits = np.stack([2 * model.availabilities - 1, np.tanh(np.log(model.speeds) / 2)])
        self._traits = traits[np.ptp(traits, axis=1) > 0].astype(np.float32)
        size = self.observe(np.zeros((1, self.layout.size), np.float32)).shape[1]
        self.observation_space = spaces.Box(-1, math.ceil(2 / self._belief_unit), (size,))

    def _order(self, observations: NDArray) -> NDArray:
        return self.layout.by_belief(observations)[:, : self._shown]

    def observe(self, observations: NDArray) -> NDArray:
        layout, order = self.layout, self._order(observations)
        rows = np.arange(len(order))[:, None]
        beliefs = layout.beliefs(observations)[rows, order]
        beliefs[:, 1:] /= self._belief_unit
        parts = [2 * beliefs - 1]
        if layout.has_history:
            times = [layout.since_change(observations)[rows, order]]
            if layout.partial:
                times.append(layout.since_seen(observations)[rows, order[:, 1:]])
                times.append(layout.since_switch(observations)[:, None])
            scale = np.float32(self.problem.time_scale / 2)
            parts += [4 * time / (time + scale) - 1 for time in times]
            parts += [trait[order] for trait in self._traits]
        return np.concatenate(parts, axis=1)

    def act(self, observations: NDArray, actions: NDArray) -> Any:
        return pick(self._order(observations), actions)


class RawObservation(View):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._seen = 1 if problem.partial else self.layout.width
        self.observation_space = spaces.Box(0, 1, (self._seen + self.layout.width,))

    def observe(self, observations: NDArray) -> NDArray:
        layout = self.layout
        round_from_current = self.act(observations, np.arange(self._seen)[:, None]).T
        seen = np.take_along_axis(layout.beliefs(observations), round_from_current, axis=1)
        return np.concatenate([seen, layout.in_use(observations)], axis=1)

    def act(self, observations: NDArray, actions: NDArray) -> Any:
        return (self.layout.current(observations) + actions) % self.layout.width
