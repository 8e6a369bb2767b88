"""From a recipe to an untrained Stable-Baselines3 model."""

from copy import deepcopy
from dataclasses import asdict
from typing import Any

from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from channel_gym import envs
from channel_gym.agents.adapter import to_sb3
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.settings import MEMORY_OF, recurrent_settings, tuned_settings
from channel_gym.envs.policy import Predictor
from channel_gym.problem import ProblemLike

_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "dqn": DQN, "recurrent-ppo": RecurrentPPO}


def tuned_arguments(learner: str, problem: ProblemLike = "paper-3") -> dict[str, Any]:
    """Return a learner's tuned settings, as keywords for its class or function.

    They suit a vector environment of 128 sub-environments on one of the benchmark's tracks.

    Args:
        learner: One of `LEARNERS`.
        problem: Has no effect, since the settings are the same for every problem.

    Returns:
        A new dict. For "ppo", "dqn" and "recurrent-ppo" it has keywords for `PPO`, `DQN` and
        `RecurrentPPO`, with the `policy` among them. For "lstm" and the other memories it has
        keywords for `train_recurrent`.

    Raises:
        ValueError: There is no such learner.

    Example:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> from channel_gym.agents import to_sb3, tuned_arguments
        >>> env = to_sb3(gym.make_vec("ChannelGym/Paper3Beliefs-v0", 128))
        >>> model = PPO(env=env, **tuned_arguments("ppo"))
        >>> model.n_steps, model.gamma
        (32, 0.99)
    """
    if learner in MEMORY_OF:
        return {"memory": MEMORY_OF[learner]} | asdict(recurrent_settings(tuned_settings(learner)))
    return _arguments(tuned_settings(learner))


def make_learner(recipe: Recipe) -> BaseAlgorithm:
    """Build the model and its wrapped, batched environment. Then call `.learn(recipe.steps)`."""
    env = envs.ChannelVectorEnv(recipe.settings["n_envs"], **recipe.problem.keywords())
    for name in recipe.wrappers:
        env = getattr(envs, name)(env)
    algorithm = _ALGORITHMS[recipe.learner]
    model = algorithm(env=to_sb3(env), seed=recipe.seed, **_arguments(recipe.settings))
    model.set_logger(Logger(None, []))  # the default leaves a temporary folder behind every run
    return model


def as_policy(model: BaseAlgorithm) -> Predictor:
    return envs.unwrap_policy(model, model.get_env(), not isinstance(model, RecurrentPPO))


def _arguments(settings: dict[str, Any]) -> dict[str, Any]:
    arguments = deepcopy(settings) | {"device": "cpu"}
    del arguments["n_timesteps"], arguments["n_envs"]
    if isinstance(rate := arguments["learning_rate"], str):
        arguments["learning_rate"] = LinearSchedule(float(rate.removeprefix("lin_")), 0, 1)
    return arguments
