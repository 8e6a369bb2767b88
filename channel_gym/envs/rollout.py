"""Playing a policy in the environment, to measure its good time and switch rate.

Each copy also adds up its luck, a quantity whose mean is known to be zero. Taking out what luck
explains (a control variate; docs/evaluation.md) narrows the intervals and leaves the mean alone.
"""

import numpy as np
from numpy.typing import NDArray

from channel_gym import checks, limits
from channel_gym.envs.layout import Layout, pick
from channel_gym.envs.policy import Predictor, check_policy
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.envs.windows import Windows, random_windows, trace_windows
from channel_gym.estimate import Rates
from channel_gym.problem import Problem
from channel_gym.progress import track
from channel_gym.seeding import Purpose, derive_seeds

_ROUNDING = 1e-7  # a window that opens at a slot's end opens there whatever the sum's last bit


def roll_out(
    policy: Predictor,
    problem: Problem,
    seed: int,
    purpose: Purpose,
    steps: int,
    brief: bool = False,
) -> Rates:
    """Play about `steps` steps. The arguments after `policy` alone decide the channel paths.

    `brief` takes more and shorter paths, which is quicker where `steps` is small.
    """
    check_policy(policy, problem)
    checks.integer("steps", steps, 1, limits.EPISODE_STEPS)
    if problem.trace is None:
        windows = random_windows(problem, steps, brief)
    else:
        windows = trace_windows(problem, later_part=purpose is Purpose.EVALUATION)
    totals = _play(policy, problem, windows, derive_seeds(seed, purpose, len(windows.opens)))
    good_time, switches, time, luck = (np.bincount(windows.blocks, total) for total in totals)
    rates = Rates.from_totals(good_time, switches, time)
    if not luck.any():
        return rates
    slopes = np.polyfit(luck, np.transpose(rates), 1)[0]
    return Rates(*(np.array(rates) - np.outer(slopes, luck)))


def _play(policy: Predictor, problem: Problem, windows: Windows, seeds: list[int]) -> NDArray:
    """Return each copy's good time, switches, time and luck, over the steps begun in its window."""
    copies, layout = len(seeds), Layout(problem)
    env = ChannelVectorEnv(copies, **windows.env_keywords, **problem.keywords())
    observations, _ = env.reset(seed=seeds, options=windows.reset_options)
    hidden_draws = env._batch.copies["shift"].copy()
    totals, elapsed = np.zeros((4, copies)), np.zeros(copies)
    state, episode_start, running = None, np.ones(copies, bool), np.ones(copies, bool)
    watchdog = _Watchdog(problem)
    with track("Simulating") as report:
        while running.any():
            beliefs = layout.beliefs(observations).copy()
            actions, state = policy.predict(
                observations, state=state, episode_start=episode_start, deterministic=True
            )
            observations, rewards, _, ended, infos = env.step(actions)
            durations, switched = infos["duration"], infos["switched"]
            good_time = rewards + problem.model.switch_cost * switched
            if problem.exact_beliefs:
                luck = good_time - _accounted_for(problem, layout, beliefs, observations, durations)
            else:
                luck = hidden_draws * durations
            scored = running & (elapsed >= windows.opens - _ROUNDING)
            totals += scored * np.stack([good_time, switched, durations, luck])
            elapsed += durations
            running &= ~ended & (elapsed < windows.closes - _ROUNDING)
            episode_start = np.zeros(copies, bool)
            if watchdog.check(elapsed, running) % 100 == 0:
                report(np.min(elapsed / windows.closes))
    return totals


def _accounted_for(
    problem: Problem, layout: Layout, beliefs: NDArray, after: NDArray, durations: NDArray
) -> NDArray:
    """γ·duration + (belief at the start − state at the end)·γ/speed has the good time's mean."""
    model, used = problem.model, layout.current(after)
    drop = pick(beliefs, used).astype(float) - pick(layout.beliefs(after), used)
    return model.availabilities[used] * durations + model.fade_times[used] * drop


class _Watchdog:
    """Stops a continuous-time policy that looks for ever and lets no time pass."""

    def __init__(self, problem: Problem) -> None:
        self._patience = 2_000 + 20 * problem.model.width
        self._least = min(0.01 * float(problem.model.fade_times.min()), limits.DT[0])
        self._steps = 0
        self._before: NDArray | float = 0.0

    def check(self, elapsed: NDArray, running: NDArray) -> int:
        self._steps += 1
        if self._steps % self._patience == 0:
            if np.any(running & (elapsed - self._before < self._least)):
                raise ValueError(
                    f"the policy let less than {self._least:g} of time pass in "
                    f"{self._patience:,} steps; it must sometimes stay, with a longer hold"
                )
            self._before = elapsed.copy()
        return self._steps
