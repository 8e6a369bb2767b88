"""One good channel that hops through a fixed pattern: the model, its samplers and its filters.

The filters' beliefs are each channel's chance of being the good one.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import permutations
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.jit import inlined
from channel_gym._utils.text import counted, listed
from channel_gym.models.base import Fact
from channel_gym.models.discrete import (
    NEGLIGIBLE,
    Chain,
    DiscreteModel,
    check_success,
    describe_success,
    likelihood,
)
from channel_gym.models.layout import Setting
from channel_gym.models.streams import uniform_at

HIDDEN = "hidden"
_TIME_TO_LEARN = 400.0  # the least that is allowed for finding out a hidden order


@dataclass(frozen=True)
class Hopping(DiscreteModel):
    """Channels in discrete time of which one is good, and the good one hops in a fixed order.

    After each slot the next channel in the order becomes the good one, with probability `p`. This
    is the fixed-pattern switching of Wang, Liu, Gomes and Krishnamachari (arXiv:1802.06958).

    Args:
        n_channels: The number of channels.
        p: The probability of moving on. Otherwise the same channel stays good.
        order: The channels in the order in which they are good, after which it begins again. None
            is 0, 1, 2 and so on. "hidden" draws a new order for each episode, which the agent has
            to find out.
        success: The probability that a transmission succeeds on a bad channel, and on the good one.
        switch_cost: The price of a switch, in successes.

    Raises:
        ValueError: `order` is not a permutation of the channels, a probability is not from 0 to 1,
            or `p` is 0 with more than one channel.

    Example:
        >>> from channel_gym import Hopping
        >>> Hopping(4, 0.9, order=[0, 2, 1, 3]).availabilities.tolist()
        [0.25, 0.25, 0.25, 0.25]
    """

    n_channels: int
    p: float = 0.9
    _: KW_ONLY
    order: Sequence[int] | str | None = None
    success: Sequence[float] = (0.0, 1.0)
    switch_cost: float = 0.0

    kind: ClassVar[str] = "hopping"
    example: ClassVar[dict[str, Any]] = {"n_channels": 8}

    def __post_init__(self) -> None:
        n = checks.integer("n_channels", self.n_channels, 1, limits.CHANNELS)
        self._set(
            n_channels=n,
            p=checks.number("p", self.p, 0, 1),
            order=_check_order(self.order, n),
            success=check_success(self.success, n, usual_order=False),
            switch_cost=self._check_cost(),
        )
        if self.p == 0 and n > 1:
            raise ValueError(
                "p must be above 0, not 0: a good channel that never moves is a chain with "
                f"{n} closed classes"
            )

    @property
    def facts(self) -> Fact:
        if self.order == HIDDEN:  # how soon it is found out is part of the task
            return Fact.DISCRETE | Fact.HOPPING | Fact.HIDDEN_ORDER | Fact.SINGLE
        return super().facts | Fact.HOPPING | Fact.HIDDEN_MARKOV

    def filter(self, setting: Setting) -> Any:
        start = np.full(self.width, 1 / self.width)
        if self.order == HIDDEN:
            return AnyOrderFilter(start, self.p if self.width > 1 else 0.0, *self.success)
        predecessors = np.argsort(self.successors).astype(np.uint32)
        return HoppingFilter(predecessors, start, self.p, *self.success)

    def sampler(self, part: str) -> Any:
        if self.order == HIDDEN:
            return HiddenOrderSampler(1 + self.width, self.p, np.array(self.success))
        return HoppingSampler(1, self.successors, self.p, np.array(self.success))

    @property
    def width(self) -> int:
        return self.n_channels

    @property
    def successors(self) -> NDArray:
        """Internal: the channel that follows each, in an order that is known."""
        return _successors(range(self.width) if self.order is None else self.order)

    @property
    def availabilities(self) -> NDArray[np.float64]:
        """Each channel's long-run share of successes."""
        bad, good = self.success
        return np.full(self.width, bad + (good - bad) / self.width)

    @property
    def ceiling(self) -> float:
        """Internal: the highest chance, given the order and the last slot's good channel."""
        bad, good = self.success
        beliefs = [1.0] if self.width == 1 else [self.p, 1 - self.p, 0.0][: self.width]
        return max(bad + (good - bad) * belief for belief in beliefs)

    @property
    def n_states(self) -> int:
        return math.factorial(self.width) if self.order == HIDDEN else self.width

    def chain(self) -> Chain:
        """Internal: a state is the good channel, in a closed class for each possible order."""
        n, size = self.width, self.n_states
        if self.order == HIDDEN:
            patterns = [_successors((0, *rest)) for rest in permutations(range(1, n))]
        else:
            patterns = [self.successors]
        following = np.concatenate([n * k + each for k, each in enumerate(patterns)])
        transition = (1 - self.p) * np.eye(size) + self.p * np.eye(size)[following]
        success = np.take(self.success, np.eye(n, dtype=int)[np.arange(size) % n])
        return Chain(transition, success, np.full(size, 1 / size))

    @property
    def relaxation_times(self) -> NDArray[np.float64]:
        return np.full(self.width, self._good_period)

    @property
    def time_scale(self) -> float:
        return self.width * self._good_period

    @property
    def periods(self) -> tuple[NDArray, NDArray]:
        return self._with_outcomes(np.array([1 / self.time_scale]), np.array([self._good_period]))

    @property
    def _good_period(self) -> float:
        return 1 / max(self.p, 1e-6) if self.width > 1 else 1.0

    @property
    def _memory(self) -> float:
        n, locating = self.width, self._time_to_locate(self.width)
        if self.order == HIDDEN:
            lowest, highest = self.success_range
            through_noise = locating * self.time_scale / max(highest - lowest, 1e-3) ** 2
            # Each channel has n successors to try, and a wrong guess costs a round of the pattern.
            return max(_TIME_TO_LEARN, through_noise, self.time_scale**3)
        fading = 1 - abs(1 - self.p + self.p * cmath.exp(2j * math.pi / n))
        return min(6 / max(fading, 1e-9), locating * self._good_period)

    def reveal(self, hidden: NDArray) -> dict[str, NDArray]:
        if self.order != HIDDEN:
            return super().reveal(hidden)
        orders, successors = hidden[:, 1:], np.empty((len(hidden), self.width), np.int64)
        np.put_along_axis(successors, orders, np.roll(orders, -1, axis=1), axis=1)
        good = np.take_along_axis(orders, hidden[:, :1], axis=1)
        return super().reveal(good) | {"successors": successors}

    def describe(self) -> str:
        order = "in turn" if self.order is None else "in a hidden order"
        if isinstance(self.order, tuple):
            order = f"in the order {listed(list(map(str, self.order)))}"
        return (
            f"{counted(self.width, 'channel')} of which one is good, hopping {order} with "
            f"p {self.p:g}, {describe_success(self.success)}"
        )


class HoppingSampler(NamedTuple):
    """`hidden` holds the good channel."""

    size: int
    successors: NDArray
    p: float
    success: NDArray  # [is good]

    def begin_states(self, hidden: NDArray, key: np.uint64) -> None:
        hidden[0] = int(uniform_at(key, 0) * len(self.successors))

    def advance(self, n: int, hidden: NDArray, key: np.uint64, first: int) -> None:
        following = self.successors[np.uint32(hidden[0])]
        hidden[0] += (following - hidden[0]) * (uniform_at(key, first) < self.p)  # no branch

    def true_chance(self, hidden: NDArray, i: int) -> float:
        return self.success[np.uint32(hidden[0] == i)]


class HiddenOrderSampler(NamedTuple):
    """`hidden` holds the good channel's place in the order, and then the order."""

    size: int
    p: float
    success: NDArray  # [is good]

    def begin_states(self, hidden: NDArray, key: np.uint64) -> None:
        hidden[0], order = 0, hidden[1:]
        for i in range(len(order)):  # the shuffle of Fisher and Yates
            place = int(uniform_at(key, i) * (i + 1))
            order[i] = order[place]
            order[place] = i

    def advance(self, n: int, hidden: NDArray, key: np.uint64, first: int) -> None:
        place = hidden[0] + (uniform_at(key, first) < self.p)
        hidden[0] = place if place < n else 0

    def true_chance(self, hidden: NDArray, i: int) -> float:
        return self.success[np.uint32(hidden[1 + hidden[0]] == i)]


def _successors(order: Any) -> NDArray:
    successors = np.empty(len(order), np.int64)
    successors[list(order)] = np.roll(list(order), -1)
    return successors


def _check_order(order: Any, n: int) -> tuple[int, ...] | str | None:
    if order is None or (isinstance(order, str) and order == HIDDEN):
        return order
    listed = order.tolist() if isinstance(order, np.ndarray) else order
    if isinstance(listed, list | tuple | range) and len(listed) == n:
        whole = all(isinstance(x, int | np.integer) and not isinstance(x, bool) for x in listed)
        if whole and sorted(listed) == list(range(n)):
            return None if list(listed) == list(range(n)) else tuple(map(int, listed))
    raise ValueError(
        f"order must be None, {HIDDEN!r} or a permutation that lists each of the channels 0 to "
        f"{n - 1} once, not {checks.brief(order)}"
    )


class HoppingFilter(NamedTuple):
    predecessors: NDArray
    start: NDArray
    p: float
    if_bad: float
    if_good: float

    def chance(self, beliefs: NDArray, i: int) -> float:
        return self.if_bad + (self.if_good - self.if_bad) * beliefs[i]

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        condition(n, beliefs, used, success, self.if_bad, self.if_good, scratch)
        for i in range(n):
            beliefs[i] = (1 - self.p) * scratch[i] + self.p * scratch[self.predecessors[i]]


class AnyOrderFilter(NamedTuple):
    """What the bare environment shows of a hidden order. `order_filter.py` has filters that learn.

    It takes the good channel to move to any other at random, so it learns nothing of the order.
    """

    start: NDArray
    p: float
    if_bad: float
    if_good: float

    def chance(self, beliefs: NDArray, i: int) -> float:
        return self.if_bad + (self.if_good - self.if_bad) * beliefs[i]

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        condition(n, beliefs, used, success, self.if_bad, self.if_good, scratch)
        to_each_other = self.p / max(n - 1, 1)
        for i in range(n):
            beliefs[i] = (1 - self.p) * scratch[i] + to_each_other * (1 - scratch[i])


@inlined
def condition(
    n: int, beliefs: NDArray, used: int, success: bool, if_bad: float, if_good: float, out: NDArray
) -> None:
    """Write where the good channel was, given the outcome."""
    bad, good = likelihood(if_bad, success), likelihood(if_good, success)
    own, others = beliefs[used], 0.0
    for i in range(n):  # summed, since 1 − own would let rounding errors grow
        others += beliefs[i] * (i != used)
    total = bad * others + good * own
    if total <= NEGLIGIBLE:  # rounding has made the outcome impossible
        bad, good, total = 1.0, 1.0, others + own
    scale = 1 / total
    for i in range(n):
        chance = beliefs[i] * bad * scale
        out[i] = chance if chance > NEGLIGIBLE else 0.0
    out[used] = min(own * good * scale, 1.0)
