"""Pure functions as agents, and the learner in JAX."""

import pickle
import runpy
from functools import partial

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import assert_within, run_python

from channel_gym import GilbertElliott
from channel_gym.evaluation import Entry, Reference, diagnose, evaluate
from channel_gym.jax import agent, make, recurrent, train_recurrent

PAIR = GilbertElliott(2, p01=0.2, p11=0.8)
SMALL = {"n_envs": 32, "n_steps": 16, "hidden_size": 8, "head_size": 16}


def patient(most, failures, observation, key):
    failures = (failures % most + 1) * (observation[0] == 0)
    return failures, failures == most


class Patient:
    """The same rule, as everybody else would write it."""

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        kept = 0 if state is None else np.where(episode_start, 0, state)
        failures = (kept % 3 + 1) * (observation[:, 0] == 0)
        return (failures == 3).astype(int), failures


def test_a_function_earns_its_exact_gain_and_is_diagnosed_as_optimal():
    myopic = agent(partial(patient, 1), 0)
    assert_within(evaluate(myopic, PAIR, steps=100_000).gain, 0.65)
    assert diagnose(myopic, PAIR, steps=50_000).regret.value == pytest.approx(0, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["noise-10", "order-3"])
def test_an_entry_is_the_same_as_that_of_the_rule_in_numpy(task, least_effort):
    restored = pickle.loads(pickle.dumps(agent(partial(patient, 3), 0)))
    entry = Entry.of({task: [restored, Patient()]}, suite="ladders-v2", steps=0)
    [ours], [theirs] = entry.gains
    assert ours == theirs


def test_the_beliefs_track_is_refused_although_its_shapes_fit():
    myopic = agent(partial(patient, 1), 0)
    with pytest.raises(ValueError, match="memory track"):
        evaluate(myopic, "ChannelGym/GilbertElliottBeliefs-v0")
    with pytest.raises(ValueError, match="memory track"):
        Entry.of({"paper-2": [myopic]}, suite="standard", track="beliefs", steps=0)


def test_a_function_that_samples_is_scored_the_same_for_the_same_seed():
    coin = agent(lambda state, observation, key: (None, jax.random.bernoulli(key)), None)
    first, again = (evaluate(coin, PAIR, steps=50_000) for _ in range(2))
    assert first.gain == again.gain
    assert_within(first.switch_rate, 0.5)


@pytest.mark.parametrize(
    "step",
    [
        lambda state, observation, key: 1,
        lambda state, observation, key: (state, observation[0]),
        lambda state, observation, key: (jnp.zeros(2), 1),
        "lstm",
    ],
)
def test_a_function_with_the_wrong_answer_is_refused(step):
    with pytest.raises(TypeError, match="step must"):
        agent(step, 0).predict([0, 1, 0])


@pytest.mark.slow
def test_the_learner_finds_a_policy_that_needs_memory_and_a_seed_decides_it():
    trained = pickle.loads(pickle.dumps(train_recurrent("order-3", 0, 2**17, **SMALL)))
    gain = evaluate(trained, "order-3", steps=100_000, deterministic=False).gain
    assert Reference.of("order-3").score(gain.low) > 0.8
    first, second = train_recurrent("order-3", [0, 1], 1_024, **SMALL)
    alone = train_recurrent("order-3", 1, 1_024, **SMALL)
    assert jax.tree.all(jax.tree.map(np.array_equal, alone.weights, second.weights))
    assert not jax.tree.all(jax.tree.map(np.array_equal, alone.weights, first.weights))


@pytest.mark.slow
def test_a_copy_of_the_file_learns_a_model_of_your_own_with_another_memory():
    copy = runpy.run_path(recurrent.__file__)["train_recurrent"]
    own = make("ChannelGym/GilbertElliottMemory-v0", model=PAIR, episode_steps=250)
    with jax.enable_x64():
        trained = copy(own, 0, 40_000, memory=nn.SimpleCell, **SMALL)
    assert_within(evaluate(trained, PAIR, steps=100_000).gain, 0.65)


def test_the_learner_takes_one_set_of_parameters_with_its_environment():
    env, params = make("noise-10")
    with pytest.raises(TypeError, match="pair from make"):
        train_recurrent(env, 0)
    with pytest.raises(ValueError, match="not a batch"):
        train_recurrent((env, params.replace(switch_cost=jnp.zeros(2))), 0)


def test_advantages_stop_at_the_end_of_an_episode_and_bootstrap_before_it():
    values, ended = jnp.array([[1.0], [2.0], [50.0]]), jnp.array([[False], [True], [False]])
    rollout = recurrent.Rollout(None, None, None, values, jnp.zeros((3, 1)), ended)
    advantages = recurrent.gae(rollout, jnp.array([8.0]), recurrent.Settings(gamma=0.5))
    assert advantages.ravel().tolist() == [0.5 * 2 - 1, 0, 0.5 * 8 - 50]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"seed": []}, "number of seeds"),
        ({"seed": range(10**9)}, "number of seeds"),
        ({"seed": [0, -1]}, "seed must"),
        ({"seed": jax.random.PRNGKey(7)}, "not a key"),
        ({"seed": jax.random.key(7)}, "not a key"),
        ({"steps": 10}, "steps must"),
        ({"memory": "lru"}, "'lru'"),
        ({"memory": nn.Dense(3)}, "initialize_carry"),
        ({"gama": 0.9}, "'gama'"),
        ({"n_minibatches": 3}, "must divide"),
    ],
)
def test_bad_arguments_are_refused_before_training(options, named):
    with pytest.raises(ValueError, match=named):
        train_recurrent("noise-10", **{"seed": 0} | options)


@pytest.mark.slow
def test_it_needs_no_torch_and_says_what_it_does_need():
    code = """
import sys
sys.modules["torch"] = sys.modules["optax"] = None
try:
    import channel_gym.jax
except ImportError as error:
    print(error)
del sys.modules["optax"], sys.modules["torch"]
from channel_gym.evaluation import Entry, diagnose, evaluate
from channel_gym.jax import agent
evaluate(agent(lambda state, observation, key: (None, 0), None), "order-3", steps=1)
print("torch" in sys.modules)
"""
    assert run_python(code).endswith("pip install 'channel-gym[jax]'\nFalse\n")
