"""The models in discrete time keep the promises of the other environments."""

import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from discrete_models import EVERY_KIND, NOISY_HOPPING, UNEQUAL
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from support import PARTIAL

from channel_gym import GilbertElliott, Hopping
from channel_gym.envs import rank_by_belief, raw_observation
from channel_gym.envs.discrete import true_chances

IDS = [f"ChannelGym/{name}-v0" for name in ("GilbertElliott", "HiddenMarkov", "Hopping")]
every_kind = pytest.mark.parametrize("model", EVERY_KIND, ids=repr)


@pytest.mark.slow
@pytest.mark.parametrize("env_id", IDS)
def test_the_checker_has_nothing_to_say(env_id):
    with warnings.catch_warnings(action="error"):
        check_env(gym.make(env_id).unwrapped)


@pytest.mark.slow
@pytest.mark.parametrize("track", ["", "Beliefs", "Memory"])
@pytest.mark.parametrize("env_id", IDS)
def test_stable_baselines_checker_has_nothing_to_say(env_id, track):
    from stable_baselines3.common.env_checker import check_env

    with warnings.catch_warnings(action="error"):
        check_env(gym.make(env_id.replace("-v", f"{track}-v")))


@pytest.mark.slow
@every_kind
@pytest.mark.parametrize("view", [lambda env: env, rank_by_belief, raw_observation])
@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_form_matches_gymnasiums(model, mode, view):
    keywords = {"model": model, "episode_steps": 7}
    ours = view(gym.make_vec(PARTIAL, 3, autoreset_mode=mode, **keywords))
    theirs = SyncVectorEnv([lambda: view(gym.make(PARTIAL, **keywords))] * 3, autoreset_mode=mode)
    assert data_equivalence(ours.reset(seed=3), theirs.reset(seed=3), exact=True)
    ours.action_space.seed(0)
    for _ in range(20):
        actions = ours.action_space.sample()
        step = ours.step(actions)
        assert data_equivalence(step, theirs.step(actions), exact=True)
        assert step[0] in ours.observation_space


@every_kind
def test_states_and_outcomes_do_not_depend_on_the_policy(model):
    def play(actions):
        env = gym.make_vec(PARTIAL, 20, model=model, episode_steps=15)
        env.reset(seed=1)
        steps = [(env.step([a] * 20)[0], true_chances(env._batch.state)) for a in actions]
        observations, chances = map(np.array, zip(*steps, strict=True))
        return observations[..., 3 * model.width + 1], chances

    (staying, first), (moving, second) = play([1] * 40), play([1, 0, 2, 1] * 10)
    assert np.array_equal(first, second)
    assert np.array_equal(staying[::4], moving[::4])
    assert not np.array_equal(staying, moving)


@every_kind
def test_specs_and_pickles_go_on_alike(model):
    def rewards(env, seed):
        if seed is not None:
            env.reset(seed=seed)
        return [env.step(step % 3)[1] for step in range(50)]

    env = raw_observation(gym.make(PARTIAL, model=model), relative=False)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    assert rewards(env, 2) == rewards(rebuilt, 2)
    assert rewards(pickle.loads(pickle.dumps(env)), None) == rewards(env, None)


@every_kind
def test_rendering_leaves_the_episode_alone(model):
    def play(mode):
        env = gym.make(PARTIAL, model=model, render_mode=mode)
        env.reset(seed=0)
        steps = [(env.step(k % 2)[1], mode and k % 9 == 0 and env.render()) for k in range(19)]
        return [reward for reward, _ in steps], steps[-1][1]

    (plain, _), (written, text), (drawn, picture) = map(play, (None, "ansi", "rgb_array"))
    assert plain == written == drawn
    assert len(text.splitlines()) >= model.width
    assert picture.shape[2] == 3


def test_the_reward_is_the_outcome_less_the_cost():
    env = gym.make(PARTIAL, model=UNEQUAL)
    env.reset(seed=0)
    for action, switches in [(0, False), (2, True), (2, False), (1, True)] + [(1, False)] * 20:
        observation, reward, *_, info = env.step(action)
        assert reward == pytest.approx(float(observation[10]) - 0.1 * switches)
        assert observation[3:6].tolist() == np.eye(3)[action].tolist()
        assert info == {"duration": 1.0, "switched": switches}


def test_the_good_channel_follows_its_order():
    env = gym.make_vec(PARTIAL, 4_000, model=NOISY_HOPPING)
    env.reset(seed=0)
    before = true_chances(env._batch.state).argmax(axis=1)
    env.step(np.zeros(4_000, int))
    after = true_chances(env._batch.state).argmax(axis=1)
    moved = after != before
    assert np.array_equal(after[moved], np.take([2, 0, 3, 1], before[moved]))
    assert abs(moved.mean() - 0.8) < 4 * np.sqrt(0.16 / 4_000)


def test_every_hidden_order_is_as_likely():
    env = gym.make_vec(PARTIAL, 2_000, model=Hopping(4, 1.0, order="hidden"))
    env.reset(seed=0)
    orders = []
    for _ in range(4):
        orders.append(true_chances(env._batch.state).argmax(axis=1))
        env.step(np.zeros(2_000, int))
    _, counts = np.unique(orders, axis=1, return_counts=True)
    assert len(counts) == 24
    assert abs(counts - 2_000 / 24).max() < 4 * np.sqrt(2_000 / 24)


def test_channels_are_ranked_by_the_coming_slot():
    """These alternate, so the channel that has just failed is the one to come back to."""
    env = rank_by_belief(gym.make(PARTIAL, model=GilbertElliott(3, 0.9, 0.1)))
    env.reset(seed=0)
    while env.step(0)[1] == 0:  # until channel 0 succeeds, and so will probably be bad
        pass
    env.step(1)  # then channel 1, by which time channel 0 will probably be good again
    env.step(1)
    assert env.unwrapped._batch.copies["current"][0] == 0
