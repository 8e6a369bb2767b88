"""What stands where in an observation, and ordering its channels by belief."""

from itertools import combinations
from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.jit import inlined, kernel

WIDEST = 32  # counting takes n² comparisons, so beyond this a sort is quicker
BLOCK = 128
_ONE = 0x3F800000  # the bits of 1.0 in single precision


class Setting(Protocol):
    """What a layout and a filter read of a `Problem`, which lies in a later layer."""

    @property
    def model(self) -> Any: ...
    @property
    def dt(self) -> float: ...
    @property
    def partial(self) -> bool: ...
    @property
    def shows_history(self) -> bool: ...
    @property
    def by_priority(self) -> bool: ...
    @property
    def time_scale(self) -> float: ...


class Layout:
    """Reads the parts of a batch of observations. Every `Policy` has one as its `layout`.

    Each method takes an array with one of the bare environment's observations in each row, and
    returns a value or a row for each. Most return a view of that array, so copy a result before you
    change it. Times stop growing at `time_bound`.

    Args:
        problem: The problem whose observations are to be read.

    Attributes:
        width: The number of channels that an observation shows, called n below.
        size: The number of entries in an observation.
        time_bound: The greatest time that an observation shows, which is 20 typical bad periods, or
            20 slots if those are longer.

    Example:
        >>> import numpy as np
        >>> from channel_gym.baselines import NeverSwitch
        >>> layout = NeverSwitch("paper-2").layout
        >>> observations = np.array([[0.3, 1, 0, 1, 0.55]])
        >>> layout.beliefs(observations).tolist(), layout.current(observations).tolist()
        ([[0.3, 1.0]], [1])
        >>> layout.since_switch(observations).tolist()
        [0.55]
    """

    def __new__(cls, problem: Setting | None = None) -> "Layout":
        return object.__new__(SubsetLayout if problem and problem.by_priority else cls)

    def __init__(self, problem: Setting) -> None:
        self.width = problem.model.width
        self.partial = problem.partial
        self.has_history = problem.shows_history
        self.time_bound = 20 * problem.time_scale
        self.history_start = 2 * self.width + (1 if self.partial else 0)
        self.hidden_beliefs = slice(0)
        # The last outcome's column, or −1 where the belief of the channel in use is its state.
        self.outcome = -1
        self.size = self.history_start + (2 * self.width if self.has_history else 0)
        if problem.model.belief_size:  # in discrete time no change is ever seen for sure
            self.outcome = self.history_start + self.width
            self.size = self.outcome + 1 + problem.model.belief_size
            self.hidden_beliefs = slice(self.outcome + 1, self.size)
        self.shows_changes = self.has_history and self.outcome < 0
        self._timers = slice(2 * self.width, self.size if self.outcome < 0 else self.outcome)
        self._continuous = problem.dt == 0

    def observation_space(self) -> Any:
        high = np.ones(self.size, np.float32)
        high[self._timers] = self.time_bound
        return spaces.Box(np.zeros_like(high), high)

    def action_space(self) -> spaces.Space:
        channel = spaces.Discrete(self.width)
        if not self._continuous:
            return channel
        return spaces.Dict(channel=channel, hold=spaces.Box(0, limits.HOLD, (1,), np.float32))

    def as_batch(self, observation: Any) -> NDArray:
        observations = np.atleast_2d(np.asarray(observation, np.float32))
        if observations.shape[1:] != (self.size,):
            raise ValueError(
                f"this policy is for {self.width} channels under "
                f"{'partial' if self.partial else 'full'} observation and needs unwrapped "
                f"observations of size {self.size}, not shape {np.shape(observation)}"
            )
        return observations

    def beliefs(self, observations: NDArray) -> NDArray:
        """Each channel's probability of being good now, or in discrete time of a success next."""
        return observations[:, : self.width]

    def in_use(self, observations: NDArray) -> NDArray:
        """The channel in use, as a one-hot."""
        return observations[:, self.width : 2 * self.width]

    def current(self, observations: NDArray) -> NDArray:
        """The number of the channel in use."""
        return self.in_use(observations).argmax(axis=1)

    def by_belief(self, observations: NDArray) -> NDArray:
        """The channel in use, and then the others from the highest belief down."""
        if self.width > WIDEST:
            priority = self.beliefs(observations) + 2 * self.in_use(observations)
            return np.argsort(-priority, axis=1, kind="stable")
        rows = np.ascontiguousarray(observations, np.float32)
        order = np.zeros((len(rows), self.width), np.intp)
        order_all(rows, scratch_for(self.width), order)
        return order

    def since_switch(self, observations: NDArray) -> NDArray:
        """The time since the last switch. A fully observed problem has none, and refuses."""
        if not self.partial:
            raise ValueError(
                "the time since the last switch is shown only under partial observation"
            )
        return observations[:, 2 * self.width]

    def since_seen(self, observations: NDArray) -> NDArray:
        """The time since each channel was last seen. It has no columns on the paper's model."""
        return observations[:, self.history_start : self.history_start + self.width]

    def since_change(self, observations: NDArray) -> NDArray:
        """The time since a change of state was last seen on each channel.

        It has no columns on the paper's model or in discrete time.
        """
        return observations[:, self.history_start + self.width : self._timers.stop]

    def last_outcome(self, observations: NDArray) -> NDArray:
        """Whether the channel in use is good, or in discrete time whether it just succeeded."""
        if self.outcome < 0:
            return pick(self.beliefs(observations), self.current(observations))
        return observations[:, self.outcome]

    def outcomes(self, observations: NDArray) -> NDArray:
        """The same for each channel, with 0 for those that are not in use."""
        return np.asarray(self.in_use(observations) * self.last_outcome(observations)[:, None])

    def choose(self, merits: NDArray, observations: NDArray) -> NDArray:
        """Internal: the actions that use the highest merits. A tie goes to a channel in use."""
        best, current = merits.argmax(axis=1), self.current(observations)
        return np.where(pick(merits, best) > pick(merits, current), best, current)

    def state_beliefs(self, observations: NDArray) -> NDArray:
        """In discrete time, the beliefs about the coming slot. Otherwise it has no columns.

        They are each channel's probability of being good, or for a `HiddenMarkov` each state's.
        """
        return observations[:, self.hidden_beliefs]

    def shows_elapsed_time(self, observations: NDArray) -> bool:
        """Internal: whether some timer shows that an episode is under way."""
        timers = observations[:, self._timers]
        return bool(((timers > 0) & (timers < np.float32(self.time_bound))).any())

    def compose(
        self, beliefs: NDArray, current: NDArray, since_switch: NDArray, ages: NDArray | None = None
    ) -> NDArray:
        """Internal: build observations to ask a policy about. `ages` fills a whole history."""
        parts = [beliefs, current[:, None] == np.arange(self.width)]
        if self.partial:
            parts.append(np.minimum(since_switch, self.time_bound)[:, None])
        if self.has_history and ages is not None:
            parts += [np.minimum(ages, self.time_bound)] * 2
        return np.concatenate(parts, axis=1, dtype=np.float32)


class SubsetLayout(Layout):
    """For K of n channels: each one's probability of being good, and a mask of those in use."""

    def __init__(self, problem: Setting) -> None:
        super().__init__(problem)
        self._model, self.size = problem.model, 2 * self.width
        self.hidden_beliefs, self._timers = slice(self.width), slice(0)

    def action_space(self) -> spaces.Space:
        return spaces.Box(-1, 1, (self.width,))

    def beliefs(self, observations: NDArray) -> NDArray:
        return np.asarray(self._model.chance_of_success(self.state_beliefs(observations)))

    def current(self, observations: NDArray) -> NDArray:
        raise ValueError(
            "where several channels may be in use there is no one current channel, outcome or "
            "timer; read layout.in_use and layout.outcomes"
        )

    since_switch = since_seen = since_change = last_outcome = current

    def by_belief(self, observations: NDArray) -> NDArray:
        rates = self._model.channel_rates
        rewards = self.beliefs(observations) * (rates / rates.max())
        return np.argsort(-rewards - 2 * self.in_use(observations), axis=1, kind="stable")

    def outcomes(self, observations: NDArray) -> NDArray:
        bits = np.ascontiguousarray(self.state_beliefs(observations), np.float32).view(np.int32)
        return np.asarray(self.in_use(observations) * (bits & 1))

    def choose(self, merits: NDArray, observations: NDArray) -> NDArray:
        return self.highest(merits, self.in_use(observations))

    def highest(self, merits: NDArray, in_use: NDArray) -> NDArray:
        """Internal: for each row, a mask of the channels that these priorities would pick."""
        if np.isnan(merits).any():  # which has no place in any order
            raise ValueError("an observation must hold numbers, not NaN")
        masks = np.zeros(in_use.shape, np.float32)
        scratch, chosen = np.empty(self.width), np.empty(self.width + 1, np.uint32)
        merits, in_use = (np.require(each, float, ["C", "W"]) for each in (merits, in_use))
        _mask_highest(self._model.n_used, merits, in_use, scratch, chosen, masks)
        return masks


def subset_masks(model: Any) -> NDArray:
    """A row for each set of channels that may be in use, in the order of `combinations`."""
    subsets = np.array(list(combinations(range(model.width), model.n_used)))
    masks = np.zeros((len(subsets), model.width), np.float32)
    np.put_along_axis(masks, subsets, 1, axis=1)
    return masks


@inlined
def with_outcome(belief: float, used: bool, success: bool) -> np.float32:
    """A belief as it is shown for K of n channels, with the outcome as its last bit.

    The beliefs tell the outcomes anyway, unless a channel has no memory, and a learner needs them
    there too. The bit moves a belief by 1e-7 at most, and upwards, so that ties still stay.
    """
    bits = np.float32(belief).view(np.int32)
    change = (bits ^ success) & used
    return np.int32(bits + change * (1 - 2 * (bits >= _ONE))).view(np.float32)


@inlined
def list_highest(
    n: int, count: int, merits: NDArray, in_use: NDArray, scratch: NDArray, chosen: NDArray
) -> None:
    """Begin `chosen` with the highest. Ties go to channels in use, and then to low numbers."""
    found = 0
    if n <= WIDEST:  # by counting the channels ahead of each, which takes no branches
        for i in range(n):
            ahead = 0
            for j in range(n):
                ahead += merits[j] > merits[i]
            chosen[found] = i
            found += ahead < count
        if found == count:
            return
    cut, found = _nth_highest(n, count, merits, scratch), 0
    for turn in range(3):
        for i in range(n):
            tied = merits[i] == cut and (in_use[i] > 0) == (turn == 1) and found < count
            chosen[found] = i
            found += tied if turn else merits[i] > cut


@inlined
def _nth_highest(n: int, count: int, merits: NDArray, scratch: NDArray) -> float:
    """Quickselect, which keeps only the side of each pivot that is needed."""
    for i in range(n):
        scratch[i] = merits[i]
    while True:
        pivot, above, equal, kept = scratch[n // 2], 0, 0, 0
        for i in range(n):
            above += scratch[i] > pivot
            equal += scratch[i] == pivot
        if above < count <= above + equal:
            return float(pivot)
        for i in range(n):
            scratch[kept] = value = scratch[i]
            kept += value > pivot if count <= above else value < pivot
        n, count = kept, count if count <= above else count - above - equal


@kernel
def _mask_highest(
    count: int, merits: NDArray, in_use: NDArray, scratch: NDArray, chosen: NDArray, out: NDArray
) -> None:
    for k in range(len(out)):
        list_highest(len(scratch), count, merits[k], in_use[k], scratch, chosen)
        for place in range(count):
            out[k, chosen[place]] = 1


def pick(table: NDArray, columns: NDArray) -> NDArray:
    """Take one entry from each row."""
    return table[np.arange(len(table)), columns]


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
