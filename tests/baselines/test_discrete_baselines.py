from dataclasses import replace

import numpy as np
import pytest
from discrete_models import HIDDEN_ORDER, NOISY_HOPPING, UNEQUAL
from support import assert_earns, endless

from channel_gym import GilbertElliott, Hopping, Problem, baselines
from channel_gym._utils import limits
from channel_gym.baselines import CallGapping, CoolOff, Myopic, Planner, WhittleIndex
from channel_gym.baselines.coin import best_without_memory
from channel_gym.baselines.order_learner import OrderLearner
from channel_gym.evaluation import evaluate
from channel_gym.solvers import solve

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("kind", [Myopic, WhittleIndex, lambda model: CoolOff(model, 1)])
def test_moving_on_after_a_failure_earns_the_known_gain(kind):
    model = GilbertElliott(2, 0.2, 0.8)
    assert_earns(kind(model), model, 0.65, warm_up=20, time=200)


def test_myopic_on_the_papers_model_leaves_every_bad_channel():
    exact = evaluate(CallGapping("paper-2", 0.05), "paper-2").gain.value
    assert evaluate(Myopic("paper-2"), "paper-2").gain.value == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("kind", [CallGapping, CoolOff])
def test_the_timers_act_on_the_outcome(kind):
    env, policy = endless(UNEQUAL, 200), kind(UNEQUAL, 3)
    observations, _ = env.reset(seed=0)
    for _ in range(30):
        current, actions = observations[:, 3:6].argmax(axis=1), policy.predict(observations)[0]
        timer = observations[:, 6] if kind is CallGapping else observations[:, 7:10].max(axis=1)
        assert np.array_equal(actions != current, (observations[:, 10] == 0) & (timer >= 3))
        observations = env.step(actions)[0]


@pytest.mark.parametrize(("n", "p"), [(3, 0.9), (8, 0.9), (12, 0.9), (4, 1.0)])
def test_a_hidden_order_is_learnt(n, p):
    problem = Problem(Hopping(n, p, order="hidden"), episode_steps=60 * n * n)
    gain = evaluate(OrderLearner(problem, 0.0), problem, steps=500_000).gain
    # A few episodes are still searching when their scored part begins.
    assert -2 * gain.halfwidth < max(p, 1 - p) - gain.value < 2 * gain.halfwidth + 0.001


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Myopic("paper-8-event"), "continuous=True"),
        (lambda: WhittleIndex(NOISY_HOPPING), "Gilbert–Elliott"),
        (lambda: baselines.Adaptive(UNEQUAL), "Adaptive needs"),
        (lambda: baselines.Forgetting(UNEQUAL), "Forgetting needs"),
        (lambda: baselines.SwitchToGood(UNEQUAL), "full observation"),
        (lambda: CoolOff(UNEQUAL, 2).simulate(), "cover only"),
        (lambda: evaluate(CoolOff("paper-3"), UNEQUAL), "made for"),
    ],
)
def test_a_policy_refuses_a_model_that_it_would_misread(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        HIDDEN_ORDER,
        Hopping(5, 0.3, order="hidden"),
        Hopping(3, 0.7, order="hidden", switch_cost=0.2),
    ],
)
def test_the_planner_earns_what_it_would_if_it_were_told_the_order(model):
    told = solve(replace(model, order=None))
    gain = evaluate(Planner(model), model, steps=400_000).gain
    assert told.lower - 2 * gain.halfwidth - 0.002 < gain.value < told.upper + 2 * gain.halfwidth


@pytest.mark.slow
@pytest.mark.parametrize(
    ("limit", "model"),
    [
        ("EXACT_ORDER", Hopping(3, 0.004, order="hidden")),
        ("EXACT_ORDER", Hopping(3, 0.6, order="hidden", success=(0.35, 0.65), switch_cost=0.1)),
        ("LEARNT_ORDER", Hopping(3, 0.85, order="hidden")),
    ],
)
def test_past_a_filters_limit_the_planner_keeps_to_the_floor(monkeypatch, limit, model):
    monkeypatch.setattr(limits, limit, 2)  # the floor of many channels takes a minute to find
    problem = Problem(model, episode_steps=1_000)
    floor = evaluate(best_without_memory(problem, 1), problem, steps=1_000_000)
    lead = evaluate(Planner(problem), problem, steps=1_000_000) - floor
    assert lead.value >= -2 * lead.halfwidth


def test_the_tuned_margin_finds_a_narrow_step():
    model = GilbertElliott(2, 0.1, 0.8, switch_cost=0.1)
    tuned = evaluate(baselines.BeliefThreshold(model), model, steps=500_000)
    by_hand = evaluate(baselines.BeliefThreshold(model, 0.1), model, steps=500_000)
    assert (tuned - by_hand).value > -0.001  # the step below earns 0.005 less
