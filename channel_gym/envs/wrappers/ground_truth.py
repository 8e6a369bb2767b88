"""The hidden states and the exact beliefs, in the infos."""

from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._interop.wrapping import stack_of
from channel_gym.envs.base import BatchOwner
from channel_gym.envs.wrappers.beliefs import beliefs_view
from channel_gym.envs.wrappers.view import PUBLIC_MODULE, AnyEnv, OurVectorWrapper
from channel_gym.models.base import Fact


def ground_truth(env: AnyEnv) -> AnyEnv:
    """Add the hidden `state` and the exact `beliefs` to every info, for probes and critics.

    Both are for the time of the observation that comes with them, and `beliefs` is the expected
    value of `state` given the episode so far. `state` has a 1 for each good channel, or for a
    `HiddenMarkov` model a 1 at the chain's state. With a hidden order, `successors` gives the
    channel that follows each. There `beliefs` are exact for up to 6 channels and approximate for up
    to 32, and with more they know nothing of the order.

    Args:
        env: A single environment or one from `gym.make_vec`, bare, wrapped or on a track.

    Returns:
        The environment with the same observations, actions, rewards and sample paths.

    Raises:
        ValueError: It replays a trace or has infinitely many channels, so that there is no such
            state and filter; or it is a vector of separate environments, which you can wrap singly.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import ground_truth
        >>> _, info = ground_truth(gym.make("ChannelGym/Noise10Memory-v0")).reset(seed=0)
        >>> info["state"].shape, info["beliefs"].astype(float).round(2).tolist()
        ((3,), [0.4, 0.4, 0.4])
    """
    return cast(AnyEnv, GroundTruthVector(env) if isinstance(env, VectorEnv) else GroundTruth(env))


def is_revealed(env: Any) -> bool:
    """Whether `ground_truth` is among the wrappers of a vector environment."""
    return any(isinstance(each, GroundTruthVector) for each in stack_of(env).wrappers)


class GroundTruth(gym.Wrapper, gym.utils.RecordConstructorArgs):
    """The wrapper that `ground_truth` puts around a single environment, to reveal its state.

    Args:
        env: A single environment, bare, wrapped or on a track.

    Raises:
        ValueError: It replays a trace, or has infinitely many channels.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import GroundTruth
        >>> _, info = GroundTruth(gym.make("ChannelGym/Paper3-v0")).reset(seed=0)
        >>> sorted(info)
        ['beliefs', 'duration', 'state', 'switched']
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._truth = _Truth(env.unwrapped)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, self._added_to(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._added_to(info)

    def _added_to(self, info: dict[str, Any]) -> dict[str, Any]:
        return info | {key: rows[0] for key, rows in self._truth.now().items()}


class GroundTruthVector(OurVectorWrapper):
    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        self._truth = _Truth(env.unwrapped)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observations, infos = self.env.reset(seed=seed, options=options)
        return observations, self._added_to(infos)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, terminated, truncated, infos = self.env.step(actions)
        return observations, rewards, terminated, truncated, self._added_to(infos)

    def _added_to(self, infos: dict[str, Any]) -> dict[str, Any]:
        truth = self._truth.now()
        return infos | truth | {f"_{key}": np.ones(self.num_envs, bool) for key in truth}


class _Truth:
    """Reads the batch itself, so that no wrapper in between matters."""

    def __init__(self, base: Any) -> None:
        if not isinstance(base, BatchOwner):
            raise ValueError(
                "ground_truth needs a channel-gym environment from gym.make, or from gym.make_vec "
                f"in its default mode, not {base!r}. Wrap separate environments one by one"
            )
        self._batch, problem = base._batch, base.problem
        if (replayed := problem.has(Fact.REPLAYED)) or problem.model.infinite:
            kind = "a trace" if replayed else "infinitely many channels"
            raise ValueError(f"ground_truth needs a model with an exact filter, not {kind}")
        self._view = beliefs_view(problem, [])
        self._memory = self._view.new_memory(self._batch.size)
        self._last = self._batch.copies.copy()

    def now(self) -> dict[str, NDArray]:
        batch, observations = self._batch, self._batch.observe()
        if self._memory is not None:
            self._filter(observations)
        shown = self._view.observe(observations, self._memory)[0]
        layout, model = batch.layout, batch.problem.model
        beliefs = layout.state_beliefs(shown) if model.belief_size else layout.beliefs(shown)
        return batch.state.truth(model) | {"beliefs": beliefs}

    def _filter(self, observations: NDArray) -> None:
        """Update the sub-environments that have moved. A partial reset leaves the others alone."""
        copies, last = self._batch.copies, self._last
        starts = copies["stream"] != last["stream"]
        starts |= copies["steps"] == 0
        if np.any(np.where(starts, copies["steps"] > 0, copies["steps"] > last["steps"] + 1)):
            raise ValueError(
                "a step was missed; apply ground_truth before any wrapper that skips steps"
            )
        moved = starts | (copies["steps"] > last["steps"])
        memory, durations = self._memory[moved], (copies["time"] - last["time"]) * ~starts
        self._view.remember(memory, observations[moved], starts[moved], durations[moved])
        self._memory[moved], self._last = memory, copies.copy()
