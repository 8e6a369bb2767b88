"""Ordering each row's channels by belief, for `Layout.by_belief` and for kernels."""

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.jit import inlined, kernel

WIDEST = 32  # counting takes n² comparisons, so beyond this a sort is quicker
BLOCK = 128


def scratch_for(width: int) -> NDArray:
    return np.empty((width + 1, BLOCK), np.float32)


@inlined
def order_block(observations: NDArray, scratch: NDArray, order: NDArray) -> None:
    """A channel's place is the number of channels ahead of it, and ties go to the lower number.

    A sort would mispredict most of its branches. Here the innermost loops run along up to `BLOCK`
    rows without any, so the processor does many rows at once.
    """
    n, rows = len(scratch) - 1, len(observations)
    priority, places = scratch, scratch[n]
    for i in range(n):
        for k in range(rows):
            value = observations[k, i] + np.float32(2) * observations[k, n + i]
            priority[i, k] = value if value > 0 else np.float32(0)  # a NaN would have no place
    for i in range(n):
        for k in range(rows):
            places[k] = 0
        for j in range(i):
            for k in range(rows):
                places[k] += np.float32(priority[j, k] >= priority[i, k])
        for j in range(i + 1, n):
            for k in range(rows):
                places[k] += np.float32(priority[j, k] > priority[i, k])
        for k in range(rows):
            order[k, np.uint32(np.int32(places[k]))] = i


@kernel
def order_all(observations: NDArray, scratch: NDArray, order: NDArray) -> None:
    for first in range(0, len(observations), BLOCK):
        order_block(observations[first : first + BLOCK], scratch, order[first : first + BLOCK])
