"""From a trace, or from spells in real units, to a rule."""

import re

import numpy as np
import pytest
from support import markov_states

from channel_gym import Problem, Trace
from channel_gym._utils.units import duration, parse_duration, parse_frequency
from channel_gym.baselines import BestFixed, CoolOff, Forgetting
from channel_gym.evaluation import compare, evaluate, plot_trace
from channel_gym.traces.advice import advise_on_trace
from channel_gym.traces.choice import CANDIDATES, shortlist

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def one_round_of_tuning(monkeypatch):
    monkeypatch.setattr("channel_gym.baselines.tuning.ROUNDS", (1,))


def advice_for(states, cost=0.5, times=None, **options):
    """Without the planner and the bounds, which the advice does not use."""
    problem = Problem(trace=Trace(states, times, **options), switch_cost=cost)
    baselines = {name: kind(problem) for name, kind in CANDIDATES.items() if "good" not in name}
    scores = {name: evaluate(each, problem) for name, each in baselines.items()}
    return advise_on_trace(problem.trace, baselines, scores), baselines, scores


def takeover(rows, first, second):
    """One channel dies in the later part, and the other comes alive."""
    earlier = np.arange(rows)[:, None] < 0.75 * rows
    chances = np.where(earlier, [first, 0], [0, second])
    return np.random.default_rng(0).random((rows, 2)) < chances


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(("rows", "share"), [(60, 1), (2_000, 1), (2_000, 0.9)])
def test_the_advised_policy_leaves_a_channel_that_dies(rows, share, swapped):
    states = takeover(rows, share, share)
    advice, _, scores = advice_for(states[:, ::-1] if swapped else states)
    assert scores["best-fixed"].gain.value < 0.2
    assert scores[advice.policy].gain.value > share - 0.15


def test_channels_that_were_good_once_are_not_trusted_for_ever():
    later = np.arange(3_000)[:, None] >= 2_200
    before = markov_states(3_000, [0.9, 0.9, 0.9, 0.4, 0.4], [0.1] * 5)
    after = markov_states(3_000, [1e-4, 1e-4, 1e-4, 0.9, 0.9], [0.1] * 5, seed=1)
    advice, _, scores = advice_for(np.where(later, after, before))
    assert scores[advice.policy].gain.value > 0.85
    assert scores["best-fixed"].gain.value < 0.15


def test_the_choice_never_sees_the_later_part_but_is_told_against_it():
    sticky = markov_states(4_000, [0.5] * 3, [0.05] * 3)
    flickering = np.vstack([sticky[:2_800], markov_states(1_200, [0.5] * 3, [50] * 3)])
    borne_out, contradicted = (advice_for(each, cost=0.5)[0] for each in (sticky, flickering))
    assert borne_out.chosen == contradicted.chosen == borne_out.policy
    assert (borne_out.pays, borne_out.contradicted_by) == (True, None)
    assert (contradicted.policy, contradicted.pays) == ("best-fixed", False)
    assert contradicted.text.startswith("Advice: stay on channel")
    assert f"favoured {borne_out.policy}" in contradicted.details


def test_a_plain_loop_of_the_advised_rule_earns_the_printed_gain():
    states = markov_states(4_000, [0.4] * 3, [0.05] * 3)
    advice, _, _ = advice_for(states, cost=0.6)
    what, gained, sure = advice.text.splitlines()
    rest = int(re.search(r"least recently used channel, if rested (\d+) row", what)[1])
    current, good, left_at, rewards = 0, states[0, 0], [-np.inf] * 3, []
    for now, row in enumerate(states):
        oldest = min(set(range(3)) - {current}, key=left_at.__getitem__)
        moves = not good and now - left_at[oldest] >= rest
        if moves:
            left_at[current], current = now, oldest
        good = row[current]
        rewards.append(good - 0.6 * moves)
    best = states[:2_800].mean(axis=0).argmax()
    earned = [f"{np.mean(rewards[2_800:]):.3f}", f"{states[2_800:, best].mean():.3f}"]
    assert re.findall(r"earned (\d\.\d+)", gained) == earned
    assert "95% confidence" in sure
    assert max(map(len, (what, gained, sure))) <= 80


def test_a_failed_channel_is_named_and_no_interval_is_impossible():
    advice, _, scores = advice_for(takeover(200, 1, 1), names=["old", "new"])
    what, gained, sure = advice.text.splitlines()
    assert "stay" not in what
    assert gained.startswith("Channel 'old' failed")
    assert advice.policy in gained
    assert re.search(r"Too short .* measure about [\d,]+ rows more", sure)
    for score in scores.values():
        assert -0.5 <= score.gain.low <= score.gain.value <= score.gain.high <= 1
        assert 0 <= score.good_time.low <= score.good_time.high <= 1
    assert f"{scores['best-fixed'].gain:.3f}".startswith("0.167 (0.000 to ")


def test_a_channel_that_was_always_good_is_simply_kept(least_effort):
    trace = Trace([[1, row % 2] for row in range(60)], names=["a", "b"])
    comparison = compare(Problem(trace=trace, switch_cost=0.5))
    printed = str(comparison)
    assert printed.startswith("Advice: stay on channel 'a', which was good in every row.\n")
    assert "inconclusive" not in printed
    assert "1.000 ±" not in printed
    assert {row["high"] for row in comparison.to_json()["rows"] if row["gain"] == 1} == {1}


def test_no_gain_is_claimed_where_switching_does_not_pay():
    cases = [
        ([0.5] * 3, [50] * 3, 0.1),
        ([0.4] * 3, [0.1] * 3, 2),
        ([0.8, 0.3, 0.6], [50] * 3, 0.5),
    ]
    claims = [
        advice_for(markov_states(500, gamma, recovery, seed), cost)[0].pays
        for gamma, recovery, cost in cases
        for seed in range(2)
    ]
    assert not any(claims)


def test_the_rule_is_in_real_units_and_its_gain_ends_where_it_says():
    states = markov_states(8_000, [0.4] * 3, [0.05] * 3)
    advice, baselines, _ = advice_for(
        1 - states, cost=0.6, times=3 * np.arange(8_000), time_unit="ms", good_when="below"
    )
    sigma = baselines["cool-off"].threshold
    assert advice.rule == (
        f"leave a bad channel for the one left longest ago, once that has rested {3 * sigma:g} ms"
    )
    dearer = Problem(trace=Trace(states), switch_cost=advice.break_even_cost)
    lead = evaluate(CoolOff(dearer, sigma), dearer) - evaluate(BestFixed(dearer), dearer)
    assert lead.value == pytest.approx(0, abs=1e-9)
    assert f"about {3 * advice.break_even_cost:.3g} ms" in advice.details


def test_forgetting_does_what_its_rule_says():
    states = markov_states(3_000, [0.3, 0.6, 0.5], [0.02, 0.3, 0.05])
    problem = Problem(trace=Trace(states), switch_cost=0.5)
    shares, current, rewards = problem.model.availabilities.copy(), 0, []
    mean, good = shares.mean(), states[0, 0]
    for row in states:
        target = shares.argmax() if not good and shares.max() > shares[current] else current
        rewards.append(row[target] - 0.5 * (target != current))
        current, good = target, row[target]
        own = good + (shares[current] - good) * 0.5 ** (1 / 5)
        shares = mean + (shares - mean) * 0.5 ** (1 / 40)
        shares[current] = own
    score = evaluate(Forgetting(problem, 5), problem)
    assert score.gain.value == pytest.approx(np.mean(rewards[2_100:]))
    assert score.switch_rate.value > 0.02


def test_forgetting_leaves_a_long_trusted_channel_in_continuous_time():
    problem = Problem(trace=Trace(takeover(2_000, 1, 1)), continuous=True, switch_cost=0.5)
    assert evaluate(Forgetting(problem, 2), problem).gain.value > 0.98


def test_a_shortlist_has_channels_that_differ_and_says_so():
    bands = markov_states(400, [0.8, 0.5, 0.5, 0.5, 0.001], [0.1] * 5)
    short = shortlist(Trace(np.repeat(bands, 20, axis=1)))
    assert {int(name) // 20 for name in short.names} == {0, 1, 2, 3}
    assert "Of its 100 channels, 16 were picked" in str(short.reading)


def test_a_model_with_a_unit_of_time_gets_advice():
    advice = compare("paper-2", steps=1, seconds=0.05).advice
    assert f"rested {50 * CoolOff('paper-2').threshold:g} ms" in advice.rule
    assert advice.lead.value == pytest.approx(0.514853 - 0.4, abs=1e-6)
    assert not compare(Problem(n_channels=2, switch_cost=0.2), steps=1, seconds=1).advice.pays


def test_the_picture_of_a_trace_shows_its_states_threshold_and_spells():
    states = markov_states(20_000, [0.2, 0.7], [0.01, 0.05])
    trace = Trace(-90 + 40 * states, names=["$a$", "b"], threshold=-70)
    occupancy, values, spells = plot_trace(trace).axes[:3]
    shown = occupancy.collections[0].get_array().data.reshape(2, -1)
    assert shown.mean(axis=1) == pytest.approx(1 - states.mean(axis=0))
    assert list(values.lines[0].get_xdata()) == [-70, -70]
    for line in spells.lines[:2]:
        assert np.interp(1, *line.get_data()) == pytest.approx(np.exp(-1), abs=4 * 0.025)


def test_quantities_are_read_and_written_as_people_do():
    spelled = ["2ms", "2 ms", "2000us", "2000µs", "0.002s", "2e-3 s"]
    assert [parse_duration("it", each) for each in spelled] == pytest.approx([0.002] * 6)
    assert [parse_frequency("it", each) for each in ("200kHz", "0.2 MHz", "200k")] == [2e5] * 3
    written = ["0 s", "18 ms", "1 s", "90 s", "15.1 min", "3 h"]
    assert list(map(duration, [0, 0.018, 0.99999, 90, 903.1, 10_800])) == written
