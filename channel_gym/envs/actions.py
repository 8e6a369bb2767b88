"""Checks on actions. They run before the kernel, so a refused action changes nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym import limits


def check_choices(action: Any, size: int, options: int) -> NDArray[np.int64]:
    choices = _one_for_each_copy(action, size)
    if choices.dtype.kind in "iu":
        choices = np.ascontiguousarray(choices, np.int64)
        wrong = choices.view(np.uint64) >= options  # a negative number wraps round to a huge one
        if not wrong.any():
            return choices
        action = choices[wrong][0].item()
    raise ValueError(f"an action must be a whole number from 0 to {options - 1}, not {action!r}")


def check_event_actions(action: Any, size: int, options: int) -> tuple[NDArray, NDArray]:
    """Return the channels and the holds."""
    if not isinstance(action, Mapping) or action.keys() != {"channel", "hold"}:
        raise ValueError(
            f"in continuous time an action is a dict with 'channel' and 'hold', not {action!r}"
        )
    holds = _one_for_each_copy(action["hold"], size)
    if holds.dtype.kind in "iuf":
        holds = holds[~((holds >= 0) & (holds <= limits.HOLD))]
    if holds.size:
        raise ValueError(f"hold must be a number from 0 to {limits.HOLD:g}, not {holds[0]}")
    choices = check_choices(action["channel"], size, options)
    return choices, np.array(action["hold"], np.float64).reshape(size)


def _one_for_each_copy(value: Any, size: int) -> NDArray:
    array = np.asarray(value)
    if array.size != size:
        raise ValueError(f"expected {size} action(s), one for each copy, not shape {array.shape}")
    return array.reshape(size)
