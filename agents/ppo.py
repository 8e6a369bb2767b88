"""Train PPO and set it beside the paper's policies. Copy this file and edit it."""

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from channel_gym.agents import to_sb3, tuned_arguments
from channel_gym.envs import centre_reward, rank_by_belief, unwrap_policy
from channel_gym.evaluation import compare, show_progress

STEPS = 2**19
torch.set_num_threads(1)  # faster, for a network this small

env = gym.make_vec("ChannelGym/PartialObs-v0", 128, n_channels=3, switch_cost=0.04)
env = centre_reward(rank_by_belief(env))

model = PPO(env=to_sb3(env), seed=0, **tuned_arguments("ppo"))
model.learn(STEPS, progress_bar=True)

with show_progress():
    print(compare(env, {"ppo": unwrap_policy(model, env, memoryless=True)}))
