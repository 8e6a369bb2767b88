"""The figures for a whole suite, their intervals and their verdicts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from channel_gym._utils.estimate import verdict
from channel_gym.benchmark import aggregates
from channel_gym.evaluation import leaderboard


def test_the_aggregates_match_their_definitions():
    generator = np.random.default_rng(0)
    ours, theirs = generator.normal(0.6, 0.1, (5, 8)), generator.normal(0.5, 0.1, (4, 8))
    middle = np.sort(ours, axis=None)[10:30].mean()
    assert aggregates.interquartile_mean(ours).value == pytest.approx(middle)
    chance = stats.mannwhitneyu(ours, theirs).statistic.mean() / 20
    assert aggregates.probability_of_improvement(ours, theirs).value == pytest.approx(chance)
    assert aggregates.probability_of_improvement(ours + 9, theirs) == (1, 1 - 3 / 32, 1)
    levels = np.array([0.4, 0.6, 2])
    assert aggregates.share_above(ours, levels)[0].tolist() == [np.mean(ours > x) for x in levels]


def test_the_interval_of_the_interquartile_mean_covers_with_five_seeds(monkeypatch):
    monkeypatch.setattr(aggregates, "_RESAMPLES", 400)
    generator, means, spreads = np.random.default_rng(0), np.linspace(0.5, 1, 8), [0.02, 0.1] * 4
    truth = stats.trim_mean(generator.normal(means, spreads, (100_000, 8)), 0.25, axis=None)
    intervals = [
        aggregates.interquartile_mean(generator.normal(means, spreads, (5, 8))) for _ in range(400)
    ]
    coverage = np.mean([each.low <= truth <= each.high for each in intervals])
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 400))


def test_a_noisy_loss_is_not_called_equivalent():
    intervals = {
        "better": (0.003, 0.01),
        "worse": (-0.01, -0.003),
        "equivalent": (-0.0014, -0.0001),
        "inconclusive": (-0.0047, 0.0003),
    }
    assert [verdict(*each, 0.002) for each in intervals.values()] == list(intervals)


def test_a_lost_task_shows_in_the_mean_and_the_verdict():
    ppo = leaderboard("standard", "beliefs")["ppo"]
    runs = [replace(x, gains=[0.0] * 20) if x.task == "unknown" else x for x in ppo.runs]
    broken = replace(ppo, runs=tuple(runs))
    assert broken.iqm.value == pytest.approx(ppo.iqm.value, abs=0.002)
    assert broken.mean.value == pytest.approx(broken.scores.clip(0, 1).mean())
    lost = ppo.on(["unknown"]).scores.mean() / 8
    assert broken.lead_over(ppo, by="mean").value == pytest.approx(-lost)
    assert (broken.verdict(ppo), ppo.verdict(broken)) == ("worse", "better")


def test_the_interval_of_the_mean_covers_with_five_seeds(monkeypatch):
    monkeypatch.setattr(aggregates, "_RESAMPLES", 300)
    generator, means, spreads = np.random.default_rng(0), np.linspace(0, 1, 9), [0.02, 0.1, 0.2] * 3
    truth = generator.normal(means, spreads, (100_000, 9)).clip(0, 1).mean()
    found = [aggregates.clipped_mean(generator.normal(means, spreads, (5, 9))) for _ in range(300)]
    coverage = np.mean([each.low <= truth <= each.high for each in found])
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))
