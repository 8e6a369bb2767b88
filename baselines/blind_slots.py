"""Numerical evidence on the open case of the structure theorem: K of n channels, 2 ≤ K ≤ n − 2.

This script solves many random `GilbertElliott` models exactly over a few slots, and counts the
exceptions to two statements that are not proved:

- The swap inequality: it is better to be on the better of two channels.
- Nothing is lost by giving up only bad channels, and only for the highest beliefs.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations, product

import numpy as np
from rich.progress import track
from sweeps import save_rows

from channel_gym import GilbertElliott

SLOTS = {(4, 2): 7, (5, 2): 5, (5, 3): 6, (6, 2): 4, (6, 3): 4, (6, 4): 5}  # for each n and K
PROBLEMS = 40  # of each size
ROUNDING = 1e-12

Beliefs = tuple[float, ...]


def switched(used: Beliefs, idle: Beliefs, left: tuple, entered: tuple) -> tuple[Beliefs, Beliefs]:
    """The beliefs in use and the idle ones, after those at these places have changed sides."""
    now_used, now_idle = list(used), list(idle)
    for i, j in zip(left, entered, strict=True):
        now_used[i], now_idle[j] = idle[j], used[i]
    return tuple(sorted(now_used)), tuple(sorted(now_idle))


class Recursion:
    """The best total reward of identical channels without noise. Beliefs are sorted upwards."""

    def __init__(self, model: GilbertElliott, ordered: bool = False) -> None:
        self.model, self.ordered = model, ordered
        self.values: dict[tuple[int, Beliefs, Beliefs], float] = {}
        self.best = cache(self.best)

    def stay(self, slots: int, used: Beliefs, idle: Beliefs) -> float:
        """The value if no channel is changed for the first slot."""
        if slots == 1:
            return sum(used)
        if (slots, used, idle) not in self.values:
            q, p = self.model.p01, self.model.p11
            later = tuple(sorted(q + (p - q) * belief for belief in idle))
            chances = np.ones(1)  # of each number of good channels in use
            for belief in used:
                chances = np.convolve(chances, [1 - belief, belief])
            seen = (sorted([q] * (len(used) - k) + [p] * k) for k in range(len(chances)))
            ahead = [self.best(slots - 1, tuple(each), later) for each in seen]
            self.values[slots, used, idle] = sum(used) + float(chances @ ahead)
        return self.values[slots, used, idle]

    def best(self, slots: int, used: Beliefs, idle: Beliefs) -> float:
        cost = self.model.switch_cost
        return max(
            self.stay(slots, *switched(used, idle, left, entered)) - cost * len(left)
            for left, entered in self.actions(used, idle)
        )

    def actions(self, used: Beliefs, idle: Beliefs) -> Iterator[tuple[tuple, tuple]]:
        """The places of the channels that are left, and of those that are entered."""
        ours, others = range(len(used)), range(len(idle))
        for count in range(min(len(used), len(idle)) + 1):
            if not self.ordered:
                yield from product(combinations(ours, count), combinations(others, count))
            elif used[:count] == (self.model.p01,) * count:
                yield tuple(ours[:count]), tuple(others[::-1][:count])

    def excesses(self) -> list[float]:
        """In each state that was solved, what a free switch to a lower belief would gain."""
        return [
            self.stay(slots, *switched(used, idle, (i,), (j,))) - value
            for (slots, used, idle), value in list(self.values.items())
            for i, j in product(range(len(used)), range(len(idle)))
            if used[i] > idle[j]
        ]


def row(model: GilbertElliott, beliefs: Beliefs, slots: int) -> dict:
    """The first `n_used` of these beliefs are in use in the first slot."""
    used, idle = tuple(sorted(beliefs[: model.n_used])), tuple(sorted(beliefs[model.n_used :]))
    every = Recursion(model)
    value = every.stay(slots, used, idle)
    every.best(slots, used, idle)  # so that every other choice for the first slot is solved too
    excesses = np.array(every.excesses())
    return {
        "n_channels": model.n_channels,
        "n_used": model.n_used,
        "p01": model.p01,
        "p11": model.p11,
        "switch_cost": model.switch_cost,
        "slots": slots,
        "value": value,
        "swaps": len(excesses),
        "swaps_that_gain": int((excesses > ROUNDING).sum()),
        "ordered_loss": value - Recursion(model, ordered=True).stay(slots, used, idle),
    }


def random_row(n: int, used: int, generator: np.random.Generator) -> dict:
    """The cost is below the most that a switch in the second slot can be worth."""
    p01, p11 = sorted(generator.random(2).tolist())
    worth = sum((p11 - p01) ** t for t in range(1, SLOTS[n, used]))
    model = GilbertElliott(n, p01, p11, switch_cost=worth * generator.random(), n_used=used)
    return row(model, tuple(generator.random(n).tolist()), SLOTS[n, used])


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    sizes = [size for size in SLOTS for _ in range(PROBLEMS)]
    rows = [random_row(*size, generator) for size in track(sizes, "Solving")]
    save_rows("blind_slots.csv", rows)
