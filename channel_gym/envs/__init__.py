"""The environments, their wrappers, and the interface of a policy."""

from channel_gym.envs.policy import Policy
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.unwrapping.resolve import unwrap_policy
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.envs.wrappers.beliefs import ExactBeliefs, exact_beliefs
from channel_gym.envs.wrappers.centre import CentreReward, centre_reward
from channel_gym.envs.wrappers.hold import DiscreteHold, discrete_hold
from channel_gym.envs.wrappers.rank import RankByBelief, rank_by_belief
from channel_gym.envs.wrappers.raw import RawObservation, raw_observation
from channel_gym.envs.wrappers.timed import TimedObservation, timed_observation

__all__ = [
    "CentreReward",
    "ChannelEnv",
    "ChannelVectorEnv",
    "DiscreteHold",
    "ExactBeliefs",
    "Policy",
    "RankByBelief",
    "RawObservation",
    "TimedObservation",
    "centre_reward",
    "discrete_hold",
    "exact_beliefs",
    "rank_by_belief",
    "raw_observation",
    "timed_observation",
    "unwrap_policy",
]

# A spec names a wrapper by its module, and a stored spec must outlive any move of the files.
for _wrapper in (
    CentreReward,
    DiscreteHold,
    ExactBeliefs,
    RankByBelief,
    RawObservation,
    TimedObservation,
):
    _wrapper.__module__ = __name__
