"""Telling the user's code from that of libraries, and finding the names that it reads."""

import builtins
import dis
import site
import sys
import sysconfig
from collections.abc import Iterator
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any


class UserCode:
    """All that is not installed, and the package of `train` even if it is."""

    def __init__(self, train: Any) -> None:
        while isinstance(train, partial):
            train = train.func
        self._package = _top(getattr(train, "__module__", None))

    def owns_function(self, function: FunctionType) -> bool:
        space = function.__globals__  # a decorator may have copied another's __module__
        return self._owns(space.get("__name__"), space.get("__file__"))

    def owns_module(self, module: ModuleType) -> bool:
        space = vars(module)
        file = space.get("__file__") or next(iter(space.get("__path__", ())), None)
        return self._owns(module.__name__, file)

    def owns_class(self, kind: type) -> bool:
        if kind.__module__ == "builtins":  # so is a class that `exec` made in an empty namespace
            return "__weakref__" in dir(kind) and not hasattr(builtins, kind.__name__)
        module = sys.modules.get(kind.__module__)
        return self.owns_module(module) if module else self._owns(kind.__module__, None)

    def imported_texts(self, code: CodeType) -> Iterator[bytes]:
        """The user's modules that the code imports as it runs. They may not be loaded yet."""
        for name in _operands(code, ("IMPORT_NAME",)):
            top, *rest = name.split(".")
            try:
                origin = getattr(find_spec(top), "origin", None)
            except (ImportError, ValueError):
                continue
            if origin and self._owns(top, origin):
                file = Path(origin)
                file = file.parent.joinpath(*rest).with_suffix(".py") if rest else file
                if file.is_file():
                    yield file.read_bytes()

    def _owns(self, module: str | None, file: str | None) -> bool:
        top = _top(module)
        if top == "channel_gym":
            return False
        if file is None:
            return top not in sys.stdlib_module_names and (
                top in ("__main__", self._package) or not _is_installed_package(top)
            )
        if top == self._package and top not in sys.stdlib_module_names:
            return True
        return not _is_installed(file)


def global_names(code: CodeType) -> list[str]:
    return _operands(code, ("LOAD_GLOBAL", "LOAD_NAME"))


def names_in(code: CodeType) -> list[str]:
    """Those of attributes too."""
    return [name for each in _with_nested(code) for name in each.co_names]


def _operands(code: CodeType, operations: tuple[str, ...]) -> list[str]:
    steps = (step for each in _with_nested(code) for step in dis.get_instructions(each))
    return sorted({step.argval for step in steps if step.opname in operations})


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _top(module: str | None) -> str:
    return str(module).partition(".")[0]


def _is_installed_package(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    return file is not None and _is_installed(file)


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    homes = [sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")]
    homes.append(site.getusersitepackages())
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        path.is_relative_to(Path(home).resolve()) for home in homes
    )
