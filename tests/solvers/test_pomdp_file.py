import numpy as np
import pytest
from discrete_models import NOISY_HOPPING, UNEQUAL, hidden_markov_models, written_out
from hypothesis import given, settings

from channel_gym import GilbertElliott, Hopping
from channel_gym.solvers import write_pomdp


def parse(path):
    """Return the header, T[action, state, next], O[action, next, observation], R[action, state]."""
    lines = [line for line in path.read_text().splitlines() if not line.startswith("#")]
    entries = [[part.split() for part in line.split(":")] for line in lines]
    header = {key: value for (key,), value, *rest in entries if not rest}
    states, actions = header["states"], header["actions"]
    moves = np.zeros((len(actions), len(states), len(states)))
    seen, rewards = np.zeros((len(actions), len(states), 2)), np.zeros((len(actions), len(states)))
    for (key,), (action,), (state,), *_, (last, number) in (x for x in entries if len(x) > 2):
        place = actions.index(action), states.index(state)
        if key == "R":
            rewards[place] = float(number)
        elif key == "T":
            moves[*place, states.index(last)] = float(number)
        else:
            seen[*place, header["observations"].index(last)] = float(number)
    return header, moves, seen, rewards


def assert_is_read_back(model, expected, folder):
    write_pomdp(model, folder / "model.pomdp", discount=0.95)
    header, moves, seen, rewards = parse(folder / "model.pomdp")
    transition, success, start = expected
    n, cost = model.width, model.switch_cost
    assert (header["discount"], header["values"]) == (["0.95"], ["reward"])
    channels = np.eye(n) if cost else np.ones((n, 1))
    assert np.array(header["start"], float) == pytest.approx(np.kron(start, channels[0]))
    for action, used in enumerate(channels):
        assert moves[action] == pytest.approx(np.kron(transition, np.tile(used, (len(used), 1))))
        assert seen[action, :, 1] == pytest.approx(np.repeat(success[:, action], len(used)))
        assert seen[action].sum(axis=1) == pytest.approx(1)
        paid = cost * np.tile(1 - used, len(start))
        assert rewards[action] == pytest.approx(moves[action] @ seen[action, :, 1] - paid)


def test_independent_channels_are_read_back(tmp_path):
    assert_is_read_back(UNEQUAL, written_out(UNEQUAL).chain(), tmp_path)


def test_a_pattern_is_read_back(tmp_path):
    transition = 0.2 * np.eye(4) + 0.8 * np.eye(4)[[2, 0, 3, 1]]
    assert_is_read_back(NOISY_HOPPING, (transition, 0.1 + 0.8 * np.eye(4), [0.25] * 4), tmp_path)


def test_a_hidden_order_has_a_closed_class_for_each_order(tmp_path):
    forwards = np.eye(3)[[1, 2, 0]]
    transition = np.block([[forwards, 0 * forwards], [0 * forwards, forwards.T]])
    expected = transition, np.vstack([np.eye(3)] * 2), [1 / 6] * 6
    assert_is_read_back(Hopping(3, 1.0, order="hidden"), expected, tmp_path)


@settings(max_examples=20)
@given(model=hidden_markov_models())
def test_any_chain_is_read_back(model, tmp_path_factory):
    expected = model.transition, model.success, model.chain().start
    assert_is_read_back(model, expected, tmp_path_factory.mktemp("pomdp"))


@pytest.mark.parametrize(
    ("problem", "discount", "message"),
    [
        ("paper-3", 0.9, "GilbertElliott"),
        (UNEQUAL, 1, "below 1"),
        (UNEQUAL, np.nan, "discount"),
        (GilbertElliott(10, 0.2, 0.8), 0.9, "5,000,000 entries"),
        (Hopping(5_000, order="hidden"), 0.9, "4,096 hidden states"),
    ],
)
def test_a_refusal_leaves_the_file_alone(problem, discount, message, tmp_path):
    (path := tmp_path / "kept").write_text("mine")
    with pytest.raises(ValueError, match=message):
        write_pomdp(problem, path, discount)
    assert path.read_text() == "mine"
