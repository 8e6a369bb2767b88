"""A stage does a wrapper's work from the agent's side, for a batch of any size.

These are for the wrappers whose work we can do for a whole batch at once.
"""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from channel_gym._interop import inspection


class TimeStep(NamedTuple):
    """What a batch of environments has just returned. Rewards and infos are None if unknown."""

    observations: Any
    starts: NDArray
    rewards: NDArray | None = None
    infos: dict[str, NDArray] | None = None
    masks: NDArray | None = None
    in_step: bool = True  # false if some rows are old, and their answers will not be used


Decide = Callable[[TimeStep], Any]


class Stage:
    stateless = True

    def begin(self, copies: int) -> Any:
        """Return the memory for a batch."""
        return None

    def play(self, time_step: TimeStep, memory: Any, decide: Decide) -> Any:
        """Return the actions for the layer beneath. `decide` asks the layers above."""
        raise NotImplementedError


def take(batch: Any, rows: Any) -> Any:
    """Index a batch of observations or actions, through any dicts and tuples."""
    if isinstance(batch, dict):
        return {key: take(value, rows) for key, value in batch.items()}
    if isinstance(batch, tuple):
        return tuple(take(value, rows) for value in batch)
    return np.asarray(batch)[rows]


def join(parts: list[Any], combine: Callable[[Any], NDArray] = np.array) -> Any:
    """The opposite of `take`."""
    if isinstance(parts[0], dict):
        return {key: join([part[key] for part in parts], combine) for key in parts[0]}
    if isinstance(parts[0], tuple):
        return tuple(join(list(column), combine) for column in zip(*parts, strict=True))
    return combine(parts)


def known_stage(wrapper: Any) -> Stage | None:
    kind = inspection.kind_of(wrapper)
    if inspection.has_masks(wrapper):
        return None
    if inspection.is_view(wrapper):
        return ViewStage(wrapper.view)
    if kind == "stable_baselines3.VecNormalize":
        return _Observing(wrapper.normalize_obs)
    if kind == "gymnasium.NormalizeObservation":
        return _Observing(lambda observations: _normalise(wrapper, observations))
    beneath = inspection.beneath(wrapper)
    if not isinstance(beneath.observation_space, gym.spaces.Box):
        return None
    if kind == "stable_baselines3.VecFrameStack":
        stacked = wrapper.stacked_obs
        return _Frames(stacked.n_stack, beneath.observation_space, 0, stacked.stack_dimension)
    if kind == "gymnasium.FrameStackObservation":
        padding = None if wrapper.padding_type == "reset" else wrapper.padding_value
        return _Frames(wrapper.stack_size, beneath.observation_space, padding, None)
    if type(wrapper) is gym.wrappers.FlattenObservation:
        return _Observing(lambda observations: observations.reshape(len(observations), -1))
    if isinstance(beneath, gym.Env):
        if kind == "gymnasium.TransformObservation" and _stands_alone(wrapper):
            return _Observing(lambda rows: join([wrapper.observation(row) for row in rows.copy()]))
        if kind == "gymnasium.TransformAction" and _stands_alone(wrapper):
            return _Acting(wrapper.action)
    return None


class ViewStage(Stage):
    def __init__(self, view: Any) -> None:
        self.view = view
        self.stateless = view.new_memory(1) is None

    def begin(self, copies: int) -> Any:
        return self.view.new_memory(copies)

    def play(self, time_step: TimeStep, memory: Any, decide: Decide) -> Any:
        observations = np.require(time_step.observations, np.float32, ["C", "W"])
        if memory is not None:
            durations = None if time_step.infos is None else time_step.infos["duration"]
            self.view.remember(memory, observations, time_step.starts, durations)
        shown, key = self.view.observe(observations, memory)
        return self.view.act(key, decide(time_step._replace(observations=shown)))


class _Observing(Stage):
    def __init__(self, show: Callable[[Any], Any]) -> None:
        self._show = show

    def play(self, time_step: TimeStep, memory: None, decide: Decide) -> Any:
        return decide(time_step._replace(observations=self._show(time_step.observations)))


class _Acting(Stage):
    def __init__(self, translate: Callable[[Any], Any]) -> None:
        self._translate = translate

    def play(self, time_step: TimeStep, memory: None, decide: Decide) -> Any:
        actions = decide(time_step)
        return join([self._translate(take(actions, k)) for k in range(len(time_step.starts))])


class TensorStage(Stage):
    """Does the work of `NumpyToTorch`, for the agent alone. Other stages work on arrays."""

    def __init__(self, wrapper: Any) -> None:
        # Gymnasium has kept the device under either name. Without one it is torch's default.
        self._device = vars(wrapper).get("_target_device", vars(wrapper).get("device"))

    def play(self, time_step: TimeStep, memory: None, decide: Decide) -> Any:
        from gymnasium.wrappers.numpy_to_torch import numpy_to_torch, torch_to_numpy

        arrays = {name: getattr(time_step, name) for name in ("observations", "starts", "masks")}
        given = {name: each for name, each in arrays.items() if each is not None}
        actions = decide(time_step._replace(**numpy_to_torch(given, device=self._device)))
        return actions if isinstance(actions, np.ndarray) else torch_to_numpy(actions)


class _Frames(Stage):
    """The latest observations, oldest first: on an axis of their own, or joined along `axis`.

    An episode begins with `padding`, or with its first observation if that is None.
    """

    stateless = False

    def __init__(self, count: int, space: gym.spaces.Box, padding: Any, axis: int | None) -> None:
        self._count, self._space, self._padding, self._axis = count, space, padding, axis

    def begin(self, copies: int) -> NDArray:
        return np.zeros((copies, self._count, *self._space.shape), self._space.dtype)

    def play(self, time_step: TimeStep, memory: NDArray, decide: Decide) -> Any:
        observations, starts = time_step.observations, time_step.starts
        memory[:, :-1] = memory[:, 1:]
        memory[starts] = observations[starts, None] if self._padding is None else self._padding
        memory[:, -1] = observations
        if self._axis is None:
            shown = memory.copy()
        else:
            shown = np.concatenate(list(memory.swapaxes(0, 1)), self._axis)
        return decide(time_step._replace(observations=shown))


def _normalise(wrapper: Any, observations: NDArray) -> NDArray:
    """As the wrapper does, but without adding to its statistics."""
    spread = np.sqrt(wrapper.obs_rms.var + wrapper.epsilon)
    return ((observations - wrapper.obs_rms.mean) / spread).astype(np.float32)


def _stands_alone(wrapper: Any) -> bool:
    """Whether its function refers to nothing but modules, so that it can have no state."""
    function = wrapper.func
    if not inspect.isfunction(function) or function.__defaults__ or function.__kwdefaults__:
        return False
    names = inspect.getclosurevars(function)
    return all(map(inspect.ismodule, [*names.nonlocals.values(), *names.globals.values()]))
