"""The one way in which code is compiled, and the only module that imports numba.

Nothing is compiled, and numba is not even loaded, until a `kernel` is called. A kernel may call the
plain functions that are marked `inlined` or `subroutine`, and the methods of named tuples. It is
compiled for the classes of the named tuples that it is given, so it holds their code and no other.
All methods of one name must take the same number of arguments, and no field may have that name.
"""

import hashlib
import inspect
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, update_wrapper
from pathlib import Path
from types import FunctionType
from typing import Any, Generic, ParamSpec, TypeAlias, TypeVar

Record: TypeAlias = Any  # an element of a structured array; compiled code reads fields by name
F = TypeVar("F", bound=Callable[..., Any])
P = ParamSpec("P")
R = TypeVar("R")

_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (channel_gym[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_LOCK = threading.RLock()
_unregistered: list[Callable[[], object]] = []
_method_names: set[str] = set()


class Kernel(Generic[P, R]):
    """A function that is compiled on first use, and cached wherever numba finds a writable folder.

    Kernels release the GIL and start no threads of their own. Parallel work uses plain threads,
    which keeps forking safe and results independent of the number of cores. They must not allocate:
    the caller owns every array, which spares the inner loops all reference counting.

    Args:
        variant: Tells apart the closures of one factory.
        reorder: Sums may be reordered, so their last bits depend on the processor.
    """

    def __init__(
        self, function: Callable[P, R], variant: object = "", reorder: bool = False
    ) -> None:
        update_wrapper(self, function)
        self._function: Any = function
        self._variant, self._reorder = variant, reorder
        self.dispatchers: dict[tuple[type, ...], Any] = {}

    def __call__(self, *arguments: P.args, **keywords: P.kwargs) -> R:
        try:
            return self.dispatchers[_classes_in(arguments)](*arguments, **keywords)
        except Exception:  # compiled code raises nothing, so there is none yet for these types
            pass
        return self.compiled_for(*arguments)(*arguments, **keywords)

    def __reduce__(self) -> str:
        return str(self._function.__name__)

    def compiled_for(self, *arguments: Any) -> Callable[..., R]:
        """Return the machine code for arguments of just these types. It does not check them."""
        numba, classes = _numba(), _classes_in(arguments)
        types = tuple(map(numba.typeof, arguments))
        with _LOCK:
            if classes not in self.dispatchers:
                _register_methods(classes)
                self.dispatchers[classes] = self._dispatcher(classes, cached=True)
            try:
                return self.dispatchers[classes].compile(types)
            except numba.core.errors.NumbaError:
                raise
            except Exception:  # a damaged cache can make unpickling raise anything
                return self._compile_afresh(classes, types)

    def _compile_afresh(self, classes: tuple[type, ...], types: tuple[Any, ...]) -> Any:
        with suppress(OSError):  # the disk may be full, or the cache somebody else's
            dispatcher = self.dispatchers[classes] = self._dispatcher(classes, cached=True)
            dispatcher.recompile()  # which empties its cache
            return dispatcher.compile(types)
        dispatcher = self.dispatchers[classes] = self._dispatcher(classes, cached=False)
        return dispatcher.compile(types)

    def _dispatcher(self, classes: tuple[type, ...], cached: bool) -> Any:
        """Numba names a cache after the function, and watches the function's own file alone.

        So each set of classes gets a name of its own, with a digest of every file that they and the
        function import. A class from outside the package is not cached, as nothing watches it.
        """
        original = self._function
        modules = [each.__module__ for each in (original, *classes)]
        names = [each.__qualname__ for each in classes]
        key = repr([self._variant, names, [_sources_digest(each) for each in modules]])
        function = FunctionType(
            original.__code__, original.__globals__, closure=original.__closure__
        )
        function.__qualname__ += "_" + hashlib.sha256(key.encode()).hexdigest()[:12]
        fastmath = {"reassoc", "contract"} if self._reorder else False
        njit = partial(_numba().njit, nogil=True, fastmath=fastmath, **_options())
        if cached and all(each.startswith("channel_gym.") for each in modules):
            with suppress(RuntimeError):  # a read-only install with a read-only home
                return njit(cache=True)(function)
        return njit()(function)


def kernel(function: Callable[P, R]) -> Kernel[P, R]:
    return Kernel(function)


def vectorised(function: Callable[P, R]) -> Kernel[P, R]:
    """A kernel that may reorder its sums, as may the functions that it calls."""
    return Kernel(function, reorder=True)


def inlined(function: F) -> F:
    """Compile a function into the kernels that call it."""
    _unregistered.append(partial(_register_function, function, forceinline=True))
    return function


def subroutine(function: F) -> F:
    """Let kernels call a function that is too long, or too seldom run, to be inlined."""
    _unregistered.append(partial(_register_function, function, forceinline=False))
    return function


class Direct:
    """Calls a kernel without looking up its arguments' types, which is most of a small call's cost.

    Nothing checks them, so every `call` must have the same types as the first.
    """

    def __init__(self, compiled: Kernel) -> None:
        self._kernel = compiled
        self.call: Callable[..., Any] = self._first_call

    def __reduce__(self) -> tuple[Any, ...]:
        return Direct, (self._kernel,)

    def _first_call(self, *arguments: Any) -> Any:
        self.call = self._kernel.compiled_for(*arguments)
        return self.call(*arguments)


def _numba() -> Any:
    """Load numba, and tell it of the functions that have been marked since."""
    import numba.extending

    if numba.config.DISABLE_JIT:
        raise ValueError(
            "NUMBA_DISABLE_JIT is set, and channel-gym's environments and solvers run only as "
            "compiled code; unset it, or set it to 0"
        )
    with _LOCK:
        while _unregistered:
            _unregistered.pop()()
    return numba


@cache
def _options() -> dict[str, Any]:
    """`_nrt` turns off reference counting. It is private, and only speed depends on it."""
    from numba.core.cpu import CPUTargetOptions

    options = {"error_model": "numpy", "no_cfunc_wrapper": True}
    return options | ({"_nrt": False} if hasattr(CPUTargetOptions, "_nrt") else {})


def _register_function(function: Callable[..., Any], forceinline: bool) -> None:
    from numba.extending import register_jitable

    register_jitable(forceinline=forceinline, **_options())(function)


def _register_methods(classes: tuple[type, ...]) -> None:
    for kind in classes:
        for name, function in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_") and name not in _method_names:
                _method_names.add(name)
                _register_method(function)


def _register_method(function: Callable[..., Any]) -> None:
    from numba import types
    from numba.extending import overload_method

    def implementation(owner: Any, *arguments: Any) -> Any:
        return getattr(owner.instance_class, function.__name__, None)

    implementation.__signature__ = inspect.signature(function)  # type: ignore[attr-defined]
    options = _options() | {"forceinline": True}
    overload_method(types.BaseNamedTuple, function.__name__, strict=False, jit_options=options)(
        implementation
    )


def _classes_in(values: tuple[Any, ...]) -> tuple[type, ...]:
    """The classes of the named tuples among these values, and of those inside them."""
    classes: tuple[type, ...] = ()
    for value in values:
        if isinstance(value, tuple) and type(value) is not tuple:
            classes += (type(value), *_classes_in(value))
    return classes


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


@inlined
def count_up_to(rising: Any, value: float) -> int:
    """How many entries are at most `value`. `np.searchsorted` would take a second to compile."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low
