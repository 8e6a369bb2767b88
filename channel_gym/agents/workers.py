"""Where segments run: in local processes, or on a Dask cluster."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from joblib import Parallel, cpu_count, parallel_config
from joblib.externals.loky import get_reusable_executor

from channel_gym import checks, limits

_SECONDS_TO_CONNECT = 10


def check_workers(workers: int | None) -> int | None:
    return None if workers is None else checks.integer("workers", workers, 1, limits.WORKERS)


@contextmanager
def pool(runs: int, workers: int | None, scheduler: str | None) -> Iterator[Parallel]:
    """Give a `Parallel` that yields results as they come, and stop its processes afterwards."""
    options = {"return_as": "generator_unordered", "batch_size": 1, "max_nbytes": None}
    if scheduler is not None:
        with _cluster(scheduler), Parallel(-1, **options, pre_dispatch="all") as parallel:
            yield parallel
        return
    processes = min(workers or cpu_count(), runs)
    try:
        with Parallel(processes, "loky", initializer=_leave_interrupts, **options) as parallel:
            yield parallel
    finally:
        if processes > 1:
            get_reusable_executor(reuse=True).shutdown(kill_workers=True)


def _leave_interrupts() -> None:
    """Ctrl-C reaches the whole process group. The parent answers it, and stops the workers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    if not find_spec("distributed"):
        raise ModuleNotFoundError(
            "a scheduler needs the cluster extra: pip install 'channel-gym[cluster]'"
        )
    from distributed import Client

    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        raise ConnectionError(f"cannot reach a Dask scheduler at {address!r}: {error}") from error
    with client, parallel_config(backend="dask", wait_for_workers_timeout=60):
        yield
