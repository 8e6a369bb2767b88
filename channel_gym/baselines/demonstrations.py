"""A baseline that acts in a track's own spaces."""

from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from channel_gym._interop.unwrap import as_trained
from channel_gym._interop.wrapping import Wrapping, is_environment
from channel_gym._utils import limits
from channel_gym._utils.text import listed
from channel_gym.baselines.planner import Planner
from channel_gym.envs.batch import Batch
from channel_gym.envs.policy import Predictor, ask, episode_starts, unbatch_like
from channel_gym.envs.wrappers.raw import RawView
from channel_gym.models.base import Fact
from channel_gym.problem import Problem


def expert(env: Any, policy: Predictor | None = None) -> Predictor:
    """Let a baseline act in a track's own observation and action spaces, as a demonstrator.

    On the memory track it works from the observations alone, so pass the `state` that `predict`
    returns to its next call, and mark new episodes with `episode_start`. The beliefs track hides
    which channel is which, so there, and on a trace, it reads `env` and can act only in `env`. On
    either track it can advise while another policy acts.

    Args:
        env: A single or a vector environment on a track, or behind our wrappers alone.
        policy: A policy for the bare problem. By default, the `Planner`.

    Returns:
        An agent with `predict`. If the policy picks a channel that the beliefs track does not
        offer, it takes the best other one. In continuous time the track sets how long it waits.

    Raises:
        TypeError: `env` is not an environment.
        ValueError: Another library's wrapper changes the observations or the actions; or the expert
            has to read `env`, and that is a vector of separate environments.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.baselines import CoolOff, expert
        >>> env = gym.make("ChannelGym/Paper3Memory-v0")
        >>> teacher = expert(env, CoolOff(env, 0.35))
        >>> action, state = teacher.predict(env.reset(seed=0)[0])
        >>> env.action_space.contains(action)
        True
    """
    if not is_environment(env):
        raise TypeError(f"expert needs an environment, as from gym.make, not {env!r}")
    wrapping = Wrapping(env)
    layers, problem = wrapping.acting, wrapping.problem
    if foreign := wrapping.foreign:
        raise ValueError(
            f"expert cannot act behind {listed(foreign)}; give it the environment inside that"
        )
    policy = Planner(problem) if policy is None else as_trained(policy, problem)
    if not layers:
        return policy
    problem.require_one_in_use("behind wrappers, expert", "; give it the bare environment")
    view = layers[-1].view
    shows_time = view.name == "timed_observation" or not problem.continuous
    if isinstance(view, RawView) and shows_time and not problem.has(Fact.REPLAYED):
        return _Remembering(policy, wrapping)
    if len(wrapping.stacks) > 1:
        raise ValueError(
            "here expert reads the environment, so give it one from gym.make, or from gym.make_vec "
            f"in its default mode, not {env!r}"
        )
    return _Reading(policy, wrapping)


class Follower:
    """Rebuilds the bare observations: a batch that is told what was seen, and draws nothing.

    Its beliefs and timers come from the environment's own code, so they cannot differ from it.
    """

    def __init__(self, problem: Problem, size: int) -> None:
        self._batch = Batch(problem, size, limits.EPISODE_STEPS, limits.EPISODE_TIME)
        self._batch.state = self._batch.state.scripted()
        self._batch.reset()

    def follow(
        self, channels: NDArray, seen: NDArray, durations: NDArray, starts: NDArray
    ) -> NDArray:
        """Take in one step, and return the observations after it.

        `seen` has a column for the channel that was used, or under full observation for each.
        """
        batch, everyone = self._batch, np.arange(self._batch.size)
        if batch.problem.continuous:  # the states hold for the duration, and may change at its end
            looks = np.flatnonzero(durations == 0)
            batch.state.script(looks, channels[looks], seen[looks])
            batch.step(channels, durations)
        batch.state.script(everyone, channels, seen)
        observations = batch.step(channels, np.zeros(batch.size)).observations
        if not starts.any():
            return observations
        batch.reset(starts)
        batch.state.script(everyone[starts], channels[starts], seen[starts], first=True)
        return batch.observe()


class _Expert:
    def __init__(self, policy: Predictor, wrapping: Wrapping) -> None:
        self._policy, self._env, self._views = policy, wrapping.env, wrapping.views
        self.observation_space, self.action_space = wrapping.spaces

    def get_env(self) -> gym.Env:
        return self._env

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        shown = np.atleast_2d(np.asarray(observation, np.float32))
        if shown.shape[1:] != (shape := self.observation_space.shape):
            raise ValueError(f"an observation here has shape {shape}, not {np.shape(observation)}")
        starts = episode_starts(len(shown), state, episode_start)
        memory, own = state or (self._new_memory(len(shown)), None)
        bare, key = self._bare(shown, memory, starts)
        actions, own = ask(self._policy, bare, own, starts, deterministic)
        channels = np.asarray(actions["channel"] if isinstance(actions, dict) else actions)
        return unbatch_like(observation, self._views[-1].action_for(key, channels)), (memory, own)

    def _new_memory(self, size: int) -> Any:
        return None

    def _bare(self, shown: NDArray, memory: Any, starts: NDArray) -> tuple[NDArray, Any]:
        """The bare observations, and the key of the outermost view."""
        raise NotImplementedError


class _Remembering(_Expert):
    def _new_memory(self, size: int) -> Follower:
        return Follower(self._views[-1].problem, size)

    def _bare(self, shown: NDArray, memory: Follower, starts: NDArray) -> tuple[NDArray, Any]:
        view: Any = self._views[-1]
        channels, seen, origins = view.read(shown)
        return memory.follow(channels, seen, shown[:, -1].astype(float), starts), origins


class _Reading(_Expert):
    def __init__(self, policy: Predictor, wrapping: Wrapping) -> None:
        super().__init__(policy, wrapping)
        self.for_bare_problem = policy  # it cannot leave its environment, so this is what is scored
        self._base, self._layers = wrapping.base, wrapping.acting

    def _bare(self, shown: NDArray, memory: None, starts: NDArray) -> tuple[NDArray, Any]:
        bare = present = self._base._batch.observe()
        for layer in self._layers:
            present, key = layer.view.observe(present, layer._memory)
        if present.shape != shown.shape or not np.allclose(present, shown, atol=1e-5):
            raise ValueError(
                "this expert reads the environment that it was made for, so it needs the "
                "observation that this environment returned last"
            )
        return bare, key
