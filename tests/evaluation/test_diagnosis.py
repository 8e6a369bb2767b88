"""The split of a regret, and the control variate that comes with it."""

import io
import json

import gymnasium as gym
import numpy as np
import pytest
from discrete_models import NOISY_HOPPING
from support import assert_within

from channel_gym import GilbertElliott, HiddenMarkov, Problem
from channel_gym._utils.seeding import Purpose
from channel_gym.baselines import CoolOff, Myopic, NeverSwitch
from channel_gym.envs import raw_observation, unwrap_policy
from channel_gym.evaluation import best_possible, compare, diagnose, evaluate, plot_diagnosis
from channel_gym.rollouts.rollout import play
from channel_gym.rollouts.windows import Windows
from channel_gym.solvers.critics import critic_of

pytestmark = pytest.mark.slow

NOISELESS = GilbertElliott(3, 0.1, 0.8, switch_cost=0.2)
JAMMED = HiddenMarkov(np.roll(np.eye(3), 1, axis=1), 0.9 - 0.8 * np.eye(3), switch_cost=0.1)


class Coin:
    """After a failure it leaves with some chance, for the next channel or for any other."""

    def __init__(self, chance, farthest=1):
        self.chance, self.farthest, self.generator = chance, farthest, np.random.default_rng(0)

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        size = len(observations)
        leaves = (observations[:, 0] == 0) & (self.generator.random(size) < self.chance)
        return leaves * self.generator.integers(1, self.farthest + 1, size), None


def behind_raw(agent, source):
    env = gym.make("ChannelGym/PartialObs-v0", **Problem.of(source).keywords())
    return unwrap_policy(agent, raw_observation(env))


# The parts are from a separate implementation, on a grid of 81 beliefs. They are good to 0.0005.
@pytest.mark.parametrize(
    ("make", "source", "expected"),
    [
        (Myopic, "noise-25", (0, 0.0182, 0)),
        (lambda x: behind_raw(Coin(0.1), x), "noise-25", (0.0732, 0.0088, 0.0044)),
        (lambda x: behind_raw(Coin(0.3), x), NOISELESS, (0.0565, 0, 0)),
        (lambda x: behind_raw(Coin(1, 2), x), NOISELESS, (0, 0.0007, 0.0223)),
        (lambda x: CoolOff(x, 0.7), "paper-3", (0.0188, 0, 0)),
        (lambda x: CoolOff(x, 0.1), "paper-3", (0, 0.0768, 0)),
    ],
)
def test_the_parts_are_the_known_ones(make, source, expected):
    diagnosis = diagnose(make(source), source, steps=500_000, deterministic=False)
    for part, known in zip(diagnosis.parts.values(), expected, strict=True):
        assert abs(part.value - known) < 0.0005 + 2 * part.halfwidth
        assert part.halfwidth < 0.002
    assert abs(diagnosis.unexplained.value) < 0.0005 + diagnosis.unexplained.halfwidth < 0.003
    assert diagnosis.losses.sum(axis=(1, 2)) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize("source", ["paper-2", "paper-4", NOISELESS, NOISY_HOPPING])
def test_the_optimal_policy_loses_nothing(source):
    diagnosis = diagnose(best_possible(source).policy, source)
    assert sum(part.value for part in diagnosis.parts.values()) < 5e-4
    assert diagnosis.regret.low < 5e-4


def test_the_regret_of_staying_is_the_exact_one_and_is_all_from_staying():
    diagnosis = diagnose(NeverSwitch("paper-2"), "paper-2")
    assert_within(diagnosis.regret, 0.514853 - 0.4)
    assert_within(diagnosis.parts["stayed_too_long"], 0.514853 - 0.4)
    assert "from staying too long" in " ".join(str(diagnosis).split())
    assert json.loads(json.dumps(diagnosis.to_json()))["parts"]["left_too_soon"]["value"] == 0
    plot_diagnosis(diagnosis).savefig(io.BytesIO())


def test_a_hidden_order_is_judged_as_if_it_were_told():
    diagnosis = diagnose(Myopic("order-3"), "order-3")
    assert_within(diagnosis.regret, 0.9 - evaluate(Myopic("order-3"), "order-3").gain.value)
    assert abs(diagnosis.unexplained.value) < 0.001 + 2 * diagnosis.unexplained.halfwidth
    assert "told the order" in " ".join(str(diagnosis).split())
    plot_diagnosis(diagnosis).savefig(io.BytesIO())


@pytest.mark.parametrize("task", ["regular", "paper-8-event", "unknown"])
def test_elsewhere_it_says_what_it_needs(task):
    with pytest.raises(ValueError, match="uses relative values"):
        diagnose(NeverSwitch(task), task)


def test_a_comparison_has_a_line_for_each_learner():
    comparison = compare("paper-2", {"hasty": CoolOff("paper-2", 0.1)}, steps=100_000)
    [row] = (each for each in comparison.to_json()["rows"] if each.get("diagnosis"))
    assert row["diagnosis"]["parts"]["left_too_soon"]["value"] == pytest.approx(
        comparison.regret("hasty").value, abs=0.003
    )
    assert "leaving a channel too soon" in " ".join(str(comparison).split())


def test_wrong_values_leave_a_score_unbiased_and_no_noisier():
    problem, runs = Problem.of("paper-2"), 60
    policy, right = CoolOff(problem, 0.7), critic_of(problem, False).critic
    table = right.values.staying
    noise = np.random.default_rng(0).normal(0, 5, table.shape).astype(table.dtype)
    wrong = right._replace(values=right.values._replace(staying=noise))
    found = []
    for seed in range(runs):
        windows = Windows(problem, seed, Purpose.EVALUATION, 200_000)
        played = (play(policy, problem, windows, True, each) for each in (None, wrong, right))
        found.append([each.rates.gain(problem.model.switch_cost) for each in played])
    errors, halfwidths = np.transpose(found) - [[[evaluate(policy, problem).gain.value]], [[0]]]
    assert (abs(errors.mean(axis=1)) < 4 * errors.std(axis=1) / np.sqrt(runs)).all()
    assert (np.sum(abs(errors) > halfwidths, axis=1) < 10).all()  # 3 ± 1.7 are expected
    without, with_wrong, with_right = halfwidths.mean(axis=1)
    assert with_right * 3 < with_wrong < without * 1.02


@pytest.mark.parametrize(
    ("model", "kind", "regret"),
    [
        (GilbertElliott(2, [0.1, 0.3], [0.7, 0.9], switch_cost=1_000), NeverSwitch, 0.75 - 0.25),
        # An interferer goes round. The best policy moves in every other slot, and never meets it.
        (JAMMED, NeverSwitch, 0.9 - 0.05 - (0.9 + 0.9 + 0.1) / 3),
        (JAMMED, Myopic, 0.05),
    ],
)
def test_the_parts_add_up_where_values_are_slow_to_settle(model, kind, regret):
    diagnosis = diagnose(kind(model), model, steps=100_000)
    assert sum(each.value for each in diagnosis.parts.values()) == pytest.approx(regret, rel=0.1)
