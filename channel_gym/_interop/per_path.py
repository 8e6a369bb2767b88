"""The stage for wrappers that we do not know: every sample path gets a copy of them.

Beneath each copy is a *stub*, an environment that only passes messages. A wrapper calls `step` and
expects an answer at once, but the answer is the next thing that the policy is told. So each copy
runs in a greenlet, and the stub's `step` suspends it until then.
"""

from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from greenlet import getcurrent, greenlet
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._interop import inspection
from channel_gym._interop.cloning import Template
from channel_gym._interop.stages import Decide, Stage, TimeStep, join, take
from channel_gym._interop.wrapping import WrapperStack, stack_of
from channel_gym._utils.seeding import Purpose
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.problem import Problem

_MOST_BYTES = 2**31
_MOST_QUESTIONS = 1_000


class Move(NamedTuple):
    """Sent out of a greenlet: the action for the layer beneath."""

    action: Any


class Result(NamedTuple):
    """Sent in: what came of it."""

    observation: Any
    reward: Any
    info: dict[str, Any]


def send(message: Any) -> Any:
    return getcurrent().parent.switch(message)


class _Single(ChannelEnv):
    latest: Result

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.latest.observation.copy(), {"duration": 0.0, "switched": False}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        observation, reward, info = self.latest = send(Move(action))
        return observation, reward, False, False, info


class _Vector(VectorEnv):
    latest: Result

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self.latest.observation, self.latest.info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, infos = self.latest = send(Move(actions))
        never = np.zeros(self.num_envs, bool)
        return observations, rewards, never, never.copy(), infos


class _NativeVector(_Vector, ChannelVectorEnv):
    pass


class _StableBaselines:
    """As much of a `VecEnv` as a wrapper steps."""

    latest: Result
    num_envs: int

    @property
    def unwrapped(self) -> "_StableBaselines":
        return self

    def reset(self) -> Any:
        return self.latest.observation

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observations, rewards, batched = self.latest = send(Move(self._actions))
        infos = [{key: batched[key][k] for key in batched} for k in range(self.num_envs)]
        return observations, rewards.astype(np.float32), np.zeros(self.num_envs, bool), infos

    def step(self, actions: Any) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        self.step_async(actions)
        return self.step_wait()


def stub_for(base_env: Any, generator: np.random.Generator) -> Any:
    """It has the spaces and parameters of `base_env`, and none of its hidden state."""
    if isinstance(base_env, ChannelEnv | ChannelVectorEnv):
        kind: type = type(base_env)
        stub: Any = object.__new__(_beneath(kind))
        batch = base_env._batch
        parameters = SimpleNamespace(parameters=batch.parameters, problem=batch.problem)
        vars(stub).update(vars(base_env), _batch=parameters, _recorder=None)
    else:
        stub = _Vector() if isinstance(base_env, VectorEnv) else _StableBaselines()
        for name in ("num_envs", "metadata", "render_mode", *_SPACES):
            if hasattr(base_env, name):
                setattr(stub, name, getattr(base_env, name))
    if isinstance(stub, gym.Env | VectorEnv):
        stub.np_random = generator
    return stub


def added_attributes(base_env: Any) -> dict[str, Any]:
    """What a subclass or a wrapper has stored on one of our environments."""
    if not isinstance(base_env, ChannelEnv | ChannelVectorEnv):
        return {}
    return {name: value for name, value in vars(base_env).items() if name not in _OURS}


_SPACES = ("observation_space", "action_space", "single_observation_space", "single_action_space")
_OURS = {*_SPACES, "metadata", "_batch", "_recorder", "_spec", "_np_random", "_np_random_seed"}


@cache
def _beneath(kind: type) -> type:
    """A user's subclass keeps its methods, and its calls to `super()` reach the stub."""
    ours = _Single if issubclass(kind, ChannelEnv) else _NativeVector
    return ours if issubclass(ours, kind) else type(kind.__name__, (kind, ours), {})


class Question(NamedTuple):
    """Sent out of a greenlet: what the top of the wrappers shows, and waits for an answer to."""

    observation: Any
    starts: Any
    reward: Any
    info: dict[str, Any]
    masks: Any


class PerPathStage(Stage):
    """Each copy of the wrapper stack takes as many rows as that has environments."""

    stateless = False

    def __init__(self, stack: WrapperStack, problem: Problem, base: Any, names: str) -> None:
        self._stack, self._problem, self._base, self._names = stack, problem, base, names
        self._single = isinstance(stack.base_env, gym.Env)
        self._width = 1 if self._single else stack.base_env.num_envs
        self._template()  # refuse now what cannot be copied

    def begin(self, copies: int) -> "_PathCopies":
        template, count = self._template(), -(-copies // self._width)
        if template.size * count > _MOST_BYTES:
            raise self._refusal(f"{count:,} copies would take {template.size * count:,} bytes")
        if self._single:
            return _PathCopies(template, list(range(copies)))
        # The last per-path copy is filled up with the last row.
        rows = np.minimum(np.arange(count * self._width), copies - 1)
        return _PathCopies(template, list(rows.reshape(count, -1)))

    def play(self, time_step: TimeStep, memory: "_PathCopies", decide: Decide) -> Any:
        path_copies, copies = memory, len(time_step.starts)
        messages = self._tell(time_step, path_copies)
        for _ in range(_MOST_QUESTIONS):
            asking = [k for k, message in enumerate(messages) if type(message) is Question]
            if not asking:
                return self._join([message.action for message in messages], copies)
            for k in asking:
                path_copies.questions[k] = messages[k]
            in_step = time_step.in_step and len(asking) == len(messages)
            actions = decide(self._ask(path_copies.questions, copies, time_step, in_step))
            for k in asking:
                messages[k] = self._resume(
                    path_copies.greenlets[k], take(actions, path_copies.rows[k])
                )
        raise self._refusal(f"{_MOST_QUESTIONS:,} actions in a row never reached the environment")

    def _tell(self, time_step: TimeStep, path_copies: "_PathCopies") -> list[Any]:
        """Give each per-path copy its rows. Return what each says next."""
        unknown = np.full(len(time_step.starts), np.nan)
        rewards = unknown if time_step.rewards is None else time_step.rewards
        infos = time_step.infos or {"duration": unknown, "switched": unknown}
        any_start, messages = time_step.starts.any(), []
        for k, rows in enumerate(path_copies.rows):
            info = {key: value[rows] for key, value in infos.items()}
            result = Result(take(time_step.observations, rows), rewards[rows], info)
            if any_start and time_step.starts[rows].all():
                path_copies.greenlets[k] = greenlet(_live_single if self._single else _live_vector)
                env = self._copy(path_copies, result)
                messages.append(self._resume(path_copies.greenlets[k], env))
            elif any_start and time_step.starts[rows].any():
                raise self._refusal("its copies must begin their episodes together")
            else:
                messages.append(self._resume(path_copies.greenlets[k], result))
        return messages

    def _ask(self, questions: list[Any], copies: int, beneath: TimeStep, in_step: bool) -> TimeStep:
        if any(question is None for question in questions):
            asked = next(question for question in questions if question is not None)
            questions = [asked if question is None else question for question in questions]
        observations, starts, rewards, infos, masks = zip(*questions, strict=True)
        shown = self._join(list(observations), copies)
        if beneath.rewards is None and _has_nan(shown):
            raise self._refusal(
                "it shows rewards or infos, which `predict` is not given. `evaluate` supplies them"
            )
        return TimeStep(
            shown,
            self._join(list(starts), copies),
            None if beneath.rewards is None else self._join(list(rewards), copies),
            None if beneath.infos is None else self._join(list(infos), copies),
            beneath.masks if masks[0] is None else self._join(list(masks), copies),
            in_step,
        )

    def _join(self, parts: list[Any], copies: int) -> Any:
        if self._single:
            return join(parts)
        return take(join(parts, np.concatenate), slice(copies))

    def _template(self) -> Template:
        base_env = self._stack.base_env
        try:
            originals = (self._stack.top, added_attributes(base_env))
            views = [each.view for each in self._stack.wrappers if inspection.is_view(each)]
            template = Template(originals, base_env, (self._base, self._problem, *views))
        except ValueError as error:
            raise self._refusal(str(error)) from error
        if base_env is not self._base and template.refers_to(self._base):
            raise self._refusal("it reads an environment inside the vector environment")
        return template

    def _copy(self, path_copies: "_PathCopies", first: Result) -> Any:
        [generator] = path_copies.generator.spawn(1)
        base_env = stub_for(self._stack.base_env, generator)
        env, attributes = path_copies.template.copy_onto(base_env, generator)
        vars(base_env).update(attributes, latest=first)
        _freeze_statistics(env)
        return env

    def _resume(self, path_copy: greenlet, message: Any) -> Any:
        try:
            return path_copy.switch(message)
        except Exception as error:
            raise self._refusal(f"a copy of it raised {error!r}") from error

    def _refusal(self, reason: str) -> ValueError:
        return ValueError(f"cannot play an agent behind {self._names}: {reason}")


class _PathCopies:
    def __init__(self, template: Template, rows: list[Any]) -> None:
        self.template, self.rows = template, rows
        self.greenlets: list[Any] = [None] * len(rows)
        self.questions: list[Any] = [None] * len(rows)
        self.generator = np.random.default_rng([Purpose.POLICY])


def _live_single(env: gym.Env) -> None:
    """The loop of a training script, with the agent outside. It must not hold its own greenlet."""
    masks = env.get_wrapper_attr("action_masks") if env.has_wrapper_attr("action_masks") else None
    reward: Any = 0.0
    ended = True
    while True:
        if ended:  # a wrapper may end episodes of its own
            observation, info = env.reset()
        question = Question(observation, ended, reward, _timing(info), masks and masks())
        observation, reward, terminated, truncated, info = env.step(send(question))
        ended = bool(terminated or truncated)


def _live_vector(env: Any) -> None:
    masker = next((each for each in _layers(env) if inspection.has_masks(each)), None)
    is_gymnasium = isinstance(env, VectorEnv)
    observations = env.reset()[0] if is_gymnasium else env.reset()
    starts, rewards = np.ones(env.num_envs, bool), np.zeros(env.num_envs)
    infos: Any = {"duration": rewards, "switched": ~starts}
    while True:
        masks = None if masker is None else masker.action_masks()
        actions = send(Question(observations, starts, rewards, _timing(infos), masks))
        if is_gymnasium:
            observations, rewards, terminated, truncated, infos = env.step(actions)
            starts = terminated | truncated
        else:  # nothing comes after Stable-Baselines3's wrappers that would read the infos
            observations, rewards, starts, _ = env.step(actions)


def _timing(info: dict[str, Any]) -> dict[str, Any]:
    return {"duration": info.get("duration", np.nan), "switched": info.get("switched", np.nan)}


def _layers(env: Any) -> list[Any]:
    """From the outside in."""
    base_env, wrappers = stack_of(env)
    return [*reversed(wrappers), base_env]


def _freeze_statistics(env: Any) -> None:
    for layer in _layers(env):
        if hasattr(type(layer), "update_running_mean"):
            layer.update_running_mean = False
        elif hasattr(type(layer), "normalize_obs"):
            layer.training = False


def _has_nan(batch: Any) -> bool:
    if isinstance(batch, dict | tuple):
        return any(map(_has_nan, batch.values() if isinstance(batch, dict) else batch))
    array: NDArray = np.asarray(batch)
    return array.dtype.kind == "f" and bool(np.isnan(array).any())
