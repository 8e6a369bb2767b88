"""Both ends of a bracket mean what they say, and a contradiction between them is never hidden."""

import gymnasium as gym
import numpy as np
import pytest
from support import PARTIAL, assert_earns, assert_within

from channel_gym import GilbertElliott, Problem, theory
from channel_gym._utils.estimate import Estimate
from channel_gym.baselines import BestFixed, NeverSwitch, Planner
from channel_gym.evaluation import best_possible, evaluate
from channel_gym.evaluation.optimum import narrowest
from channel_gym.solvers import partial, solve
from channel_gym.solvers.solution import Bracket

PROBLEM = Problem.of("paper-2")
BOUND = Bracket("a bound", upper=0.55)


def earned(gain, halfwidth=0.0):
    method = "simulated" if halfwidth else "exact"
    return Bracket.earned("a policy", Estimate(gain, halfwidth), method, None)


@pytest.mark.parametrize("policy", [earned(0.6), earned(0.55001), earned(0.6, 0.001)])
def test_a_gain_above_a_guaranteed_bound_is_an_error(policy):
    with pytest.raises(ArithmeticError, match=r"no policy can pass 0\.55"):
        narrowest(PROBLEM, [policy, BOUND])


def test_an_exact_score_cannot_be_taken_in_above_the_bound():
    optimum = narrowest(PROBLEM, [earned(0.5), BOUND])
    assert (optimum.at_least(0.54, "mine").lower, optimum.at_least(0.54, "mine").policy) == (
        0.54,
        "mine",
    )
    with pytest.raises(ArithmeticError, match="no policy can pass"):
        optimum.at_least(0.6)


def test_an_interval_that_passes_the_bound_by_chance_is_widened_and_not_clipped():
    optimum = narrowest(PROBLEM, [earned(0.5512, 0.001), BOUND])
    assert optimum.lower < 0.549 and optimum.upper == 0.55 and not optimum.solved


def test_an_estimated_bound_is_raised_to_the_policys_interval_and_says_so():
    optimum = narrowest(PROBLEM, [earned(0.56, 0.001), BOUND._replace(guaranteed=False)])
    assert (optimum.lower, optimum.upper) == pytest.approx((0.559, 0.561))
    assert "raised from 0.5500" in optimum.method


@pytest.mark.slow
@pytest.mark.parametrize("ends", [(0.0, 0.0), (0.99, 1.0)])
def test_a_solver_that_contradicts_the_closed_forms_is_an_error(monkeypatch, ends):
    monkeypatch.setattr(partial, "_extrapolate", lambda *_: ends)
    with pytest.raises(ArithmeticError, match="One of the two is wrong"):
        solve(Problem(n_channels=2, continuous=True))


@pytest.mark.slow
@pytest.mark.parametrize(("cost", "channel", "gain"), [(0.3, 1, 0.6 - 0.3 / 5), (2, 0, 0.3)])
def test_where_whole_episodes_count_the_first_switch_is_paid_for(cost, channel, gain):
    keywords = {"availability": (0.3, 0.6), "availability_spread": 0.1, "episode_steps": 100}
    problem = Problem(n_channels=2, switch_cost=cost, **keywords)
    policy = BestFixed(problem)
    assert (policy.channel, evaluate(policy, problem).gain.value) == (channel, pytest.approx(gain))
    assert_within(evaluate(policy, problem, exact=False, steps=500_000).gain, gain)


@pytest.mark.slow
def test_the_planner_weighs_its_rule_against_what_staying_really_earns():
    keywords = {"availability_spread": 0.15, "switch_cost": 0.1, "dt": 0.1, "episode_steps": 3}
    problem = Problem(availability=(0.2, 0.45, 0.75), **keywords)
    # Keeping the first channel while it is good saves a switch that three slots hardly repay.
    assert evaluate(Planner(problem), problem, steps=300_000).gain.low > 0.75 - 0.1 / 0.3 + 0.02


def test_a_solved_gain_is_printed_with_the_digits_that_are_known():
    assert "is about 0.549. " in str(narrowest(PROBLEM, [earned(0.5492), BOUND]))
    assert "is 0.550000. " in str(narrowest(PROBLEM, [earned(0.55), BOUND]))


@pytest.mark.slow
@pytest.mark.parametrize(("n", "gamma"), [(2, 0.4), (5, 0.4), (100, 0.02)])
def test_with_free_switches_the_policy_earns_the_lower_end(n, gamma):
    problem = Problem(n_channels=n, availability=gamma, switch_cost=0, continuous=True)
    optimum = best_possible(problem)
    assert optimum.solved and optimum.upper == pytest.approx(1 - (1 - gamma) ** n)
    gain = optimum.policy.simulate(10_000_000).gain(0)
    assert optimum.lower - 2 * gain.halfwidth <= gain.value <= optimum.upper + 2 * gain.halfwidth
    assert gain.halfwidth < 0.03
    if n == 2:
        solution = solve(problem)
        assert solution.lower == solution.unclipped[0] < solution.upper


@pytest.mark.slow
def test_running_out_of_events_does_not_cut_an_unlucky_episode_short():
    """Looks that take no time use up the events on a channel that began bad."""
    problem, copies = Problem(n_channels=2, availability_spread=0.3, continuous=True), 200
    env = gym.make_vec(PARTIAL, copies, **problem.keywords())
    observations, _ = env.reset(seed=5)
    rewards, times, running = np.zeros(copies), np.zeros(copies), np.ones(copies, bool)
    while running.any():
        action = {"channel": np.zeros(copies, int), "hold": observations[:, :1]}
        observations, reward, _, truncated, infos = env.step(action)
        rewards, times = rewards + running * reward, times + running * infos["duration"]
        running &= ~truncated
    assert times == pytest.approx(50)
    assert abs(rewards.mean() / 50 - 0.4) < 4 * rewards.std() / 50 / np.sqrt(copies)


@pytest.mark.slow
def test_nothing_is_exact_where_a_policy_can_choose_the_episodes_length():
    problem = Problem(availability_spread=0.3, continuous=True, episode_steps=50)
    assert evaluate(NeverSwitch(problem), problem, steps=10_000).method == "simulated"


@pytest.mark.slow
def test_the_theorem_solves_five_channels_over_all_policies():
    problem = Problem(n_channels=5, dt=0.2)
    optimum = best_possible(problem)
    assert optimum.solved and optimum.guaranteed and optimum.solution.restricted
    assert not optimum.to_json()["restricted"]
    assert optimum.upper - optimum.lower < 1e-6
    assert_earns(optimum.policy, problem, optimum.gain)


@pytest.mark.slow
@pytest.mark.parametrize(("n", "cost"), [(3, 0), (3, 0.04), (4, 0.01), (4, 0.1)])
def test_the_restriction_loses_nothing(n, cost):
    problem = Problem(n_channels=n, switch_cost=cost, dt=0.3)
    every, some = (solve(problem, restrict=each).unclipped for each in (False, True))
    assert some == pytest.approx(every, abs=2e-6)
    if cost == 0:
        myopic = theory.best_call_gapping_gain(problem.model, 0.3)
        assert every == pytest.approx([myopic] * 2, abs=2e-6)


@pytest.mark.slow
def test_gilbert_elliott_channels_are_solved_by_the_theorem_too():
    model = GilbertElliott(4, 0.1, 0.8, switch_cost=0.3)
    optimum = best_possible(model)
    assert optimum.solved and optimum.upper - optimum.lower < 1e-5
    assert_earns(optimum.policy, model, optimum.gain, warm_up=40, time=400)


@pytest.mark.parametrize(
    "problem",
    [
        "unequal",
        "regular",
        GilbertElliott(3, 0.8, 0.2),
        GilbertElliott(3, 0.2, 0.8, success=(0, 0.9)),
        GilbertElliott(2, (0.1, 0.2), 0.8),
    ],
)
def test_outside_the_theorem_no_action_is_ruled_out(problem):
    with pytest.raises(ValueError, match="restrict is for equal Markov channels"):
        best_possible(problem, restrict=True)
