"""Whittle's relaxation, against a separate prototype, exact solvers and plain value iteration."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from channel_gym import Problem
from channel_gym._utils import limits
from channel_gym.solvers import TooLargeError, solve
from channel_gym.solvers.dispatch import relaxation_bound
from channel_gym.solvers.relaxation import bounds, whittle

TEN_UNEQUAL = Problem(
    n_channels=10,
    availability=(0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.5, 0.55, 0.6),
    speed=(1, 2, 0.5, 1, 3, 0.7, 1, 2, 0.4, 1),
)


@pytest.mark.parametrize(
    ("problem", "upper", "guaranteed"),
    [
        (TEN_UNEQUAL, 0.9165, True),
        (Problem(n_channels=8, holding="weibull", shape=2), 0.7355, False),
        (Problem(n_channels=4, holding="weibull", shape=2), 0.7355, False),
    ],
)
def test_values_from_a_separate_prototype(problem, upper, guaranteed):
    bound = relaxation_bound(problem)
    assert bound.upper == pytest.approx(upper, abs=5e-4)
    assert (bound.guaranteed, "Whittle" in bound.source) == (guaranteed, True)
    assert "would fit" in bound.caveat


def one_channel_gain(gamma, cost, dt, subsidy):
    """Value iteration on the slots since the channel was seen bad, or seen good."""
    kept = np.exp(-dt / gamma)
    beliefs = gamma + np.outer([-gamma, 1 - gamma], kept ** np.arange(60))
    good_time = gamma * dt + gamma * (1 - kept) * (beliefs - gamma)
    values, at_end = np.zeros_like(beliefs), gamma + kept * (beliefs - gamma)
    for _ in range(600):
        use = good_time - cost * (np.arange(60) > 0) + values[0, 0]
        use += at_end * (values[1, 0] - values[0, 0])
        rest = subsidy * dt + np.column_stack([values[:, 1:], values[:, -1]])
        change = np.maximum(use, rest) - values
        values += change / 2
    return change.max() / dt


@pytest.mark.parametrize(("n", "gamma", "cost"), [(2, 0.4, 0.04), (5, 0.2, 0.01), (3, 0.7, 0.6)])
def test_the_closed_form_is_that_of_value_iteration(n, gamma, cost):
    def bound(subsidy):
        return n * one_channel_gain(gamma, cost, 0.2, subsidy) - (n - 1) * subsidy

    least = minimize_scalar(bound, bounds=(0, 1), method="bounded").fun
    problem = Problem(n_channels=n, availability=gamma, switch_cost=cost, dt=0.2)
    assert whittle.markov_bound(problem).upper == pytest.approx(least, abs=5e-5)


@pytest.mark.parametrize("observation", ["partial", "full"])
@pytest.mark.parametrize(("dt", "tolerance"), [(0.05, 1e-5), (None, 1e-3)])
def test_with_shape_1_the_estimate_is_the_closed_form(observation, dt, tolerance):
    problem = Problem(holding="gamma", observation=observation, dt=dt, continuous=not dt)
    estimate = whittle.renewal_bound(problem).upper
    assert estimate == pytest.approx(whittle.markov_bound(problem).upper, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["partial", "full"])
def test_it_lies_above_the_optimum_in_the_long_run_and_in_a_short_episode(observation):
    problem = Problem(n_channels=2, dt=0.2, observation=observation)
    assert solve(problem).upper < whittle.markov_bound(problem).upper
    # So short an episode is all start, which the bound has to allow for.
    brief = problem.replace(availability_spread=1e-6, episode_steps=1)
    assert 0.45 < bounds.unknown_availability(brief).upper < whittle.markov_bound(brief).upper


def test_too_many_different_holding_times_are_told_what_would_fit(monkeypatch):
    monkeypatch.setattr(limits, "BOUND_UPDATES", 10**6)
    with pytest.raises(TooLargeError, match=r"at most \d different ones would fit"):
        whittle.renewal_bound(TEN_UNEQUAL.replace(holding="weibull", shape=2))
