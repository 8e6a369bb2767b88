"""The recent past of one environment, hidden states included, as text or as a picture.

The work is put off until a picture is asked for. Neither form needs a screen.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.text import listed
from channel_gym.envs.batch import Batch
from channel_gym.models.base import Fact
from channel_gym.problem import Problem

_STEPS_BETWEEN_MARKS = 1_024
COLUMNS = 720
MOST_CHANNELS = 16
_PER_CHARACTER = 10
_BARS = np.array(list("_▁▂▃▄▅▆▇█"))
_LANE, _GAP, _LEFT, _TOP, _BOTTOM = 56, 16, 64, 40, 24
_GOOD, _BAD, _BELIEF, _IN_USE, _SWITCH = "#9fd8b4", "#ececec", "#1f4e9c", "#111111", "#e4572e"


def _drawn_time(problem: Problem) -> float:
    """How much of the past a picture shows."""
    if not problem.has(Fact.DISCRETE):
        return 9 * problem.time_scale
    return 60.0 if problem.time_scale < 20 else 180.0 if problem.time_scale < 60 else 720.0


class Timeline:
    """A window of `COLUMNS` evenly spaced moments that scrolls once it is full.

    It steps `batch`, so give it one of its own.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.problem = batch.problem
        self.shown = min(batch.layout.width, MOST_CHANNELS)
        self.window = _drawn_time(batch.problem)
        self.states = np.zeros((0, self.shown), bool)
        self.beliefs = np.zeros((0, self.shown))
        self.in_use = np.zeros((0, self.shown), bool)
        self.switched = np.zeros(0, bool)
        self.switches = self._drawn_switches = 0
        self._remember()
        self._origin = self.time

    def skip_to(self, batch: Batch, switches: int) -> None:
        """Go on from a later state. A whole window must be played before the next drawing."""
        self._batch = batch
        self.switches = self._drawn_switches = switches
        self._remember()

    def play(self, choice: Any, hold: float) -> None:
        """Take a step, and add the moments that it passes."""
        batch, copy = self._batch, self._batch.copies[0]
        before, time = self._before, self.time
        self.switches += batch.step_one.call(batch.state, choice, hold, batch.observe()[0])[2]
        self._remember()
        spacing = self.window / COLUMNS
        first, last = (math.ceil((t - self._origin) / spacing - 0.5) for t in (time, self.time))
        times = self._origin + spacing * (np.arange(first, last)[-COLUMNS:] + 0.5)
        if times.size:
            self._append(*before.state.drawn(self.problem, times, int(copy["current"])))

    def _append(self, states: NDArray, beliefs: NDArray) -> None:
        switched = np.zeros(len(states), bool)
        switched[0], self._drawn_switches = self.switches > self._drawn_switches, self.switches
        self.states = np.vstack([self.states, states[:, : self.shown]])[-COLUMNS:]
        self.beliefs = np.vstack([self.beliefs, beliefs[:, : self.shown]])[-COLUMNS:]
        in_use = np.tile(self.current[: self.shown], (len(states), 1))
        self.in_use = np.vstack([self.in_use, in_use])[-COLUMNS:]
        self.switched = np.append(self.switched, switched)[-COLUMNS:]

    def _remember(self) -> None:
        self._before = self._batch.snapshot()
        self.time = float(self._batch.copies["time"][0])
        self.current = self._batch.layout.in_use(self._batch.observe())[0] > 0

    def caption(self) -> str:
        hidden = self._batch.layout.width - self.shown
        used = listed(list(map(str, np.flatnonzero(self.current))), 8)
        text = f"time {self.time:.2f}   on channel{'s' * int(self.current.sum() > 1)} {used}"
        text += f"   switches {self.switches}"
        return text + f"   ({hidden} more channels not shown)" * (hidden > 0)


class Recorder:
    """Notes the actions of an episode. The timeline plays them again on a batch of its own.

    Now and then the state is marked. Once a whole window has passed since the mark, the actions
    before it can never be drawn, and are dropped.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._timeline = Timeline(batch.snapshot())
        self._actions: list[tuple[Any, float, int]] = []
        self._mark: Batch | None = None
        self._actions_before_mark = 0

    def note(self, choice: Any, hold: float, switches: int) -> None:
        self._actions.append((choice, hold, switches))
        if len(self._actions) % _STEPS_BETWEEN_MARKS == 0:
            self._move_mark()

    def timeline(self) -> Timeline:
        for choice, hold, *_ in self._actions:
            self._timeline.play(choice, hold)
        self._actions, self._mark = [], None
        return self._timeline

    def _move_mark(self) -> None:
        timeline = self._timeline
        if self._mark is not None:
            since_mark = self._batch.copies["time"][0] - self._mark.copies["time"][0]
            if since_mark < 1.1 * timeline.window:
                return
            switches = sum(each[2] for each in self._actions[: self._actions_before_mark])
            timeline.skip_to(self._mark, timeline.switches + switches)
            del self._actions[: self._actions_before_mark]
        self._mark, self._actions_before_mark = self._batch.snapshot(), len(self._actions)


def draw_text(timeline: Timeline) -> str:
    """Two lines for each channel, time running to the right."""
    starts = np.arange(0, len(timeline.in_use), _PER_CHARACTER)
    lines = [timeline.caption()]
    for i in range(timeline.shown):
        good, used = timeline.states[starts, i], timeline.in_use[starts, i]
        marks = np.array(list("·─○●"))[good + 2 * used]
        bars = _BARS[np.rint(timeline.beliefs[starts, i] * (len(_BARS) - 1)).astype(int)]
        lines += [f"{i:>2} state  {''.join(marks)}", f"   belief {''.join(bars)}"]
    switches = ("^" if timeline.switched[k : k + _PER_CHARACTER].any() else " " for k in starts)
    lines += [f"   switch {''.join(switches)}", "─ good   · bad   ● in use, good   ○ in use, bad"]
    return "\n".join(lines) + "\n"


def draw_image(timeline: Timeline) -> NDArray[np.uint8]:
    """A strip for each channel: its state as the ground, the belief as a line, its use as a bar."""
    from PIL import Image, ImageDraw, ImageFont

    height = _TOP + timeline.shown * (_LANE + _GAP) + _BOTTOM
    image = Image.new("RGB", (_LEFT + COLUMNS + 16, height), "white")
    pen, font = ImageDraw.Draw(image), ImageFont.load_default(14)
    pen.text((_LEFT, 10), timeline.caption(), _IN_USE, font)
    x = _LEFT + np.arange(len(timeline.in_use))
    for i in range(timeline.shown):
        top = _TOP + i * (_LANE + _GAP)
        floor = top + _LANE
        pen.text((10, top + _LANE // 2 - 8), f"ch {i}", _IN_USE, font)
        pen.rectangle((_LEFT, top, _LEFT + COLUMNS - 1, floor), _BAD)
        for first, last in _runs(timeline.states[:, i]):
            pen.rectangle((x[first], top, x[last], floor), _GOOD)
        y = floor - 2 - timeline.beliefs[:, i] * (_LANE - 4)
        pen.line(np.column_stack([x, y]).ravel().tolist(), _BELIEF, 2)
        for first, last in _runs(timeline.in_use[:, i]):
            pen.rectangle((x[first], floor + 3, x[last], floor + 8), _IN_USE)
        stayed = np.roll(timeline.in_use[:, i], 1) & (timeline.current.sum() > 1)
        for arrival in x[timeline.switched & timeline.in_use[:, i] & ~stayed]:
            pen.rectangle((arrival, floor - 2, arrival + 1, floor + 12), _SWITCH)
    key = {"good": _GOOD, "bad": _BAD, "belief": _BELIEF, "in use": _IN_USE, "switch": _SWITCH}
    for place, (label, colour) in enumerate(key.items()):
        left = _LEFT + 100 * place
        pen.rectangle((left, height - 18, left + 16, height - 8), colour)
        pen.text((left + 22, height - 22), label, _IN_USE, font)
    return np.array(image)


def _runs(flags: NDArray) -> NDArray:
    """The first and last index of each run of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges.reshape(-1, 2) - [0, 1]
