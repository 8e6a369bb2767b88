"""Bounds from extra information, against the exact solver, closed forms and played policies."""

import math

import pytest
from scipy.integrate import quad
from support import markov_states, played_gain

from channel_gym import ChannelModel, Problem, Trace, theory
from channel_gym._utils import effort, limits
from channel_gym.baselines import CallGapping, CoolOff, Planner
from channel_gym.evaluation import best_possible, compare, evaluate
from channel_gym.solvers import TooLargeError, dispatch, solve
from channel_gym.solvers.dispatch import relaxation_bound
from channel_gym.solvers.relaxation import bounds, solving
from channel_gym.solvers.relaxation.tables import arrange, belief_levels, revealed_ages
from channel_gym.solvers.solution import Bracket

pytestmark = pytest.mark.slow

ALMOST_EQUAL = (0.4, 0.4 + 1e-9, 0.4 - 1e-9)


def silent(share):
    pass


@pytest.mark.parametrize("availability", [0.4, ALMOST_EQUAL])
@pytest.mark.parametrize(("observation", "dt"), [("partial", 0.05), ("full", 0.05), ("full", None)])
def test_with_equal_channels_the_bound_is_just_above_the_solver(availability, observation, dt):
    problem = Problem(observation=observation, dt=dt, continuous=not dt)
    bound, exact = relaxation_bound(problem.replace(availability=availability)), solve(problem)
    assert bound.guaranteed
    assert exact.lower - 1e-8 <= bound.upper <= exact.upper + 2e-5


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize(("gamma", "cost"), [(0.4, 0.04), (0.1, 0.002), (0.8, 0.3)])
def test_in_continuous_time_the_excess_over_theorem_2_falls_with_the_levels(gamma, cost, copies):
    best = theory.best_call_gapping_gain(ChannelModel(2, gamma, cost))
    excess = []
    for levels in (20, 80):
        relaxation = arrange([belief_levels(gamma, 1.0, 0.0, levels, 1)] * copies, 2)
        excess.append(solving.in_continuous_time(relaxation, cost, 2_000, silent).upper - best)
    assert 0 < excess[1] < 0.3 * excess[0]


@pytest.mark.parametrize("limit", [1, 3, 10])
def test_a_bound_holds_before_it_has_converged(limit):
    continuous, slotted = (arrange([belief_levels(0.4, 1.0, dt, 30, 1)], 3) for dt in (0, 0.05))
    assert solving.in_continuous_time(continuous, 0.04, limit, silent).upper > 0.6051
    assert solving.in_slots(slotted, 0.04, 0, limit, silent)[0] / 0.05 > 0.598041


def test_values_from_a_separate_implementation():
    relaxation = arrange([belief_levels(0.4, 1.0, 0.0, 7, 1)], 12)
    assert solving.in_continuous_time(relaxation, 0.04, 500, silent).upper == pytest.approx(
        0.8404, abs=4e-4
    )
    with effort.at(0.67):
        plan = bounds.plan_in_slots(Problem.of("unequal"))
    assert plan.upper == pytest.approx(0.8082, abs=4e-4)


@pytest.mark.parametrize("holding", ["weibull", "gamma"])
def test_with_shape_1_revealing_ages_adds_nothing(holding):
    relaxation = arrange([revealed_ages(ChannelModel(2, holding=holding), 0.1, 8)], 2)
    exact = theory.best_call_gapping_gain(ChannelModel(2), 0.1)
    assert exact - 1e-5 < solving.estimate(relaxation, 0.04, 500, silent) / 0.1 < exact + 2e-4


def test_with_no_spread_the_bound_is_what_the_solvers_policy_earns_in_an_episode():
    problem = Problem(n_channels=2)
    with effort.at(0.01):  # the draws are all alike, so a few will do
        bound = bounds.unknown_availability(problem).upper
    solution = solve(problem)
    gain, error = played_gain(solution.policy, problem, copies=5_000, warm_up=0, time=50)
    assert abs(bound - gain) < 4 * error
    assert abs(bound - solution.gain) < 0.4 / 50  # the start and the end are worth under γ


@pytest.mark.parametrize("dt", [0.2, None])
def test_a_revealed_draw_averages_theorem_1(dt):
    problem = Problem(availability_spread=0.3, observation="full", dt=dt, continuous=not dt)

    def best(gamma):
        return theory.full_observation_gain(ChannelModel(3, gamma), problem.dt)

    assert 0 < relaxation_bound(problem).upper - quad(best, 0.1, 0.7)[0] / 0.6 < 0.02


@pytest.mark.parametrize(
    "problem",
    [
        Problem(n_channels=2, holding="gamma", shape=0.5, dt=0.1),
        Problem(availability=(0.2, 0.5, 0.6), speed=(3, 0.4, 1), continuous=True),
        Problem(n_channels=6, dt=0.2),
    ],
)
def test_the_planner_comes_near_the_bound_and_does_not_pass_it(problem):
    earned = evaluate(Planner(problem), problem, seed=3, steps=1_000_000, exact=False).gain
    assert -2 * earned.halfwidth < relaxation_bound(problem).upper - earned.value < 0.015


def test_a_large_problem_gets_a_guaranteed_bracket():
    found = best_possible(Problem(n_channels=8, continuous=True))
    assert (found.solved, found.guaranteed, found.lower_method) == (False, True, "simulated")
    assert 0.798 < found.lower < 0.8005 < found.upper < 0.81


@pytest.mark.parametrize(
    ("keywords", "gain"),
    [
        ({"n_channels": math.inf}, 0.85),
        ({"n_channels": 50, "switch_cost": 0.2}, 0.4),
        ({"n_channels": 2}, 0.516702),
        ({"n_channels": 30, "switch_cost": 0}, 1 - 0.6**30),
    ],
)
def test_a_bracket_that_closes_is_a_solution(keywords, gain):
    found = best_possible(Problem(continuous=True, **keywords))
    assert found.solved and found.guaranteed
    assert (found.lower, found.gain, found.upper) == pytest.approx([gain] * 3, abs=1e-6)


def test_the_best_gain_is_never_below_an_exact_score(monkeypatch):
    monkeypatch.setattr(limits, "SOLVER_UPDATES", 10**6)
    problem = Problem(n_channels=7)
    found = best_possible(problem)
    assert found.gain >= found.lower >= evaluate(CallGapping(problem), problem).gain.value


def test_short_slots_get_the_bound_of_continuous_time():
    found = best_possible(Problem(dt=0.001))
    assert 0.603 < found.lower < 0.6050 < found.upper < 0.606


def test_a_common_speed_is_the_papers_model_rescaled():
    problem = Problem(speed=2, switch_cost=0.02, dt=0.025)
    found = best_possible(problem)
    assert found.solved
    assert found.gain == pytest.approx(0.598041, abs=1e-6)
    earned = evaluate(found.policy, problem, steps=500_000).gain
    assert abs(earned.value - found.gain) < 2 * earned.halfwidth


def test_a_trace_is_bounded_by_hindsight():
    trace = Trace(markov_states(4_000, [0.4, 0.5], [0.1, 0.3]))
    found = best_possible(Problem(trace=trace, switch_cost=0.3))
    assert not found.guaranteed
    assert "hindsight" in found.method
    later = trace.states[trace.split :]
    assert later.mean(axis=0).max() - 0.08 < found.lower < found.upper
    assert found.upper == pytest.approx(later.any(axis=1).mean(), abs=0.06)


def test_a_comparison_measures_regret_against_the_bound_and_keeps_hindsight():
    problem = Problem(n_channels=5, availability=(0.3, 0.5, 0.4, 0.45, 0.35), dt=0.4)
    comparison = compare(problem, {"planner": CoolOff(problem, 2.0)}, steps=100_000)
    rows = {row["policy"]: row for row in comparison.to_json()["rows"]}
    assert list(rows)[-4:] == ["built-in planner", "planner", "hindsight", "upper-bound"]
    top, mine = rows["upper-bound"], rows["planner"]
    assert top["gain"] == relaxation_bound(problem).upper < comparison.ceiling.gain.low
    assert mine["regret"]["value"] == pytest.approx(top["gain"] - mine["gain"])
    assert mine["versus"]["built-in planner"]["value"] < -0.005
    assert "Hindsight:" in str(comparison)


@pytest.mark.parametrize("order", [1, -1])
def test_the_tightest_of_the_suitable_bounds_is_used(monkeypatch, order):
    def too_large(problem):
        raise TooLargeError("too large")

    bounds = [
        too_large,
        lambda _: Bracket("loose", upper=0.9),
        lambda _: Bracket("tight", upper=0.7),
    ]
    monkeypatch.setattr(dispatch, "suitable", lambda *_: bounds[::order])
    assert dispatch.relaxation_bound.__wrapped__(Problem()).source == "tight"
