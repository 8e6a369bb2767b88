"""Train an agent that is given no beliefs and has to remember. Copy this file and edit it."""

import gymnasium as gym
import torch
from sb3_contrib import RecurrentPPO

from channel_gym.agents import to_sb3, tuned_arguments
from channel_gym.envs import centre_reward, raw_observation, unwrap_policy
from channel_gym.evaluation import compare, show_progress

STEPS = 2**19
torch.set_num_threads(1)  # faster, for a network this small

env = centre_reward(raw_observation(gym.make_vec("ChannelGym/Paper3-v0", 128)))

model = RecurrentPPO(env=to_sb3(env), seed=0, **tuned_arguments("recurrent-ppo"))
model.learn(STEPS, progress_bar=True)

with show_progress():
    print(compare(env, {"recurrent-ppo": unwrap_policy(model, env)}))
