"""The best gain with a window of the last steps."""

import numpy as np
import pytest
from support import assert_within, endless

from channel_gym import GilbertElliott, HiddenMarkov, Problem
from channel_gym.benchmark import window
from channel_gym.evaluation import Estimate, Reference, window_curve
from channel_gym.solvers.window_tables import best_window_tables

pytestmark = pytest.mark.slow


def gains(curve):
    return [Estimate(row.gain, row.high - row.gain) for row in curve.itertuples()]


# The scores of rules that were written separately. Ours may be better.
@pytest.mark.parametrize(
    ("task", "known"),
    [
        ("recall-64", {8: 0.10, 32: 0.62, 128: 0.99}),
        ("timer-20", {4: 0.65, 16: 0.90}),
        ("order-8", {24: 0.99}),
    ],
)
def test_a_curve_reaches_what_other_rules_score_and_stays_below_the_optimum(task, known):
    reference, curve = Reference.of(task), window_curve(task, [*known, 1])
    assert curve["window"].tolist() == [1, *known]
    floor, *others = gains(curve)
    assert floor == pytest.approx((reference.floor, 0), abs=1e-6)
    for gain, score in zip(others, known.values(), strict=True):
        assert reference.score(gain.high) > score - 0.05
        assert gain.value - 2 * gain.halfwidth <= reference.upper


def test_a_table_of_chances_earns_what_its_chain_says(full_effort):
    jammer = HiddenMarkov(np.roll(np.eye(3), 1, axis=1), 0.9 - 0.8 * np.eye(3), switch_cost=0.1)
    exact, table = best_window_tables(Problem.of(jammer), 2)[2]
    assert exact > 0.83  # a separate search found 0.835, and the floor is 0.787
    assert window_curve(jammer, [2])["gain"].item() == exact
    env, generator = endless(jammer, 500), np.random.default_rng(0)
    env.reset(seed=0)
    windows, rewards = np.zeros(500, int), []
    for _ in range(700):
        actions = (generator.random((500, 1)) > table.cumsum(axis=1)[windows, :-1]).sum(axis=1)
        rewards.append(env.step(actions)[1])
        windows = (6 * windows + 2 * actions + (rewards[-1] > 0.5)) % 36
    assert_within(Estimate.of(np.mean(rewards[200:], axis=0)), exact)


def test_where_the_last_outcome_says_all_no_window_adds_anything():
    # With two such channels it is optimal to leave after each failure. Their states are then a
    # chain of four, written with the channel in use first.
    one = np.array([[0.8, 0.2], [0.3, 0.7]])
    chain = np.kron(one, one)[[0, 2, 2, 3]]
    exact = np.linalg.matrix_power(chain, 200)[0, 2:].sum()
    first, longer = gains(window_curve(GilbertElliott(2, 0.2, 0.7), [1, 6]))
    assert first.value == pytest.approx(exact, abs=1e-6)
    assert_within(Estimate(longer.value, longer.halfwidth + 1e-6), exact)


@pytest.mark.parametrize(
    ("task", "settings"),
    [
        ("timer-20", {"coin": 0.3, "gap": 0.5}),
        ("recall-64", {}),
        ("order-8", {"links": True}),
    ],
)
def test_a_rule_acts_on_its_window_alone(task, settings):
    problem, length, copies = Problem.of(task), 6, 200
    policy = window.WindowPolicy(
        window._Planner.of(problem, 0), window.Settings(length, **settings)
    )
    env, generator = endless(problem, copies), np.random.default_rng(0)
    env.reset(seed=0)
    seen = [env.step(generator.integers(3, size=copies))[0] for _ in range(20)]

    def last_actions(shared):
        """Each copy's history before its `shared` last steps is replaced by its neighbour's."""
        state = None
        for t, observations in enumerate(seen):
            shift = int(t < len(seen) - shared)
            actions, state = policy.predict(np.roll(observations, shift, axis=0), state)
        return actions

    assert np.array_equal(last_actions(length), last_actions(len(seen)))
    assert not np.array_equal(last_actions(1), last_actions(len(seen)))


@pytest.mark.parametrize(
    ("problem", "windows", "message"),
    [
        ("order-3", 8, r"as in \[4, 16, 64\], not 8"),
        ("order-3", [], "1 to 100"),
        ("order-3", [0], "from 1 to 4,096"),
        ("order-3", [2.5], "2.5"),
        (GilbertElliott(4, 0.1, 0.8, n_used=2), [4], "window_curve"),
        ("regular", [4], "window_curve uses"),
    ],
)
def test_bad_input_is_refused(problem, windows, message):
    with pytest.raises((ValueError, TypeError), match=message):
        window_curve(problem, windows)
