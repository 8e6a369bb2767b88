import dataclasses
import json
import math

import gymnasium as gym
import numpy as np
import pytest
from scipy.linalg import expm
from support import PARTIAL, PARTIAL_EVENT

from channel_gym import TASKS, ChannelModel, Problem, theory


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("n_channels", v) for v in (0, -1, 2.5, "3", True, math.nan, None, 10**9)),
        *(("availability", v) for v in (0, 1, -0.1, math.nan, "0.4", None, [0.2, 0.3])),
        *(("switch_cost", v) for v in (-0.01, math.nan, math.inf, "free")),
        *(("dt", v) for v in (0, -1, math.nan, "x", 1e-9, 1e9)),
        *(("episode_steps", v) for v in (0, 1.5, 10**15)),
        ("episode_time", -1),
        ("speed", 0),
        ("holding", "pareto"),
        ("shape", 2),
        ("availability_spread", 0.5),
        ("observation", "some"),
        ("part", "validation"),
    ],
)
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        gym.make(PARTIAL, **{name: value})


def test_errors_name_the_value_and_the_range():
    with pytest.raises(ValueError, match=r"from 1e-06 to 0\.999999, not 1\.5"):
        ChannelModel(availability=1.5)
    with pytest.raises(ValueError, match=r"availability.*not 'gamma'"):
        gym.make(PARTIAL, gamma=0.4)
    with pytest.raises(ValueError, match="no slots"):
        gym.make(PARTIAL_EVENT, dt=0.1)
    with pytest.raises(ValueError, match="num_envs"):
        gym.make_vec(PARTIAL, 10**5, n_channels=10_000)


def test_the_model_is_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        ChannelModel().switch_cost = 1


def test_beliefs_solve_the_forward_equation():
    model = ChannelModel(2, (0.2, 0.7), speed=(3, 0.5))
    for i, (gamma, speed) in enumerate(zip(model.availability, model.speed, strict=True)):
        generator = speed * np.array([[-1, 1], [1 / gamma - 1, 1 - 1 / gamma]])
        for start in (0, 1):
            assert model.belief(0.3, start)[i] == pytest.approx(expm(0.3 * generator)[start, 1])


def test_physical_units_give_the_gain_worked_out_by_hand():
    model = ChannelModel.from_physical(
        2, recovery_rate=20, failure_rate=30, switch_cost=0.01, bad_reward=2, good_reward=7
    )
    # Some channel is good 64% of the time. A switch follows a failure with the other good
    # (0.4 × 0.6 × 2 is the share with one good), or the other's recovery with both bad.
    switches = 0.16 * 30 + 0.36 * 20
    expected = 2 + 5 * 0.64 - 0.01 * switches
    assert model.physical_gain(theory.full_observation_gain(model)) == pytest.approx(expected)
    assert model.physical_time(1) == pytest.approx(1 / 20)


@pytest.mark.parametrize("problem", [*TASKS, Problem(n_channels=math.inf, continuous=True)])
def test_a_problem_survives_strict_json(problem):
    problem = Problem.of(problem)
    assert Problem.from_json(json.loads(json.dumps(problem.to_json(), allow_nan=False))) == problem
