"""Where jobs run: in this process, in local workers, or on a Dask cluster."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future
from contextlib import contextmanager
from typing import Any, Protocol

from channel_gym._utils import checks, limits
from channel_gym._utils.jobs import parcels
from channel_gym._utils.jobs.cluster import cluster
from channel_gym._utils.jobs.processes import start_processes
from channel_gym._utils.parallel import cores

_ATTEMPTS_TO_START = 3


class Pool(Protocol):
    """Runs jobs by name."""

    @property
    def capacity(self) -> int:
        """How many jobs keep it busy."""

    def submit(self, name: Any, call: Callable[[], Any], /) -> None: ...

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """The names of the jobs that have ended, each with its result, `Lost` or `Failed`."""


def check_workers(workers: int | None) -> int | None:
    """Call this before any folder is touched."""
    parcels.refuse_while_loading()
    return None if workers is None else checks.integer("workers", workers, 1, limits.WORKERS)


def local_workers(workers: int | None, runs: int, resumed: bool) -> int:
    """How many processes to start for so many runs. With 0, they are made in this one.

    A run that is resumed may have killed its process before, so only `workers=1` brings it here.
    """
    if workers is not None:
        return 0 if workers == 1 else min(workers, runs)
    count = min(cores(), runs)
    return 0 if count == 1 and not resumed else count


@contextmanager
def pool(processes: int, scheduler: str | None) -> Iterator[Pool]:
    if scheduler is not None:
        with cluster(scheduler) as remote:
            yield remote
        return
    if not processes:
        yield _InProcess()
        return
    local = _Local(processes)
    try:
        yield local
    finally:
        local.stop()


class _InProcess:
    capacity = 1

    def __init__(self) -> None:
        self._results: list[tuple[Any, Any]] = []

    def submit(self, name: Any, call: Callable[[], Any]) -> None:
        self._results.append((name, parcels.run_in_turn(call)))

    def finished(self) -> Iterator[tuple[Any, Any]]:
        while self._results:
            yield self._results.pop()


class _Local:
    """The death of one worker ends all of them. New ones start with the next job."""

    def __init__(self, processes: int) -> None:
        self._processes, self.capacity = processes, 2 * processes
        self._jobs: dict[Any, Future] = {}
        self._executor: Executor | None = None

    def submit(self, name: Any, call: Callable[[], Any]) -> None:
        job = parcels.pack(call)
        try:
            future = (self._executor or self._start()).submit(parcels.run_packed, job)
        except BrokenExecutor as error:
            future = Future()
            future.set_exception(error)
        self._jobs[name] = future

    def finished(self) -> Iterator[tuple[Any, Any]]:
        broken = False
        for name, future in list(self._jobs.items()):
            if future.done() and isinstance(future.exception(), BrokenExecutor):
                broken = True
            elif future.done():
                del self._jobs[name]
                yield name, parcels.unpack(future.result())
        if broken:
            self.stop()
            lost, self._jobs = self._jobs, {}
            yield from ((name, parcels.Lost()) for name in lost)

    def stop(self) -> None:
        if self._executor is not None:
            self._executor = None
            self._end_workers()

    def _start(self) -> Executor:
        """Wait for a worker to answer, so that no job is blamed for one that never could."""
        for _ in range(_ATTEMPTS_TO_START):
            self._executor, self._end_workers = start_processes(self._processes)
            try:
                self._executor.submit(os.getpid).result()
                return self._executor
            except BrokenExecutor:
                self.stop()
        raise ChildProcessError(
            "the workers end as soon as they start; any error of theirs is printed above. In a "
            'script, put the call under `if __name__ == "__main__":`. With one worker, no process '
            "is started"
        )
