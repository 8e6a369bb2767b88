"""What stands between an environment and a learner.

Apply the wrappers in this order: `discrete_hold` in continuous time, then `exact_beliefs` and
`rank_by_belief` or else `raw_observation`, then `centre_reward`. Each function takes a single or a
vector environment.
"""
