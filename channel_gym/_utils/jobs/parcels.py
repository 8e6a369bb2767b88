"""Jobs and their outcomes as bytes.

A pool that fails to pickle or unpickle something reports a dead worker, or hangs. So pools carry
only bytes, and what goes wrong with the contents is told as what it is.
"""

import pickle
import threading
import traceback
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

import cloudpickle

# torch has one random generator for a process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.RLock()
_loading: ContextVar[bool] = ContextVar("loading", default=False)


class Lost(NamedTuple):
    """The outcome of a job whose worker died, and how many attempts that has used up."""

    attempts: int = 1


class Failed(NamedTuple):
    """The outcome of a job that has no result, and would have none if it were run again."""

    reason: str


class _Raised(NamedTuple):
    error: BaseException
    where: str


class _NotLoaded(NamedTuple):
    reason: str
    is_import: bool


def run_in_turn(call: Callable[[], Any]) -> Any:
    with _ONE_AT_A_TIME:
        return call()


def pack(call: Callable[[], Any]) -> bytes:
    try:
        return bytes(cloudpickle.dumps(call))
    except Exception as error:
        raise ValueError(
            f"train cannot be sent to a worker ({error}); pass workers=1 to run it in this process"
        ) from error


def can_travel(value: Any) -> bool:
    try:
        pack(value)
    except ValueError:
        return False
    return True


def run_packed(job: bytes) -> bytes:
    """In a worker: load a job, run it and pack its outcome."""
    token = _loading.set(True)
    try:
        call = pickle.loads(job)
    except BaseException as error:  # a module may call sys.exit as it is imported
        return pickle.dumps(_NotLoaded(in_one_line(error), isinstance(error, ImportError)))
    finally:
        _loading.reset(token)
    try:
        outcome, subject = run_in_turn(call), "its result"
    except BaseException as error:
        outcome, subject = _Raised(error, traceback.format_exc()), f"its {in_one_line(error)}"
    try:
        packed = bytes(cloudpickle.dumps(outcome))
        pickle.loads(packed)  # an exception with arguments of its own fails only here
    except Exception as error:
        reason = f"{subject} cannot be sent back from the worker ({in_one_line(error)})"
        return pickle.dumps(Failed(reason))
    return packed


def unpack(packed: bytes, on_cluster: bool = False) -> Any:
    """Return a job's result or `Failed`, or raise what the job raised."""
    try:
        outcome = pickle.loads(packed)
    except Exception as error:
        return Failed(f"what its worker sent back cannot be loaded ({in_one_line(error)})")
    if isinstance(outcome, _Raised):
        raise outcome.error from RuntimeError(f"in a worker:\n{outcome.where}")
    if isinstance(outcome, _NotLoaded):
        if on_cluster and outcome.is_import:
            raise ImportError(outcome.reason)
        raise ValueError(
            f"a worker cannot load train ({outcome.reason}). Define it in the main script or in a "
            "module that a new process can import, or pass workers=1 to run it in this process"
        )
    return outcome


def refuse_while_loading() -> None:
    """A module that starts jobs as it is imported would start them again in every worker."""
    if _loading.get():
        raise RuntimeError(
            "its module starts runs as soon as it is imported; put that call under "
            '`if __name__ == "__main__":`'
        )


def in_one_line(error: BaseException) -> str:
    try:
        words = " ".join(str(error).split())
    except Exception:
        words = "its message cannot be shown"
    return f"{type(error).__name__}: {words}"
