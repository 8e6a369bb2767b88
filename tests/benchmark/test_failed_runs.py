"""What the harness does when training or the agent fails."""

import traceback

import numpy as np
import pytest
from simple_agents import Gap

from channel_gym.evaluation import Entry

# A fair agent is never flagged.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


@pytest.mark.parametrize("answer", [np.zeros(2, int), None, (np.zeros(3, int), None)], ids=repr)
def test_a_broken_predict_stops_the_benchmark_after_one_run(once, answer):
    trained = []

    class Broken:
        def predict(self, observation, **_):
            return answer

    with pytest.raises(RuntimeError, match="agent's predict cannot be played"):
        once(lambda env, seed: trained.append(seed) or Broken(), seeds=5)
    assert trained == [0]


class Pruned(Exception):
    pass


def update_network(seed):
    if seed:
        raise Pruned(seed)


def fails_later(env, seed):
    update_network(seed)
    return Gap()


def test_a_failure_keeps_its_traceback(once, tmp_path):
    with pytest.warns(UserWarning, match="in update_network"):
        once(fails_later, seeds=2, folder=tmp_path)
    [failure] = Entry.load(tmp_path / "entry.json").failures
    assert "update_network(seed)" in failure.traceback
    with pytest.raises(RuntimeError, match="every run") as raised:
        once(fails_later, seeds=[1])
    assert "raise Pruned(seed)" in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize("workers", [1, 2])
def test_the_users_own_error_can_be_raised(once, workers):
    with pytest.raises(ZeroDivisionError):
        once(lambda env, seed: 1 / 0, raise_errors=True, workers=workers)
