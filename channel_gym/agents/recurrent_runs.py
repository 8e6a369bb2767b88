"""The learner of `recurrent.py`, trained from a recipe in segments that can be stored."""

import math
from functools import partial

from gymnasium.vector import VectorEnv

from channel_gym._interop.unwrap import unwrap_policy
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.agents import recurrent
from channel_gym.agents.checkpoint import Checkpoint, Logbook, Scalars
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.settings import MEMORY_OF, recurrent_settings
from channel_gym.agents.tensors import Arrays, load_network, load_weights, network_state
from channel_gym.envs.policy import Predictor
from channel_gym.envs.tracks import on_track
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.models.base import Fact
from channel_gym.problem import Problem
from channel_gym.rollouts.windows import STEPS, Windows


def episode_steps(problem: Problem) -> int | None:
    """In slots, an episode is made as long as the agent will be played for in scoring."""
    if problem.continuous or not problem.has(Fact.LONG_RUN) or problem.has(Fact.REPLAYED):
        return problem.episode_steps
    played = Windows(problem, 0, Purpose.CHECK, STEPS).horizon
    return max(problem.episode.steps, math.ceil(played / problem.dt))


def train_segment(recipe: Recipe, before: Checkpoint, end: int) -> tuple[Checkpoint, Scalars]:
    settings, size = recurrent_settings(recipe.settings), recipe.settings["n_envs"]
    [seed] = derive_seeds(recipe.seed, Purpose.POLICY, 1, part=1 + before.steps)
    with recurrent.seeded_on_one_thread(seed):
        agent = _untrained(recipe, size)
        optimiser = recurrent.make_optimiser(agent)
        if before.steps:
            load_network(agent, optimiser, before.state)
        paths = derive_seeds(recipe.seed, Purpose.TRAINING, size, before.steps)
        played = recurrent.rollouts(agent, agent.env, paths, settings)
        logbook, stride = Logbook(recipe, before, end), size * settings.n_steps
        for steps in range(before.steps, end, stride):
            recurrent.update(agent, optimiser, next(played), settings, 1 - steps / recipe.steps)
            logbook.score_if_due(steps + stride, partial(_as_policy, agent))
    return logbook.close(network_state(agent, optimiser))


def load_policy(recipe: Recipe, weights: Arrays) -> Predictor:
    agent = _untrained(recipe, 1)
    load_weights(agent, weights)
    return _as_policy(agent)


def _untrained(recipe: Recipe, size: int) -> recurrent.Agent:
    keywords = recipe.problem.keywords()
    keywords["episode_steps"] = episode_steps(recipe.problem)
    env: VectorEnv = on_track(ChannelVectorEnv(size, **keywords), "memory")
    return recurrent.Agent(env, MEMORY_OF[recipe.learner], recurrent_settings(recipe.settings))


def _as_policy(agent: recurrent.Agent) -> Predictor:
    return unwrap_policy(agent, agent.env, agent.memoryless)
