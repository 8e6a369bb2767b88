"""How much work tuning, planning, bounds, checks and scores spend.

Users always get the full effort. Most tests lower it, which makes policies rougher and intervals
wider, and leaves every bound valid.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

from channel_gym._utils import limits

F = TypeVar("F", bound=Callable[..., Any])
_share = 1.0


@contextmanager
def at(share: float) -> Iterator[None]:
    """Spend this share of the full effort inside a `with` block."""
    global _share
    before, _share = _share, share
    try:
        yield
    finally:
        _share = before


def scaled(amount: int) -> int:
    """What becomes of an amount of work, such as a number of steps."""
    return max(1, round(amount * _share))


def updates() -> int:
    """How many updates of a state and an action a bound may take."""
    return scaled(limits.BOUND_UPDATES)


def cached(size: int) -> Callable[[F], F]:
    """Like `lru_cache`, but what was found with one effort is never given for another."""

    def decorate(function: F) -> F:
        kept = lru_cache(size)(lambda _, *arguments: function(*arguments))
        return cast(F, wraps(function)(lambda *arguments: kept(_share, *arguments)))

    return decorate
