"""The fixed-pattern experiment of Wang, Liu, Gomes and Krishnamachari (arXiv:1802.06958).

One of 16 channels is good, and after each slot it moves on with the chance p. DQN sees its last 16
actions and outcomes, and is not told the pattern. The model and that history are the paper's. The
network and the training settings are ours.
"""

import gymnasium as gym
import numpy as np
import torch
from gymnasium.wrappers.vector import TransformObservation
from stable_baselines3 import DQN
from stable_baselines3.common.vec_env import VecFrameStack

from channel_gym.agents import to_sb3, tuned_arguments
from channel_gym.envs import raw_observation
from channel_gym.evaluation import best_possible, evaluate

STEPS = 2**20
CHANCES = (0.75, 0.85, 0.95)
CHANNELS = HISTORY = 16
SEED = 0
torch.set_num_threads(1)  # faster, for a network this small


def signed(observations: np.ndarray) -> np.ndarray:
    """+1 at the channel that was used if it succeeded, −1 if it failed, and 0 elsewhere."""
    return (2 * observations[..., :1] - 1) * observations[..., 1:]


print("The paper's reward, +1 for a success and -1 for a failure, with 95% intervals:")
for p in CHANCES:
    env = gym.make_vec("ChannelGym/Hopping-v0", 128, n_channels=CHANNELS, p=p)
    env = raw_observation(env, relative=False)  # action k is channel k
    env = TransformObservation(
        env, signed, single_observation_space=gym.spaces.Box(-1, 1, (CHANNELS,))
    )

    settings = tuned_arguments("dqn") | {"gamma": 0.5, "policy_kwargs": {"net_arch": [128]}}
    model = DQN(env=VecFrameStack(to_sb3(env), HISTORY), seed=SEED, **settings)
    model.learn(STEPS, progress_bar=True)

    gain, optimum = evaluate(model, env, seed=SEED, steps=STEPS).gain, best_possible(env)
    print(
        f"p = {p}: dqn {2 * gain.value - 1:.4f} ± {2 * gain.halfwidth:.4f} (simulated), "
        f"optimum {2 * optimum.lower - 1:.4f} to {2 * optimum.upper - 1:.4f}"
    )
