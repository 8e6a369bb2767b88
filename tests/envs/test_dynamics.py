import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import FULL, PARTIAL, PARTIAL_EVENT, assert_earns, endless, flips

from channel_gym import Problem
from channel_gym.baselines import CoolOff, Random

UNEQUAL = {"availability": (0.2, 0.5, 0.7), "speed": (2.0, 0.4, 1.0)}


@pytest.mark.parametrize(
    "laws", [{}, UNEQUAL, {"holding": "gamma", "shape": 0.6}, {"availability_spread": 0.2}]
)
@pytest.mark.parametrize(
    ("env_id", "clock"),
    [(PARTIAL, {}), (PARTIAL, {"dt": 0.31}), (FULL, {"dt": 0.02}), (PARTIAL_EVENT, {})],
)
@pytest.mark.parametrize("policy_seed", [0, 1])
def test_one_seed_gives_one_path_and_exact_rewards(laws, env_id, clock, policy_seed):
    times, states = flips(7, 12, **laws)
    good_so_far = np.vstack([np.zeros(3), np.cumsum(states[:-1] * np.diff(times)[:, None], axis=0)])
    env = gym.make(env_id, **laws, **clock)
    policy, now, before = Random(env, policy_seed), 0.0, 0
    observation, _ = env.reset(seed=7)
    while now < 11:
        observation, reward, _, _, info = env.step(policy.predict(observation)[0])
        used, end = observation[3:6].argmax(), now + info["duration"]
        good_time = np.diff(np.interp([now, end], times, good_so_far[:, used]))[0]
        assert reward == pytest.approx(good_time - 0.04 * (used != before), abs=1e-9)
        assert observation[used] == states[np.searchsorted(times, end + 1e-10) - 1, used]
        now, before = end, used


@pytest.mark.slow
@pytest.mark.parametrize("laws", [{}, UNEQUAL])
def test_beliefs_are_calibrated(laws):
    partial, full = (gym.make_vec(env_id, 20_000, **laws) for env_id in (PARTIAL, FULL))
    observations, _ = partial.reset(seed=0)
    full.reset(seed=0)
    generator, policy = np.random.default_rng(0), CoolOff(partial, 0.3)
    for _ in range(60):  # stray moves leave good channels too, and so reach high beliefs
        stray = generator.random(20_000) < 0.1
        actions = np.where(
            stray, generator.integers(3, size=20_000), policy.predict(observations)[0]
        )
        observations, truth = partial.step(actions)[0], full.step(actions)[0]
    beliefs, good = observations[:, :3].ravel(), truth[:, :3].ravel()
    assert (good[beliefs == 1] == 1).all()
    assert (good[beliefs == 0] == 0).all()
    for low in np.arange(0, 0.9, 0.1):
        near = (beliefs > low) & (beliefs <= low + 0.1)
        error = math.sqrt(np.sum(beliefs[near] * (1 - beliefs[near]))) / near.sum()
        assert near.sum() > 200
        assert abs(good[near].mean() - beliefs[near].mean()) < 4 * error


@pytest.mark.parametrize(
    "general",
    [
        {"holding": "weibull"},
        {"holding": "gamma"},
        {"availability": [0.4] * 3, "speed": [1] * 3},
        {"availability": (0.4, 0.4, 0.4 + 1e-12)},
        {"holding": "weibull", "shape": 1 + 1e-9},
    ],
)
def test_the_general_forms_reduce_to_the_paper(general):
    problem = Problem(**general)
    assert_earns(CoolOff(problem, 0.35), problem, 0.597963)


def test_an_unknown_availability_is_drawn_for_each_episode_and_never_shown():
    env = gym.make_vec("ChannelGym/Unknown-v0", 3_000)
    observations, _ = env.reset(seed=0)
    shares = []
    for _ in range(2):
        total = 0
        for _ in range(1_001):
            observations, rewards, _, _, infos = env.step(np.zeros(3_000, int))
            total += rewards / 50
            assert (observations[:, 1:3] == np.float32(0.4)).all()
        shares.append(total)
    assert set(infos) == {"duration", "_duration", "switched", "_switched"}
    assert np.var(shares[0]) > 0.6**2 / 12
    assert abs(np.corrcoef(shares)[0, 1]) < 4 / math.sqrt(3_000)
    after_leaving = env.step(np.ones(3_000, int))[0][:, 0]
    assert len(np.unique(after_leaving)) == 2


def test_every_switch_meets_a_fresh_channel_when_there_are_infinitely_many():
    env = endless(Problem(n_channels=math.inf, continuous=True), 20_000)
    env.reset(seed=0)
    looks = [
        env.step({"channel": np.full(20_000, k), "hold": np.zeros((20_000, 1))})[0][:, k]
        for k in (1, 0, 1)
    ]
    assert abs(looks[2][looks[0] == 0].mean() - 0.4) < 4 * math.sqrt(0.24 / 12_000)


def test_event_episodes_end_on_time_or_on_steps():
    times, _ = flips(0, 3.5)
    assert times[-1] == pytest.approx(3.5)
    env = gym.make(PARTIAL_EVENT, episode_steps=40)
    env.reset(seed=0)
    ends = [env.step({"channel": k % 3, "hold": [0.0]})[3] for k in range(40)]
    assert ends == [False] * 39 + [True]


def test_history_tells_the_time_since_a_change_was_seen():
    env = gym.make("ChannelGym/Regular-v0")
    observation, _ = env.reset(seed=0)
    since = 0.0
    for _ in range(100):
        before, (observation, *_) = observation[0], env.step(0)
        since = 0.0 if observation[0] != before else since + 0.05
        assert observation[7:] == pytest.approx([0, 20, 20, since, 20, 20], abs=1e-5)


@given(
    n=st.integers(1, 6),
    availability=st.floats(0.001, 0.999),
    cost=st.floats(0, 2),
    dt=st.none() | st.floats(0.001, 5),
    observation=st.sampled_from(["partial", "full"]),
    law=st.sampled_from([("exponential", 1), ("weibull", 0.4), ("gamma", 5)]),
    seed=st.integers(0, 2**64),
    moves=st.lists(st.tuples(st.integers(0, 5), st.floats(0, 1)), min_size=1, max_size=40),
)
def test_invariants(n, availability, cost, dt, observation, law, seed, moves):
    keywords = {"n_channels": n, "availability": availability, "switch_cost": cost, "dt": dt}
    keywords |= {"observation": observation, "holding": law[0], "shape": law[1]}
    env = gym.make(PARTIAL, continuous=dt is None, **keywords)
    before, _ = env.reset(seed=seed)
    for pick, hold in moves:
        channel = pick % n
        after, reward, terminated, _, info = env.step(
            channel if dt else {"channel": channel, "hold": [hold]}
        )
        assert after in env.observation_space
        assert not terminated
        assert after[n : 2 * n].tolist() == np.eye(n)[channel].tolist()
        assert after[channel] in (0, 1)
        assert info["switched"] == (before[n + channel] == 0)
        assert info["duration"] == dt if dt else 0 <= info["duration"] <= hold + 1e-12
        assert -1e-12 <= reward + cost * info["switched"] <= info["duration"] + 1e-12
        if observation == "partial":
            faded = availability + (before[:n] - availability) * math.exp(
                -info["duration"] / availability
            )
            assert np.delete(after[:n], channel) == pytest.approx(
                np.delete(faded, channel), abs=1e-6
            )
        before = after
