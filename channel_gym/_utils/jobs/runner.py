"""The one loop that hands jobs to workers and takes in their results."""

import threading
import time
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from channel_gym._utils.jobs.workers import pool

# torch has one random generator for a process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.RLock()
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

    def take(self, name: Any, result: Any) -> None:
        """Keep what a job returned."""

    def before_trying_alone(self, error: ChildProcessError) -> None:
        """Workers keep dying. Raise to stop here."""

    def give_up(self, name: Any, reason: str) -> None:
        """End a run whose job can give no result."""

    def show(self, running: list[Any]) -> None:
        """Report progress, given the names of the jobs under way."""


def run_jobs(work: Work, workers: int | None, scheduler: str | None) -> None:
    """A job that kills its worker takes others with it. Each of those is then tried alone."""

    def until_a_loss(only: Job | None, apart: bool) -> list[Job]:
        running: dict[Any, Job] = {}
        source = iter([only]).__next__ if only else work.next_job
        capacity, ended = 1, False
        try:
            with pool(1 if only else work.unfinished, workers, scheduler, apart) as jobs:
                while work.unfinished and not (only and ended):
                    capacity = 1 if only else jobs.capacity
                    while len(running) < capacity and (job := source()):
                        running[job.name] = job
                        work.show(list(running))
                        jobs.submit(job.name, _in_turn, job.call)
                    work.show(list(running))
                    ended = False
                    for name, result in jobs.finished():
                        del running[name]
                        work.take(name, result)
                        ended = True
                    if not ended:
                        time.sleep(_SECONDS_BETWEEN_LOOKS)
        except ChildProcessError as error:
            work.before_trying_alone(error)
            return list(running.values())
        return []

    apart = False  # whether even a single job must stay out of this process
    while work.unfinished:
        for suspect in until_a_loss(None, apart):
            if until_a_loss(suspect, apart=True):
                work.give_up(suspect.name, "its worker died, perhaps for lack of memory")
        apart = True


def _in_turn(call: Callable[[], Any]) -> Any:
    with _ONE_AT_A_TIME:
        return call()
