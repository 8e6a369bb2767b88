"""Sharing compiled work among the cores. No result may depend on how many there are."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

_thread = threading.local()


@cache
def cores() -> int:
    import loky  # which knows of containers' limits, and is slow to import

    return int(loky.cpu_count())


def in_shares(work: Callable[[slice], object], size: int, smallest: int) -> None:
    """Call `work` on slices that cover `range(size)`, each at least `smallest` long, in threads.

    The threads end with the call, so forking stays safe.
    """
    count = 1 if size < 2 * smallest else min(cores(), size // smallest)
    if count == 1:
        work(slice(0, size))
        return
    cuts = [size * k // count for k in range(count + 1)]
    first, *others = (slice(*ends) for ends in pairwise(cuts))
    abandoned = threading.Event()

    def help_with(share: slice) -> None:
        _thread.abandoned = abandoned
        work(share)

    with ThreadPoolExecutor(len(others)) as pool:
        running = [pool.submit(help_with, share) for share in others]
        try:
            work(first)
            for each in running:
                each.result()
        finally:
            abandoned.set()


def is_abandoned() -> bool:
    """Whether nobody waits for this thread's share any more, as after Ctrl-C."""
    return hasattr(_thread, "abandoned") and _thread.abandoned.is_set()
