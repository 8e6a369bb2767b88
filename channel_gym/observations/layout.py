"""What stands where in an observation."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym.observations import ranking
from channel_gym.problem import Problem


class Layout:
    """Reads the parts of a batch of observations. The kernel writes them."""

    def __init__(self, problem: Problem) -> None:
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
        self._continuous = problem.continuous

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
        return observations[:, : self.width]

    def in_use(self, observations: NDArray) -> NDArray:
        """The current channel, one-hot."""
        return observations[:, self.width : 2 * self.width]

    def current(self, observations: NDArray) -> NDArray:
        return self.in_use(observations).argmax(axis=1)

    def by_belief(self, observations: NDArray) -> NDArray:
        """Each row's channels: the one in use, then the others from the highest belief down."""
        if self.width > ranking.WIDEST:
            priority = self.beliefs(observations) + 2 * self.in_use(observations)
            return np.argsort(-priority, axis=1, kind="stable")
        rows = np.ascontiguousarray(observations, np.float32)
        order = np.zeros((len(rows), self.width), np.intp)
        ranking.order_all(rows, ranking.scratch_for(self.width), order)
        return order

    def since_switch(self, observations: NDArray) -> NDArray:
        return observations[:, 2 * self.width]

    def since_seen(self, observations: NDArray) -> NDArray:
        return observations[:, self.history_start : self.history_start + self.width]

    def since_change(self, observations: NDArray) -> NDArray:
        return observations[:, self.history_start + self.width : self._timers.stop]

    def last_outcome(self, observations: NDArray) -> NDArray:
        """1 after a success and 0 after a failure; or the state of the channel in use."""
        if self.outcome < 0:
            return pick(self.beliefs(observations), self.current(observations))
        return observations[:, self.outcome]

    def state_beliefs(self, observations: NDArray) -> NDArray:
        """In discrete time, the filter's beliefs about the hidden states of the coming slot."""
        return observations[:, self.hidden_beliefs]

    def shows_elapsed_time(self, observations: NDArray) -> bool:
        """Whether some timer shows that an episode is under way."""
        timers = observations[:, self._timers]
        return bool(((timers > 0) & (timers < np.float32(self.time_bound))).any())

    def compose(
        self, beliefs: NDArray, current: NDArray, since_switch: NDArray, ages: NDArray | None = None
    ) -> NDArray:
        """Build observations, to ask a policy about them. `ages` fills both parts of a history."""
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
