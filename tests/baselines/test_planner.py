"""The planner, with a small part of its usual search."""

import gymnasium as gym
import numpy as np
import pytest
from support import PARTIAL, markov_states

from channel_gym import Problem, Trace
from channel_gym._utils import effort, parallel
from channel_gym.baselines import BeliefThreshold, CoolOff, Planner
from channel_gym.baselines.forecast_rule import search
from channel_gym.evaluation import evaluate

pytestmark = pytest.mark.slow


def roughly_planned(problem):
    """With so little effort, the search keeps the first rule that it finds."""
    with effort.at(0.02):
        planner = Planner(problem)
    assert planner.method == "filter and rule"
    return planner


@pytest.mark.parametrize(
    ("task", "rival", "lead"),
    [
        ("unequal", lambda task: BeliefThreshold(task, 0.3), 0.007),
        ("regular", lambda task: BeliefThreshold(task, 0.2), 0.05),
        ("heavy-tailed", lambda task: CoolOff(task, 0.45), 0.004),
    ],
)
def test_it_leads_the_rules_that_have_the_wrong_model(task, rival, lead):
    ours, theirs = (evaluate(each, task, steps=600_000) for each in (Planner(task), rival(task)))
    assert (ours - theirs).low > lead


def test_on_the_papers_model_it_is_optimal():
    assert evaluate(Planner("paper-3"), "paper-3").gain.value == pytest.approx(0.598041, abs=1e-6)


def test_where_no_switch_pays_it_stays():
    problem = Problem(holding="weibull", shape=3, switch_cost=2.0, dt=0.2)
    assert evaluate(Planner(problem), problem).gain == (0.4, 0)


def test_with_a_trace_it_plans_on_the_fitted_model():
    trace = Trace(markov_states(6_000, [0.5] * 8, np.linspace(0.02, 0.1, 8)))
    problem = Problem(trace=trace, switch_cost=0.2)
    assert evaluate(roughly_planned(problem), problem).gain.low > 0.8


@pytest.mark.parametrize("clock", [{"dt": 0.2}, {"continuous": True}])
def test_it_plays_one_environment_as_it_plays_a_batch_and_forgets_between_episodes(clock):
    problem = Problem(n_channels=2, availability_spread=0.2, **clock)
    planner, single = roughly_planned(problem), gym.make(PARTIAL, **problem.keywords())
    batch = gym.make_vec(PARTIAL, 2, **problem.keywords())
    state = None
    for seed in (1, 5):
        (observation, _), (observations, _) = single.reset(seed=seed), batch.reset(seed=seed)
        batch_state = None
        for step in range(150):
            action, state = planner.predict(observation, state, np.array([step == 0]))
            actions, batch_state = planner.predict(observations, batch_state)
            observation, observations = single.step(action)[0], batch.step(actions)[0]
            assert np.array_equal(observation, observations[0])


def test_a_seed_gives_one_plan_on_any_number_of_cores(monkeypatch):
    problem, plans = Problem(n_channels=2, availability_spread=0.1, dt=0.2), []
    for cores in (1, 2):
        monkeypatch.setattr(parallel, "cores", lambda cores=cores: cores)
        with effort.at(0.035):
            plans.append(search(problem, 0))
    assert np.count_nonzero(plans[0]) > 5  # so the search went on from the scan's rule
    assert np.array_equal(*plans)


def test_playing_it_without_its_state_is_pointed_out():
    problem = Problem(n_channels=2, availability_spread=0.2, dt=0.2)
    env = gym.make(PARTIAL, **problem.keywords())
    env.reset(seed=0)
    with pytest.warns(UserWarning, match="pass the state"):
        roughly_planned(problem).predict(env.step(0)[0])
