"""Argument checks whose errors name the value and what is allowed."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


def number(name: str, value: Any, low: float, high: float) -> float:
    allowed = f"{name} must be a number from {low:g} to {high:g}"
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{allowed}, not {value!r}")
    if not low <= float(value) <= high:
        raise ValueError(f"{allowed}, not {value}")
    return float(value)


def integer(name: str, value: Any, low: int, high: int) -> int:
    allowed = f"{name} must be a whole number from {low:,} to {high:,}"
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{allowed}, not {value!r}")
    if not low <= int(value) <= high:
        raise ValueError(f"{allowed}, not {value}")
    return int(value)


def one_of(name: str, value: Any, options: Collection[Any]) -> None:
    if value not in list(options):
        raise ValueError(f"{name} must be one of {', '.join(map(str, options))}, not {value!r}")
