"""The filters that learn a hidden order, as `ground_truth` and `exact_beliefs` show them."""

from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from support import PARTIAL

from channel_gym import Hopping
from channel_gym.envs import exact_beliefs, ground_truth


@pytest.mark.parametrize(("n", "p", "success"), [(4, 0.1, (0, 1)), (5, 0.7, (0.2, 0.9))])
def test_the_exact_filter_is_the_mixture_of_every_orders_own(n, p, success):
    model = Hopping(n, p, order="hidden", success=success)
    env = exact_beliefs(ground_truth(gym.make(PARTIAL, model=model, episode_steps=40)))
    hops = np.zeros((0, n, n))
    for order in permutations(range(n)):
        hop = np.eye(n)[np.roll(order, -1)[np.argsort(order)]]
        hops = np.append(hops, [(1 - p) * np.eye(n) + p * hop], axis=0)
    generator = np.random.default_rng(0)
    for seed in range(2):  # a second episode starts afresh
        env.reset(seed=seed)
        joint = np.ones((len(hops), n))
        for used in generator.integers(n, size=40):
            observation, reward, _, _, info = env.step(used)
            chances = np.where(np.arange(n) == used, success[1], success[0])
            joint = np.einsum("oi,oij->oj", joint * (chances if reward else 1 - chances), hops)
            expected = joint.sum(axis=0) / joint.sum()
            assert info["beliefs"] == pytest.approx(expected, abs=1e-6)
            assert observation[:n] == pytest.approx(
                success[0] + np.ptp(success) * expected, abs=1e-6
            )


def test_the_approximate_filter_finds_the_order_of_many_channels():
    env = ground_truth(gym.make_vec(PARTIAL, 200, model=Hopping(9, 0.9, order="hidden")))
    infos, rewards = env.reset(seed=0)[1], []
    for _ in range(700):
        _, reward, _, _, infos = env.step(infos["beliefs"].argmax(axis=1))
        rewards.append(reward)
    late = np.mean(rewards[500:], axis=0)
    # Told the order, it would earn 0.9. Beliefs that know nothing of it earn under 0.2.
    assert np.median(late) == pytest.approx(0.9, abs=0.02)
