"""A measured record of channel states."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.units import SECONDS
from channel_gym.models.reading import Reading, classify, histogram

FEWEST_ROWS = 20


class Trace:
    """Measurements with a row for each sample and a column for each channel.

    A row's states hold until the next row begins. The unit of time is one row: the median spacing
    if the rows are uneven. A switching cost is therefore in rows of good time.

    Args:
        values: 0 for bad and 1 for good, or any numbers together with a `threshold`.
        times: When each row begins, increasing. Evenly spaced by default.
        names: The channels' names.
        threshold: Parts good values from bad ones.
        good_when: "above": a value at or above the threshold, or a 1, is good. "below": the others.
        time_unit: What `times` counts, such as "s". It is used in reports only.
        train_share: The share of rows, from the start, that training and tuning may see.

    Attributes:
        reading: The rule, the format and any repairs. `print` shows them.
    """

    reading = Reading()  # for one that an earlier release pickled

    def __init__(
        self,
        values: ArrayLike,
        times: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        threshold: float | None = None,
        time_unit: str = "",
        train_share: float = 0.7,
        good_when: str = "above",
    ) -> None:
        table = np.asarray(values)
        if table.ndim != 2 or table.dtype.kind not in "biuf":
            raise ValueError(
                "a trace must be a table of numbers, a row for each sample and a column for each "
                f"channel, not {table.dtype} of shape {table.shape}. channel_gym.traces.read "
                "takes a DataFrame with its times and names"
            )
        rows, width = table.shape
        checks.integer("a trace's number of channels", width, 1, limits.CHANNELS)
        checks.integer("a trace's number of rows", rows, FEWEST_ROWS, limits.TRACE_CELLS // width)
        self.names = tuple(map(str, range(width) if names is None else names))
        if len(self.names) != width:
            raise ValueError(f"the trace has {width} channels but {len(self.names)} names")
        self.states = classify(table, threshold, good_when, self.names)
        self.times = _row_starts(times, rows)
        self.time_unit = str(time_unit)
        self.train_share = checks.number("train_share", train_share, 0.25, 0.8)
        self.states.flags.writeable = self.times.flags.writeable = False
        timed = self.time_unit in SECONDS
        self.reading = Reading(
            threshold=None if threshold is None else float(threshold),
            good_when=good_when,
            row_seconds=self.row_length * SECONDS[self.time_unit] if timed else None,
            histogram=histogram(table),
        )

    def __len__(self) -> int:
        return len(self.states)

    def __repr__(self) -> str:
        return f"Trace({len(self):,} rows of {len(self.names)} channels)"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Trace) and self.describe() == other.describe()

    def __hash__(self) -> int:
        return hash(self._digest)

    @property
    def split(self) -> int:
        """The first row of the later part, which is kept for evaluation."""
        return round(self.train_share * len(self))

    @cached_property
    def row_length(self) -> float:
        """The unit of model time, in the unit of `times`."""
        return float(np.median(np.diff(self.times)))

    @cached_property
    def edges(self) -> NDArray[np.float64]:
        """The model time at which each row begins, and at which the last one ends."""
        # Rounding keeps an even trace even when its spacing is 0.1, say.
        starts = np.round((self.times - self.times[0]) / self.row_length, 9)
        return np.append(starts, starts[-1] + 1)

    def part(self, rows: int, channels: Sequence[int], train_share: float) -> "Trace":
        """The first rows of some channels."""
        part = Trace(
            self.states[:rows, channels],
            self.times[:rows],
            names=[self.names[k] for k in channels],
            time_unit=self.time_unit,
            train_share=train_share,
        )
        part.reading = self.reading
        return part

    def describe(self) -> dict[str, Any]:
        return {
            "channels": list(self.names),
            "rows": len(self),
            "train_share": self.train_share,
            "row_length": self.row_length,
            "time_unit": self.time_unit,
            "sha256": self._digest,
        }

    def to_json(self) -> dict[str, Any]:
        """The whole trace, for an environment's spec. A channel's states are a string of bits."""
        digits = self.states.T + np.uint8(ord("0"))
        return {
            "states": [channel.tobytes().decode() for channel in digits],
            "times": self.times.tolist(),
            "names": list(self.names),
            "time_unit": self.time_unit,
            "train_share": self.train_share,
        }

    @classmethod
    def from_json(cls, described: Mapping[str, Any]) -> "Trace":
        keywords = dict(described)
        if not isinstance(keywords.get("states"), list):
            raise TypeError(f"trace must be a Trace, not a mapping of {list(keywords)}")
        digits = [np.frombuffer(bits.encode(), np.uint8) for bits in keywords.pop("states")]
        return cls(np.transpose(digits) - ord("0"), **keywords)

    @cached_property
    def _digest(self) -> str:
        return hashlib.sha256(self.states.tobytes() + self.edges.tobytes()).hexdigest()


def _row_starts(times: ArrayLike | None, rows: int) -> NDArray[np.float64]:
    starts = np.arange(rows, dtype=float) if times is None else np.array(times, dtype=float)
    if starts.shape != (rows,) or not np.isfinite(starts).all():
        raise ValueError(f"times must be {rows} finite numbers, one for each row")
    backwards = np.flatnonzero(np.diff(starts) <= 0)
    if backwards.size:
        row = backwards[0] + 1
        raise ValueError(
            f"times must increase, but data row {row + 1} has {starts[row]:g} "
            f"after {starts[row - 1]:g}"
        )
    return starts
