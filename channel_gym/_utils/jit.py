"""The one way in which kernels are compiled."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba

Record: TypeAlias = Any  # an element of a structured array; compiled code reads fields by name
F = TypeVar("F", bound=Callable[..., Any])

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (channel_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel(function: F, variant: object = "", reorder: bool = False) -> F:
    """Compile on first use, and cache the result wherever numba finds a writable folder.

    Kernels release the GIL and start no threads of their own. Parallel work uses plain threads,
    which keeps forking safe and results independent of the number of cores. They cannot allocate:
    the caller owns every array, which spares the inner loops all reference counting.

    Numba names a cache after the function and watches the function's own file alone. So the name
    is given a digest of every file that this one imports, and of `variant`, which tells apart the
    closures of one factory.
    """
    key = f"{_sources_digest(function.__module__)} {variant}"
    function.__qualname__ += "_" + hashlib.sha256(key.encode()).hexdigest()[:12]
    compile_with: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}
    compile_with["fastmath"] = {"reassoc", "contract"} if reorder else False
    try:
        return cast(F, numba.njit(cache=True, **compile_with)(function))
    except RuntimeError:  # a read-only install with a read-only home
        return cast(F, numba.njit(**compile_with)(function))


def vectorised(function: F) -> F:
    """A kernel that may reorder its sums, so their last bits depend on the processor."""
    return kernel(function, reorder=True)


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))


class Direct:
    """Calls a kernel without looking up its arguments' types, which is most of a small call's cost.

    Nothing checks them, so every `call` must have the same types as the first.
    """

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self.call: Callable[..., Any] = self._first_call

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._compiled.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)


@cache
def _sources_digest(module: str) -> str:
    sources: dict[str, str] = {}
    waiting = [module]
    while waiting:
        name = waiting.pop()
        path = _ROOT.joinpath(*name.split(".")).with_suffix(".py")
        if name in sources or not path.is_file():
            continue
        sources[name] = path.read_text(encoding="utf-8")
        for origin, members in _IMPORT.findall(sources[name]):
            waiting += [origin, *(f"{origin}.{each}" for each in re.findall(r"\w+", members))]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()
