"""A task as a learner meets it on one of the benchmark's tracks. Stored specs name this module."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from channel_gym._utils import checks
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.envs.wrappers.beliefs import exact_beliefs
from channel_gym.envs.wrappers.centre import centre_reward
from channel_gym.envs.wrappers.hold import discrete_hold
from channel_gym.envs.wrappers.rank import rank_by_belief
from channel_gym.envs.wrappers.raw import raw_observation, timed_observation
from channel_gym.envs.wrappers.subsets import subset_actions
from channel_gym.envs.wrappers.view import AnyEnv
from channel_gym.problem import Problem
from channel_gym.tasks import TRACKS

# About each task's best gain. A running estimate would take out the very differences between
# policies that returns should show. These are part of the ids' dynamics.
_CENTRES = {
    Problem.of("paper-2"): 0.51,
    Problem.of("paper-3"): 0.60,
    Problem.of("paper-4"): 0.66,
    Problem.of("paper-8-event"): 0.80,
    Problem.of("unequal"): 0.81,
    Problem.of("regular"): 0.64,
    Problem.of("heavy-tailed"): 0.67,
    Problem.of("unknown"): 0.50,
    Problem.of("timer-5"): 0.51,
    Problem.of("timer-20"): 0.51,
    Problem.of("timer-80"): 0.51,
    Problem.of("noise-10"): 0.66,
    Problem.of("noise-25"): 0.59,
    Problem.of("noise-35"): 0.55,
    Problem.of("order-3"): 0.90,
    Problem.of("order-5"): 0.90,
    Problem.of("order-8"): 0.90,
}


def views_of(track: str, problem: Problem) -> list[Any]:
    """The wrappers that decide what a learner sees and does, innermost first."""
    checks.one_of("track", track, TRACKS)
    views: list[Any] = [discrete_hold] if problem.continuous else []
    if track == "memory" and problem.by_priority:
        return [raw_observation, subset_actions]
    if track == "memory":
        return [*views, timed_observation if problem.continuous else raw_observation]
    if problem.filter_knows_more:
        views.append(exact_beliefs)
    return [*views, rank_by_belief]


def on_track(env: AnyEnv, track: str, centring: Sequence[float] | None = None) -> AnyEnv:
    """`centring` is the centre and the scale of the rewards, if they are not the usual ones."""
    problem = Problem.of(env)
    for view in views_of(track, problem):
        env = view(env)
    return centre_reward(env, *centring or [_centre(problem)])


def _centre(problem: Problem) -> float:
    """Where the best gain is not at hand, it lies between staying and the ceiling."""
    model = problem.model
    halfway = (float(np.sort(model.mean_rewards)[-model.n_used :].sum()) + model.ceiling) / 2
    return _CENTRES.get(problem.with_episodes(None, None), halfway)


def make_single(track: str, centring: Any = None, **keywords: Any) -> gym.Env:
    return on_track(ChannelEnv(**keywords), track, centring)


def make_vector(track: str, num_envs: int = 1, centring: Any = None, **keywords: Any) -> VectorEnv:
    return on_track(ChannelVectorEnv(num_envs, **keywords), track, centring)


make_single.metadata = ChannelEnv.metadata  # type: ignore[attr-defined]  # gym.make reads it
