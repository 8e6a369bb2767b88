import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import RecordVideo
from support import FULL, GENERAL_IDS, PARTIAL, PARTIAL_EVENT

from channel_gym.baselines import Random


def play(env, steps):
    observation, _ = env.reset(seed=0)
    policy, rewards = Random(env), []
    for _ in range(steps):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        rewards.append(reward)
    return rewards


def test_the_text_shows_the_true_states_and_the_channel_in_use():
    env = gym.make(FULL, dt=0.125, render_mode="ansi")  # one slot to a character
    states, actions = [env.reset(seed=1)[0][:3]], [k // 10 % 3 for k in range(60)]
    states += [env.step(action)[0][:3] for action in actions]
    lines = env.render().splitlines()
    marks = np.array([list(line[10:]) for line in lines[1:7:2]]).T
    assert "switches 5" in lines[0]
    assert np.isin(marks, ["●", "○"]).argmax(axis=1).tolist() == actions
    assert np.mean(np.isin(marks, ["●", "─"]) == states[:-1]) > 0.97  # drawn just after each start
    assert lines[7].count("^") == 5


@pytest.mark.parametrize("env_id", GENERAL_IDS)
def test_frames_keep_their_size_and_leave_the_episode_alone(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    empty = env.render()
    assert play(env, 300) == play(gym.make(env_id), 300)
    assert env.render().shape == empty.shape
    assert np.mean(env.render() != empty) > 0.05


def test_a_video_is_recorded_without_a_screen(tmp_path):
    env = RecordVideo(gym.make(PARTIAL, render_mode="rgb_array"), str(tmp_path / "videos"))
    play(env, 10)
    env.close()
    [video] = (tmp_path / "videos").glob("*.mp4")
    assert video.stat().st_size > 1_000


@pytest.mark.slow
@pytest.mark.parametrize("env_id", [PARTIAL, PARTIAL_EVENT])
def test_a_frame_is_the_same_however_seldom_frames_are_drawn(env_id):
    def last_frame(every):
        env = gym.make(env_id, render_mode="ansi", episode_steps=10**6, episode_time=1e6)
        env.reset(seed=0), env.action_space.seed(0)
        for step in range(1, 3_301):
            env.step(env.action_space.sample())
            if step % every == 0:
                frame = env.render()
        return frame

    assert last_frame(3_300) == last_frame(100)
