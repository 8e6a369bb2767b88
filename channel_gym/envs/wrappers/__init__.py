"""What stands between an environment and a learner. `channel_gym.envs` gives their order."""
