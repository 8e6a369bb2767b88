"""Telling an index or a timestamp from a channel, and reading it."""

import re
import warnings
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

_TIME_NAME = re.compile(
    r"(t|ts|time(stamp)?|date(time)?|index|idx|slot|sample)([\W_].*)?", re.IGNORECASE
)
_TIME_OF_DAY = re.compile(r"\d+:\d\d:\d\d([.,]\d+)?")
_HOURS_AND_MINUTES = re.compile(r"\d+:\d\d")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")


def counts_time(name: str, values: NDArray) -> bool:
    """A column that mostly moves one way is a clock, so that a row out of order is caught."""
    steps = np.diff(values[np.isfinite(values)])
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    if np.isin(values[np.isfinite(values)], (0, 1)).all():
        return False
    one_way = max(rises, falls) > max(0.25 * len(steps), 5 * min(rises, falls))
    return one_way or bool(_TIME_NAME.fullmatch(name))


def looks_like_dates(column: pd.Series) -> bool:
    return any(_spellings(str(cell).strip()) for cell in column.dropna().iloc[:3])


def seconds(column: pd.Series) -> NDArray:
    """Read dates and times as seconds since the first. All rows must be spelled alike."""
    column = column.astype(str).str.strip()
    spellings = dict.fromkeys(
        s for cell in column.iloc[[0, len(column) // 2, -1]] for s in _spellings(cell)
    )
    readings = [_read(column, spelling) for spelling in spellings]
    complete = [each for each in readings if np.isfinite(each).all()]
    if not complete:
        row = (
            int(np.isnan(min(readings, key=lambda each: np.isnan(each).sum())).argmax())
            if readings
            else 0
        )
        raise ValueError(
            f"data row {row + 1} has the time {column.iloc[row]!r}, unlike the other rows"
        )
    in_order = [each for each in complete if (np.diff(each) > 0).all()]
    if not in_order:
        steps = min((np.diff(each) for each in complete), key=lambda each: (each <= 0).sum())
        row = int((steps <= 0).argmax()) + 1
        raise ValueError(
            f"times must increase, but data row {row + 1} has {column.iloc[row]!r} after "
            f"{column.iloc[row - 1]!r}"
        )
    if any(not np.allclose(each, in_order[0], rtol=0, atol=1e-6) for each in in_order):
        raise ValueError(
            f"dates such as {column.iloc[0]!r} could have the day or the month first; "
            "write them as year-month-day"
        )
    return in_order[0]


def _spellings(cell: str) -> list[str]:
    """The formats that fit one cell."""
    if _TIME_OF_DAY.fullmatch(cell) or _HOURS_AND_MINUTES.fullmatch(cell):
        return ["duration"]
    if re.match(r"\d{4}-\d\d-\d\d([T ]\d\d(:\d\d){1,2}([.,]\d+)? ?(Z|[-+][\d:]+)?)?$", cell):
        return ["ISO8601"]
    if short := re.match(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)\b", cell):
        year = "%Y" if len(short[2]) == 4 else "%y"
        dates = (short[1].join([*order, year]) for order in (("%d", "%m"), ("%m", "%d")))
        candidates = ["".join(parts) for parts in product(dates, _CLOCKS)]
        if fitting := [
            s for s in candidates if pd.notna(pd.to_datetime(cell, format=s, errors="coerce"))
        ]:
            return fitting
    with warnings.catch_warnings(action="ignore"):  # pandas warns of the very doubt handled here
        guesses = {
            guess_datetime_format(cell, dayfirst=bool(short) and first) for first in (False, True)
        }
    return sorted(guess for guess in guesses if guess and "%d" in guess and guess != "%Y%m%d")


def _read(column: pd.Series, spelling: str) -> NDArray:
    if spelling in ("duration", "ISO8601") and "," in column.iloc[0] + column.iloc[-1]:
        column = column.str.replace(",", ".")
    if spelling == "duration":
        whole = column.where(column.str.count(":") == 2, column + ":00")
        times = pd.to_timedelta(whole, errors="coerce")
    else:
        times = pd.to_datetime(column, format=spelling, errors="coerce", utc=True)
    return np.asarray((times - times.min()).dt.total_seconds(), float)
