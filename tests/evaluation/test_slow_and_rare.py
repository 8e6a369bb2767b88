"""Models and policies on which a simulation can miss the long run. It must cover it, or say so."""

from itertools import product

import gymnasium as gym
import numpy as np
import pytest

from channel_gym import HiddenMarkov, Hopping, Problem
from channel_gym.baselines import BeliefThreshold, CallGapping, Myopic
from channel_gym.benchmark.references import find_floor
from channel_gym.evaluation import best_possible, evaluate

pytestmark = pytest.mark.slow


def exact_gains(model, table):
    """From each channel and hidden state. `table[channel, last outcome]` is the next channel."""
    success, n = model.success.T, model.width
    outcomes = np.stack([1 - success, success], axis=1)
    chain = np.einsum("aos,st,aob->asbt", outcomes, model.transition, np.eye(n)[table])
    leaves = np.einsum("aos,ao->as", outcomes, table != np.arange(n)[:, None])
    power = (chain.reshape(success.size, -1) + np.eye(success.size)) / 2
    for _ in range(45):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power @ (success - model.switch_cost * leaves).ravel()


def tables(n):
    return [np.reshape(each, (n, 2)) for each in product(range(n), repeat=2 * n)]


def best_table(model):
    return max(exact_gains(model, table).min() for table in tables(model.width))


def gain_if_states_were_seen(model):
    """No policy earns more than one that knows the last slot's state and switches for free."""
    values, vectors = np.linalg.eig(model.transition.T)
    shares = vectors[:, values.real.argmax()].real
    return shares / shares.sum() @ (model.transition @ model.success).max(axis=1)


def awkward(size, entered=1, left=1, others=1, cost=0):
    """One state is entered seldom, or left seldom, or both. The others may be slow too."""
    moves = np.random.default_rng(0).dirichlet(np.ones(size), size) * others
    moves[:, 0] *= entered
    moves[0] *= left
    moves += np.diag(1 - moves.sum(axis=1))
    return HiddenMarkov(moves, [[0, 1], [0.7, 0.2], [0, 0.7], [1, 0]][:size], switch_cost=cost)


AWKWARD = [
    awkward(2, entered=1e-5),
    awkward(3, left=1e-4),
    awkward(3, entered=1e-2, others=0.05, cost=0.4),
    awkward(4, entered=1e-2, left=1e-2, cost=0.05),
    awkward(4, entered=1e-5, left=1e-2, cost=0.05),
]
SLOWER_THAN_A_WARM_UP = [
    awkward(2, entered=1e-5, left=1e-4, cost=0.4),
    awkward(3, entered=1e-5, left=1e-4, others=0.05, cost=0.05),
]


@pytest.mark.parametrize("model", AWKWARD + SLOWER_THAN_A_WARM_UP)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_floors_and_scores_hold_on_awkward_models(model):
    assert find_floor(Problem(model)).gain.high > best_table(model) - 1e-6
    score = evaluate(CallGapping(model, 1), model, steps=200_000)  # it leaves after each failure
    off = abs(exact_gains(model, np.array([[1, 0], [0, 1]])) - score.gain.value).min()
    assert off <= 2 * score.gain.halfwidth + 1e-9 or score.unsettled


@pytest.mark.parametrize("model", AWKWARD)
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_brackets_hold_on_awkward_models(model):
    optimum = best_possible(model)
    assert best_table(model) - 1e-6 < optimum.upper
    assert optimum.lower < min(optimum.upper, gain_if_states_were_seen(model)) + 1e-6


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_bracket_allows_for_an_outage_that_its_paths_never_met(least_effort):
    enter, leave = 1e-7, 1e-5
    swapping = [[0.9 - enter, 0.1, enter], [0.1, 0.9 - enter, enter]]
    transition = [*swapping, [leave / 2, leave / 2, 1 - leave]]
    optimum = best_possible(HiddenMarkov(transition, [[1, 0], [0, 1], [0, 0]], switch_cost=0.1))
    assert optimum.lower < leave / (enter + leave) * (0.9 - 0.1 * 0.1) < optimum.upper
    assert "The lower end may be off" in optimum.method


def test_a_warm_up_that_is_cut_short_is_warned_of():
    down, up = 2e-6, 2e-5
    transition = [[1 - 2 * down, down, down], [up, 1 - up, 0], [up, 0, 1 - up]]
    model = HiddenMarkov(transition, [[0.9, 0.5], [0, 1], [1, 0]])
    with pytest.warns(UserWarning, match="To reach the long run, evaluate needs steps="):
        score = evaluate(BeliefThreshold(model, 0.999), model, steps=100_000)
    assert "may be off" in str(score)


def test_a_policy_that_is_slower_than_its_model_is_warned_of():
    class Sluggish:
        def predict(self, observations, **_):
            current = observations[:, 2:4].argmax(axis=1)
            return current | (generator.random(len(current)) < 0.002), None

    generator, model = np.random.default_rng(0), HiddenMarkov([[1]], [[0.2, 0.8]])
    with pytest.warns(UserWarning, match="may be off"):
        assert evaluate(Sluggish(), model, steps=200_000).gain.high < 0.8


def test_the_floor_is_the_best_of_all_plain_tables():
    transition = 0.1 * np.eye(3) + 0.9 * np.roll(np.eye(3), 1, axis=1)
    model = HiddenMarkov(transition, [[0, 1, 1], [0, 1, 0], [1, 0, 0]], switch_cost=0.1)
    assert find_floor(Problem(model)).gain.value > best_table(model) - 1e-9


def test_the_floor_follows_a_shuffled_order(monkeypatch, least_effort):
    monkeypatch.setattr("channel_gym.baselines.coin._COARSE", (0.0, 1.0))
    monkeypatch.setattr("channel_gym.baselines.coin._FINE", (0.0, 1.0))
    order = np.random.default_rng(0).permutation(21).tolist()
    floor = find_floor(Problem(Hopping(21, 0.4, order=order))).gain
    assert abs(floor.value - 0.6) < 2 * floor.halfwidth  # it fails once for each hop


class Late:
    """Moves to the better channel after 1,500 slots of an episode."""

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        slots = np.zeros(len(observations)) if state is None else state + 1
        return (slots >= 1_500).astype(int), slots


def test_an_agent_with_a_memory_plays_the_environments_own_episodes():
    model = HiddenMarkov([[1]], [[0, 1]])
    env = gym.make("ChannelGym/HiddenMarkov-v0", model=model, episode_steps=2_000)
    with pytest.warns(UserWarning, match="depends on the length of an episode"):
        score = evaluate(Late(), env, steps=100_000)
    assert 0.2 < score.gain.value < 0.3
    assert "on paths of 2,000 slots" in str(score)


def test_a_hidden_order_is_scored_within_the_environments_own_episodes():
    env = gym.make("ChannelGym/Hopping-v0", n_channels=4, p=0.01, order="hidden", episode_steps=512)
    assert 500 < evaluate(Myopic(env), env, steps=50_000).horizon <= 512
