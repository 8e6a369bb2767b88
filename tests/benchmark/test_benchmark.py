"""The tracks, and entering an algorithm on them."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from stable_baselines3 import PPO
from support import ROOT, assert_within

from channel_gym import TASKS, Problem
from channel_gym.agents import to_sb3, tuned_arguments
from channel_gym.baselines import CallGapping, CoolOff
from channel_gym.benchmark import protocol
from channel_gym.envs import centre_reward, exact_beliefs, unwrap_policy
from channel_gym.evaluation import (
    Entry,
    Estimate,
    Reference,
    benchmark,
    best_possible,
    compare,
    evaluate,
    leaderboard,
    plot_benchmark,
    plot_comparison,
    standings,
)
from channel_gym.tasks import TRACK_IDS

pytestmark = pytest.mark.slow

EVENT_MEMORY = "ChannelGym/Paper8EventMemory-v0"


@pytest.mark.parametrize("env_id", TRACK_IDS)
def test_a_track_has_plain_spaces_and_action_0_stays(env_id):
    env, vector = gym.make(env_id), gym.make_vec(env_id, 2)
    assert isinstance(env.observation_space, gym.spaces.Box)
    assert isinstance(env.action_space, gym.spaces.Discrete)
    assert Problem.of(env) == Problem.of(env_id) == Problem.of(TRACK_IDS[env_id][0])
    assert centre_reward(vector) is vector
    with pytest.warns(UserWarning, match="different from the unwrapped"):
        check_env(env, skip_render_check=True)
    env.reset(seed=3), vector.reset(seed=3)
    names_a_channel = "Order" in env_id or "Recall" in env_id
    for action in [0, 1, 1, 0, 0] * 10:
        observation, reward, _, _, info = env.step(action)
        observations, rewards, *_ = vector.step(np.full(2, action))
        assert info["switched"] == (action == 1) or names_a_channel
        assert (observations[0], rewards[0]) == (pytest.approx(observation), pytest.approx(reward))


def test_the_beliefs_track_shows_the_filters_beliefs():
    env, filtered = (
        gym.make("ChannelGym/RegularBeliefs-v0"),
        exact_beliefs(gym.make(TASKS["regular"].env_id)),
    )
    env.reset(seed=0), filtered.reset(seed=0)
    env.step(1)
    channel = int(env.unwrapped._batch.observe()[0, 3:6].argmax())
    filtered.step(channel)
    for _ in range(12):
        shown, true = env.step(0)[0], filtered.step(channel)[0]
    others = np.sort(np.delete(true[:3], channel))[::-1]
    assert (shown[1:3] + 1) / 2 * 0.4 == pytest.approx(others, abs=1e-6)


class Recorder:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.seen = observation[0]
        return np.zeros(len(observation), int), None


def test_the_memory_track_shows_each_duration_to_an_unwrapped_agent_too():
    env, agent = gym.make(EVENT_MEMORY), Recorder()
    policy, state = unwrap_policy(agent, env), None
    shown, info = env.reset(seed=0)
    for _ in range(40):
        assert shown[-1] == pytest.approx(info["duration"])
        _, state = policy.predict(env.unwrapped._batch.observe()[0], state)
        assert agent.seen == pytest.approx(shown, abs=1e-5)
        shown, _, _, _, info = env.step(0)


@pytest.mark.parametrize("task", TASKS)
def test_the_policy_that_scores_1_lies_within_the_bracket(task):
    stored = Reference.of(task)
    assert stored.fixed == Problem.of(task).model.availabilities.max()
    top = Estimate.of(np.array(stored.top))
    assert stored.lower - 2 * top.halfwidth - 1e-9 <= top.value <= stored.upper + 2 * top.halfwidth


def test_a_solved_reference_is_what_the_code_gives():
    measured, stored = Reference.measure("paper-3"), Reference.of("paper-3")
    for name in ("fixed", "top", "planner", "paper"):
        assert getattr(measured, name) == pytest.approx(getattr(stored, name), abs=1e-6)


@pytest.mark.parametrize("task", ["paper-8-event", "regular", "heavy-tailed", "unknown"])
def test_the_scoring_paths_are_those_of_the_reference_values(task):
    stored = Reference.of(task)
    kind = CoolOff if stored.paper_policy == "cool-off" else CallGapping
    replayed = evaluate(kind(task, stored.paper_threshold), task, steps=protocol.SCORING_STEPS)
    assert protocol.gains_by_block(replayed) == pytest.approx(stored.paper, abs=1e-6)


@pytest.mark.parametrize("task", ["unequal", "noise-10", "order-3"])
def test_scores_with_a_critic_have_the_mean_of_those_without(task):
    stored = Reference.of(task)
    kind = CoolOff if stored.paper_policy == "cool-off" else CallGapping
    suite = protocol.SUITES[protocol.check_suite(None, [task])]
    now, then = suite.score(kind(task, stored.paper_threshold), task).gain, stored.paper_gain
    assert abs(now.value - then.value) < 2 * np.hypot(now.halfwidth, then.halfwidth)
    precise = Estimate.of(np.array(stored.precise))
    assert_within(stored.planner_gain, precise.value)
    assert precise.halfwidth < stored.planner_gain.halfwidth


class Agent:
    """Stays, or with `leaves` moves on from a bad channel."""

    memoryless = True

    def __init__(self, leaves=False):
        self.leaves = leaves

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return ((observation[:, 0] <= 0) & self.leaves).astype(int), None


@pytest.fixture
def enter(least_effort):
    defaults = {"track": "beliefs", "tasks": ["paper-2", "paper-3"], "seeds": 2, "workers": 1}
    return lambda train, **options: benchmark(train, **defaults | options)


def test_staying_scores_0_and_the_optimum_1(enter):
    assert enter(lambda env, seed: Agent()).scores == pytest.approx(np.zeros((2, 2)), abs=1e-9)
    with pytest.warns(UserWarning, match="a baseline and no entry"):
        best = enter(lambda env, seed: best_possible(env).policy, seeds=1)
    assert best.scores == pytest.approx(np.ones((1, 2)), abs=1e-4)
    assert best.task_verdict("paper-3") == "equivalent"


def test_a_published_agent_scores_what_its_entry_says():
    folder = ROOT / "agents" / "results" / "beliefs-ppo"

    def load(env, seed):
        model = PPO(env=to_sb3(env), **tuned_arguments("ppo"))
        with np.load(folder / "paper-2.npz") as weights:
            model.policy.load_state_dict({name: torch.tensor(weights[name]) for name in weights})
        return model

    again = benchmark(load, track="beliefs", tasks=["paper-2"], seeds=1, workers=1)
    published = leaderboard("standard", "beliefs")["ppo"].on(["paper-2"])
    assert again.gains.item() == pytest.approx(np.median(published.gains), abs=1e-7)


def test_an_algorithm_is_scored_behind_its_track(enter):
    entry = enter(lambda env, seed: Agent(leaves=True), track="memory", tasks=["paper-2"])
    truth = evaluate(CallGapping("paper-2", 0), "paper-2").gain.value
    assert entry.gains == pytest.approx(truth, abs=1e-6)
    assert entry.regret("paper-2").value == pytest.approx(0.514853 - entry.gains.mean(), abs=1e-6)


def test_the_budget_is_enforced_and_a_failed_run_loses_no_other(enter, tmp_path):
    calls, firsts = [], {}

    def train(env, seed):
        calls.append((env.spec.id, seed))
        firsts[calls[-1]] = env.reset()[0]
        greedy = len(calls) == 2
        for _ in range(env.budget // env.num_envs + greedy):
            env.unwrapped.step(np.zeros(env.num_envs, int))
        return Agent()

    with pytest.warns(UserWarning, match="budget") as warned:
        broken = enter(train, budget=1_280, folder=tmp_path)
    assert "more than its budget of 1,280 steps" in str(warned[0].message)
    assert "(from test_benchmark.py, line" in broken.failures[0].error
    assert np.isnan(broken.scores).tolist() == [[False, True], [False, False]]
    assert "no overall score" in str(broken)
    with pytest.raises(ValueError, match="1 run of train failed"):
        _ = broken.iqm
    before = firsts[calls[1]]
    with pytest.warns(UserWarning, match="not the suite's"):
        mended = enter(train, budget=1_280, folder=tmp_path)
    assert calls[4:] == [("ChannelGym/Paper3Beliefs-v0", 0)]
    assert np.array_equal(before, firsts[calls[1]])
    assert not np.array_equal(before, firsts[calls[3]])
    assert [run.steps for run in mended.runs] == [1_280] * 4
    assert Entry.load(tmp_path / "entry.json") == mended
    with pytest.raises(FileExistsError, match="track beliefs"):
        enter(train, budget=1_280, folder=tmp_path, track="memory")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"track": "raw"}, "beliefs, memory, not 'raw'"),
        ({"tasks": ["nine"]}, "paper-2"),
        ({"seeds": 0}, "seeds must be"),
        ({"seeds": [1, 1]}, "each once"),
        (
            {"seeds": range(10**12)},
            "^seeds must list 1 to 1,000 seeds, each once, and there are more$",
        ),
        ({"seeds": itertools.count()}, "there are more$"),
        ({"seeds": np.arange(10**5)}, "there are more$"),
        ({"seeds": [0] * 1_000}, "^.{,100}$"),
        ({"seeds": 10**5_000}, "^seeds must be.{,100}$"),
        ({"suite": "ladders"}, "a task of the ladders suite must be one of timer-5"),
        ({"tasks": ["order-3"]}, "in the ladders suite, track must be one of memory"),
        ({"track": None}, "track must be one of beliefs, memory, not None"),
        ({"tasks": {"../up": Problem()}}, "letters, digits"),
        ({"tasks": {"paper-2": Problem()}}, "belongs to one of our tasks"),
        ({"tasks": [Problem(), Problem()]}, "each once"),
        ({"autoreset_mode": "Disabled"}, "NextStep, SameStep"),
        ({}, "has stopped.*predict method, not None"),
    ],
)
def test_misuse_is_explained(enter, options, message):
    with pytest.raises((ValueError, RuntimeError), match=message):
        enter(lambda env, seed: None, **options)


def test_entries_are_set_side_by_side(enter):
    staying = enter(lambda env, seed: Agent(), name="$staying$")
    restless = enter(lambda env, seed: Agent(leaves=True), name="restless")
    assert (restless.verdict(staying), staying.verdict(restless)) == ("better", "worse")
    assert restless.lead_over(staying).value < 0  # unclipped, its loss on paper-2 outweighs that
    text = standings(staying, [restless])
    rows = [line.split()[0] for line in text.splitlines() if " beliefs " in line]
    assert rows == ["restless", "$staying$"]
    assert max(map(len, f"{text}\n{staying}".splitlines())) <= 80
    assert plot_benchmark([staying, restless]).axes[1].get_xscale() == "log"


def test_a_comparison_begins_with_its_verdict_and_plots_regret_in_plain_figures():
    comparison = compare("paper-3", {"mine": CallGapping("paper-3")}, steps=1)
    assert comparison.verdict("mine") == "worse"
    assert "worse" in str(comparison).partition("\n\n")[0]
    assert replace(comparison, margin=0.01).verdict("mine") == "equivalent"
    figure = plot_comparison(comparison, {"mine": [[[8_192, 0.5, 0.004]]]})
    figure.draw_without_rendering()
    curves, final = figure.axes
    assert (curves.get_yscale(), final.get_xscale()) == ("log", "log")
    labels = [label.get_text() for axes in figure.axes for label in axes.get_xticklabels()]
    assert "10k" in labels
    assert not any("$" in label for label in labels)
    shown = {
        line.get_color(): line.get_xdata()[0] for line in final.lines if line.get_marker() == "o"
    }
    assert shown["#d62728"] == pytest.approx(0.598041 - 0.597963, abs=2e-6)
