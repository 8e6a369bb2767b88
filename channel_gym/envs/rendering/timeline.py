"""The recent past of one environment, hidden states included, sampled for rendering."""

import math

import numpy as np

from channel_gym.envs.batch import Batch

COLUMNS = 720
MOST_CHANNELS = 16


class Timeline:
    """A window of `COLUMNS` evenly spaced moments that scrolls once it is full.

    It steps `batch`, so give it one of its own.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.problem = batch.problem
        self.shown = min(batch.layout.width, MOST_CHANNELS)
        self.window = batch.state.drawn_time(batch.problem)
        self.states = np.zeros((0, self.shown), bool)
        self.beliefs = np.zeros((0, self.shown))
        self.in_use = np.zeros(0, int)
        self.switched = np.zeros(0, bool)
        self.switches = 0
        self._drawn_switches = 0
        self._remember()
        self._origin = self.time

    def skip_to(self, batch: Batch, switches: int) -> None:
        """Go on from a later state. A whole window must be played before the next drawing."""
        self._batch = batch
        self.switches = self._drawn_switches = switches
        self._remember()

    def play(self, choice: int, hold: float) -> None:
        """Take a step, and add the moments that it passes."""
        batch, copy = self._batch, self._batch.copies[0]
        batch.step_one.call(batch.state, choice, hold, batch.blank_observations()[0])
        self.switches += int(copy["current"] != self.current)
        spacing = self.window / COLUMNS
        first, last = (
            math.ceil((t - self._origin) / spacing - 0.5) for t in (self.time, copy["time"])
        )
        times = self._origin + spacing * (np.arange(first, last)[-COLUMNS:] + 0.5)
        if times.size:
            states, beliefs = self._before.state.drawn(self.problem, times, int(copy["current"]))
            self._append(states, beliefs, int(copy["current"]))
        self._remember()

    def _append(self, states: np.ndarray, beliefs: np.ndarray, used: int) -> None:
        switched = np.zeros(len(states), bool)
        switched[0], self._drawn_switches = self.switches > self._drawn_switches, self.switches
        self.states = np.vstack([self.states, states[:, : self.shown]])[-COLUMNS:]
        self.beliefs = np.vstack([self.beliefs, beliefs[:, : self.shown]])[-COLUMNS:]
        self.in_use = np.append(self.in_use, np.full(len(states), used))[-COLUMNS:]
        self.switched = np.append(self.switched, switched)[-COLUMNS:]

    def _remember(self) -> None:
        self._before = self._batch.snapshot()
        self.time = float(self._batch.copies["time"][0])
        self.current = int(self._batch.copies["current"][0])

    def caption(self) -> str:
        hidden = self._batch.layout.width - self.shown
        return f"time {self.time:.2f}   on channel {self.current}   switches {self.switches}" + (
            f"   ({hidden} more channels not shown)" if hidden else ""
        )
