"""Running jobs on a Dask cluster. Every fault ends in a retry or in one clear line."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from typing import Any

from channel_gym._utils.jobs.parcels import Lost, pack, unpack

_SECONDS_TO_CONNECT = 10
_SECONDS_WITHOUT_WORKERS = 60
_KEPT = "What was trained is kept; run the same command again to go on"


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address = client, address
        self._jobs: dict[Any, Any] = {}
        self._checked = self._staffed = time.monotonic()
        self._threads = 1

    @property
    def capacity(self) -> int:
        return max(2 * self._threads, 8)

    def submit(self, name: Any, call: Callable[[], Any]) -> None:
        # Dask hangs on a job that a worker cannot unpickle. This function travels as code, so a
        # missing package is an ordinary error inside it, and the scheduler needs none of ours.
        def run(job: bytes) -> bytes:
            from channel_gym._utils.jobs.parcels import run_packed

            return run_packed(job)

        self._require_scheduler()
        job = pack(call)
        self._jobs[name] = self._client.submit(run, job, pure=False)

    def finished(self) -> Iterator[tuple[Any, Any]]:
        for name, future in list(self._jobs.items()):
            if future.done():
                with suppress(TimeoutError):  # its worker was lost, and Dask runs it again
                    result = self._result(future)
                    del self._jobs[name]
                    yield name, result
        self._require_scheduler()
        self._require_workers()

    def _result(self, future: Any) -> Any:
        from distributed import CancelledError, KilledWorker

        try:
            return unpack(future.result(timeout=_SECONDS_WITHOUT_WORKERS), on_cluster=True)
        except ImportError as error:
            raise ModuleNotFoundError(
                f"a Dask worker lacks a package ({error}); install the same version of "
                "'channel-gym[train,cluster]' on every worker, with any modules of your own"
            ) from error
        except KilledWorker:
            return Lost(attempts=2)  # Dask has already tried it on several workers
        except CancelledError as error:
            raise self._lost() from error

    def _require_scheduler(self) -> None:
        if self._client.status != "running":
            raise self._lost()

    def _require_workers(self) -> None:
        now = time.monotonic()
        if now - self._checked < 1:
            return
        try:
            self._threads = sum(self._client.nthreads().values())
        except (OSError, AttributeError) as error:
            raise self._lost() from error
        self._checked = now
        if self._threads:
            self._staffed = now
        elif now - self._staffed > _SECONDS_WITHOUT_WORKERS:
            raise ConnectionError(
                f"the Dask scheduler at {self._address!r} has had no worker for "
                f"{_SECONDS_WITHOUT_WORKERS} seconds. {_KEPT}"
            )

    def _lost(self) -> ConnectionError:
        return ConnectionError(f"the Dask scheduler at {self._address!r} was lost. {_KEPT}")


@contextmanager
def connect(address: str) -> Iterator[Cluster]:
    if not find_spec("distributed"):
        raise ModuleNotFoundError(
            "a scheduler needs the cluster extra: pip install 'channel-gym[cluster]'"
        )
    from distributed import Client

    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except Exception as error:  # which kind depends on how the address is malformed
        raise ConnectionError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
    with ExitStack() as undo:
        for logger in map(logging.getLogger, ("distributed", "distributed.client", "tornado")):
            undo.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL + 1)  # Dask's tracebacks would bury our one line
        try:
            yield Cluster(client, address)
        finally:
            with suppress(OSError):
                client.close(timeout=_SECONDS_TO_CONNECT)
