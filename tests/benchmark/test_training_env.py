"""The environment that `train` gets, and the wrappers that it puts around that."""

from concurrent.futures import ThreadPoolExecutor

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import NormalizeObservation, NumpyToTorch, RecordEpisodeStatistics
from simple_agents import Gap, Logging

from channel_gym import Problem, Trace
from channel_gym.baselines import Random
from channel_gym.envs import ground_truth, unwrap_policy
from channel_gym.evaluation import (
    BUDGET,
    evaluate,
    standings,
)

# A fair agent is never flagged.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


def behind(wrapper, returned):
    def train(env, seed):
        wrapped = wrapper(env)
        wrapped.reset(seed=seed)
        for _ in range(20):
            wrapped.step(wrapped.action_space.sample())
        return returned(wrapped)

    return train


class Signs:
    def predict(self, observation, **_):
        return (observation[:, 0] < 0).astype(int), None


def test_a_wrapper_that_is_left_behind_is_flagged_if_it_matters(once):
    with pytest.warns(UserWarning, match="trained behind NormalizeObservation and is played wi"):
        once(behind(NormalizeObservation, lambda env: Signs()))
    once(behind(NormalizeObservation, lambda env: unwrap_policy(Signs(), env)))
    once(behind(Logging, lambda env: Gap()))
    once(behind(RecordEpisodeStatistics, lambda env: Gap()))
    with pytest.warns(UserWarning, match="shown the hidden states"):
        once(behind(ground_truth, lambda env: Gap()))


class Tensors:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert episode_start.dtype == torch.bool
        return (observation[:, 0] < 0.5).long(), None


@pytest.mark.parametrize(
    "make",
    [
        lambda name: NumpyToTorch(gym.make_vec(name, 16)),
        lambda name: NumpyToTorch(Logging(gym.make_vec(name, 16))),
        lambda name: RecordEpisodeStatistics(NumpyToTorch(gym.make_vec(name, 16))),
        lambda name: gym.wrappers.NumpyToTorch(gym.make(name)),
    ],
)
def test_an_agent_behind_numpy_to_torch_gets_tensors(make):
    name = "ChannelGym/Paper3Memory-v0"
    ours = evaluate(unwrap_policy(Tensors(), make(name)), name, steps=1)
    assert ours.gain == evaluate(unwrap_policy(Gap(0), name), name, steps=1).gain


def test_evaluating_inside_train_meets_other_paths(once):
    states = np.random.default_rng(0).random((4_000, 2)) < 0.5
    states[2_000:] = True
    measured, found = Problem(trace=Trace(states, train_share=0.5)), []

    def gains():
        return [evaluate(Random(x), x, steps=1).good_time.value for x in ("paper-2", measured)]

    def train(env, seed):
        with ThreadPoolExecutor() as threads:
            found.extend([gains(), threads.submit(gains).result()])
        return Gap()

    before = gains()
    once(train)
    assert found[0] == found[1]
    assert found[0][0] != before[0]
    assert (found[0][1], before[1]) == pytest.approx((0.5, 1), abs=0.05)
    assert gains() == before


def test_the_budget_and_the_autoreset_mode_reach_the_trainer(once):
    def train(env, seed):
        env = RecordEpisodeStatistics(env)
        assert env.unwrapped.budget == BUDGET
        env.reset()
        infos = [env.step(np.zeros(128, int))[-1] for _ in range(1_000)]
        assert "final_obs" in infos[-1]
        return Gap()

    once(train, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP, raise_errors=True)


def test_a_task_may_be_an_id_but_may_not_lose_a_wrapper(once):
    assert once(lambda env, seed: Gap(), tasks="ChannelGym/Paper2Memory-v0").tasks == ("paper-2",)
    stacked = gym.wrappers.FrameStackObservation(gym.make("ChannelGym/Paper2Memory-v0"), 2)
    with pytest.raises(ValueError, match="FrameStackObservation would be lost"):
        once(lambda env, seed: Gap(), tasks=[stacked])


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("Paper3Memory", {"n_channels": 8}),
        ("GilbertElliottMemory", {}),
        ("Timer5Memory", {"dt": 0.1}),
    ],
)
def test_returns_on_a_track_differ_as_the_true_rewards_do(env_id, keywords):
    totals = []
    for agent in (Gap(60), Gap(1)):
        env = gym.make_vec(f"ChannelGym/{env_id}-v0", 16, **keywords)
        (seen, _), state, total = env.reset(seed=0), None, 0.0
        for _ in range(400):
            actions, state = agent.predict(seen, state)
            seen, rewards, *_ = env.step(actions)
            total += rewards.sum()
        totals.append([total / env.centring.scale, env.unwrapped._batch.copies["earned"].sum()])
    shown, true = np.diff(totals, axis=0)[0]
    assert shown == pytest.approx(true)
    assert true > 0


@pytest.mark.parametrize(("calls", "said"), [(0, ["no steps"]), (1, ["took only"]), (10, [])])
def test_an_entry_says_that_it_left_its_budget_unused(once, calls, said):
    def train(env, seed):
        env.reset()
        for _ in range(calls):
            env.step(np.zeros(128, int))
        return Gap()

    with pytest.warns(UserWarning, match="budget"):
        entry = once(train, budget=1_280)
    for text in str(entry), standings(entry, []):
        assert [x for x in ("no steps", "took only") if x in " ".join(text.split())] == said
