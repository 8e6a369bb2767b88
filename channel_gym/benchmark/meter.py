"""What the training environment records of a run, whatever the algorithm."""

import inspect
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop import inspection
from channel_gym._utils.estimate import Estimate, Rates

if TYPE_CHECKING:
    import pandas as pd

_POINTS = 32  # of a learning curve that takes the whole budget

Curve = dict[str, list[float]]  # the columns "steps", "gain" and "halfwidth"


class Meter:
    """Counts the steps of training, and what they earn. Copies of an environment share it.

    Attributes:
        outermost: The top of the wrappers through which the latest steps came.
    """

    def __init__(self, budget: int, copies: int) -> None:
        self.budget, self.steps = budget, 0
        self.outermost: Any = None
        self._curve: Curve = {"steps": [], "gain": [], "halfwidth": []}
        self._rewards, self._time = np.zeros(copies), np.zeros(copies)  # since the last point
        self._due = budget / _POINTS

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"outermost": None}

    def spend(self, steps: int) -> None:
        if self.steps + steps > self.budget:
            raise RuntimeError(
                f"training asked for more than its budget of {self.budget:,} steps, which is "
                f"{self.budget // steps:,} calls of step with {steps} copies. A learner that "
                "takes whole rollouts may have to be given less"
            )
        self.steps += steps
        if (self.steps // steps).bit_count() == 1:  # looking at every step would slow training
            self.outermost = _outermost_caller()

    def earn(self, rewards: NDArray, durations: NDArray) -> None:
        """These are the task's own rewards, before any wrapper."""
        self._rewards += rewards
        self._time += durations
        if self.steps >= self._due:
            self._add_point()

    def curve(self) -> Curve:
        """Each point has the gain since the one before, with its scatter over sub-environments."""
        self._add_point()
        return {name: list(column) for name, column in self._curve.items()}

    def _add_point(self) -> None:
        if self._time.any():
            gain = Rates.from_totals(self._rewards, self._rewards, self._time).gain(0)
            for column, value in zip(self._curve.values(), (self.steps, *gain), strict=True):
                column.append(round(value, 7))
            self._rewards[:] = self._time[:] = 0
        self._due = (self.steps * _POINTS // self.budget + 1) * self.budget / _POINTS


def mean_curve(curves: list[Curve]) -> "pd.DataFrame":
    """Over the seeds, at the steps that they all have.

    After `reset(seed=seed)`, neighbouring seeds share nearly all their sample paths. The noise of
    those does not show in the scatter over seeds, so it is added.
    """
    import pandas as pd  # slow to import

    points = [
        dict(zip(x["steps"], map(Estimate, x["gain"], x["halfwidth"]), strict=True)) for x in curves
    ]
    rows = []
    for steps in sorted(set(points[0]).intersection(*points)):
        gains, noises = np.transpose([each[steps] for each in points])
        gain = Estimate(gains.mean(), np.hypot(Estimate.of(gains).halfwidth, noises.mean()))
        rows.append((steps, gain.value, gain.low, gain.high))
    return pd.DataFrame(rows, columns=["steps", "gain", "low", "high"])


def _outermost_caller() -> Any:
    """An environment does not know its wrappers, but their `step` methods are on the call stack."""
    frame, found = inspect.currentframe(), None
    while frame is not None:
        if frame.f_code.co_name in ("step", "step_wait"):
            caller = frame.f_locals.get("self")
            found = caller if inspection.is_wrapper(caller) else found
        frame = frame.f_back
    return found
