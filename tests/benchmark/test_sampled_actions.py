"""Scoring agents by the actions that they sample."""

import gymnasium as gym
import numpy as np
import pytest
from simple_agents import Coin
from support import assert_within

from channel_gym.envs import unwrap_policy
from channel_gym.evaluation import Entry, compare, evaluate, standings

# A fair agent is never flagged.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


def test_a_stochastic_policy_is_scored_by_its_samples_repeatably():
    env = gym.make("ChannelGym/Paper2Memory-v0")
    policy, before = unwrap_policy(Coin(), env, memoryless=True), np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (evaluate(policy, env, steps=400_000, deterministic=False) for _ in range(2))
    assert_within(first.gain, 0.48057)  # by the Markov chain of a separate implementation
    assert (first.gain, first.method) == (second.gain, "simulated")
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert evaluate(policy, env).gain == pytest.approx((0.4, 0))
    comparison = compare(env, {"coin": policy}, steps=400_000, deterministic=False)
    assert comparison.scores["coin"].gain == first.gain
    assert comparison.scores["cool-off"].method == "exact"
    assert "deterministic=False" in str(comparison)


@pytest.mark.parametrize("draw", [np.random.random, np.random.default_rng(0).random])
def test_an_entry_says_that_it_sampled(once, tmp_path, draw):
    entry = once(lambda env, seed: Coin(draw), deterministic=False, folder=tmp_path)
    assert_within(entry.gain("paper-2"), 0.48057)
    assert "sampled actions" in " ".join(str(Entry.load(tmp_path / "entry.json")).split())
    assert "sampled" in standings(entry, [once(lambda env, seed: Coin())])
    with pytest.raises(FileExistsError, match="deterministic False"):
        once(lambda env, seed: Coin(), folder=tmp_path)
