"""The environments, their wrappers, and the base class of a policy.

`ChannelEnv` and `ChannelVectorEnv` are the classes behind `gym.make` and `gym.make_vec`. The
wrappers prepare them for a learner. Apply `discrete_hold` first, in continuous time only. Then
apply `exact_beliefs` and `rank_by_belief` to show beliefs, or else `raw_observation` or
`timed_observation` for an agent with a memory. Apply `centre_reward` last. Each of these functions
takes a single or a vector environment, and the class of the same name takes a single one.

`Policy` is a base class for policies of your own, and `unwrap_policy` turns an agent that was
trained behind wrappers into a policy for the bare environment.
"""

from channel_gym._utils.exports import on_first_use

__getattr__, __dir__, __all__ = on_first_use(__name__)
