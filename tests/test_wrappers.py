import gymnasium as gym
import numpy as np
import pytest
from support import FULL, PARTIAL, PARTIAL_EVENT

from channel_gym.envs import (
    centre_reward,
    discrete_hold,
    rank_by_belief,
    raw_observation,
    unwrap_policy,
)


def test_ranking_sorts_the_others_and_actions_follow_it():
    plain, ranked = (
        gym.make(PARTIAL, n_channels=5),
        rank_by_belief(gym.make(PARTIAL, n_channels=5), 4),
    )
    (observation, _), _ = plain.reset(seed=0), ranked.reset(seed=0)
    for rank in np.random.default_rng(0).integers(5, size=200):
        order = sorted(range(5), key=lambda i: (-observation[5 + i], -observation[i]))
        (observation, reward, *_), (shown, same_reward, *_) = (
            plain.step(order[rank]),
            ranked.step(rank),
        )
        others = np.sort(np.delete(observation[:5], order[rank]))[::-1]
        assert reward == same_reward
        assert shown == pytest.approx(
            [2 * observation[order[rank]] - 1, *(5 * others - 1)], abs=1e-6
        )


@pytest.mark.parametrize(
    ("env_id", "size"), [(PARTIAL, 4), (FULL, 6), ("ChannelGym/Regular-v0", 4)]
)
def test_raw_observations_hold_no_beliefs(env_id, size):
    env = raw_observation(gym.make(env_id))
    env.reset(seed=0)
    for step in range(1, 30):
        observation, *_ = env.step(1)
        assert observation.shape == (size,)
        assert set(observation) <= {0, 1}
        assert observation[-3:].argmax() == step % 3


def test_centring_subtracts_gain_times_duration():
    plain = discrete_hold(gym.make(PARTIAL_EVENT))
    centred = centre_reward(discrete_hold(gym.make(PARTIAL_EVENT)), gain=0.6, scale=3)
    plain.reset(seed=0), centred.reset(seed=0)
    for action in np.random.default_rng(0).integers(3, size=50):
        _, reward, _, _, info = plain.step(action)
        assert centred.step(action)[1] == pytest.approx(3 * (reward - 0.6 * info["duration"]))


def test_the_running_gain_centres_the_rewards():
    env = centre_reward(rank_by_belief(gym.make_vec(FULL, 500)), scale=1 / 0.05)
    observations, _ = env.reset(seed=0)
    means = []
    for _ in range(600):
        observations, rewards, *_ = env.step((observations[:, 1] > observations[:, 0]).astype(int))
        means.append(rewards.mean())
    assert abs(np.mean(means[200:])) < 0.01  # the gain itself is 0.72


def test_no_choice_of_discrete_actions_stops_the_clock():
    env = discrete_hold(gym.make(PARTIAL_EVENT))
    env.reset(seed=0)
    durations = np.array([env.step(k % 3)[4]["duration"] for k in range(300)])
    assert np.convolve(durations, np.ones(4), "valid").min() > 0
    assert (durations == 0).any()


@pytest.mark.parametrize(
    ("env_id", "wrap"),
    [
        (PARTIAL, discrete_hold),
        (PARTIAL_EVENT, rank_by_belief),
        (PARTIAL, lambda env: raw_observation(rank_by_belief(env))),
    ],
)
def test_wrappers_in_the_wrong_order_are_refused(env_id, wrap):
    with pytest.raises(ValueError, match="discrete_hold"):
        wrap(gym.make(env_id))


def test_an_unwrapped_agent_plays_as_it_did_behind_its_wrappers():
    class Agent:
        def predict(self, observation, **_):
            return ((observation[..., 0] < 0) & (observation[..., 1] > 0)).astype(int), None

    plain, wrapped = gym.make(PARTIAL_EVENT), rank_by_belief(discrete_hold(gym.make(PARTIAL_EVENT)))
    policy = unwrap_policy(Agent(), wrapped)
    (observation, _), (shown, _) = plain.reset(seed=0), wrapped.reset(seed=0)
    for _ in range(200):
        observation, reward, *_ = plain.step(policy.predict(observation)[0])
        shown, same_reward, *_ = wrapped.step(Agent().predict(shown)[0])
        assert reward == same_reward
