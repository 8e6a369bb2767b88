"""Holding-time distributions, and that a new one takes one class and one line."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from support import FULL, PARTIAL, assert_calibrated, flips, play_filter, true_states

from channel_gym import ChannelModel, Problem, theory
from channel_gym.baselines import CallGapping, Planner
from channel_gym.evaluation import best_possible, evaluate
from channel_gym.models.channel_filter import BELIEF
from channel_gym.models.holding import HOLDING_TIMES, HoldingTime
from channel_gym.models.streams import uniform
from channel_gym.solvers import exact_rates, solve

pytestmark = pytest.mark.slow


class Uniform(HoldingTime):
    """Uniform from 0 to 1, whatever the shape."""

    mean, variance = 1 / 2, 1 / 12

    def sample(self, stream):
        return uniform(stream)

    def sample_length_biased(self, stream):
        return uniform(stream) ** 0.5

    def survival(self, times):
        return 1 - np.minimum(times, 1)

    def length_biased_survival(self, times):
        return 1 - np.minimum(times, 1) ** 2


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(HOLDING_TIMES, "uniform", Uniform)


DISTRIBUTIONS = [
    ("exponential", 1, stats.expon()),
    ("weibull", 0.5, stats.weibull_min(0.5)),
    ("weibull", 4, stats.weibull_min(4)),
    ("gamma", 0.4, stats.gamma(0.4)),
    ("gamma", 9, stats.gamma(9)),
    ("lognormal", 1, stats.lognorm(1)),
    ("lognormal", 4, stats.lognorm(1 / 4)),
    ("uniform", 1, stats.uniform()),
]


@pytest.mark.parametrize(("holding", "shape", "truth"), DISTRIBUTIONS)
def test_the_moments_and_survival_functions_are_scipys(holding, shape, truth):
    ours, times = HOLDING_TIMES[holding](shape), truth.ppf([0.01, 0.3, 0.9, 0.999])
    assert (ours.mean, ours.variance) == pytest.approx(truth.stats())
    assert ours.survival(times) == pytest.approx(truth.sf(times))
    beyond = [quad(lambda x: x * truth.pdf(x), time, truth.support()[1])[0] for time in times]
    assert ours.length_biased_survival(times) == pytest.approx(beyond / truth.mean(), abs=1e-7)


@pytest.mark.parametrize(("holding", "shape", "truth"), DISTRIBUTIONS)
def test_periods_follow_their_distribution_and_start_stationary(holding, shape, truth):
    keywords = {"n_channels": 1, "holding": holding, "shape": shape, "speed": 2}
    times, states = flips(1, 2_000, **keywords)
    changes = np.flatnonzero(np.diff(states[:, 0])) + 1
    lengths, good = np.diff(times[changes]), states[changes[:-1], 0] == 1
    for periods, mean in (lengths[good], 0.4 / 0.6 / 2), (lengths[~good], 1 / 2):
        assert stats.kstest(periods / mean * truth.mean(), truth.cdf).pvalue > 1e-3

    envs = [gym.make_vec(FULL, 2_000, dt=0.15, **keywords) for _ in range(20)]
    for k, env in enumerate(envs):
        env.reset(seed=2_000 * k)
    for _ in range(6):
        share = np.mean([env.step(np.zeros(2_000, int))[0][:, 0] for env in envs])
        assert abs(share - 0.4) < 4 * np.sqrt(0.24 / 40_000)


@pytest.mark.parametrize("holding", ["lognormal", "uniform"])
@pytest.mark.parametrize("continuous", [False, True])
def test_a_new_distribution_gets_a_calibrated_filter(holding, continuous):
    beliefs, markov, states = [], [], []
    keywords = {"holding": holding, "continuous": continuous}
    for step, (_, memory, batch) in enumerate(play_filter(keywords, 1_000, 120)):
        if step % 4 == 0:
            beliefs.append(memory.forecast[:, :, BELIEF].copy())
            markov.append(batch.observe()[:, :3]), states.append(true_states(batch)[0])
    assert_calibrated(beliefs, states, slack=0.003)
    errors = [np.mean((np.array(each) - states) ** 2) for each in (beliefs, markov)]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("holding", ["lognormal", "uniform"])
def test_a_new_distribution_of_shape_1_gets_no_exponential_formula(holding):
    problem = Problem(holding=holding)
    policy = CallGapping(problem, 0.15)
    assert policy.closed_form() is None
    for refused in (
        lambda: solve(problem),
        lambda: exact_rates(policy, problem),
        lambda: policy.simulate(),
        lambda: theory.best_tau(ChannelModel(holding=holding)),
    ):
        with pytest.raises(ValueError, match="exponential"):
            refused()
    score, exponential = evaluate(policy, problem, steps=2_000_000), CallGapping("paper-3", 0.15)
    assert score.method == "simulated"
    assert (
        abs(score.gain.value - evaluate(exponential, "paper-3").gain.value) > score.gain.halfwidth
    )
    assert gym.make(PARTIAL, holding=holding).observation_space.shape == (13,)


def test_lognormal_channels_get_a_planner_and_a_bound():
    problem = Problem(n_channels=2, holding="lognormal", shape=3, dt=0.1)
    optimum = best_possible(problem)
    assert Planner(problem).method == "filter and rule"
    assert "age revealed" in optimum.method
    assert evaluate(CallGapping(problem), problem, steps=400_000).gain.high < optimum.lower
    assert optimum.gain < optimum.grids[-1][1] + 0.005 < optimum.gain + 0.025
