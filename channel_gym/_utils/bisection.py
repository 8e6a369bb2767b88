"""Bisection for compiled code, where `np.searchsorted` would take a second to compile."""

from numpy.typing import NDArray

from channel_gym._utils.jit import inlined


@inlined
def count_up_to(rising: NDArray, value: float) -> int:
    """How many entries are at most `value`."""
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) // 2
        if rising[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low
