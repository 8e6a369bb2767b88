"""Does a trained agent's memory hold the exact beliefs? Fit a linear probe and see.

The probe is fitted on some sample paths and tested on others. An untrained LSTM is a random filter
of its inputs, and so already tells something. What training adds is the difference between the two.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from scipy import stats

from channel_gym.agents import train_recurrent
from channel_gym.envs import ground_truth

STEPS = 2**21
ENV = "ChannelGym/Noise25Memory-v0"
PATHS, SLOTS, WARM_UP = 256, 1_000, 200


def record(agent: Any, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The memory's outputs and the belief in the channel in use, as [slot, path, ...].

    The trained agent acts and `agent` only watches, so that both memories see the same histories.
    """
    env = ground_truth(gym.make_vec(ENV, PATHS))
    (observations, infos), acting, watching = env.reset(seed=seed), None, None
    memories, beliefs = [], []
    for _ in range(SLOTS):
        actions, acting = trained.predict(observations, acting)
        watching = agent.predict(observations, watching)[1]._replace(actions=actions)
        memories.append(watching.output.numpy())
        beliefs.append((infos["beliefs"] * observations[:, 1:]).sum(axis=1))
        observations, _, _, _, infos = env.step(actions)
    return np.array(memories[WARM_UP:]), np.array(beliefs[WARM_UP:])


def with_intercept(memories: np.ndarray) -> np.ndarray:
    return np.concatenate([memories, np.ones_like(memories[..., :1])], axis=-1)


trained = train_recurrent(gym.make_vec(ENV, 128), seed=0, steps=STEPS)
untrained = train_recurrent(gym.make_vec(ENV, 128), seed=0, steps=4_096, learning_rate=0)

print("The share of the variance of the exact belief that a linear probe explains (simulated):")
for name, agent in {"trained": trained, "untrained": untrained}.items():
    memories, beliefs = record(agent, seed=10**6)
    features = with_intercept(memories).reshape(beliefs.size, -1)
    weights = np.linalg.lstsq(features, beliefs.ravel())[0]

    memories, beliefs = record(agent, seed=2 * 10**6)
    shares = 1 - ((with_intercept(memories) @ weights - beliefs) ** 2).mean(axis=0) / beliefs.var()
    halfwidth = stats.t.ppf(0.975, PATHS - 1) * stats.sem(shares)
    print(f"{name}: {shares.mean():.4f} ± {halfwidth:.4f}")
