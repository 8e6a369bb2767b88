"""How measurements became good and bad states."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks
from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import for_console

SIDES = ("above", "below")
SWEEP = "a power sweep in rtl_power's format"
_MOST_SAMPLED, _BINS = 200_000, 256


@dataclass(frozen=True)
class Reading:
    """How a trace was read. Every result on the trace states this, and `print` shows it.

    Attributes:
        format: What the measurements were recognised as.
        notes: All that was assumed, mended or left out.
        threshold: The value that parts good from bad, if there is one.
        good_when: "above" or "below": the side of the threshold that is good.
        good_values: The words that mean good, where those take the place of a threshold.
        lost: The share of lost samples of each channel that has any, by its name.
        missing: What a lost sample was taken for: "hold", "bad" or "good".
        held: How many lost samples were given the value before them.
        row_seconds: The length of a row, if that is known.
        chosen: The user listed the channels.
        histogram: Of a sample of the values: the counts, and the edges of their bins.
    """

    format: str = "an array"
    threshold: float | None = None
    good_when: str = "above"
    notes: Sequence[str] = ()
    held: int = 0
    row_seconds: float | None = None
    chosen: bool = False
    histogram: tuple[NDArray, NDArray] | None = field(default=None, repr=False, compare=False)
    good_values: Sequence[str] | None = None
    missing: str = "hold"
    lost: Mapping[str, float] | None = field(default=None, hash=False)

    @property
    def is_sweep(self) -> bool:
        return self.format.startswith(SWEEP)

    @property
    def rule(self) -> str:
        if self.good_values:
            return f"only {' or '.join(map(repr, self.good_values))} is good"
        if self.threshold is None:
            return (
                "1 is good and 0 is bad" if self.good_when == "above" else "0 is good and 1 is bad"
            )
        side = "at or above" if self.good_when == "above" else "below"
        return f"a value {side} {self.threshold:.12g} is good"

    def __str__(self) -> str:
        return for_console(" ".join([f"Read as {self.format}, where {self.rule}.", *self.notes]))

    def to_json(self) -> dict[str, Any]:
        stored = {key: value for key, value in vars(self).items() if key != "histogram"}
        return stored | {
            "notes": list(self.notes),
            "lost": dict(self.lost or {}),
            "rule": self.rule,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Reading":
        return cls(**{key: value for key, value in stored.items() if key != "rule"})


def classify(
    table: NDArray, threshold: float | None, good_when: str, names: Sequence[str]
) -> NDArray[np.bool_]:
    """Which values are good. What NaN stands for is left to the caller."""
    checks.one_of("good_when", good_when, SIDES)
    if threshold is not None:
        checks.number("threshold", threshold, -1e300, 1e300)
    elif (wrong := (table != 0) & (table != 1) & ~np.isnan(table)).any():
        reason = f"{first_of(wrong, table, names)}; use only 0 and 1, or give a threshold"
        raise _with_suggestion(reason, _sample(table), good_when)
    high = table >= (1 if threshold is None else threshold)
    return np.ascontiguousarray(high if good_when == "above" else ~high)


def first_of(cells: NDArray, table: NDArray, names: Sequence[str]) -> str:
    row, column = divmod(int(cells.argmax()), cells.shape[1])
    return f"channel {names[column]!r} has {table[row, column]:g} in data row {row + 1}"


def histogram(table: NDArray) -> tuple[NDArray, NDArray]:
    return np.histogram(_sample(table), _BINS // 4)


def _sample(table: NDArray) -> NDArray:
    """Whole rows, so that every channel has its share."""
    values = table[:: max(1, table.size // _MOST_SAMPLED)].astype(float).ravel()
    return values[np.isfinite(values)]


def _with_suggestion(reason: str, values: NDArray, good_when: str) -> ValueError:
    """Suggest Otsu's cut, which parts the values into the two groups that differ most."""
    if not len(values) or values.min() == values.max():
        return ValueError(reason)
    # A few wild values, such as a logger's -999, must not count as one of the groups.
    low, high = np.quantile(values, [0.005, 0.995])
    counts, edges = np.histogram(values.clip(low, high) if low < high else values, _BINS)
    centres = (edges[1:] + edges[:-1]) / 2
    under, sums = np.cumsum(counts)[:-1], np.cumsum(counts * centres)
    over = len(values) - under
    apart = under * over * (sums[:-1] / under - (sums[-1] - sums[:-1]) / over) ** 2
    best = edges[1:-1][apart >= apart.max() * (1 - 1e-9)].mean()  # the middle of an empty stretch
    cut = float(round(best, 1 - int(np.floor(np.log10(edges[-1] - edges[0])))))
    other = SIDES[good_when == SIDES[0]]
    distinct = np.unique(values).tolist()
    are_codes = len(distinct) <= 4 and all(x >= 0 and x.is_integer() for x in distinct)
    codes = distinct if are_codes else []
    return Question(
        f"{reason}. The values run from {values.min():g} to {values.max():g}, and separate best at "
        f"--threshold {cut:.12g}, with {np.mean(values < cut):.0%} below it.",
        Answer({"threshold": cut}, f"values {good_when} it are good"),
        Answer({"threshold": cut, "good_when": other}),
        *(Answer({"good_values": [f"{x:.12g}"]}, "they are status codes") for x in codes),
    )
