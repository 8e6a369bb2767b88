"""The gymnax environments against the Gymnasium ids, and against exact gains."""

from functools import partial

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from discrete_models import NOISY_HOPPING, UNEQUAL, interferers, written_out
from gymnax import wrappers
from gymnax.environments.environment import Environment

from channel_gym import SUITES, GilbertElliott, Hopping, Problem
from channel_gym.jax import make
from channel_gym.theory import call_gapping_gain

GE, HMM, HOPPING = (
    f"ChannelGym/{kind}Memory-v0" for kind in ("GilbertElliott", "HiddenMarkov", "Hopping")
)
TASKS = SUITES["ladders-v2"] | SUITES["standard"]
NAMES = [*SUITES["ladders-v2"], "paper-2", "paper-3", "paper-4", "unequal"]
COVERED = [*(TASKS[name].env_id.replace("-v", "Memory-v") for name in NAMES), GE, HMM, HOPPING]
COPIES, STEPS = 2_000, 100


def restless(memory, observations):
    """It leaves after two failures in a row, by a step that grows. NumPy and JAX both run it."""
    (failures, moves), others = memory, observations.shape[1] - 2
    failures = (failures % 2 + 1) * (observations[:, 0] == 0)
    return (failures, moves + (failures == 2)), (failures == 2) * (1 + moves % others)


def play(env, params, policy, steps=STEPS):
    """Observations, rewards and infos, as [time, copy, ...]. The observations have one more row."""

    def step(carry, keys):
        observations, states, memory = carry
        memory, actions = policy(memory, observations)
        after, states, rewards, *_, infos = jax.vmap(partial(env.step, params=params))(
            keys, states, actions
        )
        return (after, states, memory), (after, rewards, infos)

    keys, zeros = jax.random.split(jax.random.key(0), (steps + 1, COPIES)), jnp.zeros(COPIES, int)
    first, states = jax.vmap(partial(env.reset, params=params))(keys[0])
    _, (seen, rewards, infos) = jax.lax.scan(step, (first, states, (zeros, zeros)), keys[1:])
    return jnp.concatenate([first[None], seen]), rewards, infos


def played(env, params, policy=restless, steps=STEPS):
    return jax.device_get(jax.jit(play, static_argnums=(0, 2, 3))(env, params, policy, steps))


def played_in_gymnasium(env):
    seen, rewards, memory = [env.reset(seed=0)[0]], [], (0, 0)
    for _ in range(STEPS):
        memory, actions = restless(memory, seen[-1])
        observations, reward, *_ = env.step(actions)
        seen.append(observations)
        rewards.append(reward)
    return np.array(seen), np.array(rewards)


def statistics(seen, rewards):
    """For each copy: how it starts, its rewards, and how often it saw each pair of outcomes."""
    before, after, moved = seen[:-1, :, 0], seen[1:, :, 0], (seen[1:] != seen[:-1])[..., 1:].any(2)
    events = before + 2 * after + 4 * moved
    frequencies = [(events == each).mean(axis=0) for each in range(8)]
    means = [rewards.mean(axis=0), (rewards**2).mean(axis=0), *seen[..., 1:].mean(axis=0).T]
    return np.array([*seen[0].T, seen[1, :, 0], *means, *frequencies], float)


def assert_mean(values, expected):
    error = np.std(values, dtype=float) / np.sqrt(len(values))
    assert error < 0.002
    assert abs(np.mean(values, dtype=float) - expected) < 4 * error


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [(each, {}) for each in COVERED]
    + [
        (GE, {"model": UNEQUAL}),
        (GE, {"model": GilbertElliott(3, (1e-4, 1, 0.3), (0.9999, 0, 0.3), rates=(3, 0.5, 0))}),
        (HOPPING, {"model": NOISY_HOPPING}),
        (HMM, {"model": interferers(), "switch_cost": 1.5}),
        ("ChannelGym/Paper2Memory-v0", {"availability": (0.02, 0.9), "speed": (1, 30), "dt": 0.5}),
    ],
)
def test_the_two_forms_agree(env_id, keywords):
    env, params = make(env_id, **keywords)
    twins = gym.make_vec(env_id, COPIES, **keywords)
    ours, theirs = statistics(*played(env, params)[:2]), statistics(*played_in_gymnasium(twins))
    errors = np.sqrt((ours.var(axis=1) + theirs.var(axis=1)) / COPIES)
    # Some 500 means are compared in all, and 1e-6 allows for single precision.
    assert (abs(ours.mean(axis=1) - theirs.mean(axis=1)) <= 4.5 * errors + 1e-6).all()

    assert isinstance(env, Environment)
    assert env.observation_space(params).shape == twins.single_observation_space.shape
    assert env.action_space(params).n == twins.single_action_space.n
    single, length = gym.make(env_id, **keywords), 1
    single.reset(seed=0)
    while not single.step(0)[3]:
        length += 1
    assert params.max_steps_in_episode == length


def stay_after_a_success(memory, observations):
    return memory, (observations[:, 0] == 0).astype(int)


def move_after_a_success(memory, observations):
    return memory, observations[:, 0].astype(int)


def call_gapping(memory, observations):
    """It leaves a bad channel once four slots have passed since the last switch."""
    waited, unused = memory
    leaves = (observations[:, 0] == 0) & (waited >= 4)
    return (waited * ~leaves + 1, unused), leaves.astype(int)


# Liu and Zhao (arXiv:0810.4658) have the gain of the myopic policy on two channels, here 0.65.
PAIR = GilbertElliott(2, p01=0.2, p11=0.8)
PAPER = Problem.of("paper-2")


@pytest.mark.parametrize(
    ("env_id", "keywords", "policy", "gain"),
    [
        (GE, {"model": PAIR}, stay_after_a_success, 0.65),
        (HMM, {"model": written_out(PAIR)}, stay_after_a_success, 0.65),
        (HOPPING, {"model": Hopping(4, 0.9)}, move_after_a_success, 0.9),
        ("paper-2", {}, call_gapping, call_gapping_gain(PAPER.model, 4 * PAPER.dt, dt=PAPER.dt)),
    ],
)
def test_a_policy_earns_its_exact_gain(env_id, keywords, policy, gain):
    env, params = make(env_id, episode_steps=10**6, **keywords)
    slot = PAPER.dt if env_id == "paper-2" else 1
    _, rewards, _ = played(env, params.replace(centre=0.0, scale=1 / slot), policy, 800)
    assert_mean(rewards[100:].mean(axis=0), gain)


def test_every_hidden_order_and_first_channel_is_equally_likely():
    env, params = make("recall-64")
    keys = jax.random.split(jax.random.key(0), 48_000)
    _, states = jax.jit(jax.vmap(env.reset, (0, None)))(keys, params)
    _, counts = np.unique(np.argsort(np.asarray(states.hidden)), axis=0, return_counts=True)
    assert len(counts) == 24
    assert abs(counts - 2_000).max() < 4 * np.sqrt(2_000)


def test_a_batch_of_costs_changes_only_the_rewards_of_switches():
    env, params = make("noise-25")
    costs = jnp.array([0.0, 0.75])
    run = jax.vmap(lambda cost: play(env, params.replace(switch_cost=cost), restless, 20))
    seen, (free, dear), infos = jax.device_get(jax.jit(run)(costs))
    assert (seen[0] == seen[1]).all()
    assert infos["switched"].any()
    np.testing.assert_allclose(free - dear, 0.75 * params.scale * infos["switched"][0], atol=1e-6)


def test_an_episode_ends_by_truncation_behind_the_wrappers_of_gymnax():
    env, params = make("order-3", episode_steps=7)
    wrapped = wrappers.LogWrapper(wrappers.FlattenObservationWrapper(env))
    seen, rewards, infos = played(wrapped, params, steps=15)
    ends = np.isin(np.arange(15), [6, 13])[:, None]
    assert (infos["truncated"] == ends).all()
    assert (infos["returned_episode"] == ends).all()
    assert not infos["terminated"].any()
    assert (infos["discount"] == 1).all()
    assert (seen[7] == [0, 1, 0, 0]).all()
    assert infos["final_observation"][6, :, 0].any()
    np.testing.assert_allclose(infos["returned_episode_returns"][6], rewards[:7].sum(0), atol=1e-5)


def test_gymnax_can_present_it_to_gymnasium():
    env, params = make("order-3")
    envs = wrappers.GymnaxToVectorGymWrapper(env, 2, params)
    assert envs.observation_space.contains(np.asarray(envs.reset(seed=0)[0]))
    assert envs.step(jnp.array([2, 1]))[0][:, 1:].tolist() == [[0, 0, 1], [0, 1, 0]]


@pytest.mark.parametrize("other", ["order-5", "noise-10"])
def test_the_parameters_of_another_task_are_refused(other):
    with pytest.raises(ValueError, match="these params are for"):
        make("order-3")[0].reset(jax.random.key(0), make(other)[1])


def test_an_action_that_is_out_of_range_earns_nan():
    env, params = make("noise-10")
    key = jax.random.key(0)
    step = jax.vmap(partial(env.step, key, env.reset(key, params)[1], params=params))
    assert np.isnan(step(jnp.array([-1, 0, 0.5, 2, 3]))[2]).tolist() == [1, 0, 1, 0, 1]


@pytest.mark.parametrize(
    ("env_id", "keywords", "named"),
    [
        ("ChannelGym/Noise25-v0", {}, "'ChannelGym/Noise25-v0' has no form"),
        ("ChannelGym/Paper3Beliefs-v0", {}, "'ChannelGym/Paper3Beliefs-v0' has no form"),
        ("ChannelGym/Paper8EventMemory-v0", {}, "'ChannelGym/Paper8EventMemory-v0' has no form"),
        ("heavy-tailed", {}, "'heavy-tailed' has no form"),
        ("unknown", {}, "'unknown' has no form"),
        ("paper-3", {"holding": "weibull", "shape": 2}, "weibull"),
        ("paper-3", {"observation": "full"}, "full"),
        ("noise-25", {"switch_cost": -1}, "switch_cost"),
        ("noise-25", {"episode_steps": 2**31}, "episode_steps"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(env_id, keywords, named):
    with pytest.raises(ValueError, match=named):
        make(env_id, **keywords)
