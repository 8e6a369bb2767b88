"""The filters, against the hidden states and against closed forms."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import quad
from support import PARTIAL, PARTIAL_EVENT, assert_calibrated, play_filter, true_states

from channel_gym import TASKS, ChannelModel, Problem
from channel_gym.envs import discrete_hold, exact_beliefs, rank_by_belief, unwrap_policy
from channel_gym.models import channel_filter
from channel_gym.models.age_chain import age_chain
from channel_gym.models.renewal_filter import RenewalFilter

pytestmark = pytest.mark.slow

MODELS = {
    "regular": TASKS["regular"].keywords,
    "heavy-tailed": TASKS["heavy-tailed"].keywords,
    "unknown": TASKS["unknown"].keywords,
    "unequal gamma": {"holding": "gamma", "shape": 3, "speed": (0.5, 1, 3)},
    "both": {"holding": "gamma", "shape": 0.6, "availability_spread": 0.2, "n_channels": 2},
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("clock", [{}, {"continuous": True}, {"observation": "full", "dt": 0.3}])
def test_the_filters_are_calibrated_against_the_hidden_states(name, clock):
    beliefs, states, soon, flips, shifts, draws, variances = ([] for _ in range(7))
    copies = 150 if name == "both" else 1_000
    for step, (tracker, memory, batch) in enumerate(play_filter(MODELS[name] | clock, copies, 120)):
        if step % 4 == 0:
            good, until_flip = true_states(batch)
            beliefs.append(memory.forecast[:, :, channel_filter.BELIEF].copy()), states.append(good)
            soon.append(memory.forecast[:, :, channel_filter.FLIP_SOON].copy())
            flips.append(until_flip < tracker.near)
            shift, deviation = tracker.shift_moments(memory)
            shifts.append(shift), variances.append(deviation**2)
            draws.append(batch.copies["shift"].copy())
    assert_calibrated(beliefs, states, slack=0.003)  # the bins of ages are allowed this much
    assert_calibrated(soon, flips, slack=0.005)
    assert_calibrated(shifts, draws, slack=1e-9)
    assert_calibrated(variances, (np.array(draws) - shifts) ** 2, slack=1e-9)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("spread", [0, 0.2])
def test_with_shape_1_the_filter_on_ages_is_the_markov_one(continuous, spread):
    keywords = {"speed": (1, 2, 0.5), "availability_spread": spread, "continuous": continuous}
    on_ages = RenewalFilter(Problem(**keywords))
    own = on_ages.new_memory(20)
    for step, (_, memory, batch) in enumerate(play_filter(keywords, 20, 60)):
        on_ages.update(own, batch.observe(), np.full(20, step == 0), None)
        assert own.forecast == pytest.approx(memory.forecast, abs=0.01, rel=0.02)
        assert own.forecast[..., 0] == pytest.approx(memory.forecast[..., 0], abs=0.002)


def test_the_posterior_of_one_watched_channel_is_its_integral():
    env = exact_beliefs(gym.make(PARTIAL_EVENT, n_channels=1, availability_spread=0.3))
    shown, _ = env.reset(seed=0)
    first, good_time, failures, ended = shown[0], 0.0, 0, False
    while not ended:  # for 50, well past the bound of every timer
        was_good = shown[0] > 0.5
        shown, reward, _, ended, _ = env.step({"channel": 0, "hold": 1.0})
        good_time, failures = good_time + reward, failures + (was_good and shown[0] < 0.5)

    def moment(power):
        def density(gamma):
            mu = 1 / gamma - 1
            return (gamma if first else 1 - gamma) * mu**failures * np.exp(-mu * good_time)

        return quad(lambda gamma: gamma**power * density(gamma), 0.1, 0.7, epsabs=0)[0]

    mean = moment(1) / moment(0)
    assert shown[-2:] == pytest.approx([mean, np.sqrt(moment(2) / moment(0) - mean**2)], abs=1e-4)


@pytest.mark.parametrize(
    ("holding", "shape"),
    [
        ("weibull", 0.2),
        ("weibull", 50),
        ("gamma", 0.2),
        ("gamma", 50),
        ("lognormal", 0.2),
        ("lognormal", 50),
    ],
)
@pytest.mark.parametrize("step", [0.002, 0.05, 2.0])
def test_the_chain_of_ages_keeps_the_stationary_law_at_the_limits(holding, shape, step):
    chain = age_chain(ChannelModel(holding=holding, shape=shape).distribution, 0.3, 1.0, step)
    assert chain.stationary @ chain.transitions() == pytest.approx(chain.stationary, abs=2e-3)
    assert chain.stationary @ chain.good_time / step == pytest.approx(0.3, abs=2e-3)


@pytest.mark.parametrize("keywords", [*MODELS.values(), {}])
@pytest.mark.parametrize("continuous", [False, True])
def test_an_agent_on_ranked_exact_beliefs_plays_the_same_unwrapped(keywords, continuous):
    class Agent:
        def predict(self, observation, **_):
            return ((observation[..., 0] < 0) & (observation.sum(-1) % 0.1 < 0.05)) * 1, None

    plain, inner = (gym.make(PARTIAL, continuous=continuous, **keywords) for _ in range(2))
    wrapped = rank_by_belief(exact_beliefs(discrete_hold(inner) if continuous else inner))
    policy, state = unwrap_policy(Agent(), wrapped), None
    for seed in (0, 1):
        (observation, _), (shown, _) = plain.reset(seed=seed), wrapped.reset(seed=seed)
        for step in range(40):
            assert shown in wrapped.observation_space
            action, state = policy.predict(observation, state, np.array([step == 0]))
            observation, reward, *_ = plain.step(action)
            shown, same_reward, *_ = wrapped.step(Agent().predict(shown)[0])
            assert reward == same_reward


def test_the_filter_may_come_before_or_after_discrete_hold():
    def make():
        return gym.make(PARTIAL_EVENT, **MODELS["unknown"])

    pair = [exact_beliefs(discrete_hold(make())), discrete_hold(exact_beliefs(make()))]
    first, second = (rank_by_belief(env) for env in pair)
    first.reset(seed=0), second.reset(seed=0)
    for action in [0, 0, 1, 0, 2, 1] * 10:
        assert np.array_equal(first.step(action)[0], second.step(action)[0])
