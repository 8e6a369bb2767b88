"""The best schedule for somebody who knows the whole path: a bound for any model or trace."""

from typing import Any

import numpy as np

from channel_gym import limits
from channel_gym.envs.layout import Layout, pick
from channel_gym.envs.policy import event_actions
from channel_gym.estimate import Rates
from channel_gym.evaluation.score import STEPS, Score
from channel_gym.problem import Problem
from channel_gym.progress import track
from channel_gym.rollouts.windows import Windows
from channel_gym.seeding import Purpose


def hindsight_bound(problem: Any, *, seed: int = 0, steps: int = STEPS) -> Score:
    """Score that schedule on the paths that `evaluate` uses with the same seed and steps.

    It may begin on any channel and switch at any moment, so it bounds both clocks.
    """
    problem = Problem.of(problem)
    windows = Windows(problem, seed, Purpose.EVALUATION, steps)
    every_flip = problem.replace(observation="full", continuous=True)
    env, observations, hidden_draws = windows.start(every_flip)
    layout, cost = Layout(every_flip), problem.model.switch_cost
    watch = event_actions(np.zeros(windows.copies, int), limits.HOLD)
    # The reward and the switches of the best schedule that is now on each channel.
    rewards, switches = np.zeros((2, windows.copies, layout.width))
    elapsed, running = np.zeros(windows.copies), np.ones(windows.copies, bool)
    with track("Scheduling in hindsight") as report:
        while running.any():
            best = rewards.argmax(axis=1)
            after_a_switch = pick(rewards, best)[:, None] - cost
            switches = np.where(
                after_a_switch > rewards, pick(switches, best)[:, None] + 1, switches
            )
            states = layout.beliefs(observations)
            observations, _, _, ended, infos = env.step(watch)
            began, elapsed = np.maximum(elapsed, windows.opens), elapsed + infos["duration"]
            scored = running * np.maximum(0, np.minimum(elapsed, windows.closes) - began)
            rewards = np.maximum(rewards, after_a_switch) + states * scored[:, None]
            running &= ~ended & (elapsed < windows.closes)
            report(np.min(elapsed / windows.closes))
    best, time = rewards.argmax(axis=1), windows.closes - windows.opens
    reward, switched = pick(rewards, best), pick(switches, best)
    rates = windows.rates([reward + cost * switched, switched, time, hidden_draws])
    return Score(problem, (seed, steps), Rates(*np.array(rates)[:, None]), unseen=windows.unseen)
