"""The environments, their wrappers, and the interface of a policy."""

from channel_gym.envs.policy import Policy
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.unwrapping import unwrap_policy
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.envs.wrappers import centre_reward, discrete_hold, rank_by_belief, raw_observation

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
