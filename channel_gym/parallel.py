"""Sharing compiled work among the cores. No result may depend on how many there are."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise


@cache
def cores() -> int:
    import joblib  # which knows of containers' limits, and is slow to import

    return int(joblib.cpu_count())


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
    with ThreadPoolExecutor(len(others)) as pool:
        running = [pool.submit(work, share) for share in others]
        work(first)
        for each in running:
            each.result()
