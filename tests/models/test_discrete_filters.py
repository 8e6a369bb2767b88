import gymnasium as gym
import numpy as np
import pytest
from discrete_models import NOISY_HOPPING, UNEQUAL, hidden_markov_models, interferers
from hypothesis import given, settings
from support import PARTIAL, assert_calibrated

from channel_gym import Hopping
from channel_gym.envs.discrete import true_chances


def play(model, copies, steps):
    """Yield the environment, its observations, the actions that come next and their rewards."""
    env, generator = gym.make_vec(PARTIAL, copies, model=model), np.random.default_rng(0)
    observations, _ = env.reset(seed=0)
    for _ in range(steps):
        actions = observations[:, : model.width].argmax(axis=1)
        strays = generator.random(copies) < 0.3
        actions[strays] = generator.integers(model.width, size=strays.sum())
        yield env, observations, actions
        observations = env.step(actions)[0]


@pytest.mark.parametrize("model", [UNEQUAL, interferers(), NOISY_HOPPING], ids=repr)
def test_the_chances_are_calibrated_against_the_hidden_states(model):
    shown, true = [], []
    for env, observations, _ in play(model, 1_500, 40):
        shown.append(observations[:, : model.width])
        true.append(true_chances(env._batch.state))
    assert np.std(shown) > 0.1
    assert_calibrated(shown, true, slack=1e-6)


def assert_follows_bayes(model):
    transition, success, start = model.chain()
    beliefs, used = np.tile(start, (8, 1)), None
    for _, observations, actions in play(model, 8, 60):
        if used is not None:
            outcomes = observations[:, [3 * model.width + 1]]
            beliefs *= np.where(outcomes, success.T[used], 1 - success.T[used])
            beliefs = beliefs / beliefs.sum(axis=1, keepdims=True) @ transition
        assert observations[:, : model.width] == pytest.approx(beliefs @ success, abs=1e-6)
        used = actions


@pytest.mark.parametrize("model", [UNEQUAL, NOISY_HOPPING, Hopping(5, 1.0)], ids=repr)
def test_the_special_filters_are_the_forward_algorithm(model):
    assert_follows_bayes(model)


@settings(max_examples=15)
@given(hidden_markov_models())
def test_the_general_filter_is_the_forward_algorithm(model):
    assert_follows_bayes(model)


def test_a_hidden_order_is_not_given_away():
    for _, observations, _ in play(Hopping(4, 0.9, order="hidden"), 50, 20):
        found = observations[observations[:, 13] == 1]
        assert found[:, :4] == pytest.approx(np.where(found[:, 4:8], 0.1, 0.3))
    assert len(found)
