"""Running long jobs in this process, in local workers or on a Dask cluster."""

import os
import signal
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any, NamedTuple, Protocol

import loky

from channel_gym._utils import checks, limits, parallel
from channel_gym._utils.checks import warn
from channel_gym._utils.jobs import parcels
from channel_gym._utils.jobs.cluster import connect
from channel_gym._utils.jobs.parcels import Failed, Lost

_ATTEMPTS = _ATTEMPTS_TO_START = 3
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_SECONDS_BETWEEN_LOOKS = 0.02


class Job(NamedTuple):
    name: Any
    call: Callable[[], Any]


class Work(Protocol):
    """Runs that are made by jobs. A run has one job under way at most, which bears its name."""

    @property
    def unfinished(self) -> int:
        """How many runs have yet to end."""

    def next_job(self) -> Job | None:
        """A job that can start now, if there is one."""

    def take(self, name: Any, result: Any, /) -> None:
        """Keep what a job returned."""

    def give_up(self, name: Any, reason: str, /) -> None:
        """End a run whose job can give no result."""

    def show(self, running: list[Any]) -> None:
        """Report progress, given the names of the jobs under way."""


class Pool(Protocol):
    """Runs jobs by name."""

    @property
    def capacity(self) -> int:
        """How many jobs keep it busy."""

    def submit(self, name: Any, call: Callable[[], Any], /) -> None: ...

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """The names of the jobs that have ended, each with its result, `Lost` or `Failed`."""


def run_jobs(work: Work, processes: int, scheduler: str | None) -> None:
    """Do the work on the scheduler's cluster, or in so many local processes, or with 0 here."""
    if work.unfinished:
        with pool(processes, scheduler) as jobs:
            _Runner(work, jobs).run()


class _Runner:
    """A job that is lost with its worker is run again.

    A job that kills its worker takes others with it, and jobs may lack memory only together. So
    a job makes its last attempt alone, and is given up only if that is lost too.
    """

    def __init__(self, work: Work, jobs: Pool) -> None:
        self._work, self._pool = work, jobs
        self._running: dict[Any, Job] = {}
        self._lost: list[Job] = []
        self._losses: Counter[Any] = Counter()

    def run(self) -> None:
        while self._work.unfinished:
            while job := self._next_job():
                self._running[job.name] = job
                self._work.show(list(self._running))
                self._pool.submit(*job)
            self._work.show(list(self._running))
            idle = True
            for name, outcome in self._pool.finished():
                self._take(self._running.pop(name), outcome)
                idle = False
            if idle:
                time.sleep(_SECONDS_BETWEEN_LOOKS)

    def _next_job(self) -> Job | None:
        running = self._running
        if len(running) >= self._pool.capacity or any(map(self._is_last_attempt, running)):
            return None
        if not self._lost:
            return self._work.next_job()
        if running and self._is_last_attempt(self._lost[0].name):
            return None
        return self._lost.pop(0)

    def _take(self, job: Job, outcome: Any) -> None:
        if isinstance(outcome, Lost) and not self._is_last_attempt(job.name):
            self._losses[job.name] += outcome.attempts
            self._lost.append(job)
            return
        del self._losses[job.name]
        if isinstance(outcome, Lost):
            self._work.give_up(job.name, "its worker died, perhaps for lack of memory")
        elif isinstance(outcome, Failed):
            self._work.give_up(job.name, outcome.reason)
        else:
            self._work.take(job.name, outcome)

    def _is_last_attempt(self, name: Any) -> bool:
        return self._losses[name] >= _ATTEMPTS - 1


def check_workers(workers: int | None, scheduler: str | None) -> int | None:
    """Call this before any folder is touched."""
    parcels.refuse_while_loading()
    if workers is not None and scheduler is not None:
        warn(f"workers={checks.brief(workers)} has no effect, since the scheduler has its own")
    return None if workers is None else checks.integer("workers", workers, 1, limits.WORKERS)


def local_workers(workers: int | None, runs: int, resumed: bool) -> int:
    """How many processes to start for so many runs. With 0, they are made in this one.

    A run that is resumed may have killed its process before, so only `workers=1` brings it here.
    """
    if workers is not None:
        return 0 if workers == 1 else min(workers, runs)
    count = min(parallel.cores(), runs)
    return 0 if count == 1 and not resumed else count


def pool(processes: int, scheduler: str | None) -> AbstractContextManager[Pool]:
    if scheduler is not None:
        return connect(scheduler)
    return closing(_Local(processes)) if processes else nullcontext(_InProcess())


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
        self._executor: Any = None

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
            self.close()
            lost, self._jobs = self._jobs, {}
            yield from ((name, Lost()) for name in lost)

    def close(self) -> None:
        """End the workers, even in the middle of a job."""
        executor, self._executor = self._executor, None
        if executor is not None:
            executor.shutdown(kill_workers=True)

    def _start(self) -> Any:
        """Wait for a worker to answer, so that no job is blamed for one that never could."""
        # Between jobs, loky replaces a worker that has grown, as one does by loading torch. Nothing
        # is lost, so its warning would only alarm.
        warnings.filterwarnings("ignore", "A worker (stopped|was restarted) while", module="loky")
        for _ in range(_ATTEMPTS_TO_START):
            # Unlike Python's own, loky's workers do not run the main script again.
            self._executor = loky.ProcessPoolExecutor(
                self._processes, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
            )
            try:
                self._executor.submit(os.getpid).result()
                return self._executor
            except BrokenExecutor:
                self.close()
        raise ChildProcessError(
            "the workers end as soon as they start; any error of theirs is printed above. In a "
            'script, put the call under `if __name__ == "__main__":`. With one worker, no process '
            "is started"
        )


def _follow(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when the parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # elsewhere an orphan keeps its parent's number
        threading.Thread(target=watch, daemon=True).start()
