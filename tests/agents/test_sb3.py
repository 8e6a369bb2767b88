"""Working with Stable-Baselines3 and rl_zoo3, and faults reported against other packages."""

import random
import warnings

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import NormalizeObservation, RecordEpisodeStatistics
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.utils import set_random_seed
from stable_baselines3.common.vec_env import VecMonitor
from support import FULL, GENERAL_IDS, PARTIAL, PARTIAL_EVENT, ROOT, played_gain, run_python

from channel_gym import TASKS, Trace
from channel_gym.agents import load_run, to_sb3
from channel_gym.baselines import Adaptive, CoolOff
from channel_gym.envs import (
    ChannelEnv,
    centre_reward,
    discrete_hold,
    rank_by_belief,
    raw_observation,
)
from channel_gym.evaluation import evaluate

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("view", [lambda env: env, rank_by_belief, raw_observation])
@pytest.mark.parametrize("env_id", [*GENERAL_IDS, TASKS["unequal"].env_id])
def test_the_checker_has_nothing_to_say(env_id, view):
    env = gym.make(env_id)
    with warnings.catch_warnings(action="error"):
        check_env(centre_reward(view(discrete_hold(env) if env.unwrapped.continuous else env)))


def test_the_adapter_reports_truncation_with_the_last_observation():
    env = to_sb3(rank_by_belief(gym.make_vec(PARTIAL, 3, episode_steps=5)))
    single = rank_by_belief(gym.make(PARTIAL, episode_steps=5))
    single.reset(seed=env.seed(0)[1])
    env.reset()
    for step in range(5):
        observations, rewards, dones, infos = env.step(np.ones(3, int))
        last, reward, *_, info = single.step(1)
        assert dones.tolist() == [step == 4] * 3
        assert (rewards[1], infos[1]["duration"]) == pytest.approx((reward, info["duration"]))
    assert infos[1]["TimeLimit.truncated"]
    assert np.array_equal(infos[1]["terminal_observation"], last)
    assert np.array_equal(observations[1], single.reset()[0])
    with pytest.raises(AttributeError, match="live"):
        env.set_attr("switch_cost", 1)


def test_training_seeds_0_and_1_share_no_paths():
    env = to_sb3(gym.make_vec(PARTIAL, 128))
    assert not set(env.seed(0)) & set(env.seed(1))


@pytest.mark.parametrize(
    "make",
    [
        lambda: Monitor(ChannelEnv()),
        lambda: Monitor(gym.make(PARTIAL)),
        lambda: VecMonitor(to_sb3(gym.make_vec(PARTIAL, 2))),
    ],
)
@pytest.mark.parametrize("kind", [CoolOff, Adaptive])
def test_evaluate_policy_takes_a_baseline_and_returns(make, kind):
    env = make()
    env.seed(0) if isinstance(env, VecMonitor) else env.reset(seed=0)
    rewards, lengths = evaluate_policy(kind(PARTIAL, 0.5), env, 2, return_episode_rewards=True)
    assert lengths == [1_000, 1_000]
    assert np.mean(rewards) == pytest.approx(0.59 * 50, abs=7)  # staying would earn 20


def test_a_plain_model_is_trained_in_one_line_and_scored_like_any_policy():
    model = PPO("MlpPolicy", to_sb3(gym.make_vec(PARTIAL, 8)), n_steps=8, seed=0).learn(64)
    expected, error = played_gain(model, PARTIAL, copies=200, warm_up=11.25, time=37.5)
    gain = evaluate(model, PARTIAL, steps=200_000).gain
    assert gain.halfwidth < 0.01
    assert abs(gain.value - expected) < 4 * np.hypot(error, gain.halfwidth / 2)


def test_subprocess_environments_start_in_every_way_after_threads_have_run():
    run_python(
        """
import gymnasium as gym, numpy as np, torch
from stable_baselines3.common.vec_env import SubprocVecEnv
from channel_gym.baselines import CoolOff

torch.ones(500, 500) @ torch.ones(500, 500)
CoolOff("paper-3", 0.35).simulate(100_000)
make = lambda: gym.make("channel_gym:ChannelGym/PartialObs-v0", dt=5.0)
reference = make()
reference.reset(seed=0)
expected = reference.step(1)[1]
for method in ("fork", "forkserver", "spawn"):
    env = gym.vector.AsyncVectorEnv([make], context=method)
    env.reset(seed=0)
    assert env.step([1])[1][0] == expected
    env.close()
for method in ("fork", "forkserver"):  # its default; each new process has to import torch
    env = SubprocVecEnv([make], start_method=method)
    env.seed(0), env.reset()
    assert np.isclose(env.step([1])[1][0], expected)
    env.close()
""",
        timeout=200,
    )


def test_rl_zoo3_trains_a_task_with_each_learner(tmp_path):
    tasks = {"ppo": "paper-3", "dqn": "paper-8-event", "ppo_lstm": "unequal"}
    code = "import sys; from rl_zoo3.train import train\n"
    for algo, task in tasks.items():
        words = f"""train --algo {algo} --env {TASKS[task].env_id} --gym-packages channel_gym
            --conf-file channel_gym.agents.zoo.{algo} --eval-freq -1 -n 256 -params n_envs:16"""
        code += f"sys.argv = {words.split()}; train()\n"
    run_python(code, cwd=tmp_path)
    assert all(list(tmp_path.glob(f"logs/{algo}/*/*.zip")) for algo in tasks)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("wrap", [lambda env: env, RecordEpisodeStatistics])
def test_episode_statistics_are_the_raw_ones_in_either_mode(mode, wrap):
    def make():
        return discrete_hold(gym.make_vec(PARTIAL_EVENT, 3, episode_time=0.3, autoreset_mode=mode))

    env, raw = to_sb3(centre_reward(wrap(make()))), to_sb3(make())
    env.seed(0), raw.seed(0), env.reset(), raw.reset()
    totals, lengths, episodes = np.zeros(3), np.zeros(3), 0
    for step in range(60):
        actions = np.full(3, step // 2 % 3)
        _, _, dones, infos = env.step(actions)
        totals, lengths = totals + raw.step(actions)[1], lengths + 1
        assert ["episode" in info for info in infos] == dones.tolist()
        for k in np.flatnonzero(dones):
            episode = infos[k]["episode"]
            assert (episode["r"], episode["l"]) == pytest.approx((totals[k], lengths[k]), abs=1e-6)
            totals[k], lengths[k], episodes = 0, 0, episodes + 1
    assert episodes > 10
    assert env.gymnasium_env.metadata["autoreset_mode"].value == mode


def test_last_observations_pass_through_wrappers_when_copies_end_apart():
    def last_observations(wrap):
        env = to_sb3(wrap(discrete_hold(gym.make_vec(PARTIAL_EVENT, 3, episode_time=0.3))))
        env.seed(0), env.reset()
        infos = [info for _ in range(30) for info in env.step(np.zeros(3, int))[3]]
        return np.array([info["terminal_observation"] for info in infos if "episode" in info])

    def shift(env):
        env = NormalizeObservation(env)
        env.update_running_mean, env.obs_rms.mean = False, env.obs_rms.mean - 5
        return env

    assert last_observations(shift) == pytest.approx(last_observations(lambda env: env) + 5)


def test_options_reach_the_next_reset_and_no_later_one():
    states = np.random.default_rng(0).random((400, 12)) < 0.5
    env = to_sb3(gym.make_vec(FULL, 2, trace=Trace(states)))
    env.seed(0), env.set_options([{"start_row": 100}, {"start_row": 30}])
    assert np.array_equal(env.reset()[:, :12], states[[100, 30]])
    assert not np.array_equal(env.reset()[:, :12], states[[100, 30]])


def test_using_a_stored_run_leaves_the_global_generators_alone():
    def draws(between):
        set_random_seed(1)
        between()
        return random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002

    assert draws(lambda: load_run(ROOT / "tests/data/run-format-1").policy) == draws(lambda: None)
