"""How far a policy's word is taken.

Exact scores rest on what a policy says of itself: `closed_form`, `memoryless` and `symmetric`. The
compiled simulators rest on its acting by the rule of its class.
"""

from enum import IntEnum
from itertools import takewhile
from typing import Any

# Overriding one of these changes what a policy says, and not what it does.
_STATEMENTS = {"parameters", "memoryless", "symmetric", "closed_form", "_abc_impl"}


class Trust(IntEnum):
    NONE = 0  # a method was replaced on this one object, so nothing said of its class holds
    CHECKED = 1  # a user's class: what it says must survive a short simulation
    SAME_RULE = 2  # the same, but it acts as a class of ours does, so it may be simulated as that
    FULL = 3  # one of ours, just as we made it


def trust(policy: Any) -> Trust:
    replaced = getattr(policy, "__dict__", ())
    if any(callable(getattr(type(policy), name, None)) for name in replaced):
        return Trust.NONE
    return Trust(getattr(type(policy), "_trust", Trust.CHECKED))


def trust_in_class(kind: Any, base: type) -> Trust:
    """Judge a new subclass of `base`. Its parents have been judged already."""
    if kind.__module__.startswith("channel_gym."):
        return Trust.FULL
    if changes_conduct(kind, base):
        return Trust.CHECKED
    return Trust(min(kind._trust, Trust.SAME_RULE))


def changes_conduct(kind: type, base: type) -> bool:
    inherited = {name for parent in kind.__mro__[1:] for name in vars(parent)}
    overridden = own_names(kind, base) & inherited - _STATEMENTS
    return any(not name.startswith("__") for name in overridden)


def own_names(kind: type, base: type) -> set[str]:
    """Those that a class defines, or takes from a mixin that is no subclass of `base`."""
    mixins = takewhile(lambda parent: not issubclass(parent, base), kind.__mro__[1:])
    return {name for each in (kind, *mixins) for name in vars(each)}
