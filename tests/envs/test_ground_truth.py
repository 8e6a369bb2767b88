import gymnasium as gym
import numpy as np
import pytest
from discrete_models import EVERY_KIND
from support import PARTIAL, assert_within

from channel_gym import Hopping, Trace
from channel_gym._utils.estimate import Estimate
from channel_gym.envs import ground_truth

pytestmark = pytest.mark.slow

TRACK = "ChannelGym/Paper3Memory-v0"


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"continuous": True},
        {"holding": "weibull", "shape": 4.0},
        {"availability_spread": 0.3, "autoreset_mode": "SameStep"},
        *({"model": each, "n_channels": each.width} for each in EVERY_KIND[:3]),
    ],
)
def test_the_beliefs_are_calibrated_and_nothing_else_changes(keywords):
    plain, other = (gym.make_vec(TRACK, 256, episode_steps=90, **keywords) for _ in range(2))
    env, errors = ground_truth(other), []
    env.reset(seed=0), plain.reset(seed=0), env.action_space.seed(0)
    for step in range(200):
        actions = env.action_space.sample() * (step % 8 == 0)
        (*ours, info), (*theirs, _) = env.step(actions), plain.step(actions)
        assert all(map(np.array_equal, ours, theirs))
        state, beliefs = info["state"], info["beliefs"]
        unsure = beliefs * (1 - beliefs)
        errors.append([((state - beliefs) * weight).mean(axis=1) for weight in (beliefs, unsure)])
    for each in np.mean(errors, axis=0):
        assert_within(Estimate.of(each), 0)
    assert np.corrcoef(state.ravel(), beliefs.ravel())[0, 1] > 0.3


def test_a_hidden_order_is_told():
    env = ground_truth(gym.make(PARTIAL, model=Hopping(5, 1.0, order="hidden")))
    env = gym.make(env.spec)
    _, info = env.reset(seed=0)
    good, successors = info["state"].argmax(), info["successors"]
    for _ in range(12):
        assert env.step(good)[1] == 1
        good = successors[good]


def test_a_partial_reset_leaves_the_other_filters_alone():
    env = ground_truth(gym.make_vec("ChannelGym/RegularMemory-v0", 2))
    first = env.reset(seed=0)[1]["beliefs"]
    before = [env.step(np.ones(2, int))[-1]["beliefs"] for _ in range(9)][-1]
    after = env.reset(seed=0, options={"reset_mask": np.array([True, False])})[1]["beliefs"]
    assert after == pytest.approx(np.array([first[0], before[1]]))


def test_what_has_no_ground_truth_is_refused():
    with pytest.raises(ValueError, match="not a trace"):
        ground_truth(gym.make(PARTIAL, trace=Trace(np.eye(40, 2) > 0)))
    with pytest.raises(ValueError, match="one by one"):
        ground_truth(gym.make_vec(TRACK, 2, vectorization_mode="sync"))
