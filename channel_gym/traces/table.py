"""From a CSV file to a `Trace`."""

import csv
import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym import limits
from channel_gym.paths.trace import Trace
from channel_gym.traces.dialect import TRUTH_WORDS, sniff
from channel_gym.traces.times import counts_time, looks_like_dates, seconds


def read_csv(
    path: str | Path,
    *,
    threshold: float | None = None,
    channels: Sequence[str | int] | None = None,
    header: bool | None = None,
    train_share: float = 0.7,
) -> Trace:
    """Read a file with a column for each channel and, if it has one, an index or a timestamp.

    Args:
        threshold: A value at or above this is good. Without it, values must be 0/1 or TRUE/FALSE.
        channels: The channels to keep, by name or by position among the channels from 0.
        header: Whether the columns have names. By default this is recognised.
        train_share: As in `Trace`.
    """
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"there is no file {path}")
    try:
        if (size := path.stat().st_size) > limits.TRACE_BYTES:
            raise ValueError(f"it has {size:,} bytes, and the limit is {limits.TRACE_BYTES:,}")
        names, columns = _read_columns(path, header)
        times, unit, found = _separate_times(names, columns)
        kept = _choose(list(found), channels)
        values = np.column_stack([_complete(name, *found[name]) for name in kept])
        return Trace(
            values, times, names=kept, threshold=threshold, time_unit=unit, train_share=train_share
        )
    except (ValueError, csv.Error) as error:
        raise ValueError(f"cannot read {path}: {str(error).strip()}") from error


def _read_columns(path: Path, header: bool | None) -> tuple[list[str], list[pd.Series]]:
    dialect = sniff(path, header)
    with path.open(encoding=dialect.encoding) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.DtypeWarning)  # `_numbers` handles mixed cells
        for _ in range(dialect.lines_before_data):
            file.readline()
        try:
            table = pd.read_csv(
                file,
                sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
                decimal=dialect.decimal,
                header=None,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
            )
        except pd.errors.ParserError as error:
            raise ValueError(
                "its rows differ in length. Counting lines from the first row of data: "
                + str(error).rpartition("error: ")[2]
            ) from error
    table = table.dropna(how="all")
    columns = [table[k] for k in table]
    names = list(dialect.names or [""] * len(columns))
    # Spreadsheets pad with empty columns, and R gives its row names no heading.
    while len(names) > len(columns) and not names[-1]:
        names.pop()
    if len(names) == len(columns) - 1:
        if columns[-1].isna().all():
            names.append("")
        elif counts_time("", _numbers(columns[0])):
            names.insert(0, "")
    if any(names) and not names[0] and columns[0].notna().any():
        names[0] = "index"
    if len(names) != len(columns):
        raise ValueError(
            f"its header has {len(names)} names but its first row {len(columns)} cells"
        )
    used = [k for k, column in enumerate(columns) if names[k] or column.notna().any()]
    return [names[k] for k in used], [columns[k] for k in used]


def _separate_times(
    names: list[str], columns: list[pd.Series]
) -> tuple[NDArray | None, str, dict[str, tuple[pd.Series, NDArray]]]:
    """Return the times, their unit, and each channel's cells and numbers."""
    dates, clocks = [], []
    channels: dict[str, tuple[pd.Series, NDArray]] = {}
    for name, column in zip(names, columns, strict=True):
        if not pd.api.types.is_numeric_dtype(column) and looks_like_dates(column):
            dates.append(column)
        elif counts_time(name, values := _numbers(column)):
            clocks.append((name or "index", column, values))
        elif (name := name or str(len(channels))) in channels:
            raise ValueError(f"two channels are both named {name!r}")
        else:
            channels[name] = column, values
    if not channels:
        raise ValueError("it has an index or times, but no column that could be a channel")
    if dates:  # the day and the time of day may be two columns
        text = [column.fillna("").astype(str) for column in dates]
        split = len(text) > 1 and ":" not in text[0].iloc[0]
        return seconds(text[0] + " " + text[1] if split else text[0]), "s", channels
    if not clocks:
        return None, "", channels
    # Beside a time, an index that only counts the rows says nothing.
    name, column, values = min(clocks, key=lambda clock: (np.diff(clock[2]) == 1).all())
    unit = "" if (np.diff(values) == 1).all() else f"in the column {name!r}"
    return _complete(name, column, values), unit, channels


def _numbers(column: pd.Series) -> NDArray:
    """A cell that is no number becomes NaN."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)

    def number(cell: object) -> float:
        text = str(cell).strip().lower()
        try:
            return TRUTH_WORDS[text] if text in TRUTH_WORDS else float(text.replace(",", "."))
        except ValueError:
            return math.nan

    codes, distinct = pd.factorize(column)
    return np.array([*map(number, distinct), math.nan])[codes]


def _complete(name: str, column: pd.Series, values: NDArray) -> NDArray:
    if not (finite := np.isfinite(values)).all():
        row = int(finite.argmin())
        cell = "no value" if pd.isna(column.iloc[row]) else repr(str(column.iloc[row])[:40])
        remedy = "every cell needs a number" if finite.any() else "leave it out with --channels"
        raise ValueError(f"column {name!r} has {cell} in data row {row + 1}; {remedy}")
    return values


def _choose(names: list[str], wanted: Sequence[str | int] | None) -> list[str]:
    if wanted is None:
        return names
    known = {str(k): name for k, name in enumerate(names)} | {name: name for name in names}
    chosen = [
        names[k] if type(k) is int and 0 <= k < len(names) else known.get(str(k)) for k in wanted
    ]
    if isinstance(wanted, str) or not chosen or None in chosen or len(set(chosen)) < len(chosen):
        raise ValueError(
            f"channels must list some of {', '.join(names)} or their positions from 0, each once, "
            f"not {wanted!r}"
        )
    return [name for name in chosen if name is not None]
