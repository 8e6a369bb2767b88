"""Opening what an earlier release pickled.

A pickle names each class by its module. These modules held problems, traces and results, and have
since moved.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_NEW_HOMES = {
    "channel_gym.estimate": "channel_gym._utils.estimate",
    "channel_gym.model": "channel_gym.models.channel_model",
    "channel_gym.paths": "channel_gym.models",
    "channel_gym.paths.reading": "channel_gym.models.reading",
    "channel_gym.paths.trace": "channel_gym.models.trace",
    "channel_gym.evaluation.suite": "channel_gym.benchmark",
    "channel_gym.evaluation.suite.aggregates": "channel_gym.benchmark.aggregates",
    "channel_gym.evaluation.suite.entry": "channel_gym.benchmark.entry",
    "channel_gym.evaluation.suite.references": "channel_gym.benchmark.references",
    "channel_gym.evaluation.suite.trial": "channel_gym.benchmark.trial",
}


class _Forwarder:
    """Python's import hooks. An old name gives an empty module that looks in the new one."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        loader: Any = self
        return ModuleSpec(name, loader, is_package=True) if name in _NEW_HOMES else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home = import_module(_NEW_HOMES[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(home, name)


def forward_old_modules() -> None:
    sys.meta_path.append(_Forwarder())
