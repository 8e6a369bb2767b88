"""Reading dates and times of day, however they are spelled."""

import re
import warnings
from itertools import product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

DAY = 86_400
_TIME_OF_DAY = re.compile(r"\d+:\d\d:\d\d([.,]\d+)?")
_HOURS_AND_MINUTES = re.compile(r"\d+:\d\d")
_TWELVE_HOURS = re.compile(r"\d\d?:\d\d(:\d\d)? [AP]M", re.IGNORECASE)
_CLOCKS = (
    "",
    " %H:%M",
    " %H:%M:%S",
    " %H:%M:%S.%f",
    " %I:%M %p",
    " %I:%M:%S %p",
    " %I:%M:%S.%f %p",
)


def looks_like_dates(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    return any(_spellings(str(cell).strip()) for cell in column.dropna().iloc[:3])


def is_time_of_day(cell: str) -> bool:
    return any(each.fullmatch(cell) for each in (_TIME_OF_DAY, _HOURS_AND_MINUTES, _TWELVE_HOURS))


def seconds(column: pd.Series, groups: NDArray | None = None) -> NDArray:
    """Read dates and times as seconds since the first. All rows must be spelled alike.

    Times must not go back: in the whole column, or else within each of the `groups`.
    """
    if column.dtype.kind in "mM":
        readings = [np.asarray((column - column.min()).dt.total_seconds(), float)]
    else:
        # Many rows may share a time, as the hops of a sweep do.
        codes, distinct = pd.factorize(column.fillna(""))
        cells = pd.Series(distinct).astype(str).str.strip()
        tried = cells.iloc[[0, len(cells) // 2, -1]]
        spellings = dict.fromkeys(each for cell in tried for each in _spellings(cell))
        readings = [_read(cells, spelling)[codes] for spelling in spellings]
        if spellings and is_time_of_day(cells.iloc[0]):
            readings = [past_midnight(each) for each in readings]
    complete = [each for each in readings if np.isfinite(each).all()]
    if not complete:
        best = min(readings, key=lambda each: np.isnan(each).sum(), default=np.zeros(1))
        row = int(np.isnan(best).argmax())
        raise ValueError(
            f"data row {column.index[row] + 1} has the time {_text(column, row)!r}, unlike the "
            "other rows"
        )
    in_order = [each for each in complete if not len(_steps_back(each, groups))]
    if not in_order:
        require_order(column, min(complete, key=lambda x: len(_steps_back(x, groups))), groups)
    if any(not np.allclose(each, in_order[0], rtol=0, atol=1e-6) for each in in_order):
        raise ValueError(
            f"dates such as {column.iloc[0]!r} could have the day or the month first; "
            "write them as year-month-day"
        )
    return in_order[0]


def require_order(column: pd.Series, times: NDArray, groups: NDArray | None) -> None:
    if len(faults := _steps_back(times, groups)):
        before, row = faults[faults[:, 1].argmin()]
        raise ValueError(
            f"times must increase, but data row {column.index[row] + 1} has "
            f"{str(column.iloc[row])!r} after {str(column.iloc[before])!r}"
        )


def past_midnight(times: NDArray) -> NDArray:
    """Add a day wherever a time of day falls by more than half of one."""
    if not times.max() < DAY:
        return times
    return times + DAY * np.cumsum(np.diff(times, prepend=times[0]) < -DAY / 2)


def _steps_back(times: NDArray, groups: NDArray | None) -> NDArray:
    """Pairs of rows, of which the second is later in the file and earlier in time."""
    if (np.diff(times) >= 0).all():  # as is usual, and it saves a sort
        return np.empty((0, 2), int)
    groups = np.zeros(len(times)) if groups is None else groups
    order = np.argsort(groups, kind="stable")
    back = (np.diff(times[order]) < 0) & (np.diff(groups[order]) == 0)
    return np.column_stack([order[:-1][back], order[1:][back]])


def _spellings(cell: str) -> list[str]:
    """The formats that fit one cell."""
    if _TIME_OF_DAY.fullmatch(cell) or _HOURS_AND_MINUTES.fullmatch(cell):
        return ["duration"]
    if twelve := _TWELVE_HOURS.fullmatch(cell):
        return ["%I:%M:%S %p" if twelve[1] else "%I:%M %p"]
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


def _text(column: pd.Series, row: int) -> str:
    return "" if pd.isna(column.iloc[row]) else str(column.iloc[row])
