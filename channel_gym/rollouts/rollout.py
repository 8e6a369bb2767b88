"""Playing a policy in the environment, to measure its good time and switch rate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym import limits
from channel_gym.envs.layout import Layout, pick
from channel_gym.envs.policy import Predictor, check_policy
from channel_gym.envs.unwrapping.policy import UnwrappedPolicy
from channel_gym.envs.unwrapping.stage import Moment
from channel_gym.estimate import Rates
from channel_gym.problem import Problem
from channel_gym.progress import track
from channel_gym.rollouts.windows import Windows

_ROUNDING = 1e-7  # a window that opens at a slot's end opens there whatever the sum's last bit


def roll_out(policy: Predictor, problem: Problem, windows: Windows) -> Rates:
    """Score the steps that begin inside the windows."""
    return roll_out_with_usage(policy, problem, windows)[0]


def roll_out_with_usage(
    policy: Predictor, problem: Problem, windows: Windows
) -> tuple[Rates, NDArray]:
    """Also return the share of time on each channel of a trace, or zeros without one."""
    check_policy(policy, problem)
    copies, layout = windows.copies, Layout(problem)
    env, observations, hidden_draws = windows.start(problem)
    totals, elapsed = np.zeros((4, copies)), np.zeros(copies)
    state, running = None, np.ones(copies, bool)
    no_time = {"duration": np.zeros(copies), "switched": np.zeros(copies, bool)}
    moment = Moment(observations, np.ones(copies, bool), np.zeros(copies), no_time)
    usage = np.zeros(layout.width)
    watchdog = _Watchdog(problem)
    with track("Simulating") as report:
        while running.any():
            beliefs = layout.beliefs(observations).copy()
            actions, state = _ask(policy, moment, state)
            observations, rewards, _, ended, infos = env.step(actions)
            durations, switched = infos["duration"], infos["switched"]
            good_time = rewards + problem.model.switch_cost * switched
            if problem.exact_beliefs:
                luck = good_time - _accounted_for(problem, layout, beliefs, observations, durations)
            else:
                luck = hidden_draws * durations
            scored = running & (elapsed >= windows.opens - _ROUNDING)
            totals += scored * np.stack([good_time, switched, durations, luck])
            if problem.trace is not None:
                usage += np.bincount(layout.current(observations), scored * durations, layout.width)
            elapsed += durations
            running &= ~ended & (elapsed < windows.closes - _ROUNDING)
            timing = {"duration": durations, "switched": switched}
            moment = Moment(observations, np.zeros(copies, bool), rewards, timing)
            if watchdog.check(elapsed, running) % 100 == 0:
                report(np.min(elapsed / windows.closes))
    return windows.rates(totals), usage / totals[2].sum()


def _ask(policy: Predictor, moment: Moment, state: Any) -> tuple[Any, Any]:
    if isinstance(policy, UnwrappedPolicy):  # its wrappers may show the agent its rewards
        return policy.respond(moment, state)
    return policy.predict(
        moment.observations, state=state, episode_start=moment.starts, deterministic=True
    )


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
