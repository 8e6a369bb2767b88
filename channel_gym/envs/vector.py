"""The native vector environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym.envs.base import (
    BatchOwner,
    check_choices,
    check_event_actions,
    check_options,
    warn_of_idle_limit,
)
from channel_gym.problem import Episode, Problem

_NO_HOLDS = np.zeros(0)


class ChannelVectorEnv(BatchOwner, VectorEnv):
    """A vector environment that steps many `ChannelEnv` sub-environments in one compiled call.

    Make one with `gym.make_vec`. It gives the same results as a `SyncVectorEnv` of single
    environments, and is much faster. `ChannelEnv` describes the observations, actions and rewards.

    Args:
        num_envs: The number of sub-environments.
        autoreset_mode: `AutoresetMode.NEXT_STEP` or `AutoresetMode.SAME_STEP`, or their values
            "NextStep" and "SameStep". In the first, the step that resets a sub-environment has
            reward 0 and duration 0, so it leaves the average reward unchanged.
        max_episode_steps: Shortens episodes, as it does in `gym.make`. It cannot lengthen them.
        render_mode: Must be None. To render, give `gym.make_vec` `vectorization_mode="sync"`.
        episode_steps: The steps after which an episode is truncated, as for `ChannelEnv`.
        episode_time: The time after which an episode is truncated, likewise.
        part: With a trace, the rows to replay, which are "train", "test" or "all".
        **problem: The keywords of a `channel_gym.Problem`, such as `n_channels`, `model` or `dt`.

    Raises:
        ValueError: A value is out of range, or the keywords do not go together.
        TypeError: A keyword is unknown, or a value is of the wrong type.

    Example:
        >>> import gymnasium as gym
        >>> import channel_gym
        >>> envs = gym.make_vec("ChannelGym/Paper3-v0", 4)
        >>> observations, infos = envs.reset(seed=0)
        >>> observations, rewards, terminated, truncated, infos = envs.step([0, 1, 2, 0])
        >>> observations.shape, infos["switched"].tolist()
        ((4, 7), [False, True, True, False])
    """

    _meter: Any = None  # the benchmark's, which keeps its budget and its learning curve

    def __init__(
        self,
        num_envs: int = 1,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: None = None,
        episode_steps: int | None = None,
        episode_time: float | None = None,
        part: str = "train",
        **problem: Any,
    ) -> None:
        mode = check_autoreset_mode(autoreset_mode)
        if render_mode is not None:
            raise ValueError(f"render_mode={render_mode!r} needs vectorization_mode='sync'")
        self.metadata = {"autoreset_mode": mode, "render_modes": []}
        self.autoreset_mode = mode
        given = Problem(**problem)
        if max_episode_steps is not None:
            most = checks.integer("max_episode_steps", max_episode_steps, 1, limits.EPISODE_STEPS)
            episode_steps = min(most, Episode.of(given.dt, given.time_scale, episode_steps).steps)
            if most > episode_steps:
                warn_of_idle_limit(most, episode_steps)
        self._batch = self._new_batch(given, num_envs, episode_steps, episode_time, part)
        self.num_envs = num_envs
        self.single_observation_space = self._batch.layout.observation_space()
        self.single_action_space = self._batch.layout.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray, dict[str, Any]]:
        """Begin an episode in all sub-environments, or in some.

        Args:
            seed: One number, from which sub-environment k gets `seed + k`, or a seed for each.
            options: `"reset_mask"` is an array that is true for the sub-environments to reset. With
                a trace, `"start_row"` is the row at which to begin, for all or for each. Any other
                key gets a warning.

        Returns:
            The observations of all sub-environments, and the infos.

        Raises:
            ValueError: The seeds or the mask have the wrong length, or the first reset leaves out a
                sub-environment.
        """
        batch, options = self._batch, check_options(options, "reset_mask", "start_row")
        chosen = np.array(options.get("reset_mask", np.ones(self.num_envs)), bool)
        if chosen.shape != (self.num_envs,) or not (batch.started or chosen.all()):
            raise ValueError(f"reset_mask needs {self.num_envs} entries, all true the first time")
        if seed is None:
            seed = [None] * self.num_envs
        elif not isinstance(seed, Sequence | np.ndarray):
            super().reset(seed=seed)
            seed = range(seed, seed + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"expected {self.num_envs} seeds, one for each copy, not {len(seed)}")
        if self._generator_assigned or not batch.started:
            self._seed_from_generator()
        batch.seed([each if wanted else None for each, wanted in zip(seed, chosen, strict=True)])
        observations = batch.reset(chosen, options.get("start_row"))
        switches = np.zeros(self.num_envs, batch.switches)
        return observations, _infos(np.zeros(self.num_envs), switches, chosen)

    def step(self, actions: Any) -> tuple[NDArray, NDArray, NDArray, NDArray, dict[str, Any]]:
        """Take one step in every sub-environment.

        Args:
            actions: A channel for each sub-environment. In continuous time, a dict with the arrays
                `channel` and `hold`.

        Returns:
            The observations, the rewards, `terminated` (all false), `truncated`, and infos with the
            arrays `duration` and `switched`.

        Raises:
            ValueError: The actions are not in the action space.
            gymnasium.error.ResetNeeded: `reset` has not been called.
        """
        batch, size = self._batch, self.num_envs
        if not batch.started:
            raise ResetNeeded("call reset() before step()")
        choices, holds = self._checked(actions)
        if self._meter is not None:
            self._meter.spend(size)
        observations, rewards, durations, switched, ended = batch.step(choices, holds)
        if self._meter is not None:
            self._meter.earn(rewards, durations)
        infos = _infos(durations, switched, np.ones(size, bool))
        if self.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP and ended.any():
            infos |= _final_infos(observations, durations, switched, ended)
            durations[ended], switched[ended] = 0.0, False
            observations = batch.reset(ended)
        return observations, rewards, np.zeros(size, bool), ended, infos

    def _checked(self, actions: Any) -> tuple[NDArray, NDArray]:
        if self._batch.problem.continuous:
            return check_event_actions(actions, self.num_envs, self._batch.layout.width)
        return check_choices(actions, self.num_envs, self._batch.layout.width), _NO_HOLDS


def check_autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    checks.one_of("autoreset_mode", getattr(mode, "value", mode), ("NextStep", "SameStep"))
    return AutoresetMode(mode)


def _infos(durations: NDArray, switched: NDArray, present: NDArray) -> dict[str, Any]:
    return {
        "duration": durations,
        "_duration": present.copy(),
        "switched": switched,
        "_switched": present.copy(),
    }


def _final_infos(
    observations: NDArray, durations: NDArray, switched: NDArray, ended: NDArray
) -> dict[str, Any]:
    final = np.full(len(ended), None, object)
    for k in np.flatnonzero(ended):
        final[k] = observations[k].copy()
    return {
        "final_obs": final,
        "_final_obs": ended.copy(),
        "final_info": _infos(durations * ended, switched * ended, ended),
        "_final_info": ended.copy(),
    }


def step_durations(infos: dict[str, Any]) -> Any:
    """How long a step took. After a same-step reset, `infos` itself describes the new episode."""
    if "final_info" in infos:
        return infos["duration"] + infos["final_info"]["duration"]
    return infos["duration"]
