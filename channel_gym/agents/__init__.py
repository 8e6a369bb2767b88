"""Training, with Stable-Baselines3 or the package's own recurrent PPO.

`train_recurrent` is recurrent PPO in plain torch, with a memory that you can replace. `to_sb3`
gives Stable-Baselines3 the fast vector environment, and `tuned_arguments` has tuned settings for
each of the `LEARNERS`. For runs that are stored and can be resumed, describe each with a `Recipe`,
pass those to `train`, and open them later with `load_run`.

This package needs the `train` extra. The manual's page on training is the guide to it.
"""

from importlib.util import find_spec

if not all(map(find_spec, ("safetensors", "sb3_contrib", "stable_baselines3", "tensorboard"))):
    raise ModuleNotFoundError(
        "training needs the train extra: pip install 'channel-gym[train]'. "
        "`channel-gym compare --agents none` works without it"
    )

from channel_gym.agents.adapter import to_sb3
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.recurrent import train_recurrent
from channel_gym.agents.runs import Run, load_run
from channel_gym.agents.settings import LEARNERS, tuned_arguments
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
