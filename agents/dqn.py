"""Train DQN in continuous time. Copy this file and edit it."""

import gymnasium as gym
import torch
from stable_baselines3 import DQN

from channel_gym.agents import to_sb3, tuned_arguments
from channel_gym.envs import centre_reward, discrete_hold, rank_by_belief, unwrap_policy
from channel_gym.evaluation import compare, show_progress

STEPS = 2**19
torch.set_num_threads(1)  # faster, for a network this small

env = gym.make_vec("ChannelGym/PartialObsEvent-v0", 128, n_channels=3)
env = centre_reward(rank_by_belief(discrete_hold(env)))

model = DQN(env=to_sb3(env), seed=0, **tuned_arguments("dqn"))
model.learn(STEPS, progress_bar=True)

with show_progress():
    print(compare(env, {"dqn": unwrap_policy(model, env)}))
