import math

import numpy as np
import pytest
from support import assert_earns

from channel_gym import Problem, theory
from channel_gym.baselines import CallGapping, CoolOff, Random, SwitchToGood
from channel_gym.envs import Policy
from channel_gym.solvers import TooLargeError, exact_rates, partial, solve

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("n", "optimum"), [(1, 0.4), (2, 0.514853), (3, 0.598041), (4, 0.655739)])
def test_slotted_optima_from_a_separate_implementation(n, optimum):
    problem = Problem(n_channels=n)
    solution = solve(problem)
    assert solution.unclipped == pytest.approx([optimum] * 2, abs=2e-6)
    assert [solution.lower, solution.upper] == pytest.approx([optimum] * 2, abs=2e-6)
    assert (solution.guaranteed, solution.converged, solution.restricted) == (True, True, n > 3)
    assert solution.values.shape == (2, len(solution.states))
    assert_earns(solution.policy, problem, solution.gain, copies=2_000)
    if n < 4:
        assert exact_rates(solution.policy, problem).gain(0.04).value == pytest.approx(
            solution.gain, abs=1e-7
        )


@pytest.mark.parametrize(("n", "optimum", "tolerance"), [(2, 0.5167023, 1e-5), (3, 0.6051, 1e-4)])
def test_continuous_optima(n, optimum, tolerance):
    problem = Problem(n_channels=n, continuous=True)
    solution = solve(problem)
    assert solution.unclipped == pytest.approx([optimum] * 2, abs=tolerance)
    assert not solution.guaranteed
    assert_earns(solution.policy, problem, solution.gain, copies=2_000, time=120)


@pytest.mark.parametrize(("gamma", "share"), [(0.2, 0.01), (0.4, 0.001), (0.8, 0.6)])
def test_extrapolated_bounds_hold_theorem_2_for_cheap_and_dear_switches(gamma, share):
    problem = Problem(
        n_channels=2, availability=gamma, switch_cost=share * gamma**2, continuous=True
    )
    lower, upper = solve(problem).unclipped
    assert lower <= theory.best_call_gapping_gain(problem.model) <= upper < lower + 2e-4


@pytest.mark.parametrize("restrict", [False, True])
@pytest.mark.parametrize("depth", [0.5, 2])
def test_the_bounds_cover_a_severe_cap_on_ages(monkeypatch, depth, restrict):
    monkeypatch.setattr(partial, "_DEPTHS", (depth,))
    solution = solve("paper-3", restrict=restrict)
    lower, upper = solution.unclipped
    assert lower < 0.598041 - 1e-5 < 0.598041 + 1e-5 < upper
    assert exact_rates(solution.policy, "paper-3").gain(0.04).value >= lower - 1e-8


def test_failure_to_converge_is_reported_and_the_bounds_still_hold():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        solution = solve("paper-3", max_iterations=10)
    assert not solution.converged
    assert solution.unclipped[0] < 0.598041 < solution.unclipped[1]


@pytest.mark.parametrize(
    ("n", "dt"), [(1, None), (2, None), (9, None), (5_000, None), (3, 0.05), (300, 0.3)]
)
@pytest.mark.parametrize("cost", [0, 0.04, 0.5])
def test_full_observation_meets_theorem_1(n, dt, cost):
    problem = Problem(n_channels=n, switch_cost=cost, observation="full", dt=dt, continuous=not dt)
    solution = solve(problem)
    expected = theory.full_observation_gain(problem.model, problem.dt)
    assert [solution.lower, solution.upper] == pytest.approx([expected] * 2, abs=1e-8)
    if n in (3, 9):
        assert_earns(solution.policy, problem, solution.gain, copies=1_500)


@pytest.mark.parametrize(
    "keywords",
    [
        {"n_channels": 9},
        {"n_channels": 10_000},
        {"dt": 1e-4},
        {"n_channels": 9_000, "observation": "full"},
    ],
)
def test_a_large_problem_is_told_what_would_fit(keywords):
    with pytest.raises(TooLargeError, match="would fit"):
        solve(Problem(**keywords))


def test_solvers_refuse_other_models():
    with pytest.raises(ValueError, match="cover only"):
        solve("unequal")


@pytest.mark.parametrize("symmetric", [False, True])
def test_exact_evaluation_gives_the_reference_values(symmetric):
    for policy, gain in (
        (CallGapping("paper-3", 0.15), 0.591722),
        (CoolOff("paper-3", 0.35), 0.597963),
    ):
        policy.symmetric = symmetric
        assert exact_rates(policy, "paper-3").gain(0.04).value == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize(
    ("kind", "keywords"),
    [
        (SwitchToGood, {"observation": "full", "n_channels": 5}),
        (CallGapping, {"n_channels": math.inf}),
    ],
)
def test_exact_evaluation_gives_the_closed_forms(kind, keywords):
    policy = kind(Problem(**keywords))
    assert np.ravel(exact_rates(policy, policy.problem)) == pytest.approx(
        np.ravel(policy.closed_form())
    )


class Rule(Policy):
    memoryless = True

    def __init__(self, rule):
        super().__init__(Problem(dt=0.2))
        self.rule = rule

    def decide(self, observations):
        current = self.layout.current(observations)
        bad = observations[np.arange(len(current)), current] == 0
        return self.rule(observations, current, bad), math.inf


def test_a_policy_that_never_visits_a_channel_has_the_gain_of_fewer():
    policy = Rule(lambda _, current, bad: np.where(bad, 1 - current, current))
    expected = theory.call_gapping_gain(Problem(n_channels=2).model, 0.2, 0.2)
    assert exact_rates(policy, policy.problem).gain(0.04).value == pytest.approx(expected)


def test_a_policy_with_two_fates_has_their_weighted_gain():
    def rule(observations, current, bad):
        """Retire to channel 2 if the very first state is good, and else alternate 0 and 1."""
        retire = (current == 2) | ((observations[:, 6] == 0) & ~bad)
        return np.where(retire, 2, np.where(bad, 1 - current, current))

    policy, two = Rule(rule), theory.call_gapping_gain(Problem(n_channels=2).model, 0.2, 0.2)
    assert exact_rates(policy, policy.problem).gain(0.04).value == pytest.approx(
        0.4 * 0.4 + 0.6 * two
    )


def test_a_periodic_policy_that_leaves_good_channels():
    policy = Rule(lambda _, current, bad: (current + 1) % 3)
    assert np.ravel(exact_rates(policy, policy.problem)) == pytest.approx([0.4, 5])


def test_exact_evaluation_refuses_what_it_cannot_do():
    with pytest.raises(ValueError, match="memoryless"):
        exact_rates(Random("paper-3"), "paper-3")
    with pytest.raises(TooLargeError, match="states"):
        exact_rates(CoolOff(Problem(n_channels=8), 0.3), Problem(n_channels=8))
