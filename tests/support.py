"""Independent references for several test files. None calls the package's estimators."""

import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np

from channel_gym import Problem

ROOT = Path(__file__).parents[1]
PARTIAL, FULL = "ChannelGym/PartialObs-v0", "ChannelGym/FullObs-v0"
PARTIAL_EVENT, FULL_EVENT = "ChannelGym/PartialObsEvent-v0", "ChannelGym/FullObsEvent-v0"
GENERAL_IDS = (PARTIAL, FULL, PARTIAL_EVENT, FULL_EVENT)
COMMAND = str(Path(sys.executable).with_name("channel-gym"))


def endless(problem, copies):
    keywords = Problem.of(problem).keywords()
    return gym.make_vec(PARTIAL, copies, episode_steps=10**9, episode_time=1e8, **keywords)


def played_gain(policy, problem, copies=1000, warm_up=8.0, time=60.0, seed=0):
    """Plain rewards over plain durations, through Gymnasium. Returns the mean and its error."""
    env = endless(problem, copies)
    observations, _ = env.reset(seed=seed)
    clock, rewards, durations, state = np.zeros(copies), np.zeros(copies), np.zeros(copies), None
    while clock.min() < warm_up + time:
        actions, state = policy.predict(observations, state, deterministic=True)
        observations, reward, _, _, infos = env.step(actions)
        counted = (clock >= warm_up) & (clock < warm_up + time)
        rewards += counted * reward
        durations += counted * infos["duration"]
        clock += infos["duration"]
    gain = rewards.sum() / durations.sum()
    return gain, np.std(rewards - gain * durations) / durations.mean() / np.sqrt(copies)


def assert_earns(policy, problem, expected, **options):
    gain, error = played_gain(policy, problem, **options)
    assert error < 0.002
    assert abs(gain - expected) < 4 * error, f"{gain} ± {error} is not {expected}"


def assert_within(estimate, expected):
    """Two 95% half-widths are about four standard errors."""
    assert abs(estimate.value - expected) <= 2 * estimate.halfwidth, f"{estimate} is not {expected}"


def markov_states(rows, availabilities, recovery_rates, seed=0, gaps=None):
    generator, gamma = np.random.default_rng(seed), np.asarray(availabilities)
    gaps = np.ones(rows) if gaps is None else gaps
    states = np.empty((rows, len(gamma)), int)
    chance = gamma
    for row, draws in enumerate(generator.random(states.shape)):
        states[row] = draws < chance
        chance = gamma + (states[row] - gamma) * np.exp(
            -gaps[row] * np.divide(recovery_rates, gamma)
        )
    return states


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_for(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)
