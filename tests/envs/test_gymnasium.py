"""Gymnasium's contracts, and the faults that users have reported against other environments."""

import copy
import pickle
import warnings
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from support import FULL, GENERAL_IDS, PARTIAL, PARTIAL_EVENT

from channel_gym import TASKS
from channel_gym.baselines import Random
from channel_gym.envs import centre_reward, discrete_hold, rank_by_belief, raw_observation


@pytest.mark.parametrize("env_id", [*GENERAL_IDS, *(task.env_id for task in TASKS.values())])
def test_the_checker_has_nothing_to_say(env_id):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(env_id).unwrapped)


def test_an_episode_is_truncated_and_never_terminated():
    env = gym.make(PARTIAL, n_channels=1, switch_cost=0)
    env.reset(seed=0)
    steps = [env.step(0) for _ in range(1_000)]
    assert [step[2:4] for step in steps] == [(False, False)] * 999 + [(False, True)]
    assert all(step[0] in env.observation_space for step in steps)
    assert set(steps[0][4]) == {"duration", "switched"}


def test_every_spelling_of_an_action_is_the_same():
    def outcome(action):
        env = gym.make(PARTIAL)
        env.reset(seed=0)
        return env.step(action)

    for action in (np.int64(1), np.array(1), np.uint8(1)):
        assert data_equivalence(outcome(action), outcome(1), exact=True)


@pytest.mark.parametrize(
    ("env_id", "action"),
    [
        *((PARTIAL, action) for action in (-1, 3, 0.5, None, "1", True, [0, 1], np.nan, 2**70)),
        (PARTIAL_EVENT, 1),
        (PARTIAL_EVENT, {"channel": 1}),
        (PARTIAL_EVENT, {"channel": 3, "hold": [0.1]}),
        *((PARTIAL_EVENT, {"channel": 1, "hold": [hold]}) for hold in (-1, np.nan, np.inf, "x")),
    ],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_bad_action_raises_and_changes_nothing(make, env_id, action):
    env = make(env_id)
    env.reset(seed=0)
    twin, good = copy.deepcopy(env), env.action_space.sample()
    with pytest.raises(ValueError, match=r"action|hold"):
        env.step(action)
    assert data_equivalence(env.step(good), twin.step(good), exact=True)


@pytest.mark.parametrize("wrap", [lambda env: env, rank_by_belief])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_step_before_reset_raises(make, wrap):
    with pytest.raises(ResetNeeded, match="reset"):
        wrap(make(PARTIAL)).step(0)


def wrapped(env, view):
    env = discrete_hold(env) if env.unwrapped.continuous else env
    return centre_reward(view(env), gain=0.5)


@pytest.mark.parametrize("view", [None, rank_by_belief, raw_observation])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("env_id", [*GENERAL_IDS, "ChannelGym/Unknown-v0"])
def test_the_vector_form_matches_gymnasiums(env_id, mode, view):
    wrap = partial(wrapped, view=view) if view else lambda env: env
    short = {"episode_steps": 7, "episode_time": 0.6}
    ours = wrap(gym.make_vec(env_id, 4, autoreset_mode=mode, **short))
    theirs = SyncVectorEnv([lambda: wrap(gym.make(env_id, **short))] * 4, autoreset_mode=mode)
    assert ours.metadata["autoreset_mode"] is mode
    assert data_equivalence(ours.reset(seed=3), theirs.reset(seed=3), exact=True)
    ours.action_space.seed(0)
    ends = 0
    for _ in range(30):
        actions = ours.action_space.sample()
        step = ours.step(actions)
        assert data_equivalence(step, theirs.step(actions), exact=True)
        assert step[0] in ours.observation_space
        ends += step[3].sum()
    assert ends >= 12


def test_a_reset_step_adds_no_time():
    env = gym.make_vec(PARTIAL, 2, episode_steps=1)
    env.reset(seed=0)
    env.step([1, 1])
    _, rewards, _, _, infos = env.step([2, 2])
    assert not rewards.any()
    assert not infos["duration"].any()


@pytest.mark.parametrize("wrap", [lambda env: env, rank_by_belief])
@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=3)])
def test_what_is_returned_belongs_to_the_caller(make, wrap):
    env, twin = wrap(make(PARTIAL)), wrap(make(PARTIAL))
    kept, snapshots = [twin.reset(seed=0)], []
    env.reset(seed=0)[0][...] = 9
    for _ in range(20):
        snapshots.append(copy.deepcopy(kept[-1]))
        action = env.action_space.sample()
        step = env.step(action)
        kept.append(twin.step(action))
        assert data_equivalence(step, kept[-1], exact=True)
        for array in (step[0], *step[4].values()):
            if isinstance(array, np.ndarray):
                array[...] = 9
    assert data_equivalence(kept[:-1], snapshots, exact=True)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("make", [gym.make, partial(gym.make_vec, num_envs=3)])
@pytest.mark.parametrize("env_id", [PARTIAL, PARTIAL_EVENT])
def test_a_copy_goes_on_identically(env_id, make, clone):
    env = wrapped(make(env_id), rank_by_belief)
    env.reset(seed=0)
    for _ in range(10):
        env.step(env.action_space.sample())
    twin = clone(env)
    for _ in range(100):
        action = env.action_space.sample()
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


@pytest.mark.parametrize("name", ["switch_cost", "availability", "n_channels", "dt", "model"])
def test_a_live_parameter_cannot_be_set(name):
    with pytest.raises(AttributeError, match="fixed"):
        gym.make(PARTIAL).set_wrapper_attr(name, 1)
    with pytest.raises(AttributeError, match="fixed"):
        setattr(gym.make_vec(PARTIAL, 2), name, 1)


def test_the_random_policy_is_seeded_and_blind():
    env = gym.make_vec(FULL, 20_000)
    observations, _ = env.reset(seed=0)
    first, again, other = (Random(env, seed).predict(observations)[0] for seed in (0, 0, 1))
    assert (first == again).all()
    assert (first != other).any()
    assert abs(observations[np.arange(20_000), first].mean() - 0.4) < 4 * np.sqrt(0.24 / 20_000)
