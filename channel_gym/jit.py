"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba

Record: TypeAlias = Any  # an element of a structured array; compiled code reads fields by name
F = TypeVar("F", bound=Callable[..., Any])


def kernel(function: F) -> F:
    """Compile on first use, and cache the result wherever numba finds a writable folder.

    Kernels release the GIL and start no threads of their own. Parallel work uses plain threads,
    which keeps forking safe and results independent of the number of cores. They cannot allocate:
    the caller owns every array, which spares the inner loops all reference counting.
    """
    compile_with = {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return cast(F, numba.njit(cache=True, **compile_with)(function))
    except RuntimeError:  # a read-only install with a read-only home
        return cast(F, numba.njit(**compile_with)(function))


def inlined(function: F) -> F:
    """Compile a helper into the kernels that call it."""
    return cast(F, numba.njit(forceinline=True, error_model="numpy", _nrt=False)(function))
