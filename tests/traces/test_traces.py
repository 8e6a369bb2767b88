import gymnasium as gym
import numpy as np
import pytest
from support import PARTIAL, markov_states

from channel_gym import Problem, Trace
from channel_gym.baselines import BestFixed, CallGapping, CoolOff, NeverSwitch
from channel_gym.evaluation import compare, evaluate
from channel_gym.solvers import solve
from channel_gym.traces import fit

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("uneven", [False, True])
def test_fit_recovers_the_parameters_as_often_as_it_claims(uneven):
    gamma, recovery = np.tile([0.2, 0.5, 0.8], 50), np.tile([0.05, 0.2, 0.1], 50)
    gaps = np.random.default_rng(1).uniform(0.3, 3, 4_000) if uneven else np.ones(4_000)
    trace = Trace(markov_states(4_000, gamma, recovery, gaps=gaps), np.cumsum(gaps) - gaps)
    fits, per_row = fit(trace), recovery * trace.row_length
    truths = {
        "availability": gamma,
        "recovery_rate": per_row,
        "failure_rate": per_row * (1 / gamma - 1),
    }
    least = 0.95 - 4 * np.sqrt(0.95 * 0.05 / 150)
    for name, truth in truths.items():
        low, high = np.transpose([getattr(each, f"{name}_interval") for each in fits])
        assert np.mean((low <= truth) & (truth <= high)) > least
        assert np.median(high / low) < 1.5
    assert np.mean([each.verdict == "markov" for each in fits]) > 0.95


def test_fit_names_the_channels_that_the_chain_does_not_describe():
    rows, generator = np.arange(3_000), np.random.default_rng(0)
    columns = {
        "constant": rows >= 0,
        "few changes": rows > 1_000,
        "memoryless": generator.random(3_000) < 0.3,
        "not markov": rows // 10 % 2,
    }
    fits = fit(Trace(np.column_stack(list(columns.values()))))
    assert [each.verdict for each in fits] == list(columns)
    assert fits[0].recovery_rate is fits[2].recovery_rate is None


def test_a_channel_that_older_rows_predict_is_not_called_memoryless():
    rows, generator = np.arange(20_000), np.random.default_rng(0)
    regimes = np.cumsum(generator.random(len(rows)) < 0.002) % 2
    columns = [rows // 2 % 2, generator.random(len(rows)) < 0.35 + 0.3 * regimes]
    assert [each.verdict for each in fit(Trace(np.column_stack(columns)))] == ["not markov"] * 2


@pytest.mark.parametrize("gamma", [0.05, 0.5])
def test_the_test_of_the_chain_holds_its_level(gamma):
    fits = fit(Trace(markov_states(2_000, [gamma] * 800, [0.1 * gamma] * 800)))
    p_values = np.array([each.p_value for each in fits if each.p_value is not None])
    assert np.mean(p_values < 0.01) < 0.01 + 3 * np.sqrt(0.01 / len(p_values))
    assert np.mean(p_values < 0.5) > 0.1  # it is cautious, and not blind


def test_a_replay_pays_each_row_for_its_length_and_shows_it_only_afterwards():
    states, gaps = markov_states(60, [0.5, 0.5], [0.4, 0.4]), np.tile([2.0, 2.0, 6.0], 20)
    env = gym.make(PARTIAL, trace=Trace(states, np.cumsum(gaps) - gaps), part="all", switch_cost=0)
    env.reset(seed=0, options={"start_row": 0})
    for row in range(59):
        observation, reward, _, ended, info = env.step(row % 2)
        assert (info["duration"], reward) == (gaps[row] / 2, states[row, row % 2] * gaps[row] / 2)
        assert observation[row % 2] == states[row, row % 2]
        assert not ended
    assert env.step(0)[3]


def test_nothing_in_the_later_part_reaches_training_or_tuning():
    states = markov_states(600, [0.4] * 3, [0.05] * 3)
    changed = np.vstack([states[:420], 1 - states[420:]])
    problems = [Problem(trace=Trace(each), switch_cost=0.5) for each in (states, changed)]
    assert problems[0].model == problems[1].model
    assert CoolOff(problems[0]).threshold == CoolOff(problems[1]).threshold < np.inf
    envs = [gym.make_vec(PARTIAL, 20, **problem.keywords()) for problem in problems]
    for env in envs:
        env.reset(seed=0)
    for actions in np.random.default_rng(0).integers(3, size=(900, 20)):
        ours, theirs = (env.step(actions) for env in envs)
        assert np.array_equal(ours[0], theirs[0])
        assert np.array_equal(ours[1], theirs[1])


def test_intervals_cover_when_the_best_channel_is_slow():
    gamma, covered = np.array([0.5, 0.5, 0.8]), []
    for seed in range(60):
        problem = Problem(trace=Trace(markov_states(1_500, gamma, [0.3, 0.3, 0.008], seed)))
        policy = BestFixed(problem)
        gain = evaluate(policy, problem).gain
        covered.append(gain.low <= gamma[policy.channel] <= gain.high)
    assert np.mean(covered) > 0.9


def test_a_lead_covers_when_channels_are_too_slow_to_part_the_policies():
    """The truth is from a trace of the same channels that is 400 times as long."""

    def lead(rows, seed):
        states = markov_states(rows, [0.4] * 3, [0.004] * 3, seed)
        problem = Problem(trace=Trace(states), switch_cost=0.5)
        return evaluate(CallGapping(problem, 2), problem) - evaluate(NeverSwitch(problem), problem)

    truth, leads = lead(200_000, seed=100).value, [lead(500, seed) for seed in range(60)]
    assert sum(each.value == 0 for each in leads) >= 5  # the two acted alike throughout
    assert np.mean([each.low <= truth <= each.high for each in leads]) > 0.9


def test_a_switching_policy_allows_for_a_slow_channel_that_it_hardly_used():
    """The truth is from a trace of the same channels that is 400 times as long."""

    def gain(rows, seed):
        states = markov_states(rows, [0.6, 0.5, 0.5], [0.004, 0.3, 0.3], seed)
        problem = Problem(trace=Trace(states), switch_cost=0.5)
        return evaluate(CoolOff(problem, 3), problem).gain

    truth, gains = gain(200_000, seed=100).value, [gain(500, seed) for seed in range(60)]
    assert np.mean([each.low <= truth <= each.high for each in gains]) > 0.9


def test_evaluation_scores_each_later_row_once_and_respects_a_short_trace():
    states = markov_states(20_000, [0.3, 0.6], [0.03, 0.06])
    problems = [Problem(trace=Trace(states[:rows])) for rows in (20_000, 500)]
    long, short = (evaluate(BestFixed(problem), problem).gain for problem in problems)
    assert long.value == pytest.approx(states[14_000:, 1].mean())
    assert long.halfwidth == pytest.approx(2 * np.sqrt(0.24 * 20 / 6_000), rel=0.5)
    assert short.halfwidth > 3 * long.halfwidth
    always_good = Problem(trace=Trace(np.ones((100, 2))))
    gain = evaluate(BestFixed(always_good), always_good).gain
    assert (gain.low, gain.value, gain.high) == pytest.approx((0.5, 1, 1))


def test_advice_is_to_switch_only_where_that_pays(monkeypatch):
    monkeypatch.setattr("channel_gym.baselines.tuning.ROUNDS", (1,))
    sticky = compare(
        Problem(trace=Trace(markov_states(4_000, [0.5] * 3, [0.05] * 3)), switch_cost=0.3)
    )
    assert str(sticky).startswith("Advice: when bad, go to")
    assert all(sticky.regret(name).value > 0 for name in sticky.scores)
    memoryless = compare(Problem(trace=Trace(markov_states(2_000, [0.3, 0.8, 0.5], [50] * 3))))
    assert str(memoryless).startswith("Advice: stay on channel '1'")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Trace(np.ones((5, 2))), "rows"),
        (lambda: Trace(np.ones(50)), "table"),
        (lambda: Trace(np.full((50, 2), 7)), "give a threshold"),
        (lambda: Trace(np.full((50, 2), np.nan), threshold=1), "finite"),
        (lambda: Trace(np.ones((50, 2)), np.zeros(50)), "increase"),
        (
            lambda: Problem(trace=Trace(np.ones((50, 2))), availability=0.3),
            "leave out availability",
        ),
        (lambda: Problem(trace=Trace(np.ones((50, 2))), dt=0.05), "dt"),
        (lambda: solve(Problem(trace=Trace(np.ones((50, 2))))), "not a trace"),
    ],
)
def test_misuse_is_explained(build, message):
    with pytest.raises(ValueError, match=message):
        build()
