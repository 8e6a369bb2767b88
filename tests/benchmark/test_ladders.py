"""The ladders, the floors, and problems of one's own."""

import json
from dataclasses import replace
from itertools import permutations

import gymnasium as gym
import numpy as np
import pytest
from support import assert_within

from channel_gym import LADDERS, SUITES, TASKS, GilbertElliott, Hopping, Problem, Trace
from channel_gym.baselines import coin, expert
from channel_gym.benchmark import references
from channel_gym.envs import Policy
from channel_gym.evaluation import Entry, Reference, evaluate, plot_benchmark
from channel_gym.solvers import memoryless

pytestmark = pytest.mark.slow

RUNGS = SUITES["ladders-v2"]
# From separate implementations, which searched the chances of moving on to the next channel.
FLOORS = {
    "paper-2": 0.48057,
    "paper-3": 0.56798,
    "paper-4": 0.63536,
    "timer-5": 0.48623,
    "timer-20": 0.47679,
    "timer-80": 0.47463,
    "noise-10": 0.5817,
    "noise-25": 0.5037,
    "noise-35": 0.4881,
    "order-3": 0.675,
    "recall-64": 0.88456,
    "recall-256": 0.96939,
    "recall-1024": 0.99223,
}


@pytest.mark.parametrize("task", FLOORS)
def test_a_floor_is_the_known_one(task):
    gain, _ = memoryless.best_memoryless(Problem.of(task))
    assert gain == pytest.approx(FLOORS[task], abs=5e-5)
    assert Reference.of(task).floor == pytest.approx(gain, abs=1e-6)


def chasing(n, used, p=0.9):
    """The gain of moving on round `used` channels after a success, and waiting after a failure.

    The next success comes when the good channel has hopped to the one that waits for it.
    """
    gains = []
    for rest in permutations(range(1, n)):
        places = np.argsort([0, *rest])[:used]
        gains.append(used / (((np.roll(places, -1) - places) % n).sum() / p))
    return np.mean(gains)


@pytest.mark.parametrize(("n", "whole_round"), [(5, 0.391), (8, 0.236)])
def test_a_hidden_order_is_best_chased_round_a_few_channels(n, whole_round):
    assert chasing(n, n) == pytest.approx(whole_round, abs=5e-4)
    best = max(chasing(n, used) for used in range(2, n + 1))
    assert Reference.of(f"order-{n}").floor == pytest.approx(best, abs=1e-4)


class Table(Policy):
    def __init__(self, problem, table):
        super().__init__(problem)
        self.sums, self.generator = table.cumsum(axis=-1), np.random.default_rng(0)

    def decide(self, observations):
        layout = self.layout
        sums = self.sums[
            layout.current(observations), layout.last_outcome(observations).astype(int)
        ]
        return (self.generator.random((len(sums), 1)) > sums[:, :-1]).sum(axis=1), 0


@pytest.mark.parametrize(
    "source",
    [
        "unequal",
        GilbertElliott(3, [0.1, 0.3, 0.7], 0.6, switch_cost=0.1),
        Hopping(4, order="hidden"),
    ],
)
def test_any_table_earns_what_its_chain_says(source):
    problem = Problem.of(source)
    n, worlds = problem.model.width, memoryless.first_answer(memoryless.WORLDS, problem)
    table = np.random.default_rng(1).dirichlet(np.full(n, 0.5), (n, 2))
    played = evaluate(Table(problem, table), problem, steps=500_000)
    assert_within(played.gain, memoryless.gain_of(worlds, table))


def test_the_search_by_simulation_finds_the_exact_floor(monkeypatch):
    monkeypatch.setattr(coin, "best_memoryless", lambda problem: None)
    found = references.find_floor(Problem.of("paper-3")).gain
    # With so little tuning it may miss the best chance a little. Leaving at once is 0.047 lower.
    assert FLOORS["paper-3"] - 0.003 < found.value < FLOORS["paper-3"] + 2 * found.halfwidth


@pytest.mark.parametrize("task", RUNGS)
def test_a_rung_has_a_narrow_bracket_and_is_scored_within_an_episode(task):
    reference, env = Reference.of(task), gym.make(RUNGS[task].env_id.replace("-v", "Memory-v"))
    assert reference.upper - reference.lower <= reference.span / 10
    assert reference.score(np.array([reference.floor, np.mean(reference.top)])).tolist() == [0, 1]
    assert reference.guaranteed
    length = env.spec.max_episode_steps * Problem.of(task).dt
    ladder, number = task.split("-")
    assert length == {"timer": 50, "recall": 8 * int(number)}.get(ladder, 1_000)
    assert evaluate(Table(task, np.ones((8, 2, 8))), task, steps=1).horizon <= length


def test_a_learner_sees_the_same_distance_on_every_recall_rung():
    distances = []
    for task in RUNGS.keys() - LADDERS:
        env = gym.make_vec(RUNGS[task].env_id.replace("-v", "Memory-v"), 64)
        env.reset(seed=0)
        rewards = env.step(np.zeros(64, int))[1]
        distances.append(np.ptp(rewards) * Reference.of(task).span)
    assert len(distances) == 3
    assert max(distances) < 1.25 * min(distances)


@pytest.mark.parametrize("task", TASKS)
def test_the_standard_suite_keeps_its_scale(task):
    reference = Reference.of(task)
    assert reference.score(reference.fixed) == 0 < reference.score(reference.floor) < 1


class Restless:
    def predict(self, observation, **_):
        return (observation[:, 0] < 0.5).astype(int), None


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_expert_scores_1_from_the_tracks_observations(once, tmp_path):
    budgets = []

    def train(env, seed):
        budgets.append((env.budget, env.spec.id, env.unwrapped.episode_steps))
        return expert(env)

    entry = once(
        train, track=None, tasks=["timer-5", "order-3", "recall-256"], folder=tmp_path, name="_$x$"
    )
    assert entry.suite == "ladders-v2"
    assert budgets[0] == (2**21, "ChannelGym/Timer5Memory-v0", 400)
    for task in entry.tasks:
        assert_within(entry.regret(task), 0)
    assert Entry.load(tmp_path / "entry.json") == entry
    figure = plot_benchmark([entry])
    figure.draw_without_rendering()
    assert [axes.lines[2].get_ydata()[0] for axes in figure.axes] == pytest.approx(
        entry.scores[0], abs=1e-9
    )
    assert figure.legends[0].get_texts()[0].get_text().strip() == "_$x$"


@pytest.mark.parametrize("suite", ["standard", "ladders"])
def test_a_problem_of_ones_own_is_scored_stored_and_told_from_another(once, tmp_path, suite):
    env = gym.make("ChannelGym/PartialObs-v0", n_channels=2, dt=0.1, episode_steps=700)
    lengths = []

    def train(env, seed):
        lengths.append(gym.make(env.spec).unwrapped.episode_steps)
        return Restless()

    entry = once(train, tasks={"mine": env}, suite=suite, folder=tmp_path)
    reference = entry.reference("mine")
    zero = reference.floor if suite == "ladders" else 0.4
    assert entry.scores == pytest.approx((entry.gains - zero) / (reference.upper - zero), abs=1e-3)
    assert Entry.load(tmp_path / "entry.json") == entry
    assert once(train, tasks={"mine": env}, suite=suite, folder=tmp_path) == entry
    assert lengths == [700]
    other = {"mine": Problem(n_channels=2, dt=0.2)}
    with pytest.raises(FileExistsError, match="another problem"):
        once(train, tasks=other, suite=suite, folder=tmp_path)
    with pytest.raises(ValueError, match="different problems or suites"):
        entry.verdict(once(train, tasks=other, suite=suite))
    path = tmp_path / "entry.json"
    stored = json.loads(path.read_text())
    stored["references"]["mine"]["top"] = [0.1] * 20
    path.write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="is damaged"):
        Entry.load(path)


def test_a_problem_on_which_nothing_can_be_gained_is_refused_before_training(once):
    with pytest.raises(ValueError, match=r"no scale of scores: staying .* earns 0\.4000"):
        once(lambda env, seed: 1 / 0, tasks=[Problem(n_channels=2, switch_cost=5)])


def test_a_scale_without_width_gives_no_score():
    reference = Reference.of("order-3")
    with pytest.raises(ValueError, match="no scale of scores"):
        replace(reference, floor=np.mean(reference.top) - 1e-13).score(0.26)


def test_measurements_can_be_a_task(once, monkeypatch, tmp_path):
    monkeypatch.setattr(coin, "_FINE", (0.3, 1.0))
    flips = np.random.default_rng(0).random((3_000, 2)) < 0.05
    problem = Problem(trace=Trace(flips.cumsum(axis=0) % 2 == 0), switch_cost=0.01)
    entry = once(lambda env, seed: Restless(), tasks=[problem], folder=tmp_path)
    env = gym.make("ChannelGym/Paper2Memory-v0", **problem.keywords())
    assert entry.gains.item() == pytest.approx(evaluate(Restless(), env).gain.value)
    assert Entry.load(tmp_path / "entry.json") == entry
