"""Public names that are loaded on first use, as scientific Python's SPEC 1 describes.

A package lists its names as ordinary imports in `__init__.pyi`, where an editor and mypy follow
them. `lazy_loader` cannot read our stubs, since they also offer names from other packages.
"""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def on_first_use(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """Return a package's `__getattr__`, `__dir__` and `__all__`."""
    namespace = vars(sys.modules[package])
    stub = ast.parse(Path(namespace["__file__"]).with_suffix(".pyi").read_bytes())
    imports = [each for each in stub.body if isinstance(each, ast.ImportFrom)]
    homes = {alias.name: each.module for each in imports for alias in each.names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if (home := homes[name]) is None:  # as in `from . import envs`
            return import_module(f"{package}.{name}")
        namespace[name] = getattr(import_module(home), name)
        return namespace[name]

    listed = homes.keys() - {"jax"}  # `help` loads all that is listed, and this needs its extra
    return load, lambda: sorted({*namespace, *listed}), sorted(filter(homes.get, homes))
