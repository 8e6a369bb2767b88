"""Independent references for several test files. None calls the package's estimators."""

import subprocess
import sys
import time
from itertools import pairwise
from pathlib import Path

import gymnasium as gym
import numpy as np

from channel_gym import Problem
from channel_gym.envs.alternating import _settle_all

ROOT = Path(__file__).parents[1]
PARTIAL, FULL = "ChannelGym/PartialObs-v0", "ChannelGym/FullObs-v0"
PARTIAL_EVENT, FULL_EVENT = "ChannelGym/PartialObsEvent-v0", "ChannelGym/FullObsEvent-v0"
GENERAL_IDS = (PARTIAL, FULL, PARTIAL_EVENT, FULL_EVENT)
COMMAND = str(Path(sys.executable).with_name("channel-gym"))


def endless(problem, copies):
    keywords = Problem.of(problem).keywords()
    return gym.make_vec(PARTIAL, copies, **keywords | {"episode_steps": 10**9, "episode_time": 1e8})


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
    kept = np.exp(-np.outer(gaps, np.divide(recovery_rates, gamma)))[:-1]
    draws = generator.random((rows, len(gamma)))
    if_bad, if_good = (
        draws < np.vstack([gamma, gamma + (state - gamma) * kept]) for state in (0, 1)
    )
    # Where the two differ, a channel keeps its state from the last row in which they agreed.
    decided = np.maximum.accumulate((if_bad == if_good) * np.arange(rows)[:, None])
    return np.take_along_axis(if_good, decided, axis=0).astype(int)


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_for(condition, seconds=150):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def flips(seed, until, **keywords):
    """Every change of state, from the fully observed event environment."""
    env = gym.make(FULL_EVENT, episode_time=until, episode_steps=10**9, **keywords)
    observation, _ = env.reset(seed=seed)
    times, states, ended = [0.0], [observation[: env.unwrapped.n_channels]], False
    while not ended:
        observation, _, _, ended, info = env.step({"channel": 0, "hold": [1.0]})
        times.append(times[-1] + info["duration"])
        states.append(observation[: len(states[0])])
    return np.array(times), np.array(states)


def play_filter(keywords, copies, steps):
    """Yield the memory after each step, with the true batch. Most steps stay."""
    env = gym.make_vec(PARTIAL, copies, episode_time=1e6, **keywords)
    tracker, generator = env.problem.model.filter(env.problem), np.random.default_rng(0)
    memory, channels = tracker.new_memory(copies), np.zeros(copies, int)
    observations, infos = env.reset(seed=0)
    for step in range(steps):
        tracker.update(memory, observations, np.full(copies, step == 0), infos["duration"])
        yield tracker, memory, env._batch
        moves = generator.random(copies) < 0.25
        channels = np.where(moves, generator.integers(env.n_channels, size=copies), channels)
        holds = generator.choice([0, 0.03, 0.15], copies)
        actions = {"channel": channels, "hold": holds} if env.continuous else channels
        observations, *_, infos = env.step(actions)


def true_states(batch):
    """Bring a copy of every channel up to now. Return the states and the times to their flips."""
    channels, now = batch.state.channels.copy(), batch.copies["time"]
    _settle_all(batch.state, channels)
    return channels["good"], channels["next_flip"] - now[:, None]


def assert_calibrated(forecasts, outcomes, slack):
    """Arrays are [time, copy, ...]. Copies are independent, so they give the standard errors."""
    forecasts, errors = np.array(forecasts), np.array(outcomes) - np.array(forecasts)
    edges = np.quantile(forecasts, np.linspace(0, 1, 7))
    for low, high in pairwise(edges):
        inside = (forecasts >= low) & (forecasts <= high)
        totals = (errors * inside).swapaxes(0, 1).reshape(errors.shape[1], -1).sum(axis=1)
        error = totals.std() * np.sqrt(len(totals))
        assert abs(totals.sum()) < 4 * error + slack * inside.sum(), (low, high)
