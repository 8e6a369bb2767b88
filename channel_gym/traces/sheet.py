"""The columns that every format is read into, and what the later steps ask of them."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import counted, listed
from channel_gym.models.trace import FEWEST_ROWS
from channel_gym.traces.words import (
    BUSY,
    DELAY,
    FAILURE,
    LOST_WORDS,
    METADATA,
    STATUS,
    TRUTH_WORDS,
    plain,
)

MOST_LABELS = 20  # of a column of statuses
_WITH_UNIT = re.compile(r"[-+(]?[\d.,]+ ?([mµ]?s|dbm?|%|[kmg]bps|\)|-)", re.IGNORECASE)
_WORDS = TRUTH_WORDS | {"-1.#inf": -math.inf}


class Told(NamedTuple):
    """The keywords of `read` that say what a file means."""

    threshold: float | None
    channels: Sequence[str | int] | None
    header: bool | None
    good_when: str | None
    channel_width: float | None
    link: str | None
    value: str | int | None
    table: str | None
    missing: str | None
    row_time: str | float | None
    time_column: list[str] | None
    channel_column: list[str] | None
    good_values: list[str] | None
    lost_values: list[str] | None


@dataclass(eq=False)
class Column:
    """`name` is empty if there is no header, and `unit` unless there is a row of units."""

    name: str
    cells: pd.Series
    unit: str = ""
    position: int = 0

    def __str__(self) -> str:
        return self.name or str(self.position)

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
        return np.isnan(self.numbers) & ~self.says(LOST_WORDS)

    @cached_property
    def labels(self) -> pd.Series:
        """The cells as names, so that 11.0 and 11 are one. An empty cell stays empty."""
        codes, distinct = pd.factorize(self.cells)
        return pd.Series(np.array([*map(_label, distinct), ""], object)[codes], self.cells.index)

    @cached_property
    def plain(self) -> str:
        """The words of its name and unit."""
        return plain(f"{self.name} {self.unit}")

    @property
    def is_numeric(self) -> bool:
        return bool(pd.api.types.is_numeric_dtype(self.cells))

    @cached_property
    def is_text(self) -> bool:
        """Among numbers, one recurring word more likely marks a probe that failed."""
        numbers = np.sum(~np.isnan(self.numbers))
        return self.words.sum() > numbers and (not numbers or self.cells[self.words].nunique() > 1)

    @cached_property
    def has_units(self) -> bool:
        """Whether its cells are measurements that are not bare numbers, as in "12 ms" or "(60)"."""
        return self.is_text and bool(self.labels[:50].str.fullmatch(_WITH_UNIT).mean() > 0.8)

    @property
    def is_metadata(self) -> bool:
        return self.is_named(METADATA)

    @property
    def could_be_values(self) -> bool:
        return not (self.is_text or self.is_metadata or np.isnan(self.numbers).all())

    @property
    def is_status(self) -> bool:
        named = STATUS.search(self.plain) or FAILURE.search(self.plain)
        return bool(named) and self.cells.nunique() <= (5 if self.is_numeric else MOST_LABELS)

    def straddles(self, threshold: float | None) -> bool:
        """Whether the threshold parts its values. Without one, signal levels are likeliest."""
        below = self.numbers < (threshold or 0)
        return bool(below.any() and (threshold is None or (self.numbers >= threshold).any()))

    def says(self, words: set[str]) -> NDArray:
        """Which cells are one of these, in any case."""
        codes, distinct = pd.factorize(self.cells)
        return np.array([*(_label(cell).lower() in words for cell in distinct), "" in words])[codes]

    def is_named(self, pattern: re.Pattern) -> bool:
        return bool(pattern.fullmatch(self.name.strip("# ")))

    def cell(self, row: int) -> str:
        """For a message, with its place among the file's rows of data."""
        cell = repr(str(self.cells.iloc[row])[:40]) if pd.notna(self.cells.iloc[row]) else "nothing"
        return f"column {str(self)!r} has {cell} in data row {self.cells.index[row] + 1}"

    def only(self, rows: NDArray) -> "Column":
        return replace(self, cells=self.cells[rows])


@dataclass
class Sheet:
    """Columns as a file has them. `notes` grows with all that is assumed, mended or left out."""

    format: list[str]  # what held them, from the inside out; plain text goes without saying
    columns: list[Column]
    notes: list[str] = field(default_factory=list)
    places: NDArray | None = None  # where each row stood, if rows of empty cells lay between them
    title: str = ""  # the lines above the header

    def find(self, wanted: object, flag: str) -> Column:
        known = {str(x.position): x for x in self.columns} | {x.name: x for x in self.columns[::-1]}
        if not str(wanted) or str(wanted) not in known:
            options = listed(list(map(str, self.columns)), 40)
            raise ValueError(f"{flag} must be one of {options}, or its position, not {wanted!r}")
        return known[str(wanted)]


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
    sources: Sequence[Column] = ()  # of the values, unless they are a sweep's
    others: Sequence[Column] = ()  # that give neither the time, the channel nor the value
    rows: NDArray = np.empty((0, 0), int)  # where each sample stands in those

    @property
    def are_delays(self) -> bool:
        names = [each.plain for each in self.sources]
        return bool(names) and all(DELAY.search(x) and not BUSY.search(x) for x in names)

    def beside(self, column: Column) -> tuple[NDArray, NDArray]:
        """The rows and the values of the samples that one of the other columns describes."""
        described = self._described_by(column)
        return self.rows[:, described].ravel(), self.values[:, described].ravel()

    def without(self, marks: Sequence[str]) -> "Samples":
        """Lose the samples that are marked as in "0", "fibre=0" or "status=timeout"."""
        values = self.values.copy() if marks else self.values
        others = {str(each): each for each in self.others}
        for mark in marks:
            name, _, cell = mark.partition("=") if "=" in mark else ("", "", mark)
            if name in others:
                marked = others[name].says({cell.lower()})[self.rows]
                values[marked & self._described_by(others[name])] = np.nan
            elif math.isnan(_number(cell)) or name not in ("", *self.names):
                raise ValueError(
                    "--lost-values must list numbers, or pairs such as status=timeout that begin "
                    f"with one of {listed([*others, *self.names], 40)}, not {mark!r}"
                )
            else:
                values[(values == _number(cell)) & [name in ("", x) for x in self.names]] = np.nan
        return self._replace(values=values)

    def _described_by(self, column: Column) -> NDArray:
        """In a table, "lte_status" goes with "lte_ms", and "status" with every channel."""
        own = set(column.plain.split())
        shared = np.array([len(own & set(each.plain.split())) for each in self.sources])
        siblings = [x for x in self.others if len(own & set(x.plain.split())) > shared.max()]
        if len(self.sources) < len(self.names) or len(siblings) < 2 or shared.max():
            return np.broadcast_to(shared == shared.max(), len(self.names))
        return np.zeros(len(self.names), bool)  # it goes with a channel that was not chosen


def pick_one(kind: str, options: Sequence[str], wanted: str | None, key: str, *more: Answer) -> str:
    """Where a file holds several of a kind, list them and ask."""
    if not options:
        raise ValueError(f"it has no {kind}")
    if wanted is None and len(options) > 1:
        reason = f"it has {len(options):,} {kind}s, {listed(options, 40)}; choose one with --{key}."
        answers = (Answer({key: each}) for each in options[:4])
        raise Question(reason, *answers, *more, has_more=len(options) > 4)
    if wanted is not None and str(wanted) not in options:
        raise ValueError(f"it has no {kind} {wanted!r}, only {listed(options, 40)}")
    return options[0] if wanted is None else str(wanted)


def require_cells(rows: int, columns: int) -> None:
    if columns > limits.TRACE_COLUMNS or rows * columns > limits.TRACE_CELLS:
        raise ValueError(
            f"it has {rows:,} × {columns:,} cells or more, and the limit is "
            f"{limits.TRACE_CELLS:,} cells, in at most {limits.TRACE_COLUMNS:,} columns"
        )


def _number(cell: object) -> float:
    text = str(cell).strip().lower().replace("−", "-")
    try:
        if re.fullmatch(r"< ?\d+", text):  # as ping writes its quickest replies
            return math.nextafter(float(text[1:]), 0)
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return _WORDS.get(text, math.nan)


def _label(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def choose(names: Sequence[str], wanted: Collection | None) -> list[int]:
    """The positions of the channels that are wanted, by name or by position."""
    if wanted is None and len(names) > limits.CHANNELS:
        raise ValueError(
            f"it has {len(names):,} channels, and the limit is {limits.CHANNELS:,}; choose some "
            "with --channels, or pool a sweep's with a larger --channel-width"
        )
    if wanted is None:
        return list(range(len(names)))
    known = {str(k): k for k in range(len(names))} | {name: k for k, name in enumerate(names)}
    chosen = [k if type(k) is int and 0 <= k < len(names) else known.get(str(k)) for k in wanted]
    if isinstance(wanted, str) or not chosen or None in chosen or len(set(chosen)) < len(chosen):
        shown = ", ".join(names[:40]) + (", ..." if len(names) > 40 else "")
        raise ValueError(
            f"channels must list some of {shown} or their positions from 0, each once, "
            f"not {wanted!r}"
        )
    return [k for k in chosen if k is not None]


def require_rows(count: int, noun: str, hint: str = "") -> None:
    if count < FEWEST_ROWS:
        raise ValueError(
            f"it is too short: it has {counted(count, noun)}, and at least {FEWEST_ROWS} are "
            f"needed. {hint or 'Measure for longer'}"
        )
