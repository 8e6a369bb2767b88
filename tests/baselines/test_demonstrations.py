import gymnasium as gym
import numpy as np
import pytest
from discrete_models import EVERY_KIND

from channel_gym import Problem
from channel_gym.baselines import CoolOff, Myopic, Random, expert
from channel_gym.envs import Policy, unwrap_policy
from channel_gym.evaluation import evaluate

pytestmark = pytest.mark.slow


class Watching(Policy):
    def decide(self, observations):
        self.seen = observations
        return (self.layout.current(observations) + 1) % self.layout.width, 0


@pytest.mark.parametrize("track", ["Memory", "Beliefs"])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"observation": "full"},
        {"n_channels": float("inf")},
        {"continuous": True},
        {"continuous": True, "observation": "full"},
        {"continuous": True, "speed": (1, 2, 3)},
        {"speed": (1, 2, 3), "observation": "full"},
        {"availability_spread": 0.2},
        *({"model": each, "n_channels": each.width} for each in EVERY_KIND[::3]),
    ],
)
def test_while_another_acts_its_policy_sees_the_bare_observations(track, keywords):
    env = gym.make_vec(f"ChannelGym/Paper3{track}-v0", 8, episode_steps=40, **keywords)
    policy, state, starts, ended = Watching(env), None, None, np.zeros(8, bool)
    teacher, (shown, _) = expert(env, policy), env.reset(seed=0)
    env.action_space.seed(0)
    for step in range(100):
        advice, state = teacher.predict(shown, state, starts)
        assert policy.seen == pytest.approx(env.unwrapped._batch.observe(), abs=1e-4)
        shown, _, _, truncated, _ = env.step(env.action_space.sample() * (step % 3 == 0))
        starts, ended = ended, truncated
    assert env.action_space.contains(advice)


@pytest.mark.parametrize("track", ["Memory", "Beliefs"])
@pytest.mark.parametrize(("name", "kind"), [("Paper3", CoolOff), ("GilbertElliott", Myopic)])
def test_it_earns_what_its_policy_earns_on_the_bare_problem(track, name, kind):
    env, bare = gym.make(f"ChannelGym/{name}{track}-v0"), gym.make(f"ChannelGym/{name}-v0")
    policy, state = kind(env), None
    teacher, (shown, _), (seen, _) = expert(env, policy), env.reset(seed=0), bare.reset(seed=0)
    for _ in range(300):
        action, state = teacher.predict(shown, state)
        shown, seen = env.step(action)[0], bare.step(policy.predict(seen)[0])[0]
        assert env.unwrapped._batch.observe()[0] == pytest.approx(seen)
    truth = evaluate(policy, bare, steps=1, exact=False).gain.value
    for agent in (teacher, unwrap_policy(teacher, env)):
        assert evaluate(agent, bare, steps=1, exact=False).gain.value == pytest.approx(truth)


def test_misuse_is_explained():
    env = gym.make("ChannelGym/Paper3Beliefs-v0")
    shown, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match="returned last"):
        expert(env, Random(env)).predict(-shown)
    with pytest.raises(ValueError, match="behind FrameStackObservation"):
        expert(gym.wrappers.FrameStackObservation(env, 2))
    with pytest.raises(ValueError, match="n_channels 2, not 3"):
        expert(env, Random(Problem(n_channels=2)))
    with pytest.raises(TypeError, match="needs an environment"):
        expert("paper-3")
