import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import RecordVideo
from support import FULL, GENERAL_IDS, PARTIAL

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
