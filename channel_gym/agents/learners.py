"""From a recipe to an untrained Stable-Baselines3 model."""

from copy import deepcopy
from typing import Any

from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule

from channel_gym import checks, envs
from channel_gym.agents.adapter import to_sb3
from channel_gym.agents.recipe import Recipe
from channel_gym.envs.policy import Predictor

_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "dqn": DQN, "recurrent-ppo": RecurrentPPO}
_WRAPPERS = ("discrete_hold", "rank_by_belief", "raw_observation", "centre_reward")


def make_learner(recipe: Recipe) -> BaseAlgorithm:
    """Build the model and its wrapped, batched environment. Train it with `.learn(recipe.steps)`."""
    settings = deepcopy(recipe.settings)
    del settings["n_timesteps"]
    env = envs.ChannelVectorEnv(settings.pop("n_envs"), **recipe.problem.keywords())
    for name in recipe.wrappers:
        checks.one_of("a wrapper", name, _WRAPPERS)
        env = getattr(envs, name)(env)
    if isinstance(rate := settings["learning_rate"], str):
        settings["learning_rate"] = LinearSchedule(float(rate.removeprefix("lin_")), 0, 1)
    model = _ALGORITHMS[recipe.learner](env=to_sb3(env), seed=recipe.seed, device="cpu", **settings)
    model.set_logger(Logger(None, []))  # the default leaves a temporary folder behind every run
    return model


def as_policy(model: BaseAlgorithm) -> Predictor:
    return envs.unwrap_policy(model, model.get_env(), not isinstance(model, RecurrentPPO))
