"""Promises of Gymnasium's interface that other tools rely on."""

import math
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import PARTIAL, PARTIAL_EVENT, markov_states

from channel_gym import ChannelModel, Trace
from channel_gym._utils import parallel
from channel_gym.envs import batch, centre_reward, discrete_hold, rank_by_belief, raw_observation

TRACE = Trace(markov_states(300, [0.4, 0.6], [0.2, 0.1]), np.arange(300) / 8, names=["a", "b"])


def rewards(env, seed=3):
    env.reset(seed=seed)
    return [env.step(step // 3 % 2)[1] for step in range(60)]


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: centre_reward(rank_by_belief(gym.make(PARTIAL), np.int64(2)), scale=np.float32(2)),
        lambda: centre_reward(raw_observation(discrete_hold(gym.make(PARTIAL_EVENT), 0.1))),
        lambda: gym.make(PARTIAL, model=ChannelModel(2, (0.3, 0.5))),
        lambda: gym.make(PARTIAL, availability=np.array([0.2, 0.3, 0.4])),
        lambda: gym.make(PARTIAL, n_channels=math.inf),
        lambda: rank_by_belief(gym.make(PARTIAL, trace=TRACE)),
    ],
)
def test_a_spec_survives_json_and_shares_no_state(make):
    env = make()
    spec = EnvSpec.from_json(env.spec.to_json())
    first, second = gym.make(spec), gym.make(spec)
    assert rewards(first) == rewards(second) == rewards(pickle.loads(pickle.dumps(env)))
    assert first.unwrapped.problem == env.unwrapped.problem
    for wrapper in spec.additional_wrappers:
        assert wrapper.entry_point == f"channel_gym.envs:{wrapper.name}"


def test_a_spec_wraps_the_problem_that_it_is_made_for():
    env = gym.make(rank_by_belief(gym.make(PARTIAL)).spec, n_channels=5)
    assert env.reset(seed=0)[0].shape == (5,)
    assert gym.make(replace(env.spec, kwargs={"n_channels": 4})).reset()[0].shape == (4,)


@pytest.mark.parametrize(
    ("keywords", "length"),
    [
        ({}, 1_000),
        ({"episode_steps": 1_500}, 1_500),
        ({"max_episode_steps": 7}, 7),
        ({"episode_steps": 9, "max_episode_steps": 20}, 9),
    ],
)
@pytest.mark.filterwarnings("ignore:a time limit")
def test_the_spec_has_the_length_of_an_episode(keywords, length):
    env = gym.wrappers.TimeAwareObservation(gym.make(PARTIAL, **keywords), normalize_time=True)
    env.reset(seed=0)
    steps = [env.step(0) for _ in range(length)]
    assert [step[3] for step in steps].index(True) == length - 1
    assert steps[-1][0][-1] == 1
    assert gym.make_vec(PARTIAL, 2, **keywords).spec.max_episode_steps == length


def test_a_time_limit_without_effect_is_pointed_out():
    with pytest.warns(UserWarning, match="episode_steps=5000"):
        assert gym.make(PARTIAL, max_episode_steps=5_000).spec.max_episode_steps == 1_000


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_assigned_generator_decides_the_paths(make):
    env = make(PARTIAL)

    def earned(seed):
        env.np_random = np.random.default_rng(seed)
        return np.sum(rewards(env, seed=None))

    assert earned(1) == earned(1) != earned(2)
    assert np.sum(rewards(env, seed=None)) != earned(2)  # later resets go on, and do not repeat


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("error", [TypeError, ValueError])
def test_an_unknown_keyword_raises_what_python_would(make, error):
    with pytest.raises(error, match=r"unexpected keyword argument 'frame_skip'.*n_channels"):
        make(PARTIAL, frame_skip=1)


@pytest.mark.parametrize("env_id", [PARTIAL, PARTIAL_EVENT])
def test_results_depend_on_neither_threads_nor_specialised_code(env_id, monkeypatch):
    def play(copies):
        env = gym.make_vec(env_id, copies, episode_steps=8)
        env = discrete_hold(env) if env.continuous else env
        env.reset(seed=0)
        return np.array([env.step(np.arange(copies) * k % 3)[0] for k in range(20)])

    few, many = play(50), play(2_051)
    monkeypatch.setattr(batch, "COPIES_FOR_A_THREAD", 100)
    monkeypatch.setattr(parallel, "cores", lambda: 3)
    assert np.array_equal(few, many[:, :50])
    assert np.array_equal(play(2_051), many)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_option_of_reset_that_has_no_effect_is_named(make):
    with pytest.warns(UserWarning, match="switch_cost"):
        make(PARTIAL).reset(options={"switch_cost": 0.5})


@pytest.mark.parametrize("env_id", [PARTIAL, "ChannelGym/Noise10Memory-v0"])
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_environment_tells_its_autoreset_mode(env_id, mode):
    assert gym.make_vec(env_id, 2, autoreset_mode=mode).autoreset_mode.value == mode
