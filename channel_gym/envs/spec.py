"""A spec that tells the length of an episode, and survives JSON."""

from dataclasses import asdict, fields, is_dataclass
from enum import Enum
from typing import Any, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec

from channel_gym._utils.notices import warn
from channel_gym.models.base import Generative
from channel_gym.models.trace import Trace


class ChannelSpec(EnvSpec):
    """The environments end their own episodes, so the ids are registered without a `TimeLimit`.

    `max_episode_steps` is filled in when one is made. A `TimeLimit` can lower it and not raise it.
    """

    @classmethod
    def of(cls, spec: EnvSpec, episode_steps: int) -> Self:
        own = cls(spec.id)
        vars(own).update(vars(spec), max_episode_steps=episode_steps)
        return own

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "max_episode_steps" and value and value > (self.max_episode_steps or value):
            warn(
                f"a time limit of {value:,} steps has no effect, since episodes end after "
                f"{self.max_episode_steps:,}; pass episode_steps={value} for longer ones"
            )
            return
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and plain(vars(self)) == plain(vars(other))

    def to_json(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self) if field.init}
        return EnvSpec(**given | {"kwargs": plain(self.kwargs)}).to_json()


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
