from contextlib import closing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from support import FULL, PARTIAL, PARTIAL_EVENT

from channel_gym.envs import (
    centre_reward,
    discrete_hold,
    rank_by_belief,
    raw_observation,
    unwrap_policy,
)
from channel_gym.envs.wrappers.view import View, Viewed, ViewedVector


def test_ranking_sorts_the_others_and_actions_follow_it():
    plain, ranked = (
        gym.make(PARTIAL, n_channels=5),
        rank_by_belief(gym.make(PARTIAL, n_channels=5), 4),
    )
    (observation, _), _ = plain.reset(seed=0), ranked.reset(seed=0)
    for rank in np.random.default_rng(0).integers(5, size=200):
        order = sorted(range(5), key=lambda i: (-observation[5 + i], -observation[i]))
        (observation, reward, *_), (shown, same_reward, *_) = (
            plain.step(order[rank]),
            ranked.step(rank),
        )
        others = np.sort(np.delete(observation[:5], order[rank]))[::-1]
        assert reward == same_reward
        assert shown == pytest.approx(
            [2 * observation[order[rank]] - 1, *(5 * others - 1)], abs=1e-6
        )


@pytest.mark.parametrize(
    ("env_id", "size"), [(PARTIAL, 4), (FULL, 6), ("ChannelGym/Regular-v0", 4)]
)
def test_raw_observations_hold_no_beliefs(env_id, size):
    env = raw_observation(gym.make(env_id))
    env.reset(seed=0)
    for step in range(1, 30):
        observation, *_ = env.step(1)
        assert observation.shape == (size,)
        assert set(observation) <= {0, 1}
        assert observation[-3:].argmax() == step % 3


def test_centring_subtracts_gain_times_duration():
    plain = discrete_hold(gym.make(PARTIAL_EVENT))
    centred = centre_reward(discrete_hold(gym.make(PARTIAL_EVENT)), gain=0.6, scale=3)
    plain.reset(seed=0), centred.reset(seed=0)
    for action in np.random.default_rng(0).integers(3, size=50):
        _, reward, _, _, info = plain.step(action)
        assert centred.step(action)[1] == pytest.approx(3 * (reward - 0.6 * info["duration"]))


def test_the_running_gain_centres_the_rewards():
    env = centre_reward(rank_by_belief(gym.make_vec(FULL, 500)), scale=1 / 0.05)
    observations, _ = env.reset(seed=0)
    means = []
    for _ in range(600):
        observations, rewards, *_ = env.step((observations[:, 1] > observations[:, 0]).astype(int))
        means.append(rewards.mean())
    assert abs(np.mean(means[200:])) < 0.01  # the gain itself is 0.72


def test_no_choice_of_discrete_actions_stops_the_clock():
    env = discrete_hold(gym.make(PARTIAL_EVENT))
    env.reset(seed=0)
    durations = np.array([env.step(k % 3)[4]["duration"] for k in range(300)])
    assert np.convolve(durations, np.ones(4), "valid").min() > 0
    assert (durations == 0).any()


@pytest.mark.parametrize(
    ("env_id", "wrap"),
    [
        (PARTIAL, discrete_hold),
        (PARTIAL_EVENT, rank_by_belief),
        (PARTIAL, lambda env: raw_observation(rank_by_belief(env))),
    ],
)
def test_wrappers_in_the_wrong_order_are_refused(env_id, wrap):
    with pytest.raises(ValueError, match="discrete_hold"):
        wrap(gym.make(env_id))


def test_an_unwrapped_agent_plays_as_it_did_behind_its_wrappers():
    class Agent:
        def predict(self, observation, **_):
            return ((observation[..., 0] < 0) & (observation[..., 1] > 0)).astype(int), None

    plain, wrapped = gym.make(PARTIAL_EVENT), rank_by_belief(discrete_hold(gym.make(PARTIAL_EVENT)))
    policy = unwrap_policy(Agent(), wrapped)
    (observation, _), (shown, _) = plain.reset(seed=0), wrapped.reset(seed=0)
    for _ in range(200):
        observation, reward, *_ = plain.step(policy.predict(observation)[0])
        shown, same_reward, *_ = wrapped.step(Agent().predict(shown)[0])
        assert reward == same_reward


@pytest.mark.parametrize("n_channels", [9, 40])
def test_ranking_breaks_ties_by_number_at_any_width(n_channels):
    env = rank_by_belief(gym.make_vec(FULL, 300, n_channels=n_channels), n_channels - 1)
    plain = gym.make_vec(FULL, 300, n_channels=n_channels)
    (observations, _), _ = plain.reset(seed=0), env.reset(seed=0)
    ranks = np.arange(300) % n_channels
    orders = [sorted(range(n_channels), key=lambda i: (i > 0, -row[i])) for row in observations]
    channels = [order[rank] for order, rank in zip(orders, ranks, strict=True)]
    assert np.array_equal(env.step(ranks)[1], plain.step(channels)[1])


class CountsSteps(View):
    """A view with memory. It shows how many steps old the episode is."""

    def new_memory(self, copies):
        return np.zeros(copies)

    def remember(self, memory, observations, starts, durations):
        memory[:] = np.where(starts, 0, memory + 1)

    def observe(self, observations, memory):
        return np.full_like(observations, memory[:, None]), None


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_view_with_memory_follows_episodes_and_partial_resets(mode):
    env = ViewedVector(gym.make_vec(PARTIAL, 2, episode_steps=3, autoreset_mode=mode), CountsSteps)
    env.reset(seed=0), env.step([0, 0])
    assert env.reset(options={"reset_mask": np.array([False, True])})[0][:, 0].tolist() == [1, 0]
    steps = [env.step([0, 0]) for _ in range(3)]
    ages = [step[0][:, 0].tolist() for step in steps]
    if mode == "NextStep":
        assert ages == [[2, 1], [3, 2], [0, 3]]
    else:
        assert ages == [[2, 1], [0, 2], [1, 0]]
        assert steps[1][4]["final_obs"][0][0] == 3


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sync", "async"])
@pytest.mark.parametrize("mode", list(gym.vector.AutoresetMode)[:2])
def test_separate_copies_are_wrapped_like_the_batch(kind, mode):
    batch = gym.make_vec(PARTIAL_EVENT, 2, episode_steps=9, autoreset_mode=mode)
    separate = gym.make_vec(PARTIAL_EVENT, 2, kind, {"autoreset_mode": mode}, episode_steps=9)
    pair = [centre_reward(rank_by_belief(discrete_hold(env))) for env in (batch, separate)]
    assert np.array_equal(*(env.reset(seed=0)[0] for env in pair))
    for step in range(30):
        ours, theirs = (env.step(np.array([step % 2, 1])) for env in pair)
        assert np.array_equal(np.column_stack(ours[:4]), np.column_stack(theirs[:4]))
        if "final_obs" in ours[4]:
            assert np.array_equal(ours[4]["final_obs"][0], theirs[4]["final_obs"][0])
    separate.close()


class Tampers(gym.Wrapper):
    """Passes five steps on untouched, and then adds 1 to one of the results, if told which."""

    def __init__(self, env, place=None):
        super().__init__(env)
        self.place, self.steps = place, 0

    def step(self, action):
        results, self.steps = list(self.env.step(action)), self.steps + 1
        if self.place is not None and self.steps > 5:
            results[self.place] = results[self.place] + 1
        return tuple(results)


@pytest.mark.parametrize(
    ("outer", "inner"),
    [
        (rank_by_belief, gym.wrappers.NormalizeObservation),
        (raw_observation, partial(gym.wrappers.FrameStackObservation, stack_size=2)),
        (rank_by_belief, lambda env: gym.wrappers.TransformObservation(env, np.sqrt, None)),
        (centre_reward, gym.wrappers.NormalizeReward),
        (centre_reward, partial(gym.wrappers.RepeatAction, num_repeats=4)),
        (centre_reward, centre_reward),
    ],
)
def test_an_inner_wrapper_that_changes_what_is_read_is_refused(outer, inner):
    env = inner(gym.make(PARTIAL))
    with pytest.raises(ValueError, match=type(env).__name__):
        outer(env)


@pytest.mark.slow
@pytest.mark.parametrize(("outer", "place"), [(rank_by_belief, 0), (centre_reward, 1)])
@pytest.mark.parametrize("kind", ["sync", "async"])
def test_an_unknown_inner_wrapper_is_refused_when_it_tampers_and_not_before(outer, place, kind):
    def play(wrappers, steps):
        env = outer(gym.make_vec(PARTIAL, 2, kind, wrappers=wrappers, episode_steps=7))
        with closing(env):
            env.reset(seed=0)
            return [env.step([1, 0])[1].tolist() for _ in range(steps)]

    assert play([Tampers], 20) == play([], 20)
    with pytest.raises(ValueError, match="Tampers"):
        play([partial(Tampers, place=place)], 6)


def test_a_view_with_only_batch_methods_acts_in_a_single_environment():
    class Reversed(View):
        def act(self, key, actions):
            return self.layout.width - 1 - actions

    env = Viewed(gym.make(PARTIAL), Reversed)
    env.reset(seed=0)
    assert env.step(0)[0][3:6].tolist() == [0, 0, 1]
