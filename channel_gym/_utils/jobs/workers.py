"""Where jobs run: in this process, in local workers, or on a Dask cluster."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import Any, Protocol

from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

from channel_gym._utils import checks, limits
from channel_gym._utils.jobs.cluster import cluster
from channel_gym._utils.parallel import cores

_MOST_LOSSES = 3  # in a row, with no job finished between them
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Pool(Protocol):
    """Runs jobs by name. One that is lost with its worker is run again."""

    @property
    def capacity(self) -> int:
        """How many jobs keep it busy."""

    def submit(self, name: Any, function: Callable[..., Any], *arguments: Any) -> None: ...

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """The names and results of the jobs that have ended since the last call."""


def check_workers(workers: int | None) -> int | None:
    return None if workers is None else checks.integer("workers", workers, 1, limits.WORKERS)


def processes(jobs: int, workers: int | None) -> int:
    return min(cores() if workers is None else workers, jobs)


@contextmanager
def pool(
    jobs: int, workers: int | None, scheduler: str | None, apart: bool = False
) -> Iterator[Pool]:
    """Where one process is enough it is this one, unless the jobs are to be kept `apart`."""
    if scheduler is not None:
        with cluster(scheduler) as remote:
            yield remote
        return
    if processes(jobs, workers) == 1 and not apart:
        yield _InProcess()
        return
    local = _Local(processes(jobs, workers))
    try:
        yield local
    finally:
        local.stop()


class _InProcess:
    capacity = 1

    def __init__(self) -> None:
        self._results: list[tuple[Any, Any]] = []

    def submit(self, name: Any, function: Callable[..., Any], *arguments: Any) -> None:
        self._results.append((name, function(*arguments)))

    def finished(self) -> Iterator[tuple[Any, Any]]:
        while self._results:
            yield self._results.pop()


class _Local:
    def __init__(self, processes: int) -> None:
        self._processes, self._losses = processes, 0
        self.capacity = 2 * processes
        self._jobs: dict[Any, tuple[tuple[Any, ...], Future]] = {}
        self._executor = self._start()

    def submit(self, name: Any, function: Callable[..., Any], *arguments: Any) -> None:
        try:
            future = self._executor.submit(function, *arguments)
        except BrokenProcessPool as error:
            future = Future()
            future.set_exception(error)
        self._jobs[name] = (function, *arguments), future

    def finished(self) -> Iterator[tuple[Any, Any]]:
        broken = False
        for name, (_, future) in list(self._jobs.items()):
            if future.done() and isinstance(future.exception(), BrokenProcessPool):
                broken = True
            elif future.done():
                del self._jobs[name]
                self._losses = 0
                yield name, future.result()
        if broken:
            self._restart()

    def stop(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def _start(self) -> Any:
        return ProcessPoolExecutor(
            self._processes, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
        )

    def _restart(self) -> None:
        self._losses += 1
        if self._losses >= _MOST_LOSSES:
            raise ChildProcessError(
                f"a worker was lost {self._losses} times in a row, perhaps for lack of memory. "
                "What was trained is kept; go on with fewer workers"
            )
        self.stop()
        self._executor = self._start()
        for name, (job, _) in list(self._jobs.items()):
            self.submit(name, *job)


def _follow(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()
