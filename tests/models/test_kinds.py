"""The parts of each kind of model in discrete time must agree with each other."""

import numpy as np
import pytest
from support import assert_within

from channel_gym import Problem
from channel_gym.envs import ChannelVectorEnv, ground_truth
from channel_gym.evaluation import Estimate
from channel_gym.models.base import Fact
from channel_gym.models.kinds import KINDS

pytestmark = pytest.mark.slow

PROBLEMS = [Problem(kind=kind) for kind in KINDS if kind not in (None, "k-of-n")]


@pytest.mark.parametrize("problem", PROBLEMS, ids=lambda each: each.model.kind)
def test_the_sampler_the_filter_and_the_chain_agree(problem):
    model, copies = problem.model, 2_000
    env = ground_truth(ChannelVectorEnv(copies, **problem.keywords()))
    observations, infos = env.reset(seed=0)
    for channel in np.random.default_rng(0).integers(model.width, size=40):
        chances = observations[:, channel]
        observations, rewards, _, _, infos = env.step(np.full(copies, channel))
        successes = rewards + model.switch_cost * infos["switched"]
        assert_within(Estimate.of(successes), model.availabilities[channel])
        assert_within(Estimate.of((successes - chances) * chances), 0)
    assert infos["state"].shape == infos["beliefs"].shape == (copies, model.belief_size)
    assert_within(Estimate.of(((infos["state"] - infos["beliefs"]) * infos["beliefs"]).sum(1)), 0)
    if problem.has(Fact.KNOWN_CHAIN):
        chain = model.chain()
        assert chain.start @ chain.transition == pytest.approx(chain.start)
        assert chain.start @ chain.success == pytest.approx(model.availabilities)
    assert not problem.has(Fact.HIDDEN_MARKOV) or model.belief_size == model.n_states
