"""Argument checks whose errors name the value and what is allowed, and warnings."""

import inspect
import math
import reprlib
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 100
_BRIEF.maxlevel, _BRIEF.maxlist, _BRIEF.maxtuple = 2, 8, 8


def number(name: str, value: Any, low: float, high: float) -> float:
    allowed = f"{name} must be a number from {low:g} to {high:g}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{allowed}, not {brief(value)}")
    if not low <= _as_float(value) <= high:
        raise ValueError(f"{allowed}, not {_in_figures(value)}")
    return float(value)


def integer(name: str, value: Any, low: int, high: int) -> int:
    is_whole = isinstance(value, int | Integral) and not isinstance(value, bool)
    if is_whole and low <= int(value) <= high:
        return int(value)
    allowed = f"{name} must be a whole number from {low:,} to {high:,}"
    if not is_whole:
        raise TypeError(f"{allowed}, not {brief(value)}")
    raise ValueError(f"{allowed}, not {_in_figures(value)}")


def one_of(name: str, value: Any, options: Collection[Any]) -> None:
    if value not in list(options):
        raise ValueError(
            f"{name} must be one of {', '.join(map(str, options))}, not {brief(value)}"
        )


def brief(value: Any) -> str:
    """Its `repr`, shortened to suit a message of one line."""
    try:
        return _BRIEF.repr(
            value.tolist() if getattr(value, "ndim", 0) and hasattr(value, "tolist") else value
        )
    except ValueError:  # Python refuses to write out an integer of thousands of digits
        return "a value too long to show"


def _in_figures(value: Any) -> str:
    return brief(value) if type(value) is int else str(value)


def _as_float(value: Real) -> float:
    try:
        return float(value)
    except OverflowError:
        return math.nan  # which lies in no range


def warn(message: str) -> None:
    """The warning points at the user's own line."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("channel_gym."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
