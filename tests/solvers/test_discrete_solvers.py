"""Reference values are from separate prototypes. The solvers run at a twentieth of their effort."""

import math

import numpy as np
import pytest
from discrete_models import (
    UNEQUAL,
    gilbert_elliott_models,
    hidden_markov_models,
    interferers,
    written_out,
)
from hypothesis import given, settings
from support import assert_within, played_gain

from channel_gym import GilbertElliott, HiddenMarkov, Hopping, Problem
from channel_gym.baselines import BeliefThreshold, CoolOff, Myopic
from channel_gym.evaluation import evaluate
from channel_gym.solvers import TooLargeError, solve
from channel_gym.solvers.discrete.grid import solve_on_grid
from channel_gym.solvers.dispatch import relaxation_bound

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("n", "chances", "success", "cost", "myopic", "policy", "halfwidth", "bound"),
    [
        (2, (0.2, 0.8), (0, 1), 0, 0.65, 0.65, 1e-6, 0.65),
        (3, (0.2, 0.8), (0, 1), 0, 0.6938, 0.6938, 0.0003, 0.69383),
        (3, (0.8, 0.2), (0, 1), 0.1, 0.6047, 0.6047, 0.0001, 0.60473),
        (3, (0.01, 0.985), (0.1, 0.9), 0.5, 0.607, 0.662, 0.004, 0.66174),
        (3, (0.01, 0.985), (0.25, 0.75), 0.25, 0.571, 0.589, 0.002, 0.58910),
        (3, (0.004, 0.994), (0.35, 0.65), 0.25, 0.540, 0.555, 0.002, 0.55466),
    ],
)
def test_gilbert_elliott_references(n, chances, success, cost, myopic, policy, halfwidth, bound):
    model = GilbertElliott(n, *chances, success=success, switch_cost=cost)
    solution, score = solve(model), evaluate(Myopic(model), model, steps=10**6).gain
    assert solution.upper - solution.lower < 0.006
    assert solution.lower <= bound + 1e-5
    assert solution.upper >= policy - halfwidth
    assert abs(score.value - myopic) < 2 * (score.halfwidth + halfwidth)


@pytest.mark.parametrize(
    ("model", "policy", "bound", "width"),
    [
        (interferers(), 0.5465 - 0.002, 0.5495, 0.008),
        (Hopping(8, 0.9), 0.9 - 1e-6, 0.9, 1e-4),
        (Hopping(8, 0.9, success=(0.1, 0.9), switch_cost=0.05), 0.6675 - 0.001, 0.7047, 0.04),
    ],
    ids=repr,
)
def test_point_based_references(model, policy, bound, width):
    solution = solve(model)
    assert solution.upper >= policy
    assert solution.lower <= bound
    assert solution.upper - solution.lower < width


def test_the_two_solvers_and_a_plain_loop_agree():
    on_grid, point_based = solve(UNEQUAL), solve(written_out(UNEQUAL))
    for one, other in ((on_grid, point_based), (point_based, on_grid)):
        assert one.upper - one.lower < 0.003
        assert one.lower <= other.upper
        gain, error = played_gain(one.policy, one.policy.problem, 500, warm_up=60, time=400)
        assert abs(gain - one.gain) < 4 * error


@pytest.mark.parametrize(("n", "optimum"), [(2, 0.514853), (3, 0.598041)])
def test_the_papers_model_converted_has_its_known_optimum(n, optimum):
    gamma, cost, dt = 0.4, 0.04, 0.05
    kept = math.exp(-dt / gamma)
    scale = gamma * (1 - kept) / (kept * dt)
    p01 = gamma * (1 - kept)
    model = GilbertElliott(n, p01, p01 + kept, switch_cost=cost / (dt * scale))
    solution = solve_on_grid(Problem(model), 10**6, 0)  # this one knows nothing of the theorem
    assert solve(model).unclipped == pytest.approx(
        [gamma + (optimum - gamma) / scale] * 2, abs=2e-6
    )
    lower, upper = (gamma + scale * (end - gamma) for end in (solution.lower, solution.upper))
    assert lower - (solution.gain - solution.lower) - 1e-6 <= optimum <= upper + 1e-6
    assert upper - lower < 0.002


def assert_no_policy_passes(model, *bounds):
    solution = solve(model)
    for policy in (solution.policy, Myopic(model), CoolOff(model, 2), BeliefThreshold(model, 0.2)):
        gain = evaluate(policy, model, steps=100_000).gain
        assert gain.value - 2 * gain.halfwidth <= min(solution.upper, model.ceiling, *bounds) + 1e-9


@settings(max_examples=7)
@given(gilbert_elliott_models())
def test_no_policy_passes_a_bound_on_independent_channels(model):
    assert_no_policy_passes(model, relaxation_bound(Problem(model)).upper)


@settings(max_examples=4)
@given(hidden_markov_models())
def test_no_policy_passes_a_bound_on_a_hidden_chain(model):
    assert_no_policy_passes(model)


@pytest.mark.parametrize(("cost", "best"), [(0.1, 0.7), (0.5, 0.5)])
def test_a_periodic_chain_is_followed_while_that_pays(cost, best):
    model = HiddenMarkov([[0, 1], [1, 0]], [[0.8, 0.2], [0.2, 0.8]], switch_cost=cost)
    solution = solve(model)
    assert solution.upper == pytest.approx(best, abs=1e-4)
    assert_within(evaluate(solution.policy, model, steps=100_000).gain, best)


def test_a_bound_holds_before_the_iteration_converges():
    with pytest.warns(RuntimeWarning, match="did not converge"):
        early = solve(UNEQUAL, max_iterations=2)
    assert early.upper > solve(UNEQUAL).upper


@pytest.mark.parametrize(
    ("model", "keywords", "error", "message"),
    [
        (GilbertElliott(40, 0.2, 0.8), {}, TooLargeError, "40 channels"),
        (HiddenMarkov(np.full((65, 65), 1 / 65), np.eye(65, 2)), {}, TooLargeError, "up to 64"),
        (Hopping(3, order="hidden"), {}, ValueError, "best_possible"),
        (UNEQUAL, {"restrict": True}, ValueError, "restrict"),
    ],
)
def test_what_no_solver_covers_is_refused(model, keywords, error, message):
    with pytest.raises(error, match=message):
        solve(model, **keywords)
