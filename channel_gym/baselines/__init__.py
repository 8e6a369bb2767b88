"""The paper's policies and other strong baselines, and tuning for policies of your own.

Every class here is a `Policy`, with Stable-Baselines3's `predict`, and acts on the observations of
the bare environment. Each takes a `Problem`, a model, an environment, an id or a task's name. A
threshold that is left out is tuned for that problem, on sample paths that training and evaluation
never use. `tuned_baselines` makes all that suit a problem, `Planner` is the strongest, and `expert`
lets any of them act on one of the benchmark's tracks. The manual's page on policies compares them.
"""

from channel_gym.baselines.adaptive import Adaptive
from channel_gym.baselines.bandits import UCB, Thompson
from channel_gym.baselines.belief_threshold import BeliefThreshold
from channel_gym.baselines.call_gapping import CallGapping
from channel_gym.baselines.cool_off import CoolOff
from channel_gym.baselines.demonstrations import expert
from channel_gym.baselines.forgetting import Forgetting
from channel_gym.baselines.myopic import Myopic
from channel_gym.baselines.planner import Planner
from channel_gym.baselines.random import Random
from channel_gym.baselines.staying import BestFixed, NeverSwitch
from channel_gym.baselines.suite import tuned_baselines
from channel_gym.baselines.switch_to_good import SwitchToGood
from channel_gym.baselines.tuning import tune
from channel_gym.baselines.whittle import WhittleIndex

__all__ = [
    "UCB",
    "Adaptive",
    "BeliefThreshold",
    "BestFixed",
    "CallGapping",
    "CoolOff",
    "Forgetting",
    "Myopic",
    "NeverSwitch",
    "Planner",
    "Random",
    "SwitchToGood",
    "Thompson",
    "WhittleIndex",
    "expert",
    "tune",
    "tuned_baselines",
]
