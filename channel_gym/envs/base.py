"""What the single and the vector environment share: parameters, a spec, and checks on actions.

The checks run before the kernel, so a refused action changes nothing.
"""

from collections.abc import Callable, Mapping
from dataclasses import asdict, fields, is_dataclass
from enum import Enum
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.checks import warn
from channel_gym.envs.batch import Batch
from channel_gym.models.base import Generative
from channel_gym.models.kinds import MODEL_KEYWORDS
from channel_gym.models.trace import Trace

_EVENT_KEYS = {"channel", "hold"}


class _Fixed:
    """Refuses assignment, which would otherwise succeed and change nothing."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, env: Any, owner: type) -> Any:
        if env is None:
            return self
        batch = env._batch
        if self.name in batch.parameters.dtype.names:
            return batch.parameters[self.name].item()
        holders = (batch, batch.problem, batch.problem.model)
        holder = next((each for each in holders if hasattr(each, self.name)), holders[-1])
        return getattr(holder, self.name)

    def __set__(self, env: Any, value: Any) -> None:
        raise AttributeError(
            f"{self.name} is fixed once an environment is made; make another with "
            f"{self.name}={value!r}"
        )


class BatchOwner:
    """Gives an environment its parameters as read-only attributes, its spec and its generator."""

    _batch: Batch
    _new_batch: Callable[..., Batch] = Batch
    _spec: EnvSpec | None = None
    _generator_assigned = False

    problem = _Fixed("problem")
    episode_steps = _Fixed("episode_steps")

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = None if spec is None else ChannelSpec.of(spec, self.episode_steps)

    @property
    def np_random(self) -> np.random.Generator:
        """The random generator. One that you assign decides the sample paths after a reset."""
        return gym.Env.np_random.fget(self)  # type: ignore[attr-defined]

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        gym.Env.np_random.fset(self, generator)  # type: ignore[attr-defined]
        self._generator_assigned = True

    def _seed_from_generator(self) -> None:
        self._batch.seed(self.np_random.integers(2**63, size=self._batch.size).tolist())
        self._generator_assigned = False

    def _inspect(self, inspector: Callable[[Any], Any]) -> Any:
        """Lets a function see this environment from outside the worker process that holds it."""
        return inspector(self)


for _name in ("model", "trace", "observation", "continuous", "dt", "episode_time", *MODEL_KEYWORDS):
    setattr(BatchOwner, _name, _Fixed(_name))


class ChannelSpec(EnvSpec):
    """A spec that tells the length of an episode, and survives JSON.

    The environments end their own episodes, so the ids are registered without a `TimeLimit`.
    `max_episode_steps` is filled in when one is made. A `TimeLimit` can lower it and not raise it.
    """

    @classmethod
    def of(cls, spec: EnvSpec, episode_steps: int) -> Self:
        own = cls(spec.id)
        vars(own).update(vars(spec), max_episode_steps=episode_steps)
        return own

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "max_episode_steps" and value and value > (self.max_episode_steps or value):
            warn_of_idle_limit(value, self.max_episode_steps)
            return
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and plain(vars(self)) == plain(vars(other))

    def to_json(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self) if field.init}
        return EnvSpec(**given | {"kwargs": plain(self.kwargs)}).to_json()


def warn_of_idle_limit(limit: int, episode_steps: Any) -> None:
    warn(
        f"a time limit of {limit:,} steps has no effect, since episodes end after "
        f"{episode_steps:,}; pass episode_steps={limit} for longer ones"
    )


def plain(value: Any) -> Any:
    """An argument in the types that JSON has. The environments accept it in that form too."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Trace):
        return value.to_json()
    if isinstance(value, Generative):
        return plain(value.keywords())
    if isinstance(value, range):
        return list(value)
    if isinstance(value, Enum):
        return value.value
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return value


def check_options(options: Any, *known: str) -> dict[str, Any]:
    """Another library's wrappers may pass on options of their own, so those are not refused."""
    if options is not None and not isinstance(options, Mapping):
        raise TypeError(f"options must be a dict or None, not {checks.brief(options)}")
    if unknown := [name for name in options or () if name not in known]:
        warn(
            f"reset ignores the option {', '.join(map(repr, unknown))}, and takes only "
            f"{' and '.join(known)}. A problem's keywords are given when the environment is made"
        )
    return dict(options or {})


def check_choices(action: Any, size: int, options: int) -> NDArray[np.int64]:
    choices = _one_for_each_copy(action, size)
    if choices.dtype.kind in "iu":
        choices = np.ascontiguousarray(choices, np.int64)
        unsigned = choices.view(np.uint64)  # a negative number wraps round to a huge one
        if unsigned.max() < options:
            return choices
        action = choices[unsigned >= options][0].item()
    raise ValueError(f"an action must be a whole number from 0 to {options - 1}, not {action!r}")


def check_choice(action: Any, options: int) -> int:
    """`check_choices` for one environment, with no array in the usual cases."""
    if type(action) is np.int64:
        action = int(action)
    if type(action) is int and 0 <= action < options:
        return action
    return int(check_choices(action, 1, options)[0])


def check_event_actions(action: Any, size: int, options: int) -> tuple[NDArray, NDArray]:
    """Return the channels and the holds."""
    if not isinstance(action, Mapping) or action.keys() != _EVENT_KEYS:
        raise ValueError(
            f"in continuous time an action is a dict with 'channel' and 'hold', not {action!r}. "
            "An agent that was trained behind discrete_hold needs unwrap_policy(agent, env)"
        )
    holds = _one_for_each_copy(action["hold"], size)
    if holds.dtype.kind in "iuf":
        if holds.min() >= 0 and holds.max() <= limits.HOLD:
            return check_choices(action["channel"], size, options), holds.astype(np.float64)
        holds = holds[~((holds >= 0) & (holds <= limits.HOLD))]
    raise ValueError(f"hold must be a number from 0 to {limits.HOLD:g}, not {holds[0]}")


def check_event_action(action: Any, options: int) -> tuple[int, float]:
    """`check_event_actions` for one environment, with no new array in the usual case."""
    if type(action) is dict and len(action) == 2 and "channel" in action:
        hold = action.get("hold")
        if type(hold) is np.ndarray and hold.size == 1:
            hold = hold.item()
        if type(hold) is float and 0.0 <= hold <= limits.HOLD:
            return check_choice(action["channel"], options), hold
    choices, holds = check_event_actions(action, 1, options)
    return int(choices[0]), float(holds[0])


def _one_for_each_copy(value: Any, size: int) -> NDArray:
    array = np.asarray(value)
    if array.size != size:
        raise ValueError(f"expected {size} action(s), one for each copy, not shape {array.shape}")
    return array.reshape(size)
