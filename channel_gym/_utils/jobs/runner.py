"""The one loop that hands jobs to workers and takes in their results."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from channel_gym._utils.jobs.parcels import Failed, Lost
from channel_gym._utils.jobs.workers import Pool, pool

_ATTEMPTS = 3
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
