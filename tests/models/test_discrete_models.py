import json

import numpy as np
import pytest
from discrete_models import EVERY_KIND, UNEQUAL, gilbert_elliott_models, written_out
from hypothesis import given

from channel_gym import GilbertElliott, HiddenMarkov, Hopping, Problem, Trace

TWO = [[0.9, 0.1], [0.2, 0.8]]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: HiddenMarkov([[0.9, 0.2], [0.2, 0.8]], TWO), "row 0 sums to 1.1"),
        (lambda: HiddenMarkov(np.transpose(TWO), TWO), "transposing"),
        (lambda: HiddenMarkov([[0.5, 0.5]], [[1]]), r"square.*\(1, 2\)"),
        (lambda: HiddenMarkov(TWO, [[1, 0]]), r"each of the 2 states.*\(1, 2\)"),
        (lambda: HiddenMarkov(TWO, [0.1, 0.9]), r"success must be a table"),
        (lambda: HiddenMarkov([[1], [0.5, 0.5]], TWO), "differ in length"),
        (lambda: HiddenMarkov(TWO, [[0, np.nan], [1, 1]]), r"success\[0\]\[1\].*nan"),
        (lambda: HiddenMarkov(np.eye(2), TWO), "one closed class, not 2"),
        (lambda: HiddenMarkov(np.broadcast_to(0.0, (10**5, 10**5)), TWO), "1,?024"),
        (lambda: GilbertElliott(2, 0, 1), "two closed classes"),
        (lambda: GilbertElliott(2, np.nan, 0.5), "p01.*nan"),
        (lambda: GilbertElliott(2, 0.1, [0.5, 0.5, 0.5]), "3 values"),
        (lambda: GilbertElliott(2, 0.1, 0.5, success=0.9), "two chances"),
        (lambda: GilbertElliott(10**6, 0.1, 0.5), "n_channels"),
        (lambda: Hopping(3, order=[0, 1, 1]), "permutation"),
        (lambda: Hopping(3, order="random"), "permutation"),
        (lambda: Hopping(3, 0), "closed classes"),
        (lambda: Hopping(3, switch_cost=-1), "switch_cost"),
        (lambda: Problem(UNEQUAL, continuous=True), "continuous=True does not apply"),
        (lambda: Problem(UNEQUAL, dt=0.05), "dt=0.05 does not apply"),
        (lambda: Problem(UNEQUAL, observation="full"), "observation='full' does not apply"),
        (lambda: Problem(UNEQUAL, availability=0.4), "'availability'"),
        (lambda: Problem(UNEQUAL, trace=Trace(np.eye(30, 3))), "leave out model"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


@pytest.mark.parametrize("model", EVERY_KIND, ids=repr)
def test_a_problem_survives_json(model):
    problem = Problem(model)
    again = Problem.from_json(json.loads(json.dumps(problem.to_json())))
    assert again == problem
    assert hash(again) == hash(problem)
    assert again.replace(switch_cost=0.7) != problem


@given(gilbert_elliott_models())
def test_independent_channels_agree_with_their_joint_chain(model):
    chain = model.chain()
    assert chain.start @ chain.transition == pytest.approx(chain.start)
    assert model.availabilities == pytest.approx(chain.start @ chain.success)
    best_ahead = (chain.transition @ chain.success).max(axis=1)
    assert model.ceiling == pytest.approx(chain.start @ best_ahead)


def test_the_joint_chain_is_the_one_written_by_hand():
    for ours, theirs in zip(UNEQUAL.chain(), written_out(UNEQUAL).chain(), strict=True):
        assert ours == pytest.approx(theirs)


def test_periodic_chains_and_transient_states_are_ordinary():
    model = HiddenMarkov([[0, 1, 0], [0, 0, 1], [0, 1, 0]], [[1.0], [0.2], [0.6]])
    assert model.availabilities == pytest.approx([0.4])


def test_a_model_keeps_its_own_copy_of_a_table():
    transition = np.array(TWO)
    model = HiddenMarkov(transition, TWO)
    transition[0] = 0.5
    assert model == HiddenMarkov(TWO, TWO)


@pytest.mark.parametrize("success", [[0.9, 0.6], (0.9, 0.6), [0.6, 0.9]])
def test_a_success_that_looks_like_a_value_for_each_channel_is_questioned(success):
    with pytest.warns(UserWarning, match="on any bad channel"):
        GilbertElliott(2, [0.2, 0.1], [0.8, 0.9], success=success)


@pytest.mark.parametrize("decimals", [2, 3, 6])
def test_rows_that_miss_1_by_rounding_are_rescaled(decimals):
    with pytest.warns(UserWarning, match="taken for rounding"):
        model = HiddenMarkov(np.full((3, 3), 1 / 3).round(decimals), np.eye(3))
    assert model.transition == pytest.approx(np.full((3, 3), 1 / 3))
    with pytest.raises(ValueError, match="sum"):
        HiddenMarkov(np.full((3, 3), 0.3), np.eye(3))
