"""The paper's policies and other strong baselines. docs/policies.md describes them.

Each takes a `Problem`, an environment or a task's name. A threshold that is left out is tuned.
"""

from channel_gym.baselines.adaptive import Adaptive
from channel_gym.baselines.belief import BeliefThreshold
from channel_gym.baselines.forgetting import Forgetting
from channel_gym.baselines.full import SwitchToGood, WhittleIndex
from channel_gym.baselines.planner import Planner
from channel_gym.baselines.simple import BestFixed, NeverSwitch, Random
from channel_gym.baselines.suite import tuned_baselines
from channel_gym.baselines.timers import CallGapping, CoolOff

__all__ = [
    "Adaptive",
    "BeliefThreshold",
    "BestFixed",
    "CallGapping",
    "CoolOff",
    "Forgetting",
    "NeverSwitch",
    "Planner",
    "Random",
    "SwitchToGood",
    "WhittleIndex",
    "tuned_baselines",
]
