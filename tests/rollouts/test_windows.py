"""What is scored: how long a path lasts, and how many steps there are."""

import tracemalloc
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from support import PARTIAL, assert_within

from channel_gym import TASKS, Problem
from channel_gym._utils import parallel
from channel_gym.baselines import Adaptive, BeliefThreshold, CallGapping, CoolOff, NeverSwitch
from channel_gym.evaluation import best_possible, compare, evaluate, hindsight_bound

pytestmark = pytest.mark.slow

UNKNOWN = TASKS["unknown"].env_id


class Counter:
    """Stays, and remembers how many steps it has been asked for."""

    def __init__(self):
        self.longest = self.rows = 0

    def predict(self, observation, state=None, **_):
        steps = (state or 0) + 1
        self.longest, self.rows = max(self.longest, steps), self.rows + len(observation)
        return np.zeros(len(observation), int), steps


@pytest.mark.parametrize("task", [name for name in TASKS if "event" not in name])
def test_no_path_is_longer_than_an_episode(task):
    counter = Counter()
    score = evaluate(counter, task, steps=1)
    assert 950 < counter.longest <= 1_000
    assert score.horizon == pytest.approx(counter.longest * 0.05, abs=0.05)


@pytest.mark.parametrize(
    "make", [lambda: Problem(dt=0.005), lambda: gym.make(PARTIAL, episode_steps=100)]
)
def test_an_agent_that_must_outlast_its_episodes_is_told_how_to_train(make):
    counter = Counter()
    with pytest.warns(UserWarning, match="played for longer") as caught:
        evaluate(counter, make(), steps=1)
    assert f"Train it with episode_steps={counter.longest}" in str(caught[0].message)


@pytest.mark.parametrize(
    "episodes",
    [{"episode_steps": 100}, {"episode_time": 4.98}, {"continuous": True, "episode_time": 5.0}],
)
def test_an_unknown_availability_is_scored_on_the_environments_own_episodes(episodes):
    env = gym.make_vec(UNKNOWN, 6_000, **episodes)
    policy = Adaptive(env, 0.93)
    (observations, _), state = env.reset(seed=0), None
    earned, running = np.zeros(6_000), np.ones(6_000, bool)
    while running.any():
        actions, state = policy.predict(observations, state)
        observations, rewards, _, ended, _ = env.step(actions)
        earned += running * rewards / 5
        running &= ~ended
    score = evaluate(policy, env, steps=2_000_000)
    error = np.hypot(earned.std() / np.sqrt(6_000), score.gain.halfwidth / 2)
    assert score.horizon == pytest.approx(5)
    assert abs(score.gain.value - earned.mean()) < 4 * error < 0.02


def test_every_way_to_shorten_an_episode_gives_one_problem():
    short = Problem.from_task("unknown", episode_steps=100)
    sources = [
        gym.make(UNKNOWN, max_episode_steps=100),
        gym.make_vec(UNKNOWN, 2, max_episode_steps=100),
        gym.make_vec(UNKNOWN, 2, "sync", max_episode_steps=100),
        gym.make(UNKNOWN, episode_time=5),
        gym.make(PARTIAL, **short.keywords()),
    ]
    assert {Problem.of(each) for each in sources} == {short} == {Problem.from_json(short.to_json())}
    assert Problem.of(gym.make(UNKNOWN, episode_steps=1_000)) == Problem.of("unknown") != short
    assert Problem.of(gym.make(PARTIAL, episode_steps=100)) == Problem()
    assert evaluate(NeverSwitch("unknown"), short).method == "exact"


def test_the_bracket_is_for_the_environments_own_episodes():
    # In one slot only the first channel's state is known, and the best move follows from it.
    env = gym.make(UNKNOWN, episode_steps=1, n_channels=2)
    assert best_possible(env).upper == pytest.approx(0.4, abs=0.005)


def test_episodes_that_cannot_be_scored_are_refused_at_once():
    with pytest.raises(ValueError, match="shorter episodes"):
        evaluate(Counter(), gym.make(UNKNOWN, episode_steps=10**9))
    with pytest.raises(ValueError, match="give episode_time, not episode_steps=50"):
        compare(gym.make(UNKNOWN, continuous=True, episode_steps=50))
    with pytest.raises(ValueError, match="availability_spread"):
        Problem(episode_steps=100)


def test_more_steps_than_a_batch_holds_are_all_played_in_flat_memory(monkeypatch):
    monkeypatch.setattr("channel_gym.rollouts.windows._MOST_COPIES", 2_000)
    problem, peaks, scores = Problem.from_task("unknown", episode_steps=10), [], []
    for steps in (20_000, 20_000, 320_000):
        counter = Counter()
        tracemalloc.start()
        scores.append(evaluate(counter, problem, steps=steps))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert counter.rows == steps
    assert peaks[2] < 2 * peaks[1]
    assert scores[2].gain.halfwidth == pytest.approx(scores[1].gain.halfwidth / 4, rel=0.15)
    assert_within(scores[2].gain, 0.4)
    few, many = (hindsight_bound(problem, steps=steps).gain for steps in (20_000, 320_000))
    assert many.halfwidth == pytest.approx(few.halfwidth / 4, rel=0.15)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("task", ["paper-3", "unequal", "unknown"])
def test_compiled_play_gives_what_predict_does_on_any_number_of_cores(
    task, continuous, monkeypatch
):
    problem = Problem.from_task(task, continuous=continuous)
    for kind in (CallGapping, CoolOff, BeliefThreshold, Adaptive):
        policy, gains = kind(problem, 0.3), []
        for cores in (1, 3):
            monkeypatch.setattr(parallel, "cores", lambda cores=cores: cores)
            gains.append(evaluate(policy, problem, steps=1, exact=False).gain)
        stepwise = evaluate(SimpleNamespace(predict=policy.predict), problem, steps=1).gain
        assert gains[0] == gains[1] == stepwise
