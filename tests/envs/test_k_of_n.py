"""The environment for K of n channels, and its wrappers."""

import pickle
from itertools import combinations

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support import assert_within

from channel_gym import GilbertElliott, Problem
from channel_gym.baselines import Myopic
from channel_gym.envs import (
    centre_reward,
    ground_truth,
    rank_by_belief,
    raw_observation,
    subset_actions,
    unwrap_policy,
)
from channel_gym.evaluation import Estimate, evaluate

pytestmark = pytest.mark.slow

ID = "ChannelGym/KOfN-v0"
RATES = np.array([1, 2, 4, 8, 16])
MODEL = GilbertElliott(
    5,
    [0.1, 0.3, 0.5, 1, 0],
    [0.9, 0.3, 0.2, 1, 0.4],
    success=(0.1, 0.8),
    switch_cost=100,
    rates=RATES,
    n_used=2,
)


@pytest.mark.parametrize("wrap", [lambda x: x, raw_observation, rank_by_belief, subset_actions])
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped", "ignore:.*symmetric and norm")
def test_the_checkers_pass(wrap):
    check_env(wrap(gym.make(ID, model=MODEL)))
    check_for_sb3(wrap(gym.make(ID, model=MODEL)))


@pytest.mark.parametrize(("n", "used"), [(1, 1), (5, 2), (8, 8), (40, 13)])
def test_the_highest_are_used_and_ties_go_to_those_in_use_and_then_to_low_numbers(n, used):
    envs, generator = gym.make_vec(ID, 50, n_channels=n, n_used=used), np.random.default_rng(0)
    mask = envs.reset(seed=0)[0][:, n:]
    for levels in (2, 3, 5, 10**9) * 3:
        priorities = generator.integers(levels, size=(50, n)).astype(float)
        priorities[priorities == 1] = -np.inf
        expected = np.lexsort([-mask, -priorities]).argsort(axis=1) < used
        observations, *_, infos = envs.step(priorities)
        assert (observations[:, n:] == expected).all()
        assert (infos["switched"] == (expected > mask).sum(axis=1)).all()
        mask = observations[:, n:]


def test_outcomes_rewards_and_beliefs_agree_with_bayes_rule():
    env = gym.make(ID, model=MODEL)
    raw, beliefs = raw_observation(gym.make(ID, model=MODEL)), MODEL.good_shares
    env.reset(seed=3), raw.reset(seed=3), env.action_space.seed(0)
    for _ in range(300):
        observation, reward, *_, info = env.step(action := env.action_space.sample())
        outcomes, mask = raw.step(action)[0].reshape(2, -1)
        assert reward == outcomes @ RATES - 100 * info["switched"]
        if_good, if_bad = np.where(outcomes, [[0.8], [0.1]], [[0.2], [0.9]]) ** mask
        beliefs = beliefs * if_good / (beliefs * if_good + (1 - beliefs) * if_bad)
        beliefs = np.multiply(MODEL.p01, 1 - beliefs) + np.multiply(MODEL.p11, beliefs)
        assert observation == pytest.approx([*beliefs, *mask], abs=1e-6)
        assert env.observation_space.contains(observation)


def test_one_channel_in_use_earns_what_it_does_in_the_usual_environment():
    keywords = {"p01": 0.1, "p11": 0.7, "success": (0.2, 0.9), "switch_cost": 0.3}
    keywords |= {"rates": (1, 2.5, 0), "episode_steps": 20}
    new, old = (gym.make_vec(x, 8, **keywords) for x in (ID, "ChannelGym/GilbertElliott-v0"))
    new.reset(seed=0), old.reset(seed=0)
    for channels in np.random.default_rng(0).integers(3, size=(50, 8)):
        assert (new.step(np.eye(3)[channels])[1] == old.step(channels)[1]).all()
    first, second = (evaluate(Myopic(x), x, steps=200_000).gain for x in (new, old))
    assert_within(first, second.value)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_vector_environment_is_like_separate_ones(mode):
    keywords = {"model": MODEL, "episode_steps": 7}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **keywords)
    separate = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **keywords)
    assert (native.reset(seed=1)[0] == separate.reset(seed=1)[0]).all()
    for actions in np.random.default_rng(0).random((30, 3, 5)):
        native = pickle.loads(pickle.dumps(native))
        (*ours, infos), (*theirs, expected) = native.step(actions), separate.step(actions)
        assert all(map(np.array_equal, ours, theirs))
        assert (infos["switched"] == expected["switched"]).all()


def test_the_hidden_states_have_the_beliefs_as_their_mean():
    envs = ground_truth(centre_reward(gym.make_vec(ID, 4_000, model=MODEL)))
    envs.reset(seed=0)
    for _ in range(5):
        observations, *_, infos = envs.step(np.tile([1, 0, 1, 0, 0], (4_000, 1)))
    assert (infos["beliefs"] == observations[:, :5]).all()
    assert_within(Estimate.of(((infos["state"] - infos["beliefs"]) * infos["beliefs"]).sum(1)), 0)


def test_subsets_are_numbered_as_combinations_are():
    env = subset_actions(gym.make(ID, model=MODEL))
    env.reset(seed=0)
    used = [tuple(np.flatnonzero(env.step(k)[0][5:])) for k in range(env.action_space.n)]
    assert used == list(combinations(range(5), 2))


def test_the_first_ranked_subset_stays_behind_any_wrapper():
    class First:
        def predict(self, observations, **_):
            return np.zeros(len(observations), int), None

    env = subset_actions(rank_by_belief(gym.make(ID, model=MODEL)))
    env = gym.wrappers.TimeAwareObservation(env)
    score = evaluate(unwrap_policy(First(), env), MODEL, steps=10_000)
    assert score.switch_rate.value == 0
    assert_within(score.gain, MODEL.availabilities[:2] @ RATES[:2])


def test_it_draws_all_the_channels_in_use():
    env = gym.make(ID, model=MODEL, render_mode="ansi")
    env.reset(seed=0)
    for _ in range(30):
        env.step([0, 1, 0, 1, 0])
    caption, *lines = env.render().splitlines()
    assert "channels 1 and 3   switches 1" in caption
    assert [bool({"○", "●"} & set(each)) for each in lines[:10:2]] == [0, 1, 0, 1, 0]


def step(action):
    env = gym.make(ID, model=MODEL)
    env.reset()
    env.step(action)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: GilbertElliott(3, 0.2, 0.8, n_used=0), "n_used.*1 to 3.*not 0"),
        (lambda: GilbertElliott(3, 0.2, 0.8, n_used=4), "n_used.*1 to 3.*not 4"),
        (lambda: GilbertElliott(2, 0.2, 0.8, rates=(1, -2)), "rates.*not -2"),
        (lambda: GilbertElliott(3, 0.2, 0.8, rates=(1, 2)), "rates has 2 values"),
        (lambda: GilbertElliott(2, 0.2, 0.8, rates=(0, 0)), "above 0"),
        (lambda: gym.make("ChannelGym/GilbertElliott-v0", n_used=2), "KOfN-v0"),
        (lambda: gym.make_vec("ChannelGym/GilbertElliott-v0", 2, model=MODEL), "KOfN-v0"),
        (lambda: step(np.array([0, 1, np.nan, 0, 0])), "NaN"),
        (lambda: Myopic(MODEL).predict(np.full(10, np.nan)), "NaN"),
        (lambda: step([1, 0]), "priority for each channel"),
        (lambda: step(3), "subset_actions"),
        (lambda: subset_actions(gym.make(ID, n_channels=16, n_used=8)), "10,000.*priorities"),
        (lambda: subset_actions(gym.make("ChannelGym/Paper3-v0")), "KOfN-v0"),
        (lambda: evaluate(Myopic(Problem(MODEL, n_used=3)), MODEL), "made for"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


def test_a_model_is_stored_with_the_new_keys_only_if_it_uses_them():
    assert Problem.from_json(Problem(MODEL).to_json()) == Problem.of(gym.make(ID, model=MODEL))
    plain = Problem(GilbertElliott(2, 0.2, 0.8, rates=[1, 1], n_used=1))
    assert plain == Problem(GilbertElliott(2, 0.2, 0.8))
    assert not {"rates", "n_used"} & plain.to_json().keys()
