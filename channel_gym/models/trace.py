"""A measured record of channel states."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.units import SECONDS
from channel_gym.models.reading import Reading, classify, first_of, histogram

FEWEST_ROWS = 20


class Trace:
    """Measurements with a row for each sample and a column for each channel.

    A row's states hold until the next row begins. The unit of time is one row: the median spacing
    if the rows are uneven. A switching cost is therefore in rows of good time.

    Args:
        values: 0 for bad and 1 for good, or any numbers together with a `threshold`.
        times: When each row begins, increasing. Evenly spaced by default.
        names: The channels' names.
        threshold: The value that separates good values from bad ones.
        time_unit: What `times` counts, such as "s". It is used in reports only.
        train_share: The share of rows, from the start, that training and tuning may see.
        good_when: With "above", a 1 or a value at or above the threshold is good. With "below",
            the other values are.

    Attributes:
        states: Whether each channel is good in each row, as a read-only array.
        reading: The rule, the format and any repairs. `print` shows them.

    Raises:
        ValueError: There are fewer than 20 rows, a value is not finite, values other than 0 and 1
            come without a threshold, or the times do not increase.

    Example:
        >>> from channel_gym import Trace
        >>> trace = Trace([[-60, -90], [-85, -55]] * 10, names=["north", "west"], threshold=-70)
        >>> trace
        Trace(20 rows of 2 channels)
        >>> trace.states[0].tolist()
        [True, False]
    """

    reading = Reading()  # a pickled trace may have none of its own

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
        if not (finite := np.isfinite(table)).all():
            fault = first_of(~finite, table, self.names)
            raise ValueError(f"{fault}; every cell needs a finite number")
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
        """Take the first rows of some channels.

        Args:
            rows: How many rows to keep.
            channels: The positions of the channels to keep, from 0.
            train_share: That of the new trace.

        Returns:
            A new trace, with the same `reading`.

        Raises:
            ValueError: Fewer than 20 rows would be left.

        Example:
            >>> from channel_gym import Trace
            >>> Trace([[0, 1, 1]] * 50).part(30, [0, 2], 0.5)
            Trace(30 rows of 2 channels)
        """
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
        """Identify the trace without giving its measurements away.

        It lists the channels, size, units and `train_share`, and a digest of the states and times.

        Example:
            >>> from channel_gym import Trace
            >>> Trace([[0, 1]] * 50, names=["a", "b"]).describe()["channels"]
            ['a', 'b']
        """
        return {
            "channels": list(self.names),
            "rows": len(self),
            "train_share": self.train_share,
            "row_length": self.row_length,
            "time_unit": self.time_unit,
            "sha256": self._digest,
        }

    def to_json(self) -> dict[str, Any]:
        """The whole trace as a spec stores it, with each channel's states as a string of bits.

        Example:
            >>> from channel_gym import Trace
            >>> Trace([[0], [1]] * 10).to_json()["states"]
            ['01010101010101010101']
        """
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
        """Rebuild an equal trace from what `to_json` returned.

        Raises:
            TypeError: The mapping holds no states.

        Example:
            >>> from channel_gym import Trace
            >>> trace = Trace([[0], [1]] * 10)
            >>> Trace.from_json(trace.to_json()) == trace
            True
        """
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
