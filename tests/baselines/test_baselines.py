import math

import gymnasium as gym
import numpy as np
import pytest
from support import PARTIAL_EVENT, assert_earns, assert_within, endless, played_gain

from channel_gym import ChannelModel, Problem, theory
from channel_gym._utils import parallel
from channel_gym.baselines import (
    Adaptive,
    BeliefThreshold,
    BestFixed,
    CallGapping,
    CoolOff,
    NeverSwitch,
    Random,
    SwitchToGood,
    WhittleIndex,
)
from channel_gym.evaluation import evaluate

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("n", [2, 5, 20])
def test_theorem_1(n):
    problem = Problem(n_channels=n, observation="full", continuous=True)
    expected = 1 - 0.6**n - 0.04 * (0.6 - 0.6**n) / 0.4
    assert_earns(SwitchToGood(problem), problem, expected)
    assert theory.full_observation_gain(problem.model) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("n", "tau", "gain"),
    [(2, 0.361591, 0.516702), (3, 0.15944, 0.596449), (8, 0.02335, 0.776494), (math.inf, 0, 0.85)],
)
def test_call_gapping_earns_its_formula(n, tau, gain):
    problem = Problem(n_channels=n, continuous=True)
    assert_earns(CallGapping(problem, tau), problem, gain)
    if n in (2, math.inf):
        assert_earns(CoolOff(problem, tau), problem, gain)


@pytest.mark.parametrize("cost", [0, 0.39, 0.4, 0.41, 3])
def test_whittle_acts_as_pi_star(cost):
    problem = Problem(n_channels=4, switch_cost=cost, observation="full")
    states = np.array([[*(k >> np.arange(4) & 1), *row] for k in range(16) for row in np.eye(4)])
    pi_star = SwitchToGood(problem) if cost < 0.4 else NeverSwitch(problem)
    assert (WhittleIndex(problem).predict(states)[0] == pi_star.predict(states)[0]).all()


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize(
    ("kind", "n", "threshold"), [(CoolOff, 3, 0.35), (CoolOff, 8, 0.3), (CallGapping, 24, 0.02)]
)
def test_the_simulator_agrees_with_the_environment(kind, n, threshold, continuous):
    problem = Problem(n_channels=n, continuous=continuous)
    policy = kind(problem, threshold)
    assert_earns(policy, problem, policy.simulate(2_000_000).gain(0.04).value)


@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("n", [2, 7, math.inf])
def test_the_simulator_agrees_with_the_formula(n, continuous):
    policy = CallGapping(Problem(n_channels=n, availability=0.3, continuous=continuous), 0.1)
    simulated, exact = policy.simulate(3_000_000), policy.closed_form()
    for ours, theirs in zip(simulated, exact, strict=True):
        assert abs(ours.mean() - theirs[0]) <= 4 * ours.std() / math.sqrt(len(ours)) + 1e-9


def test_the_simulator_does_not_depend_on_the_number_of_threads(monkeypatch):
    policy, results = CoolOff("paper-3", 0.35), []
    for threads in (1, 5):
        monkeypatch.setattr(parallel, "cores", lambda n=threads: n)
        results.append(policy.simulate(500_000))
    assert np.array_equal(*results)


@pytest.mark.parametrize("n", [2, 3, 4])
def test_tuning_finds_the_best_number_of_slots(n):
    assert CoolOff(Problem(n_channels=n)).threshold == pytest.approx(0.35)


def test_tuning_follows_the_clock():
    assert CallGapping(Problem(dt=0.2)).threshold == pytest.approx(0.2)
    gain = CoolOff(Problem(continuous=True)).simulate().gain(0.04)
    assert gain.value == pytest.approx(0.6048, abs=2 * gain.halfwidth + 5e-5)


@pytest.mark.parametrize(("n", "cost", "sigma"), [(4, 2e-6, 2e-3), (50, 1e-12, 4e-4)])
def test_cheap_switches_get_a_rest_near_the_root_of_twice_the_cost(n, cost, sigma):
    """Simulation alone cannot tell such rests apart. The second is the shortest that is allowed."""
    problem = Problem(n_channels=n, switch_cost=cost, continuous=True)
    assert CoolOff(problem).threshold == pytest.approx(sigma, rel=0.011)


@pytest.mark.parametrize("kind", [CallGapping, CoolOff])
@pytest.mark.parametrize(
    "keywords",
    [{"switch_cost": 0.16}, {"n_channels": 1}, {"switch_cost": 2, "speed": 2, "dt": 0.5}],
)
def test_tuning_falls_back_to_never_switching(kind, keywords):
    problem = Problem(**keywords)
    policy = kind(problem)
    assert policy.threshold == math.inf
    assert evaluate(policy, problem, steps=10_000, exact=False).switch_rate.value == 0


@pytest.mark.parametrize("continuous", [False, True])
def test_free_switches_get_a_threshold_that_can_be_played(continuous):
    problem = Problem(switch_cost=0, continuous=continuous)
    assert CallGapping(problem).threshold == pytest.approx(4e-4 if continuous else 0.05)
    assert CoolOff(problem).simulate(2_000_000).gain(0).value > (0.77 if continuous else 0.72)


@pytest.mark.parametrize(
    ("kind", "threshold", "keywords"),
    [
        (CallGapping, 0.1 + 1e-9, {}),
        (CallGapping, 1 / 3, {"n_channels": 2}),
        (CoolOff, 1 / 3, {}),
        (CoolOff, 3.9, {}),
        (CoolOff, 0.7, {"holding": "gamma", "shape": 2}),
        (BeliefThreshold, 0.23, {"availability": (0.3, 0.4, 0.5)}),
        (Adaptive, 1.0, {"availability_spread": 0.2}),
    ],
)
def test_timers_survive_rounding(kind, threshold, keywords):
    env = gym.make_vec(PARTIAL_EVENT, 200, **keywords)
    policy, (observations, _), state, holds = kind(env, threshold), env.reset(seed=0), None, []
    for _ in range(300):
        actions, state = policy.predict(observations, state)
        observations, *_ = env.step(actions)
        holds.append(actions["hold"])
    holds = np.array(holds)
    assert ((holds > 0) & (holds < 1e-6)).sum() <= 1  # a flip may land there by chance
    assert ((holds > 0) & (holds < 1)).sum() > 1_000


@pytest.mark.parametrize("continuous", [False, True])
def test_a_belief_threshold_is_cool_off_on_equal_channels(continuous):
    problem = Problem(continuous=continuous)
    # In slots, the margin compares beliefs a slot ahead, and lies between two slots' values.
    margin = np.diff(problem.model.belief([problem.dt, 0.35 + problem.dt / 2], 0))[0]
    gains = [
        played_gain(p, problem, 50)[0]
        for p in (CoolOff(problem, 0.35), BeliefThreshold(problem, margin))
    ]
    assert gains[0] == pytest.approx(gains[1], abs=1e-4)


def test_the_best_fixed_channel_earns_its_availability():
    problem = Problem(availability=(0.3, 0.7, 0.5))
    assert_earns(BestFixed(problem), problem, 0.7, copies=2_000)


@pytest.mark.parametrize("truth", [0.15, 0.7])
def test_the_adaptive_policy_finds_the_availability(truth):
    policy, env = (
        Adaptive("unknown", 1.0),
        endless(Problem(availability=truth, availability_spread=1e-9), 200),
    )
    (observations, _), state = env.reset(seed=0), None
    for _ in range(4_000):
        actions, state = policy.predict(observations, state)
        observations, *_ = env.step(actions)
    assert policy.estimate(state).mean() == pytest.approx(truth, abs=0.015)
    _, state = policy.predict(observations, state, np.ones(200, bool))
    assert policy.estimate(state) == pytest.approx(0.4, abs=0.005)


def test_adapting_beats_cool_off_when_the_availability_is_unknown():
    scores = [
        evaluate(p, "unknown", steps=500_000)
        for p in (Adaptive("unknown", 0.9), CoolOff("unknown", 1.1))
    ]
    assert (scores[0] - scores[1]).low > 0.01


def test_random_earns_its_closed_form():
    assert_within(
        evaluate(Random("paper-3"), "paper-3", steps=500_000).gain, 0.4 - 0.04 * (2 / 3) / 0.05
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: SwitchToGood("paper-3"), "needs full observation"),
        (lambda: CoolOff(Problem(observation="full")), "needs partial observation"),
        (
            lambda: WhittleIndex(Problem(observation="full", speed=2)),
            "needs full observation of the paper's",
        ),
        (lambda: CoolOff("paper-3", -1), "sigma must be"),
        (lambda: CallGapping("paper-3", math.nan), "tau must be"),
        (lambda: CallGapping(Problem(continuous=True), 0), "tau must be"),
        (lambda: CoolOff("paper-3", 0.3).predict(np.zeros(9)), "size 7"),
    ],
)
def test_misuse_is_explained(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_bare_model_stands_for_its_default_problem():
    assert CallGapping(ChannelModel(2), 0.3).problem == Problem(n_channels=2)
