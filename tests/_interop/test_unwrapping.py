"""An agent behind any wrappers is scored as it would play there.

The reference is the real thing: the same agent, stepping the real wrappers on the same paths.
"""

import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib import MaskablePPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from support import FULL, PARTIAL, PARTIAL_EVENT, played_gain

from channel_gym.agents import to_sb3
from channel_gym.baselines import CoolOff
from channel_gym.envs import (
    ChannelEnv,
    centre_reward,
    discrete_hold,
    rank_by_belief,
    raw_observation,
    unwrap_policy,
)
from channel_gym.evaluation import compare, evaluate
from channel_gym.solvers import exact_rates

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


class Touchy:
    """An agent whose action turns on every entry of its observation."""

    def __init__(self, options):
        self.options = options

    def predict(self, observation, **keywords):
        action_masks = keywords.get("action_masks")
        parts = observation.values() if isinstance(observation, dict) else [observation]
        rows = np.hstack([np.reshape(part, (len(part), -1)) for part in parts]).astype(float)
        actions = (np.abs(rows @ np.sqrt(2 + np.arange(rows.shape[1]))) * 31).astype(int)
        actions %= self.options
        if action_masks is not None:
            allowed = action_masks[np.arange(len(actions)), actions]
            actions = np.where(allowed, actions, action_masks.argmax(axis=1))
        return actions, None


class WithLastAction(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-99, 99, (env.observation_space.shape[0] + 1,))
        self.last = 0

    def reset(self, **keywords):
        observation, info = self.env.reset(**keywords)
        self.last = 0
        return np.append(observation, 0), info

    def step(self, action):
        observation, *rest = self.env.step(action)
        self.last = action
        return np.append(observation, action), *rest


class WithLastReward(WithLastAction):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return np.append(observation, reward), reward, *rest


class Doubled(VecEnvWrapper):
    def reset(self):
        return 2 * self.venv.reset()

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return 2 * observations, *rest


class Shifted(ChannelEnv):
    def step(self, action):
        return super().step((action + 1) % 3)


def frozen(normaliser):
    normaliser.obs_rms.update(np.random.default_rng(0).random((50, *normaliser.obs_rms.mean.shape)))
    normaliser.training = normaliser.update_running_mean = False
    return normaliser


def one(**keywords):
    return gym.make(PARTIAL, **keywords)


def many():
    return gym.make_vec(PARTIAL, 2)


def never_one_back(env):
    return np.arange(3) != (env.get_wrapper_attr("last") - 1) % 3


def reads_its_environment():
    inner = WithLastAction(one())
    return wrappers.TransformObservation(inner, lambda x: x + inner.last, None)


STACKS = {
    "ours": lambda: centre_reward(rank_by_belief(one())),
    "event clock": lambda: raw_observation(discrete_hold(gym.make(PARTIAL_EVENT))),
    "channels by number": lambda: raw_observation(one(), relative=False),
    "observation": lambda: wrappers.TransformObservation(one(), lambda x: 2 * x - 1, None),
    "action": lambda: wrappers.TransformAction(one(), lambda a: (a + 1) % 3, None),
    "normalised": lambda: frozen(wrappers.NormalizeObservation(rank_by_belief(one()))),
    "frames": lambda: wrappers.FlattenObservation(wrappers.FrameStackObservation(one(), 3)),
    "zero frames": lambda: wrappers.FrameStackObservation(one(), 3, padding_type="zero"),
    "dict": lambda: wrappers.TimeAwareObservation(one(), flatten=False),
    "delay": lambda: wrappers.DelayObservation(rank_by_belief(one()), 2),
    "own state": lambda: frozen(wrappers.NormalizeObservation(WithLastAction(one()))),
    "closure": reads_its_environment,
    "masks": lambda: ActionMasker(WithLastAction(one()), never_one_back),
    "subclass": Shifted,
    "vector": lambda: frozen(wrappers.vector.NormalizeObservation(rank_by_belief(many()))),
    "vector function": lambda: wrappers.vector.TransformObservation(many(), np.sqrt),
    "sync": lambda: rank_by_belief(gym.make_vec(PARTIAL, 2, "sync")),
    "async": lambda: gym.make_vec(PARTIAL, 1, "async", wrappers=[WithLastAction]),
    "VecNormalize": lambda: frozen(VecNormalize(VecMonitor(to_sb3(rank_by_belief(many()))))),
    "VecFrameStack": lambda: VecFrameStack(make_vec_env(lambda: WithLastAction(one()), 2), 4),
    "own VecEnvWrapper": lambda: Doubled(VecFrameStack(frozen(VecNormalize(to_sb3(many()))), 2)),
    "subprocess": lambda: SubprocVecEnv([reads_its_environment], "fork"),
}


def play_behind(env, steps):
    """Return the agent, and the seed and the switches and durations of the first copy."""
    if isinstance(env, gym.Env):
        env = DummyVecEnv([lambda single=env: single])
    if isinstance(env, VecEnv):
        agent, seed, observations = Touchy(env.action_space.n), env.seed(5)[0], env.reset()
    else:
        agent, seed, observations = Touchy(env.single_action_space.n), 5, env.reset(seed=5)[0]
    timings = []
    for _ in range(steps):
        masked = isinstance(env, VecEnv) and env.has_attr("action_masks")
        masks = np.stack(env.env_method("action_masks")) if masked else None
        observations, *_, infos = env.step(agent.predict(observations, action_masks=masks)[0])
        info = {k: v[0] for k, v in infos.items()} if isinstance(infos, dict) else infos[0]
        timings.append((info["switched"], info["duration"]))
    return agent, seed, timings


@pytest.mark.parametrize("name", STACKS)
def test_the_unwrapped_agent_switches_when_it_would_behind_the_real_wrappers(name):
    env = STACKS[name]()
    agent, seed, expected = play_behind(env, 120)
    policy = unwrap_policy(agent, env)
    env.close()
    bare = gym.make_vec(PARTIAL, 3, **policy.problem.keywords())
    (observations, _), state, found = bare.reset(seed=[seed, 1, 2]), None, []
    for _ in range(120):
        actions, state = policy.predict(observations, state)
        observations, *_, infos = bare.step(actions)
        found.append((infos["switched"][0], infos["duration"][0]))
    assert found == expected
    assert len({switched for switched, _ in found[10:]}) == 2


def score(policy, env):
    return evaluate(policy, env, steps=1, exact=False).gain


def test_repeated_actions_are_scored_by_the_slot():
    class EveryThird:
        def predict(self, observation, state=None, **_):
            count, actions = state or (0, None)
            if count % 3 == 0:
                actions = Touchy(3).predict(observation)[0]
            return actions, (count + 1, actions)

    policy = unwrap_policy(Touchy(3), wrappers.RepeatAction(one(), 3))
    assert score(policy, PARTIAL) == score(EveryThird(), PARTIAL)


def test_a_wrapper_that_shows_rewards_gets_the_real_ones():
    class LeavesWhenUnpaid:
        def predict(self, observation, **_):
            return (observation[:, 3:6].argmax(axis=1) + (observation[:, -1] == 0)) % 3, None

    class WhenUnpaid:
        """On the bare problem: a slot was unpaid if it was bad at both ends, or very nearly."""

        def predict(self, observation, state, deterministic):
            current = observation[:, 3:6].argmax(axis=1)
            bad = observation[np.arange(len(current)), current] == 0
            return (current + (bad & (True if state is None else state))) % 3, bad

    policy = unwrap_policy(LeavesWhenUnpaid(), WithLastReward(one(switch_cost=0.0)))
    earned = score(policy, one(switch_cost=0.0))  # on no information it would be 0.4
    expected, error = played_gain(WhenUnpaid(), one(switch_cost=0.0), copies=300, time=30.0)
    assert abs(earned.value - expected) < 4 * np.hypot(error, earned.halfwidth / 2) < 0.06
    _, state = policy.predict(one().reset(seed=0)[0])
    with pytest.raises(ValueError, match=r"WithLastReward.*rewards"):
        policy.predict(one().reset(seed=0)[0], state)


def test_random_wrappers_are_seeded_and_differ_between_copies():
    class Alternate:
        def predict(self, observation, **_):
            return 1 - observation[:, 3:6].argmax(axis=1), None

    policy = unwrap_policy(Alternate(), wrappers.StickyAction(one(), 0.25))
    first, second = (evaluate(policy, PARTIAL, steps=1).switch_rate for _ in range(2))
    assert first == second
    assert 0 < abs(first.value - 0.75 / 0.05) < 2 * first.halfwidth


def test_what_cannot_be_honoured_is_refused_by_name():
    class Peeks(gym.ObservationWrapper):
        def observation(self, observation):
            return observation + self.unwrapped._batch.state.channels["good"].sum()

    with pytest.raises(ValueError, match="Peeks"):
        score(unwrap_policy(Touchy(3), Peeks(one())), PARTIAL)
    live = WithLastAction(one())
    live.feed = (each for each in range(3))
    with pytest.raises(ValueError, match=r"WithLastAction.*copied"):
        unwrap_policy(Touchy(3), live)
    with pytest.raises(ValueError, match="differently"):
        unwrap_policy(Touchy(3), DummyVecEnv([one, lambda: wrappers.StickyAction(one(), 0.5)]))


def test_copies_of_a_wrapper_do_not_write_to_its_log(tmp_path):
    class Logs(gym.Wrapper):
        def step(self, action):
            with self.lock:
                print(action, file=self.file)
            return self.env.step(action)

    env = Logs(one())
    with (tmp_path / "log").open("w") as env.file:
        env.lock = threading.Lock()
        assert score(unwrap_policy(Touchy(3), env), PARTIAL) == score(Touchy(3), PARTIAL)
    assert (tmp_path / "log").read_text() == ""


def test_a_model_is_scored_behind_its_own_frozen_normaliser(tmp_path):
    inner = gym.make_vec(FULL, 4)
    env = VecNormalize(to_sb3(inner))
    model = PPO("MlpPolicy", env, n_steps=32, learning_rate=0.01, seed=0).learn(256)

    class ByHand:
        memoryless = True

        def predict(self, observation, **_):
            return model.predict(env.normalize_obs(observation), deterministic=True)

    right, seen = score(ByHand(), FULL), env.obs_rms.count
    assert [score(model, source) for source in (FULL, inner, env)] == [right] * 3
    exact = evaluate(unwrap_policy(model, inner, memoryless=True), FULL)
    assert (exact.method, exact.gain) == ("exact", evaluate(ByHand(), FULL).gain)
    assert exact_rates(model, env).gain(0.04) == exact.gain
    assert compare(env, {"mine": model}, steps=1).scores["mine"].gain == right
    assert env.obs_rms.count == seen

    model.save(tmp_path / "model")
    loaded = PPO.load(tmp_path / "model")
    with pytest.warns(UserWarning, match="VecNormalize"):
        assert score(loaded, FULL) != right
    with pytest.warns(UserWarning, match="no statistics"):
        unwrap_policy(loaded, VecNormalize(to_sb3(gym.make_vec(FULL, 1))))


def test_a_maskable_model_is_given_its_masks():
    env = ActionMasker(one(), lambda _: np.arange(3) == 1)
    model = MaskablePPO("MlpPolicy", env, seed=0)
    assert evaluate(model, env, steps=1).switch_rate.value == 0
    model.env = None
    with pytest.warns(UserWarning, match="masks"):
        assert evaluate(model, PARTIAL, steps=1).switch_rate.value > 0


def test_what_shows_that_it_is_for_the_bare_problem_is_played_there():
    ranked, baseline = rank_by_belief(one()), CoolOff(PARTIAL, 0.35)
    assert evaluate(baseline, ranked).gain == evaluate(baseline, PARTIAL).gain
    bare_model, ranked_model = (DQN("MlpPolicy", env, buffer_size=9) for env in (one(), ranked))
    unwrapped = unwrap_policy(ranked_model, ranked)
    bare_model.env = ranked_model.env = None  # as after loading
    assert score(bare_model, ranked) == score(bare_model, PARTIAL)
    assert score(ranked_model, ranked) == score(unwrapped, ranked) == score(unwrapped, PARTIAL)
    with pytest.raises(ValueError, match="unwrap_policy"):
        score(ranked_model, PARTIAL)


def test_where_nothing_shows_which_is_meant_the_assumption_is_stated():
    class ForBare:
        predict = staticmethod(CoolOff(PARTIAL, 0.35).predict)

    env = raw_observation(gym.make(FULL))
    with pytest.warns(UserWarning, match="behind raw_observation") as caught:
        assert score(Touchy(3), env) == score(unwrap_policy(Touchy(3), env), FULL)
    assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="assumed to be for the bare problem"):
        assert score(ForBare(), rank_by_belief(one())) == score(ForBare(), PARTIAL)
    assert score(Touchy(3), centre_reward(one())) == score(Touchy(3), PARTIAL)


def test_a_model_whose_workers_have_ended_says_what_is_assumed():
    env = SubprocVecEnv([one], "fork")
    model = PPO("MlpPolicy", env)
    env.close()
    with pytest.warns(UserWarning, match="closed"):
        unwrap_policy(model, PARTIAL)
    with pytest.raises(ValueError, match="closed"):
        evaluate(model, env)
