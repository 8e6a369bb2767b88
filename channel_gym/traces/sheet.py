"""What every format is read into, and the reading of its cells."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils.text import listed

TRUTH_WORDS = {"true": 1.0, "false": 0.0}
# How loggers, C libraries and spreadsheets write a sample that they do not have.
LOST_WORDS = frozenset(
    {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "#n/a", "<na>", "null", "none"}
    | {"nan", "-nan", "nan(ind)", "-nan(ind)", "-1.#io", "1.#r", "err", "error", "lost"}
    | {"missing", "timeout"}
)
_WORDS = TRUTH_WORDS | {"-1.#j": -math.inf, "-1.#inf": -math.inf}


@dataclass(eq=False)
class Column:
    """`name` is empty if there is no header, and `unit` unless there is a row of units."""

    name: str
    cells: pd.Series
    unit: str = ""

    @cached_property
    def numbers(self) -> NDArray:
        """A cell that is no number becomes NaN."""
        if self.is_numeric:
            return self.cells.to_numpy(float)
        codes, distinct = pd.factorize(self.cells)
        return np.array([*map(_number, distinct), math.nan])[codes]

    @cached_property
    def words(self) -> NDArray:
        """Which cells are neither a number nor a mark for a lost sample."""
        if self.is_numeric:
            return np.zeros(len(self.cells), bool)
        codes, distinct = pd.factorize(self.cells)
        lost = np.array([*(str(cell).strip().lower() in LOST_WORDS for cell in distinct), True])
        return np.isnan(self.numbers) & ~lost[codes]

    @property
    def is_numeric(self) -> bool:
        return bool(pd.api.types.is_numeric_dtype(self.cells))

    @property
    def is_text(self) -> bool:
        return bool(self.words.sum() > np.sum(~np.isnan(self.numbers)))

    def is_named(self, pattern: re.Pattern) -> bool:
        return bool(pattern.fullmatch(self.name.strip("# ")))

    def samples(self) -> NDArray:
        """The numbers, with NaN for a lost one. Any other word is refused."""
        if self.words.any():
            row = int(self.words.argmax())
            raise ValueError(
                f"column {self.name!r} has {str(self.cells.iloc[row])[:40]!r} in data row "
                f"{self.row_number(row)}; a cell needs a number, or nothing if the sample was lost"
            )
        return self.numbers

    def labels(self) -> pd.Series:
        """The cells as names, so that 11.0 and 11 are one. An empty cell stays empty."""
        codes, distinct = pd.factorize(self.cells)
        names = np.array([*map(_label, distinct), ""], object)
        return pd.Series(names[codes], self.cells.index)

    def row_number(self, row: int) -> int:
        """Its place among the file's rows of data, from 1."""
        return int(self.cells.index[row]) + 1

    def only(self, rows: NDArray) -> "Column":
        return Column(self.name, self.cells[rows], self.unit)


@dataclass
class Sheet:
    """Columns as a file has them. `notes` grows with all that is assumed, mended or left out."""

    format: list[str]  # what held them, from the inside out; plain text goes without saying
    columns: list[Column]
    notes: list[str] = field(default_factory=list)


class Clock(NamedTuple):
    times: NDArray
    unit: str  # as `Trace.time_unit`
    seconds: float | None  # in one unit, if that is known


class Samples(NamedTuple):
    """A row for each moment and a column for each channel, with NaN where a sample is lost."""

    layout: str
    values: NDArray
    names: list[str]
    clock: Clock | None
    good_when: str = "above"
    held: int = 0  # lost samples that had to be mended already


def pick_one(kind: str, options: Sequence[str], wanted: str | None, option: str) -> str:
    """Where a file holds several of a kind, list them and ask."""
    if wanted is None and len(options) == 1:
        return options[0]
    if not options:
        raise ValueError(f"it has no {kind}")
    if wanted is None:
        raise ValueError(
            f"it has {len(options):,} {kind}s, {listed(options, 40)}; choose one with "
            f"--{option} {options[0]} ({option}= in Python)"
        )
    if str(wanted) not in options:
        raise ValueError(f"it has no {kind} {wanted!r}, only {listed(options, 40)}")
    return str(wanted)


def _number(cell: object) -> float:
    text = str(cell).strip().lower().replace("−", "-")
    if text in _WORDS:
        return _WORDS[text]
    try:
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return math.nan


def _label(cell: object) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell).strip()
