"""What stands between an environment and a learner.

Apply the wrappers in this order: `discrete_hold` in continuous time, then `rank_by_belief` or
`raw_observation`, then `centre_reward`. Each function takes a single or a vector environment.
"""
