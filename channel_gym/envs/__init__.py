"""The environments, their wrappers, and the interface of a policy."""

from channel_gym.envs.policy import Policy
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.envs.wrappers.apply import (
    centre_reward,
    discrete_hold,
    rank_by_belief,
    raw_observation,
)
from channel_gym.envs.wrappers.unwrapping import unwrap_policy

__all__ = [
    "ChannelEnv",
    "ChannelVectorEnv",
    "Policy",
    "centre_reward",
    "discrete_hold",
    "rank_by_belief",
    "raw_observation",
    "unwrap_policy",
]
