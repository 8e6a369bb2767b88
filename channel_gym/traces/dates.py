"""Reading dates and times of day, however they are spelled."""

import re
import warnings
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.tseries.api import guess_datetime_format

from channel_gym.traces.sheet import Column

DAY = 86_400
_TIME_OF_DAY = re.compile(r"\d+:\d\d:\d\d([.,]\d+)?")
HOURS_AND_MINUTES = re.compile(r"\d+:\d\d")
_TWELVE_HOURS = re.compile(r"\d\d?:\d\d(:\d\d)? [AP]M", re.IGNORECASE)
_CLOCKS = ["", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f"]
_CLOCKS += [f"{each.replace('H', 'I')} %p" for each in _CLOCKS[1:]]
# These digits could be a plain count too. Each comes with its name in a note.
_SHORT_DIGITS = {
    "%y%m%d%H%M%S": "YYMMDDhhmmss",
    "%y%m%d%H%M": "YYMMDDhhmm",
    "%Y%m%d%H": "YYYYMMDDhh",
    "%Y%m%d": "YYYYMMDD",
    "%H%M": "hhmm",
    "%H%M%S": "hhmmss",
    "%y%m%d": "YYMMDD",
}


def with_packed_dates(column: Column, notes: list[str]) -> Column:
    """Numbers such as 20260314115500 and 20260314.115500 do not count evenly."""
    for scale, spelling in ((1, "%H%M%S"), (10**6, "%H%M%S"), (1, "%H%M")):
        digits, size = (column.numbers * scale).round(), 10.0 ** (len(spelling) + 4)
        if column.is_numeric and ((digits > 1990 * size) & (digits < 2100 * size)).all():
            text = pd.Series(digits.astype(np.int64), column.cells.index).astype(str)
            dates = pd.to_datetime(text, format=f"%Y%m%d{spelling}", errors="coerce")
            if dates.notna().all() and (scale == 1 or (column.numbers % 1).any()):
                return replace(column, cells=dates)
    return _with_short_digits(column, notes) if column.is_numeric else column


def _with_short_digits(column: Column, notes: list[str]) -> Column:
    """A clock gives itself away by gaps that close when it is read as one, as 59 to 100 does."""
    numbers = column.numbers
    if not ((numbers >= 0) & (numbers < 1e12) & (np.floor(numbers) % 100 < 60)).all():
        return column
    gaps, wholes = _gaps(numbers), pd.Series(numbers.astype(np.int64), column.cells.index)
    best, most = None, min(max(gaps.sum() / 2, 1), 5) - 0.5
    for spelling, name in _SHORT_DIGITS.items() if gaps.any() else ():
        if wholes.max() >= 10 ** len(name) or (
            "D" in name and wholes.min() < 10 ** (len(name) - 1)
        ):
            continue
        text = wholes.astype(str).str.zfill(len(name))
        dates = pd.to_datetime(text, format=spelling, errors="coerce")
        if dates.isna().any() or (name[-1] != "s" and (numbers % 1).any()):
            continue
        dates += pd.to_timedelta((numbers % 1).round(6), "s")
        closed = (gaps & ~_gaps((dates - dates.min()).dt.total_seconds().to_numpy())).sum()
        if closed > most:
            best, most = (name, dates if "D" in name else dates.dt.strftime("%H:%M:%S.%f")), closed
    if best is None:
        return column
    notes.append(f"Times such as {wholes.iloc[0]} are taken for {best[0]}.")
    return replace(column, cells=best[1])


def _gaps(times: NDArray) -> NDArray:
    steps = np.diff(times)
    return np.asarray(steps > 1.5 * np.median(steps[steps > 0] if (steps > 0).any() else [0]))


def joined(dates: list[pd.Series]) -> pd.Series:
    """The day and the time of day may be two columns, in either order."""
    for day, time in permutations(dates[:2], 2):
        first_day = str(day.iloc[0]).strip().removesuffix(" 00:00:00")  # as a workbook has it
        if ":" not in first_day and _is_time_of_day(str(time.iloc[0]).strip()):
            days = day.astype(str).fillna("")
            if first_day != days.iloc[0]:
                days = days.str.strip().str.removesuffix(" 00:00:00")
            return days + " " + time.astype(str).fillna("")
    return dates[0]


def looks_like_dates(column: pd.Series) -> bool:
    if column.dtype.kind in "mM":
        return True
    if pd.api.types.is_numeric_dtype(column):
        return False
    return any(_spellings(str(cell).strip()) for cell in column.dropna().iloc[:3])


def _is_time_of_day(cell: str) -> bool:
    return any(each.fullmatch(cell) for each in (_TIME_OF_DAY, HOURS_AND_MINUTES, _TWELVE_HOURS))


def as_seconds(column: pd.Series, groups: NDArray) -> NDArray:
    """Dates and times as seconds since the first. Their order may tell the day from the month."""
    if column.dtype.kind in "mM":
        readings = [np.asarray((column - column.min()).dt.total_seconds(), float)]
    else:
        # Many rows may share a time, as the hops of a sweep do.
        codes, distinct = pd.factorize(column.fillna(""))
        cells = pd.Series(distinct).astype(str).str.strip()
        tried = cells.iloc[[0, len(cells) // 2, -1]]
        spellings = dict.fromkeys(each for cell in tried for each in _spellings(cell))
        readings = [_read(cells, spelling)[codes] for spelling in spellings]
        if spellings and _is_time_of_day(cells.iloc[0]):
            is_of_twelve = cells.str.fullmatch(r"(0?[1-9]|1[0-2]):[\d:.,]+").all()
            readings = [(_past_twelve if is_of_twelve else past_midnight)(x) for x in readings]
    complete = [each for each in readings if np.isfinite(each).all()]
    if not complete:
        best = min(readings, key=lambda each: np.isnan(each).sum(), default=np.zeros(1))
        row = int(np.isnan(best).argmax())
        time = "" if pd.isna(column.iloc[row]) else str(column.iloc[row])
        fault = "unlike the rest"
        if time and np.isnan(best).mean() > 0.25:
            fault = "in a spelling that is not known; write times as in 2026-03-14 11:55:00"
        raise ValueError(f"data row {column.index[row] + 1} has the time {time!r}, {fault}")
    # Read from the wrong end, dates such as 26-03-14 move on by a year every night.
    complete = [x for x in complete if np.abs(np.diff(x)).max(initial=0) < 364 * DAY] or complete
    in_order = [each for each in complete if not steps_back(each, groups).size] or complete
    if any(not np.allclose(each, in_order[0], rtol=0, atol=1e-6) for each in in_order):
        raise ValueError(
            f"dates such as {column.iloc[0]!r} could have the day or the month first; "
            "write them as year-month-day"
        )
    return in_order[0]


def past_midnight(times: NDArray) -> NDArray:
    """Add a day wherever a time of day falls by more than half of one."""
    if not times.max() < DAY:
        return times
    return times + DAY * np.cumsum(np.diff(times, prepend=times[0]) < -DAY / 2)


def _past_twelve(times: NDArray) -> NDArray:
    """A clock of twelve hours, without AM and PM, falls by nearly all of them at one o'clock."""
    return times + DAY / 2 * np.cumsum(np.diff(times, prepend=times[0]) < -0.4 * DAY)


def steps_back(times: NDArray, groups: NDArray) -> NDArray:
    """The rows that are earlier in time than the row of their group before them."""
    if (np.diff(times) >= 0).all():  # as is usual, and it saves a sort
        return np.empty(0, int)
    return np.flatnonzero(pd.Series(times).groupby(groups).diff() < 0)


def _spellings(cell: str) -> list[str]:
    """The formats that fit one cell."""
    if _TIME_OF_DAY.fullmatch(cell) or HOURS_AND_MINUTES.fullmatch(cell):
        return ["duration"]
    if twelve := _TWELVE_HOURS.fullmatch(cell):
        return ["%I:%M:%S %p" if twelve[1] else "%I:%M %p"]
    if re.match(r"\d{4}-\d\d-\d\d([T ]\d\d(:\d\d){1,2}([.,]\d+)? ?(Z|[-+][\d:]+)?)?$", cell):
        return ["ISO8601"]
    if short := re.match(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)\b", cell):
        year = "%Y" if len(short[2]) == 4 else "%y"
        orders = [("%d", "%m", year), ("%m", "%d", year), ("%y", "%m", "%d")]
        dates = map(short[1].join, orders[: 2 + (year == "%y")])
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
