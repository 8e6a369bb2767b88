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

TRUTH_WORDS = {"true": 1.0, "false": 0.0}
# How loggers, C libraries and spreadsheets write a sample that they do not have.
BLANKS = {"", "-", "--", "---", "–", "—", "?", "na", "n/a", "#n/a", "<na>", "null", "none"}
BLANKS |= {"missing", "nan", "-nan", "nan(ind)", "-nan(ind)", "-1.#io", "1.#r", "-1.#j", "-1.#ind"}
FAILURES = {"err", "error", "lost", "timeout"}
LOST_WORDS = BLANKS | FAILURES
GOOD_WORDS = {"ok", "up", "good", "success", "pass", "idle", "free", "yes", "on", "online", "alive"}
GOOD_WORDS |= {"reachable", "connected", "available", "clear"}
_WORDS = TRUTH_WORDS | {"-1.#inf": -math.inf}
_METADATA = re.compile(
    r"((hz|freq)[ _]?(low|high|step|bin_width)|(num[ _]?|n[ _]?)?samples|[tr]x[ _]?count"
    r"|tx[ _]?power|lat|latitude|lon|lng|longitude|alt|altitude|temp|temperature|hum(idity)?"
    r"|pressure|ttl|cpu|uptime|errors?|(on_)?battery|vbat|voltage"
    r"|year|month|weekday|hour|minute|(tv_)?[un]sec"
    r"|gain|bandwidth|sample[ _]?rate|(cent(er|re)[ _]?)?freq(uency)?|(\w+[ _])?id|run|seq\w*"
    r"|remarks?|comments?|notes?)([ _][a-z°%]{1,4}| ?[(\[].*[)\]])?",
    re.IGNORECASE,
)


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
    time_column: list[str] | None
    channel_column: list[str] | None
    missing: str | None
    good_values: list[str] | None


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

    @property
    def is_numeric(self) -> bool:
        return bool(pd.api.types.is_numeric_dtype(self.cells))

    @cached_property
    def is_text(self) -> bool:
        """Among numbers, one recurring word more likely marks a probe that failed."""
        numbers = np.sum(~np.isnan(self.numbers))
        return self.words.sum() > numbers and (not numbers or self.cells[self.words].nunique() > 1)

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


def pick_one(kind: str, options: Sequence[str], wanted: str | None, key: str, *more: Answer) -> str:
    """Where a file holds several of a kind, list them and ask."""
    if not options:
        raise ValueError(f"it has no {kind}")
    if wanted is None and len(options) > 1:
        reason = f"it has {len(options):,} {kind}s, {listed(options, 40)}; choose one with --{key}."
        raise Question(reason, *(Answer({key: each}) for each in options[:4]), *more)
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
        return math.nan if "_" in text else float(text.replace(",", "."))
    except ValueError:
        return _WORDS.get(text, math.nan)


def _label(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell).strip()


def is_metadata(column: Column) -> bool:
    return column.is_named(_METADATA)


def could_be_values(column: Column) -> bool:
    return not (column.is_text or is_metadata(column) or np.isnan(column.numbers).all())


def straddles(column: Column, threshold: float | None) -> bool:
    """Whether the threshold parts its values. Without one, signal levels are likeliest."""
    below = column.numbers < (threshold or 0)
    return bool(below.any() and (threshold is None or (column.numbers >= threshold).any()))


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
