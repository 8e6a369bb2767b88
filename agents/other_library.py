"""Score an agent from any library, by giving it a `predict` method.

The agent here is tabular Q-learning in NumPy. For yours, replace the training loop and the body
of `predict`.
"""

import gymnasium as gym
import numpy as np

from channel_gym.envs import centre_reward, rank_by_belief, unwrap_policy
from channel_gym.evaluation import compare, show_progress

STEPS = 2**23
COPIES, BINS, DISCOUNT, EXPLORATION = 2048, 24, 0.97, 0.1


class TabularAgent:
    def __init__(self) -> None:
        self.q = np.zeros((2, BINS, BINS, 2))

    def cells(self, observations: np.ndarray) -> tuple[np.ndarray, ...]:
        """`rank_by_belief` gives the state in use and two beliefs, each from −1 to about 1."""
        return tuple(
            np.minimum((observations + 1) / 2 * BINS, [1, BINS - 1, BINS - 1]).astype(int).T
        )

    def predict(
        self, observation: np.ndarray, state: None = None, **_: object
    ) -> tuple[np.ndarray, None]:
        """Take a batch of observations. Return a batch of actions, and any memory."""
        return self.q[self.cells(observation)].argmax(axis=1), state


env = gym.make_vec("ChannelGym/Paper3-v0", COPIES, episode_steps=STEPS)  # one long episode
env = centre_reward(rank_by_belief(env))
agent, generator = TabularAgent(), np.random.default_rng(0)

observations, _ = env.reset(seed=0)
for rate in np.geomspace(0.5, 0.01, STEPS // COPIES):
    actions = agent.predict(observations)[0] ^ (generator.random(COPIES) < EXPLORATION)
    taken = (*agent.cells(observations), actions)
    observations, rewards, *_ = env.step(actions)
    errors = rewards + DISCOUNT * agent.q[agent.cells(observations)].max(axis=1) - agent.q[taken]
    visits = np.zeros_like(agent.q)
    np.add.at(visits, taken, 1)
    np.add.at(agent.q, taken, rate * errors / visits[taken])

with show_progress():
    print(compare(env, {"q-learning": unwrap_policy(agent, env, memoryless=True)}))
