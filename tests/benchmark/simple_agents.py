"""Agents for the memory track, and a wrapper, that several test files share."""

import gymnasium as gym
import numpy as np


class Gap:
    """Leaves a bad channel once it has waited for `slots`."""

    def __init__(self, slots=5.0):
        self.slots = slots

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        waited = np.zeros(len(observation)) if state is None else state + 1
        leaves = (observation[:, 0] < 0.5) & (waited >= self.slots)
        return leaves.astype(int), np.where(leaves, 0, waited)


class Coin:
    """Leaves a bad channel with a chance below a half, so its likeliest action is to stay."""

    memoryless, chance = True, 0.193

    def __init__(self, draw=np.random.random):
        self.draw = draw

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        draws = 0.5 if deterministic else self.draw(len(observation))
        return (self.chance * (observation[:, 0] < 0.5) > draws).astype(int), None


class Logging(gym.vector.VectorWrapper):
    def step(self, actions):
        return self.env.step(actions)
