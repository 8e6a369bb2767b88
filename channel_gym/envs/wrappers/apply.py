"""Wrappers for learners. Each function takes a single or a vector environment.

Apply them in this order: `discrete_hold` in continuous time, then `rank_by_belief` or
`raw_observation`, then `centre_reward`.
"""

from typing import Any, TypeVar, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from channel_gym import checks
from channel_gym.envs.actions import check_choices
from channel_gym.envs.policy import unbatch_like
from channel_gym.envs.vector import step_durations
from channel_gym.envs.wrappers.views import DiscreteHold, RankByBelief, RawObservation, View
from channel_gym.problem import Problem

AnyEnv = TypeVar("AnyEnv", gym.Env, VectorEnv)


def discrete_hold(env: AnyEnv, wait: float | None = None) -> AnyEnv:
    """Give a continuous-time environment the action `Discrete(n)`: the channel alone.

    Moving to a channel whose state is uncertain is a look that takes no time. Otherwise time runs
    until a state changes, and on a bad channel for at most `wait` (by default a tenth of
    availability / speed).
    """
    return _apply(env, DiscreteHold(Problem.of(env), wait))


def rank_by_belief(env: AnyEnv, choices: int | None = None) -> AnyEnv:
    """Show the channel in use first and the others by falling belief, scaled for a network.

    Action 0 stays, and action k moves to the kth best other, up to `choices`: by default 1 on the
    paper's model and up to 7 elsewhere. The best 16 channels are shown, or all that can be chosen.
    """
    return _apply(env, RankByBelief(Problem.of(env), choices))


def raw_observation(env: AnyEnv) -> AnyEnv:
    """Show only the states that are seen now and the channel in use: no beliefs and no timers.

    States and actions count round from the channel in use, so action 0 stays and action 1 moves on.
    """
    return _apply(env, RawObservation(Problem.of(env)))


def centre_reward(env: AnyEnv, gain: float | None = None, scale: float | None = None) -> AnyEnv:
    """Replace the reward by `scale * (reward - gain * duration)`, for training.

    A learner then maximises reward per unit time and not per step. By default `gain` is a running
    estimate, and `scale` makes one good spell worth about 0.5. With larger rewards DQN's Huber
    loss would learn medians and not means.
    """
    centring = Centring(Problem.of(env), gain, scale)
    wrapper = _CentredVector if isinstance(env, VectorEnv) else _Centred
    return cast(AnyEnv, wrapper(cast(Any, env), centring))


def find_views(env: Any) -> list[View]:
    """The views around an environment, innermost first."""
    if not hasattr(env, "env"):
        return []
    return find_views(env.env) + ([env.view] if isinstance(env, _Viewing) else [])


def _apply(env: AnyEnv, view: View) -> AnyEnv:
    inner = [type(each) for each in find_views(env)]
    needs_hold = view.problem.continuous and not isinstance(view, DiscreteHold)
    if inner != [DiscreteHold] * needs_hold:
        raise ValueError(
            "wrap with discrete_hold first (in continuous time only), then with just one of "
            f"rank_by_belief and raw_observation; cannot put {type(view).__name__} around {env}"
        )
    wrapper = _ViewedVector if isinstance(env, VectorEnv) else _Viewed
    return cast(AnyEnv, wrapper(cast(Any, env), view))


class _Viewing:
    """What the single and vector forms share."""

    env: Any
    view: View
    _latest: NDArray | None = None

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._show(observation), info

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._latest is None:
            raise ResetNeeded("call reset() before step()")
        latest = np.atleast_2d(self._latest)
        choices = check_choices(action, len(latest), self.view.n_actions)
        inner_action = unbatch_like(self._latest, self.view.act(latest, choices))
        observation, reward, terminated, truncated, info = self.env.step(inner_action)
        if "final_obs" in info:
            ended = np.flatnonzero(info["_final_obs"])
            finals = self.view.observe(np.stack(info["final_obs"][ended]))
            for k, final in zip(ended, finals, strict=True):
                info["final_obs"][k] = final
        return self._show(observation), reward, terminated, truncated, info

    def _show(self, observation: NDArray) -> NDArray:
        self._latest = observation
        return unbatch_like(observation, self.view.observe(np.atleast_2d(observation)))


class _Viewed(_Viewing, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env, view: View) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, view=view)
        gym.Wrapper.__init__(self, env)
        self.view = view
        self.observation_space = view.observation_space
        self.action_space = spaces.Discrete(view.n_actions)


class _ViewedVector(_Viewing, VectorWrapper):
    def __init__(self, env: VectorEnv, view: View) -> None:
        VectorWrapper.__init__(self, env)
        self.view = view
        self.single_observation_space = view.observation_space
        self.single_action_space = spaces.Discrete(view.n_actions)
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        self.action_space = batch_space(self.single_action_space, env.num_envs)


class Centring:
    """Subtracts a given gain, or the gain of roughly the last `MEMORY` steps."""

    MEMORY = 20_000

    def __init__(self, problem: Problem, gain: float | None, scale: float | None) -> None:
        model = problem.model
        fade_time = max(float(np.median(model.fade_times)), problem.dt)
        self.scale = checks.number("scale", 0.5 / fade_time if scale is None else scale, 0, 1e9)
        self.fixed_gain = None if gain is None else checks.number("gain", gain, -1e9, 1e9)
        self.floor = float(model.availabilities.mean())
        self.recent = np.array([self.floor, 1.0]) * fade_time  # reward and time, faded

    def __call__(self, rewards: Any, durations: Any) -> Any:
        if self.fixed_gain is None:
            self.recent *= np.exp(-np.size(rewards) / self.MEMORY)
            self.recent += np.sum(rewards), np.sum(durations)
        return self.scale * (rewards - self.gain * durations)

    @property
    def gain(self) -> float:
        if self.fixed_gain is not None:
            return self.fixed_gain
        # Staying put earns the floor. A learner shown less than that would learn to value delay.
        return max(self.floor, float(self.recent[0] / max(self.recent[1], 1e-300)))


class _Centring:
    env: Any
    centring: Centring

    def step(self, action: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, self.centring(reward, step_durations(info)), terminated, truncated, info


class _Centred(_Centring, gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env, centring: Centring) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, centring=centring)
        gym.Wrapper.__init__(self, env)
        self.centring = centring


class _CentredVector(_Centring, VectorWrapper):
    def __init__(self, env: VectorEnv, centring: Centring) -> None:
        VectorWrapper.__init__(self, env)
        self.centring = centring
