"""Gymnasium environments for channel selection (Wang, Nazarathy and Taimre, arXiv:2101.03888).

A controller uses one of several channels, each of which turns good and bad by itself, and pays for
every switch. It usually sees only the channel in use, so the problem is a POMDP, and with
independent channels a restless bandit. A policy is judged by its long-run average reward, its
*gain*.

This package holds what describes a problem: the models of the channels, `Trace` for measured
channels, `Problem`, and the benchmark's `TASKS` and `LADDERS`. Importing it registers the
environment ids. Its subpackages load on first use, so that the import costs little more than
Gymnasium's own.
"""

from importlib import import_module
from types import ModuleType

from channel_gym._utils.moved import forward_old_modules
from channel_gym.models.channel_model import ChannelModel
from channel_gym.models.gilbert_elliott import GilbertElliott
from channel_gym.models.hidden_markov import HiddenMarkov
from channel_gym.models.hopping import Hopping
from channel_gym.models.trace import Trace
from channel_gym.problem import Problem, ProblemLike
from channel_gym.tasks import LADDERS, TASKS, register_environments

__version__ = "0.2.0"
__all__ = [
    "LADDERS",
    "TASKS",
    "ChannelModel",
    "GilbertElliott",
    "HiddenMarkov",
    "Hopping",
    "Problem",
    "ProblemLike",
    "Trace",
]

register_environments()
forward_old_modules()


def __getattr__(name: str) -> ModuleType:
    if name in ("agents", "baselines", "envs", "evaluation", "solvers", "theory", "traces"):
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
