"""A score is labelled exact only if what the policy says of itself is true."""

import numpy as np
import pytest

from channel_gym import Problem
from channel_gym._utils.estimate import Rates
from channel_gym.baselines import CallGapping, CoolOff
from channel_gym.envs import Policy
from channel_gym.evaluation import compare, evaluate

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PROBLEM = Problem(dt=0.2)
STEPS = 100_000


class Later(CallGapping):
    """Call-gapping with twice its stated threshold."""

    def decide(self, observations):
        return CallGapping(self.problem, 2 * self.threshold).decide(observations)


class KeepsToTwo(CoolOff):
    def decide(self, observations):
        current, first_two = self.layout.current(observations), observations[:, :2]
        return np.where(first_two.max(axis=1) < 0.3, current, first_two.argmax(axis=1)), 0


class Dithers(CoolOff):
    generator = np.random.default_rng(0)

    def decide(self, observations):
        channels, holds = super().decide(observations)
        stays = self.generator.random(len(channels)) < 0.05
        return np.where(stays, self.layout.current(observations), channels), holds


class Trap(Policy):
    memoryless = symmetric = True

    def decide(self, observations):
        stuck = self.layout.since_switch(observations) >= 15
        channels = CoolOff(self.problem, 0.4).decide(observations)[0]
        return np.where(stuck, self.layout.current(observations), channels), 0


class Boasts(CoolOff):
    def closed_form(self):
        return Rates.exactly(0.9, 1.0)


def test_a_subclass_is_scored_by_what_it_does_and_not_by_its_parents_formula():
    found = evaluate(Later(PROBLEM, 0.2), PROBLEM)
    right = evaluate(CallGapping(PROBLEM, 0.4), PROBLEM)
    with pytest.raises(ValueError, match="cannot play Later"):
        Later(PROBLEM, 0.2).simulate()
    assert found.method == "exact"
    assert found.gain.value == pytest.approx(right.gain.value, abs=1e-8)


def test_a_replaced_method_counts_as_a_subclass():
    policy = CallGapping(PROBLEM, 0.2)
    policy.decide = CallGapping(PROBLEM, 0.4).decide
    right = evaluate(CallGapping(PROBLEM, 0.4), PROBLEM)
    assert evaluate(policy, PROBLEM).gain.value == pytest.approx(right.gain.value, abs=1e-8)


def test_a_subclass_does_not_inherit_symmetry():
    policy = KeepsToTwo(PROBLEM, 0.4)
    exact, played = (evaluate(policy, PROBLEM, steps=500_000, exact=each) for each in (True, False))
    assert exact.method == "exact"
    assert abs(exact.gain.value - played.gain.value) < 2 * played.gain.halfwidth


@pytest.mark.parametrize(
    ("policy", "reason"),
    [
        (Dithers(PROBLEM, 0.4), "depends on more than it sees"),
        (Trap(PROBLEM), r"chain gives a gain of 0\.400000.*trap"),
        (Boasts(PROBLEM, 0.4), r"formula gives a gain of 0\.860000"),
    ],
)
def test_a_false_claim_is_simulated_with_the_reason(policy, reason):
    with pytest.warns(UserWarning, match=reason):
        score = evaluate(policy, PROBLEM, steps=STEPS)
    assert score.method == "simulated"
    assert abs(score.gain.value - evaluate(CoolOff(PROBLEM, 0.4), PROBLEM).gain.value) < 0.01


def test_a_comparison_prints_the_reason():
    problem = PROBLEM.replace(n_channels=2)
    with pytest.warns(UserWarning):
        comparison = compare(problem, {"mine": Trap(problem)}, steps=STEPS)
    assert "mine is simulated, since its Markov chain" in " ".join(str(comparison).split())
