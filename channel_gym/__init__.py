"""Gymnasium environments for channel selection (Wang, Nazarathy and Taimre, arXiv:2101.03888).

A controller uses one of several channels, each of which turns good and bad by itself, and pays for
every switch. It usually sees only the channel in use, so the problem is a POMDP, and with
independent channels a restless bandit. A policy is judged by its long-run average reward, its
*gain*.

This package holds what describes a problem: the models of the channels, `Trace` for measured
channels, `Problem`, and the benchmark's `SUITES` of tasks. Importing it registers the environment
ids. Everything else loads on first use, so that the import costs little more than Gymnasium's own.
"""

from channel_gym._utils.exports import on_first_use
from channel_gym._utils.moved import forward_old_modules
from channel_gym.tasks import register_environments

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = on_first_use(__name__)

register_environments()
forward_old_modules()
