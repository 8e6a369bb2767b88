"""One problem of each kind, with the effort that users get.

Each optimum is known by another method than the one that is run. A comparison's steps are the
user's to choose. They are left at their default on the paper's model and on the trace.
"""

import numpy as np
import pytest
from support import markov_states, played_gain

from channel_gym import GilbertElliott, HiddenMarkov, Hopping, Problem, Trace
from channel_gym.evaluation import best_possible, compare

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("full_effort")]

# With free switches and p11 > p01 the myopic policy is optimal. On two channels it earns this.
TWO_CHANNELS = 0.65
ONE_CHANNEL = np.array([[0.8, 0.2], [0.2, 0.8]])
BOTH = HiddenMarkov(np.kron(ONE_CHANNEL, ONE_CHANNEL), [[0, 0], [0, 1], [1, 0], [1, 1]])
# With such a cost the planner's search soon ends. On the unknown availability it runs in full.
DEAR_AND_REGULAR = {"holding": "weibull", "shape": 1.5, "switch_cost": 0.4}
STEPS = 500_000
KINDS = {
    "the paper's": (Problem(n_channels=2, continuous=True), 0.516702),  # its Theorem 2
    "Gilbert-Elliott": (GilbertElliott(2, 0.2, 0.8, success=(0, 1 - 1e-9)), TWO_CHANNELS),
    "hidden Markov": (BOTH, TWO_CHANNELS),
    "K of n": (GilbertElliott(3, 0.5, 0.5, rates=(1, 2, 3), n_used=2), 1 + 1.5),  # no memory
    "hidden order": (Hopping(3, 0.9, order="hidden"), 0.9),  # once it is learnt
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_bracket_closes_on_the_optimum_and_a_baseline_earns_it(kind):
    problem, optimum = KINDS[kind]
    found = best_possible(problem)
    assert found.lower - 1e-5 <= optimum <= found.upper + 1e-5
    assert found.upper - found.lower < 0.001
    comparison = compare(problem, steps=None if kind == "the paper's" else STEPS)
    regret = comparison.regret(comparison.best_baseline)
    assert abs(regret.value) <= 2 * regret.halfwidth + 1e-5


@pytest.mark.parametrize(
    "keywords",
    [{"availability": (0.3, 0.5)}, DEAR_AND_REGULAR, {"availability_spread": 0.2}],
    ids=["unequal", "semi-Markov", "unknown"],
)
def test_the_planner_earns_its_end_of_a_narrow_bracket(keywords):
    episodes = {"episode_steps": 200} if "availability_spread" in keywords else {}
    problem = Problem(n_channels=2, dt=0.2, **keywords | episodes)
    found, comparison = best_possible(problem), compare(problem, steps=STEPS)
    played, error = played_gain(found.policy, problem, 4_000, 0 if episodes else 8, 39.9)
    assert found.lower - 4 * error < played < found.upper + 4 * error
    assert found.upper - found.lower < 0.01
    assert all(score.gain.low <= found.upper for score in comparison.scores.values())


def test_the_advice_on_a_trace_is_near_the_optimum_of_the_model_that_drew_it():
    trace = Trace(markov_states(6_000, [0.4, 0.4], [0.05, 0.05]))
    problem = Problem(trace=trace, switch_cost=0.8)  # the paper's model, with rows of 0.05
    comparison, found = compare(problem), best_possible(problem)
    gain = comparison.scores[comparison.advice.policy].gain
    assert abs(gain.value - 0.5149) < 2 * gain.halfwidth
    assert found.lower < gain.high < found.upper
