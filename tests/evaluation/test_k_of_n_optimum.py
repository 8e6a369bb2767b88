"""Gains, bounds, indices and regrets for K of n channels, and for channels with rates."""

import io
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_within

from channel_gym import GilbertElliott, Hopping, Problem
from channel_gym._utils import effort
from channel_gym.baselines import (
    UCB,
    BeliefThreshold,
    BestFixed,
    CoolOff,
    Myopic,
    NeverSwitch,
    Thompson,
    WhittleIndex,
    tuned_baselines,
)
from channel_gym.evaluation import (
    Reference,
    benchmark,
    best_possible,
    compare,
    cumulative_regret,
    diagnose,
    evaluate,
    hindsight_bound,
    plot_cumulative_regret,
)
from channel_gym.solvers import one_arm_indices, solve, write_pomdp
from channel_gym.solvers.discrete.arms import index_table, whittle_bound

pytestmark = pytest.mark.slow

EIGHT = GilbertElliott(
    8, [0.2, 0.5, 0.8, 0.1, 0.6, 0.2, 0.3, 0.8], [0.4, 0.1, 0.3, 0.6, 0.2, 0.8, 0.7, 0.6], n_used=4
)
RATED = GilbertElliott(
    6,
    [0.1, 0.2, 0.05, 0.3, 0.1, 0.15],
    [0.8, 0.6, 0.9, 0.8, 0.7, 0.9],
    rates=[1, 2, 3, 1, 2.5, 1.5],
    n_used=2,
    switch_cost=0.3,
)
NOISY = GilbertElliott(16, 0.02, 0.97, success=(0.1, 0.9), n_used=4, switch_cost=0.25)


# From a separate implementation, whose simulated gains are good to about 0.006.
@pytest.mark.parametrize(
    ("model", "gains", "bound"),
    [
        (replace(EIGHT, switch_cost=0.2), (2.2, 2.126, 2.224), 2.2358),
        (RATED, (1.9, 2.146, 2.174), 2.2305),
        (NOISY, (1.68, 2.977, 2.991), 3.0531),
    ],
)
def test_the_gains_and_whittles_bound_are_the_known_ones(model, gains, bound):
    for kind, known in zip((BestFixed, Myopic, WhittleIndex), gains, strict=True):
        gain = evaluate(kind(model), model, steps=300_000).gain
        assert abs(gain.value - known) < 0.006 + 2 * gain.halfwidth < 0.03
    assert whittle_bound(Problem(model)).upper == pytest.approx(bound, abs=0.002)


def exact_optimum(model, oldest=9):
    """Without noise, a belief is given by the last state seen and its age, which is cut off."""
    n, (p01, p11) = model.width, model.good_next.T
    shares = model.good_shares[:, None, None]
    ages = (p11 - p01)[:, None, None] ** np.arange(1, oldest + 1)
    beliefs = (shares + (np.arange(2)[:, None] - shares) * ages).reshape(n, -1)
    older = np.arange(2 * oldest) + (np.arange(2 * oldest) % oldest < oldest - 1)
    subsets = list(combinations(range(n), model.n_used))
    entered = np.array([[len({*new} - {*old}) for new in subsets] for old in subsets])
    values = np.zeros((len(subsets), *[2 * oldest] * n))
    for _ in range(150):
        worths = []
        for subset, ahead in zip(subsets, values, strict=True):
            for i in range(n):
                good = beliefs[i].reshape([-1] + [1] * (n - 1 - i))
                after = ahead.take([0], i), ahead.take([oldest], i) + model.channel_rates[i]
                used = (1 - good) * after[0] + good * after[1]
                ahead = used if i in subset else ahead.take(older, i)
            worths.append(ahead)
        costs = model.switch_cost * entered.reshape(*entered.shape, *[1] * n)
        change = (np.array(worths) - costs).max(axis=1) - values
        values += 0.8 * change
    assert np.ptp(change) < 1e-4
    return change.mean()


@pytest.mark.parametrize(
    "model",
    [
        GilbertElliott(3, 0.2, 0.7, n_used=2, switch_cost=0.1),
        GilbertElliott(3, [0.2, 0.7, 0.3], [0.6, 0.3, 0.7], rates=[3, 2, 2], n_used=2),
        GilbertElliott(3, [0.2, 0.7, 0.3], [0.6, 0.3, 0.7], rates=[3, 2, 2], switch_cost=0.2),
    ],
)
def test_on_few_channels_the_bracket_closes_on_the_optimum(model):
    found, optimum = best_possible(model), exact_optimum(model)
    assert found.guaranteed
    assert optimum - 1e-4 < found.upper < optimum + 1e-3
    assert optimum - 0.01 < found.lower < optimum + 1e-3


@st.composite
def small_models(draw):
    n, chances = draw(st.integers(2, 4)), st.floats(0.05, 0.95)

    def each(values):
        return draw(st.lists(values, min_size=n, max_size=n))

    return GilbertElliott(
        n,
        each(chances),
        each(chances),
        success=draw(st.sampled_from([(0, 1), (0.2, 0.9)])),
        switch_cost=draw(st.sampled_from([0, 0.05, 2])),
        rates=each(st.sampled_from([0.5, 1, 3])),
        n_used=draw(st.integers(1, n)),
    )


@settings(max_examples=8)
@given(small_models())
def test_no_policy_passes_a_bound(model):
    upper = min(best_possible(model).upper, whittle_bound(Problem(model)).upper, model.ceiling)
    for policy in tuned_baselines(model).values():
        gain = evaluate(policy, model, steps=50_000).gain
        assert gain.value - 2 * gain.halfwidth <= upper + 1e-9


def test_with_all_in_use_the_gain_is_the_sum_of_the_means():
    model = GilbertElliott(3, 0.1, [0.9, 0.6, 0.1], rates=[1, 2, 5], n_used=3, switch_cost=1)
    comparison = compare(model, steps=100_000)
    assert list(comparison.scores) == ["random", "best-fixed", "myopic", "whittle", "planner"]
    assert comparison.optimum.solved
    assert comparison.optimum.gain == pytest.approx(0.5 + 0.4 + 0.5)
    assert_within(comparison.scores["random"].gain, 1.4)


def test_rates_scale_everything_for_one_channel_in_use():
    plain = GilbertElliott(2, 0.1, 0.8, success=(0.1, 0.9), switch_cost=0.1)
    rated = replace(plain, rates=50, switch_cost=5)
    for find in (
        lambda model: best_possible(model).upper,
        lambda model: evaluate(Myopic(model), model, steps=100_000).gain.value,
        lambda model: hindsight_bound(model, steps=20_000).gain.value,
        lambda model: diagnose(NeverSwitch(model), model).parts["stayed_too_long"].value,
    ):
        assert find(rated) == pytest.approx(50 * find(plain), rel=1e-3)


@pytest.mark.parametrize("used", [1, 2])
def test_the_unit_of_reward_does_not_decide_what_is_solved(used):
    plain = GilbertElliott(9, 0.2, 0.8, n_used=used)
    usual, small = (best_possible(replace(plain, rates=rate)) for rate in (2, 2**-12))
    assert small.solved == usual.solved
    assert (small.lower, small.upper) == pytest.approx(
        (usual.lower / 2**13, usual.upper / 2**13), rel=1e-3
    )


def test_staying_is_not_called_optimal_just_because_little_can_be_earned():
    found = best_possible(GilbertElliott(6, 1e-4, 0.5, n_used=2))
    assert not found.solved or found.gain > 5.5e-4  # staying earns 4e-4, and Myopic 6e-4


@pytest.mark.parametrize("used", [1, 2, 5])
def test_the_ceiling_is_the_gain_of_seeing_the_last_state(used):
    model = replace(RATED, n_used=used, success=(0.1, 0.9))
    transition, success, start = model.chain()
    rewards = np.sort(transition @ success * model.channel_rates)
    assert model.ceiling == pytest.approx(start @ rewards[:, -used:].sum(axis=1))


def liu_and_zhao(p01, p11, belief):
    """The closed form for the average reward in arXiv:0810.4658, with a rate of 1."""

    def later(x):
        return p01 + (p11 - p01) * x

    share = p01 / (1 + p01 - p11)
    if not min(p01, p11) < belief < max(p01, p11):
        return belief
    if p11 < p01 and belief < share:
        return (belief + p01 - later(belief)) / (1 + p01 - later(p11) + later(belief) - belief)
    if p11 < p01:
        return p01 / (1 + p01 - max(belief, later(p11)))
    if belief >= share:
        return belief / (1 - p11 + belief)
    wait, reached = 0, p01
    while reached <= belief:
        wait, reached = wait + 1, later(reached)
    fall = belief - later(belief)
    return (fall * (wait + 1) + reached) / (1 - p11 + fall * wait + reached)


@pytest.mark.parametrize(("p01", "p11"), [(0.2, 0.8), (0.02, 0.95), (0.8, 0.3)])
@pytest.mark.filterwarnings("error")
def test_without_a_cost_the_indices_have_their_closed_form(p01, p11):
    beliefs = np.random.default_rng(0).random((200, 2))
    found = one_arm_indices(GilbertElliott(2, p01, p11, rates=3), beliefs)
    assert found / 3 == pytest.approx(np.vectorize(liu_and_zhao)(p01, p11, beliefs), abs=1e-3)
    reached = p01 + (p11 - p01) * beliefs  # the policy's own table covers only these
    found = index_table(Problem(GilbertElliott(2, p01, p11))).at(reached, np.zeros(200, int))
    assert found == pytest.approx(np.vectorize(liu_and_zhao)(p01, p11, reached), abs=0.004)


def test_a_slow_channels_indices_are_as_near_as_its_warning_says():
    with pytest.warns(UserWarning, match="slow"):
        [found] = one_arm_indices(GilbertElliott(1, 1e-4, 0.9999), 0.01)
    assert found == pytest.approx(liu_and_zhao(1e-4, 0.9999, 0.01), abs=0.01)


def test_a_cost_favours_the_channel_in_use():
    model = GilbertElliott(1, 0.1, 0.8, switch_cost=0.3)
    idle, used = (one_arm_indices(model, [[0.1], [0.3], [0.8]], each) for each in (False, True))
    assert (idle <= used).all()
    # Fresh from a success, entering buys 1/(1 − p11) slots of use, of which all but one succeed.
    assert (idle[2], used[2]) == pytest.approx((0.8 - 0.3 * 0.2, 0.8), abs=1e-3)


@pytest.mark.parametrize(("kind", "used"), [*product([UCB, Thompson], [1, 2])])
def test_a_bandits_regret_levels_off_only_without_memory(kind, used):
    def growth(p01, p11):
        model = GilbertElliott(3, p01, p11, rates=[1, 1, 2], n_used=used)
        with effort.at(0.02):
            regret = cumulative_regret(kind(model), model, 2_000)
        return (regret["regret"].iloc[-1] - regret["regret"].iloc[999]) / 1_000

    assert 0 <= growth([0.1, 0.9, 0.3], [0.1, 0.9, 0.3]) < 0.04
    assert growth(0.1, 0.8) > 0.05


def test_the_regret_of_staying_grows_by_the_difference_of_the_gains():
    model = GilbertElliott(2, [0.2, 0.7], [0.2, 0.7], rates=[1, 2], switch_cost=0.5)
    regret = cumulative_regret(NeverSwitch(model), model, 300)
    known = (1.4 - 0.2) * regret["slot"] - 0.5
    assert (abs(regret["regret"] - known) < regret["high"] - regret["low"]).all()
    plot_cumulative_regret({"it": regret}).savefig(io.BytesIO(), dpi=10)


@pytest.mark.parametrize(
    "attempt",
    [
        CoolOff,
        BeliefThreshold,
        solve,
        hindsight_bound,
        Reference.of,
        lambda model: write_pomdp(model, "never.pomdp"),
        lambda model: diagnose(Myopic(model), model),
        lambda model: benchmark(lambda env, seed: None, suite="ladders", tasks=[model]),
    ],
)
def test_what_needs_one_channel_in_use_says_so(attempt):
    with pytest.raises(ValueError, match="needs one channel in use, not n_used=4"):
        attempt(EIGHT)


def test_indices_refuse_what_does_not_fit():
    for arguments, message in [
        ((Hopping(3),), "GilbertElliott"),
        ((EIGHT, [0.5, 0.5]), "beliefs must be"),
        ((EIGHT, np.nan), "beliefs must be"),
        ((EIGHT, 0.5, 2), "in_use must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            one_arm_indices(*arguments)


def test_a_list_of_costs_gives_one_table_and_one_figure(cli, tmp_path):
    words = "compare --agents none --n-channels 6 --n-used 2 --p01 0.1 --p11 0.8 --out o"
    text = cli(f"{words} --switch-cost 0.1,0 --csv rows.csv")
    rows = pd.read_csv(tmp_path / "rows.csv").set_index(["policy", "switch_cost"])
    assert rows.loc["best-fixed", "gain"].tolist() == pytest.approx([2 / 3, 2 / 3])
    free, costly = (rows.loc["myopic", cost] for cost in (0, 0.1))
    assert costly["gain"] == pytest.approx(free["gain"] - 0.1 * free["switch_rate"])
    assert "myopic = whittle = planner" in text
    assert (tmp_path / "o" / "gain_against_cost.png").exists()
    assert "only compare" in cli("solve --switch-cost 0,0.1")


@pytest.mark.parametrize("learner", ["ppo", "dqn", "lstm"])
def test_the_command_trains_and_scores_a_learner(cli, learner):
    words = "--n-used 2 --p01 0.1 --p11 0.8 --rates 1,2,3 --seeds 1 --steps 4096 --workers 1"
    results = cli(f"compare {words} --agents {learner} --json")
    gains = {row["policy"]: row["gain"] for row in results["rows"]}
    assert 0.9 < gains[learner] < results["rows"][-1]["gain"] + 0.05
