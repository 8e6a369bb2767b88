"""A view is another way to present a problem: observations one way, and actions the other.

`Viewed` and `ViewedVector` apply one to an environment, and `unwrap_policy` to a trained agent.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from channel_gym._interop.wrapping import Wrapping, guard_observations
from channel_gym.envs.base import plain
from channel_gym.models.layout import Layout
from channel_gym.problem import Problem

AnyEnv = TypeVar("AnyEnv", gym.Env, VectorEnv)

# A spec names a wrapper by its module, and a stored spec must outlive any move of the files.
PUBLIC_MODULE = "channel_gym.envs"
_STARTS, _GOES_ON = np.ones(1, bool), np.zeros(1, bool)


class View:
    """The view that changes nothing. Every method takes a batch, unless its name ends in `_one`.

    Attributes:
        symmetric: What it shows does not depend on how the channels are numbered.
        added_per_channel: How many more entries it shows for each channel, after the usual ones.
        shift_range: If it ends with the posterior of a hidden shift, how far that can reach.
        action_space: None where actions pass through.
    """

    name = "a view"
    symmetric = False
    changes_observations = True
    added_per_channel = 0
    shift_range = 0.0

    def __init__(self, problem: Problem, inner: list["View"]) -> None:
        self.problem = problem
        self.layout: Any = Layout(problem)
        self.observation_space = self.layout.observation_space()
        self.action_space: Any = None

    def new_memory(self, copies: int) -> Any:
        """Something indexed by sub-environment, or None for a view without memory."""
        return None

    def remember(self, memory: Any, observations: NDArray, starts: NDArray, durations: Any) -> None:
        """Take in the next observations. Those marked in `starts` begin an episode.

        `durations` is None where the caller does not know how long the steps took.
        """

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, Any]:
        """Return what is shown, and the key that `act` needs. The key shares no array."""
        return observations, None

    def act(self, key: Any, actions: Any) -> Any:
        """Turn the learner's actions into those of the wrapped environment."""
        return actions

    def action_for(self, key: Any, channels: NDArray) -> NDArray:
        """The opposite of `act`: the learner's actions that lead to these channels."""
        return channels

    def observe_one(self, observation: NDArray, memory: Any) -> tuple[NDArray, Any]:
        """`observe` without the batch axis. Overriding it can spare a single environment arrays."""
        shown, key = self.observe(observation[None], memory)
        return shown[0], key

    def act_one(self, key: Any, action: Any) -> Any:
        """`act` without the batch axis, for a key from `observe_one`."""
        if type(self).act is View.act:
            return action
        return self.act(key, np.array([action]))[0]

    def _require_inner(self, inner: list["View"], expected: list[str]) -> None:
        found = [view.name for view in inner]
        if found != expected:
            around = " and ".join(found) if found else "the bare environment"
            raise ValueError(
                "wrap with discrete_hold first (in continuous time only), then with exact_beliefs, "
                "rank_by_belief, both in that order, raw_observation or "
                "timed_observation; "
                f"cannot put {self.name} around {around}"
            )

    def _require_discrete_actions(self, inner: list["View"]) -> None:
        self._require_inner(inner, ["discrete_hold"] if self.problem.continuous else [])


class Viewed(gym.Wrapper, gym.utils.RecordConstructorArgs):
    def __init__(self, env: gym.Env, kind: Callable[..., View], **arguments: Any) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, **plain(arguments))
        gym.Wrapper.__init__(self, env)
        wrapping = Wrapping(env)
        self.view = kind(wrapping.problem, wrapping.views, **arguments)
        self.guard = guard_observations(wrapping, self.view.name)
        self.observation_space = self.view.observation_space
        if self.view.action_space is not None:
            self.action_space = self.view.action_space
        self._memory = self.view.new_memory(1)
        self._key: Any = None
        self._started = False

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._started = True
        return self._show(observation, _STARTS, info), info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        inner_action = self.view.act_one(self._key, action)
        observation, reward, terminated, truncated, info = self.env.step(inner_action)
        return self._show(observation, _GOES_ON, info), reward, terminated, truncated, info

    def _show(self, observation: NDArray, starts: NDArray, info: dict[str, Any]) -> NDArray:
        if self.guard is not None:
            observation = self.guard.check(observation)
        if self._memory is not None:
            self.view.remember(self._memory, observation[None], starts, [info["duration"]])
        shown, self._key = self.view.observe_one(observation, self._memory)
        return shown


class OurVectorWrapper(VectorWrapper):
    @property
    def autoreset_mode(self) -> AutoresetMode:
        """Gymnasium's vector environments have this, and its wrappers do not pass it on."""
        return AutoresetMode(self.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))


class ViewedVector(OurVectorWrapper):
    def __init__(self, env: VectorEnv, kind: Callable[..., View], **arguments: Any) -> None:
        super().__init__(env)
        wrapping = Wrapping(env)
        self._saved_kwargs = plain(arguments)
        self.view = kind(wrapping.problem, wrapping.views, **arguments)
        self.guard = guard_observations(wrapping, self.view.name)
        self.single_observation_space = self.view.observation_space
        self.observation_space = batch_space(self.single_observation_space, env.num_envs)
        if self.view.action_space is not None:
            self.single_action_space = self.view.action_space
            self.action_space = batch_space(self.single_action_space, env.num_envs)
        self._memory = self.view.new_memory(env.num_envs)
        self._key: Any = None
        self._started = False
        self._ended = np.zeros(env.num_envs, bool)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        # Read it first, since Gymnasium's vector environments take it out of the options.
        chosen = (options or {}).get("reset_mask", np.ones(self.num_envs))
        observations, infos = self.env.reset(seed=seed, options=options)
        observations = self._checked(observations)
        self._started = True
        if self._memory is not None:
            chosen = np.asarray(chosen, bool)
            memory = self._memory[chosen]
            self.view.remember(memory, observations[chosen], chosen[chosen], None)
            self._memory[chosen], self._ended[chosen] = memory, False
        return self._show(observations), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        inner_actions = self.view.act(self._key, actions)
        observations, rewards, terminated, truncated, infos = self.env.step(inner_actions)
        observations = self._checked(observations)
        if "final_obs" in infos:
            self._show_finals(infos)
        if self._memory is not None:
            ended = terminated | truncated
            same_step = self.autoreset_mode is AutoresetMode.SAME_STEP
            starts = ended if same_step else self._ended
            self.view.remember(self._memory, observations, starts, infos["duration"])
            self._ended = ended
        return self._show(observations), rewards, terminated, truncated, infos

    def _checked(self, observations: NDArray) -> NDArray:
        return observations if self.guard is None else self.guard.check(observations)

    def _show(self, observations: NDArray) -> NDArray:
        shown, self._key = self.view.observe(observations, self._memory)
        return shown

    def _show_finals(self, infos: dict[str, Any]) -> None:
        finals, rows = infos["final_obs"], np.flatnonzero(infos["_final_obs"])
        observations, memory = np.stack(list(finals[rows]), dtype=np.float32), None
        if self._memory is not None:
            memory = self._memory[rows]
            durations = infos["final_info"]["duration"][rows]
            self.view.remember(memory, observations, np.zeros(len(rows), bool), durations)
        for row, shown in zip(rows, self.view.observe(observations, memory)[0], strict=True):
            finals[row] = shown
