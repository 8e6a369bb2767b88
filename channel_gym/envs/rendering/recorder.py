"""Putting off the work of rendering until a picture is asked for."""

from itertools import pairwise

from channel_gym.envs.batch import Batch
from channel_gym.envs.rendering.timeline import Timeline

_STEPS_BETWEEN_MARKS = 1_024


class Recorder:
    """Notes the actions of an episode. The timeline plays them again on a batch of its own.

    Now and then the state is marked. Once a whole window has passed since the mark, the actions
    before it can never be drawn, and are dropped.
    """

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self._timeline = Timeline(batch.snapshot())
        self._actions: list[tuple[int, float]] = []
        self._mark: Batch | None = None
        self._actions_before_mark = 0

    def note(self, choice: int, hold: float) -> None:
        self._actions.append((choice, hold))
        if len(self._actions) % _STEPS_BETWEEN_MARKS == 0:
            self._move_mark()

    def timeline(self) -> Timeline:
        for choice, hold in self._actions:
            self._timeline.play(choice, hold)
        self._actions, self._mark = [], None
        return self._timeline

    def _move_mark(self) -> None:
        timeline = self._timeline
        if self._mark is not None:
            since_mark = self._batch.copies["time"][0] - self._mark.copies["time"][0]
            if since_mark < 1.1 * timeline.window:
                return
            dropped = self._actions[: self._actions_before_mark]
            channels = [timeline.current, *(choice for choice, _ in dropped)]
            switches = sum(before != after for before, after in pairwise(channels))
            timeline.skip_to(self._mark, timeline.switches + switches)
            del self._actions[: self._actions_before_mark]
        self._mark, self._actions_before_mark = self._batch.snapshot(), len(self._actions)
