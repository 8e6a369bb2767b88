"""Training, with Stable-Baselines3 or our own recurrent PPO. docs/training.md is the manual."""

from importlib.util import find_spec

if not all(map(find_spec, ("safetensors", "sb3_contrib", "stable_baselines3", "tensorboard"))):
    raise ModuleNotFoundError(
        "training needs the train extra: pip install 'channel-gym[train]'. "
        "`channel-gym compare --agents none` works without it"
    )

from channel_gym.agents.adapter import to_sb3
from channel_gym.agents.learners import tuned_arguments
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.recurrent import train_recurrent
from channel_gym.agents.runs import Run, load_run
from channel_gym.agents.settings import LEARNERS
from channel_gym.agents.training import train

__all__ = [
    "LEARNERS",
    "Recipe",
    "Run",
    "load_run",
    "to_sb3",
    "train",
    "train_recurrent",
    "tuned_arguments",
]
