import io
import itertools
import json

import gymnasium as gym
import numpy as np
import pytest
from support import PARTIAL, assert_within

from channel_gym import Problem, Trace, theory
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.baselines import CallGapping, CoolOff, NeverSwitch
from channel_gym.evaluation import (
    compare,
    evaluate,
    hindsight_bound,
    plot_comparison,
    plot_switching_regions,
)

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("continuous", [False, True])
def test_intervals_cover_the_truth_as_often_as_they_claim(continuous):
    """Intervals that were 20% too narrow would put the spread at 1.25, five errors from 1."""
    problem, runs = Problem(continuous=continuous), 200
    policies = [CallGapping(problem, tau) for tau in (0.15, 0.3)]
    first, second = (theory.call_gapping_gain(problem.model, t, problem.dt) for t in (0.15, 0.3))
    errors = []
    for seed in range(runs):
        a, b = (evaluate(each, problem, seed=seed, steps=100_000, exact=False) for each in policies)
        estimates = [(a.gain, first), (a - b, first - second)]
        errors.append([(each.value - truth) / (each.halfwidth / 2) for each, truth in estimates])
    assert np.abs(np.mean(errors, axis=0)).max() < 4 / np.sqrt(runs)
    assert np.abs(np.std(errors, axis=0) - 1).max() < 3.5 / np.sqrt(2 * runs)


@pytest.mark.parametrize("gamma", [0.99, 0.999, 0.999999])
def test_intervals_cover_where_flips_are_rare(gamma):
    problem = Problem(availability=gamma, dt=0.5)
    policy = NeverSwitch(problem)
    gains = [evaluate(policy, problem, seed=k, steps=1, exact=False).gain for k in range(60)]
    assert np.mean([gain.low <= gamma <= gain.high for gain in gains]) > 0.9
    assert abs(np.mean([gain.value for gain in gains]) - gamma) < 0.003
    assert max(gain.halfwidth for gain in gains) < 0.08


def test_intervals_cover_where_paths_seldom_end_on_a_good_channel():
    problem = Problem(availability=0.001, switch_cost=2.5e-7)
    policy, truth = CallGapping(problem, 0.3), theory.call_gapping_gain(problem.model, 0.3, 0.05)
    gains = [evaluate(policy, problem, seed=k, steps=60_000, exact=False).gain for k in range(40)]
    assert np.mean([gain.low <= truth <= gain.high for gain in gains]) > 0.9
    assert max(gain.halfwidth for gain in gains) < 1e-5


def test_how_long_a_policy_holds_does_not_change_the_score_of_an_episode():
    problem = Problem.from_task("unknown", continuous=True)

    class Stay:
        def __init__(self, *holds):
            self.holds = holds

        def predict(self, observation, **_):
            holds = np.where(observation[:, :1] == 1, *self.holds)
            return {"channel": np.zeros(len(holds), int), "hold": holds}, None

    first, second = (evaluate(Stay(*each), problem, steps=1) for each in ((1, 0.1), (0.1, 1)))
    assert (first - second).value == pytest.approx(0, abs=1e-9)


def test_good_time_and_switch_rate_agree_with_the_exact_ones():
    policy = CoolOff("paper-3", 0.35)
    exact, simulated = (
        evaluate(policy, "paper-3", steps=2_000_000, exact=e) for e in (True, False)
    )
    assert (exact.method, exact.gain.halfwidth, simulated.method) == ("exact", 0, "simulated")
    assert_within(simulated.good_time, exact.good_time.value)
    assert_within(simulated.switch_rate, exact.switch_rate.value)


def test_the_start_of_an_episode_is_not_scored():
    class BusyAtFirst:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            assert episode_start.all() == (state is None)
            steps = 0 if state is None else state + 1
            return np.full(len(observation), min(steps, 50) % 3), steps

    score = evaluate(BusyAtFirst(), gym.make(PARTIAL), steps=200_000)
    assert score.switch_rate.value == 0
    assert_within(score.gain, 0.4)


def test_pairing_narrows_a_difference():
    a, b = (
        evaluate(CoolOff("heavy-tailed", s), "heavy-tailed", steps=300_000) for s in (0.4, 0.45)
    )
    assert (a - b).halfwidth < a.gain.halfwidth / 3
    with pytest.raises(ValueError, match="same problem, seed and steps"):
        a - evaluate(CoolOff("heavy-tailed", 0.4), "heavy-tailed", seed=1, steps=300_000)


def test_the_interval_of_several_policies_is_students():
    score = evaluate([CallGapping("paper-3", tau) for tau in (0.1, 0.15, 0.3)], "paper-3")
    gains = [gain.value for gain in score.gains]
    assert score.method == "exact per seed"
    assert score.gain == pytest.approx((np.mean(gains), 4.302653 * np.std(gains, ddof=1) / 3**0.5))


def test_purposes_and_seeds_share_no_paths():
    seeds = [s for seed in (0, 1) for purpose in Purpose for s in derive_seeds(seed, purpose, 500)]
    env = gym.make_vec(PARTIAL, len(seeds), dt=10)
    env.reset(seed=seeds)
    assert len(
        set(env.step(np.zeros(len(seeds), int))[1] + env.step(np.zeros(len(seeds), int))[1] * 3)
    ) == len(seeds)


def test_a_policy_that_stops_the_clock_is_refused():
    class Looker:
        def predict(self, observation, **_):
            return {
                "channel": np.zeros(len(observation), int),
                "hold": np.zeros((len(observation), 1)),
            }, None

    with pytest.raises(ValueError, match="longer hold"):
        evaluate(Looker(), Problem(continuous=True), steps=1)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"n_channels": 4}, "n_channels 3, not 4"),
        ({"continuous": True}, "slotted, not continuous"),
        ({"observation": "full"}, "partial, not full"),
    ],
)
def test_a_policy_for_another_problem_is_refused(other, message):
    with pytest.raises(ValueError, match=message):
        evaluate(NeverSwitch("paper-3"), Problem(**other))


def test_hindsight_is_the_best_of_all_schedules():
    states = np.random.default_rng(0).integers(2, size=(80, 3))
    best = sum(
        max(
            block[range(6), plan].sum() - 0.7 * np.count_nonzero(np.diff(plan))
            for plan in itertools.product(range(3), repeat=6)
        )
        for block in states[56:].reshape(4, 6, 3)
    )
    assert hindsight_bound(
        Problem(trace=Trace(states), switch_cost=0.7)
    ).gain.value == pytest.approx(best / 24)


def test_hindsight_with_free_switches_finds_every_good_moment():
    assert_within(
        hindsight_bound(Problem(switch_cost=0, holding="weibull", shape=3), steps=500_000).gain,
        1 - 0.6**3,
    )


def test_a_comparison_reports_regret_and_keeps_names_as_text():
    name = "[bold]$\\x{$ \x1b[2J"
    comparison = compare("paper-3", {name: CoolOff("paper-3", 0.2)}, steps=100_000)
    rows = {row["policy"]: row for row in json.loads(json.dumps(comparison.to_json()))["rows"]}
    assert list(rows) == ["random", "never-switch", "call-gapping", "cool-off", name, "optimal"]
    assert rows["cool-off"]["regret"] == pytest.approx(
        {"value": 0.598041 - 0.597963, "halfwidth": 0}, abs=1e-6
    )
    assert rows["cool-off"]["versus"]["call-gapping"]["value"] == pytest.approx(
        0.597963 - 0.591722, abs=1e-6
    )
    assert "[bold]$\\x{$ \\x1b[2J" in str(comparison)
    figure = plot_comparison(comparison, {name: [[[10, 0.4, 0], [20, 0.5, 0]]]})
    figure.savefig(io.BytesIO())
    assert any(label.get_text().startswith("[bold]$") for label in figure.axes[1].get_yticklabels())


def test_a_built_in_row_cannot_be_shadowed():
    with pytest.raises(ValueError, match="built-in"):
        compare("paper-2", {"optimal": NeverSwitch("paper-2")})


@pytest.mark.parametrize("continuous", [False, True])
def test_the_switching_regions_have_the_areas_of_the_rules(continuous):
    problem = Problem(continuous=continuous)
    figure = plot_switching_regions(
        {"a": CoolOff(problem, 0.35), "b": CallGapping(problem, 0.35)}, problem
    )
    waiting = 1 - np.exp(-(0.35 - problem.dt / 2) / 0.4)
    staying = [np.mean(axes.images[0].get_array() == 0) for axes in figure.axes]
    assert staying == pytest.approx([waiting**2, 1 - (1 - waiting) ** 2], abs=0.01)
