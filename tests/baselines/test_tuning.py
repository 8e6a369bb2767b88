"""Tuning a policy of one's own."""

import itertools
import json
import math

import numpy as np
import pytest
from support import markov_states

from channel_gym import Problem, Trace, theory
from channel_gym._utils.seeding import Purpose
from channel_gym.baselines import CallGapping, CoolOff, tune
from channel_gym.envs import Policy
from channel_gym.evaluation import compare
from channel_gym.rollouts import windows

pytestmark = pytest.mark.slow

PROBLEM = Problem(n_channels=2, dt=0.1)


class Timer(Policy):
    """Call-gapping if it `leaves` a bad channel."""

    memoryless = True

    def __init__(self, problem, tau, leaves="bad"):
        super().__init__(problem)
        self.tau, self.leaves = tau, leaves

    def decide(self, observations):
        current = self.layout.current(observations)
        state = observations[np.arange(len(current)), current]
        due = self.layout.since_switch(observations) >= self.tau - 1e-4
        return np.where(due & (state == (self.leaves == "good")), 1 - current, current), math.inf


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_it_finds_the_threshold_of_the_closed_form(seed):
    grid = {"tau": np.arange(1, 9) / 10, "leaves": ["good", "bad"]}
    best = tune(Timer, grid, PROBLEM, seed=seed)
    assert best.parameters() == {"tau": theory.best_tau(PROBLEM.model, 0.1), "leaves": "bad"}


def test_it_never_meets_the_paths_of_an_evaluation(monkeypatch):
    purposes, derive = [], windows.derive_seeds
    monkeypatch.setattr(windows, "derive_seeds", lambda *a: purposes.append(a[1]) or derive(*a))
    tune(Timer, {"tau": [0.3, 0.4]}, PROBLEM)
    assert Purpose.TUNING in purposes
    assert Purpose.EVALUATION not in purposes


def test_a_trace_is_tuned_on_its_earlier_part():
    class Fixed:
        def __init__(self, problem, channel):
            self.channel = channel

        def predict(self, observations, **_):
            return np.full(len(observations), self.channel), None

    states = markov_states(1_000, [0.5, 0.4], [0.5, 0.5])
    states[700:] = [0, 1]
    assert states[:, 1].mean() > states[:, 0].mean()
    assert tune(Fixed, {"channel": [1, 0]}, Problem(trace=Trace(states))).channel == 0


def test_the_parameters_reach_the_table_and_strict_json():
    class Says(Timer):
        def parameters(self):
            return {"margin": np.float32(0.5), "[b]": math.inf, "pair": np.arange(2)}

    mine = {
        "tuned": tune(Timer, {"tau": [0.4, 3]}, PROBLEM),
        "says": Says(PROBLEM, 0.2),
        "several": [CallGapping(PROBLEM, 0.2), CallGapping(PROBLEM, 0.3)],
    }
    comparison = compare(PROBLEM, mine, steps=1)
    rows = json.loads(json.dumps(comparison.to_json(), allow_nan=False))["rows"]
    assert [row["parameters"] for row in rows if row["policy"] in mine] == [
        {"tau": 0.4},
        {"margin": 0.5, "[b]": "inf", "pair": [0, 1]},
        {"tau": [0.2, 0.3]},
    ]
    assert "tau=0.4" in str(comparison)
    assert "margin=0.5, [b]=inf, pair=[0, 1]" in str(comparison)
    assert "the lead in belief" not in str(comparison)


@pytest.mark.parametrize(
    ("grid", "message"),
    [
        ([0.1], "dict of lists"),
        ({"tau": 0.1}, r"grid\['tau'\] must be a list"),
        ({"tau": [0.1], "leaves": "bad"}, "not 'bad'"),
        ({"tau": []}, "at least one"),
        ({"tau": itertools.count()}, "at most 10,000 points"),
        ({"tau": range(200), "leaves": range(200)}, "200 × 200"),
        ({"sigma": [1]}, "point {'sigma': 1}"),
    ],
)
def test_a_bad_grid_is_explained(grid, message):
    with pytest.raises((TypeError, ValueError), match=message):
        tune(Timer, grid, PROBLEM)


@pytest.mark.slow
def test_a_best_point_at_the_edge_of_the_grid_is_pointed_out():
    with pytest.warns(UserWarning, match="the best sigma, 0.15, is at an edge"):
        tune(CoolOff, {"sigma": [0.05, 0.1, 0.15]}, "paper-2")
