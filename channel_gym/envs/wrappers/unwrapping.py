"""Agents trained behind wrappers, as policies for the bare environment."""

from typing import Any

import numpy as np

from channel_gym.envs.policy import Predictor, unbatch_like
from channel_gym.envs.wrappers.apply import find_views
from channel_gym.problem import Problem


def unwrap_policy(agent: Predictor, env: Any, memoryless: bool = False) -> "UnwrappedPolicy":
    """Let an agent that was trained on the wrapped `env` act in the same problem unwrapped.

    Pass `memoryless=True` for a feed-forward agent, so that comparisons can score it exactly.
    """
    return UnwrappedPolicy(agent, getattr(env, "gymnasium_env", env), memoryless)


class UnwrappedPolicy:
    def __init__(self, agent: Predictor, env: Any, memoryless: bool) -> None:
        self.agent = agent
        self.problem = Problem.of(env)
        self.views = find_views(env)
        self.memoryless = memoryless
        self.symmetric = any(view.symmetric for view in self.views)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        layers = [np.atleast_2d(observation)]
        for view in self.views:
            layers.append(view.observe(layers[-1]))
        actions, state = self.agent.predict(
            layers.pop(), state=state, episode_start=episode_start, deterministic=deterministic
        )
        for view in reversed(self.views):
            actions = view.act(layers.pop(), np.asarray(actions))
        return unbatch_like(observation, actions), state
