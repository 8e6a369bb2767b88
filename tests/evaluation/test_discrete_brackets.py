import json
from itertools import product

import numpy as np
import pytest
from discrete_models import HIDDEN_ORDER, UNEQUAL, written_out
from support import assert_within

from channel_gym import GilbertElliott, HiddenMarkov, Hopping
from channel_gym.evaluation import (
    best_possible,
    compare,
    hindsight_bound,
    plot_comparison,
    plot_switching_regions,
)

pytestmark = pytest.mark.slow


def test_a_comparison_has_every_baseline_below_the_bound():
    comparison = compare(UNEQUAL, steps=300_000, seconds=0.01)
    rows = {row["policy"]: row for row in json.loads(json.dumps(comparison.to_json()))["rows"]}
    expected = {"call-gapping", "cool-off", "myopic", "whittle", "best-fixed", "planner"}
    assert expected <= rows.keys()
    assert rows["best-fixed"]["gain"] == pytest.approx(0.1 + 0.8 * 0.6)
    for name in expected:
        assert rows[name]["gain"] - 2 * rows[name]["halfwidth"] <= rows["upper-bound"]["gain"]
    assert comparison.regret("planner").value < 0.003 < comparison.regret("cool-off").low
    assert "3 Gilbert–Elliott channels" in str(comparison)
    assert plot_comparison(comparison).axes
    with pytest.raises(ValueError, match="a switching region needs"):
        plot_switching_regions(comparison.baselines, UNEQUAL)


def test_a_hidden_order_is_bounded_by_the_known_one():
    optimum = best_possible(HIDDEN_ORDER)
    assert optimum.guaranteed
    assert optimum.upper == pytest.approx(0.9, abs=1e-6)
    assert optimum.gain == pytest.approx(0.9, abs=2 * (optimum.gain - optimum.lower))


def test_many_channels_get_whittles_bound():
    """With so many, a fresh channel is always at hand, and is good half the time."""
    optimum = best_possible(GilbertElliott(40, 0.2, 0.8, success=(0, 1 - 1e-9)))
    assert "Whittle" in optimum.method
    assert optimum.upper == pytest.approx(0.5 / (0.5 + 0.2), abs=1e-3)
    assert optimum.upper - optimum.lower < 0.003


def test_past_the_limits_the_bracket_is_wide_and_says_why():
    optimum = best_possible(Hopping(65, 0.9, success=(0.1, 0.9)))
    assert "up to 64 hidden states" in optimum.method
    assert 0.2 < optimum.lower < optimum.upper == pytest.approx(0.82)


def test_a_model_that_is_too_large_to_simulate_still_has_a_bracket():
    optimum = best_possible(Hopping(5_000, 0.9))
    assert (optimum.lower, optimum.upper) == pytest.approx((1 / 5_000, 0.9))
    assert "too large to simulate" in optimum.method


def test_hindsight_knows_the_states_and_not_the_outcomes():
    success = [[0.8, 0.2], [0.2, 0.8]]
    for cost, best in ((0.1, 0.7), (0.5, 0.5)):
        model = HiddenMarkov([[0, 1], [1, 0]], success, switch_cost=cost)
        assert hindsight_bound(model, steps=50_000).gain.value == pytest.approx(best, abs=0.003)
    free = GilbertElliott(2, 0.2, 0.8, success=(0.2, 0.7))
    mean_best = np.mean([max(each) for each in product(free.success, repeat=2)])
    assert_within(hindsight_bound(free, steps=200_000).gain, mean_best)


def test_one_model_has_one_bound_however_it_is_written():
    model = GilbertElliott(2, (0.001, 0.3), (0.999, 0.7), success=(0.1, 0.9), switch_cost=0.3)
    own, as_chain = best_possible(model), best_possible(written_out(model))
    assert own.upper == pytest.approx(as_chain.upper, abs=1e-4)


def test_a_bracket_that_has_closed_is_a_solution():
    optimum = best_possible(Hopping(3, 0.9))
    assert optimum.solved
    assert optimum.gain == pytest.approx(0.9, abs=1e-6)
