"""The settings of a user's policies, in a form that tables and strict JSON can hold."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from channel_gym.policies.base import Predictor


def settings_of(policies: Sequence[Predictor]) -> dict[str, Any]:
    """Where the policies of one row differ in a setting, it has a list with the value of each."""
    each = [_plain(_stated(policy)) for policy in policies]
    columns = {name: [own.get(name) for own in each] for own in each for name in own}
    return {
        name: values[0] if values.count(values[0]) == len(values) else values
        for name, values in columns.items()
    }


def _stated(policy: Any) -> Mapping[Any, Any]:
    for holder in (policy, getattr(policy, "agent", None)):
        method = getattr(holder, "parameters", None)
        # A torch module has a method of this name too, which gives its weights.
        if callable(method) and isinstance(stated := method(), Mapping):
            return stated
        if hasattr(holder, "_tuned_point"):
            return dict(vars(holder)["_tuned_point"])
    return {}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, int | str | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    return getattr(value, "__name__", str(value))
