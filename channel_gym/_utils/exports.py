"""Public names that are loaded on first use.

A public package may offer names from the layers above it, as `channel_gym.envs` offers the
wrappers. Importing them at once would make the two layers import each other.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def on_first_use(
    package: str, homes: dict[str, list[str]]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`, given the names that each module holds."""
    home_of = {name: home for home, names in homes.items() for name in names}
    namespace = vars(sys.modules[package])

    def load(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        namespace[name] = resolve(f"{home_of[name]}:{name}")
        return namespace[name]

    return load, lambda: sorted({*namespace, *home_of})


def resolve(entry_point: str) -> Any:
    """Load "module:name", where the module is given from the top of this package."""
    module, name = entry_point.split(":")
    return getattr(import_module(f"channel_gym.{module}"), name)
