from channel_gym.agents.settings import for_zoo

hyperparams = for_zoo("recurrent-ppo")
