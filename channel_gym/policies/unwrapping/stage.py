"""A stage does a wrapper's work from the agent's side, for a batch of any size."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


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
