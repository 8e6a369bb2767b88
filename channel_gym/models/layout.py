"""What stands where in an observation, and ordering its channels by belief."""

from typing import Any, Protocol

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.jit import inlined, kernel

WIDEST = 32  # counting takes n² comparisons, so beyond this a sort is quicker
BLOCK = 128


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


def pick(table: NDArray, columns: NDArray) -> NDArray:
    """Take one entry from each row."""
    return table[np.arange(len(table)), columns]


def best_or_current(merits: NDArray, current: NDArray) -> NDArray:
    """Each row's channel of the highest merit. A tie goes to the one in use."""
    best = merits.argmax(axis=1)
    return np.where(pick(merits, best) > pick(merits, current), best, current)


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
