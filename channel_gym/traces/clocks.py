"""Finding the columns that give the time, and putting a clock together from them."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import listed
from channel_gym._utils.units import SECONDS
from channel_gym.traces.dates import (
    DAY,
    HOURS_AND_MINUTES,
    as_seconds,
    joined,
    looks_like_dates,
    past_midnight,
    steps_back,
    with_packed_dates,
)
from channel_gym.traces.sheet import Clock, Column, Sheet, Told
from channel_gym.traces.words import TIME

TIME_NAME = re.compile(
    r"(t|ts|time(stamp)?|date(time)?|index|idx|slot|sample)([\W_].*)?", re.IGNORECASE
)
# These are clocks only if they also count up.
_COUNTER_NAME = re.compile(
    r"(frame|seq\w*|row|step|tick|sweep|epoch|elapsed|asn|zeit|temps|tiempo|tempo|tijd)([\W_].*)?",
    re.I,
)
_INDEX_NAME = re.compile(r"index|idx|row|unnamed 0")
_UNIT_IN_NAME = re.compile(r"(?:^|[\W_])([nuµμm]?s|secs?|seconds|millis|min|h)[\W_]*$", re.I)
_SPELLED = {"us": "µs", "μs": "µs", "sec": "s", "secs": "s", "seconds": "s", "millis": "ms"}
_UNIX_TIME = (6e8, 4e9)  # 1989 to 2096, in seconds
_PARTS = {  # the names that each goes by, and a bound on its values
    "year": ("year|yr|yyyy", 10_000),
    "month": ("month", 13),
    "day": ("day", 32),
    "hour": ("hours?|hr|hh", 24),
    "minute": ("minutes?|min", 60),
    "second": ("seconds?|sec|ss", 61),
    "millisecond": ("milliseconds?|ms|msec", 1_000),
}
_DATE = ("year", "month", "day")
_SECONDS_IN = {"hour": 3_600, "minute": 60, "second": 1, "millisecond": 0.001}


def moves_one_way(values: NDArray) -> bool:
    """Mostly, so that a clock with a row out of order is caught and not read as a channel."""
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    rises, falls = int(np.sum(steps > 0)), int(np.sum(steps < 0))
    if _is_binary(values):
        return False
    in_steps = falls == 0 and rises >= 19  # as when many rows share a time
    return in_steps or max(rises, falls) > max(0.25 * len(steps), 5 * min(rises, falls))


def find_clocks(sheet: Sheet, taken: list, wanted: Collection[str], told: Told) -> list[Column]:
    """Take the dates, times and indices out of the sheet, and return those that give the time."""
    stated = [sheet.find(x, "--time-column") for x in told.time_column or () if x != "none"]
    if any(each in taken for each in stated):
        raise ValueError("the column of times cannot hold the channels or the values too")
    columns = [each for each in sheet.columns if each not in taken]
    doubtful = [each for each in columns if not each.name or each.name not in wanted]
    numbering = [x for x in doubtful if x not in stated and _numbers_rows(x) and not x.is_metadata]
    declared = [each for each in doubtful if each in numbering or _is_declared(each)]
    stems, alone = Counter(map(_stem, columns)), not declared
    guessed = [
        each
        for each in doubtful
        if each not in declared + stated
        and not ("#" in _stem(each) and stems[_stem(each)] > 1)  # as "ch15" is beside "ch11"
        and _acts_as_a_clock(each.numbers, each is columns[0], alone or _is_timed(each))
    ]
    clocks = [each for each in columns if each in stated + declared + guessed]
    sheet.columns = [each for each in sheet.columns if each not in clocks]
    if not sheet.columns:
        raise ValueError("it has an index or times, but no column that could be a channel")
    chosen = stated if told.time_column is not None else _best(clocks, guessed, numbering)
    for each in guessed + numbering:
        role = "taken for a clock" if each in chosen else "left out"
        does = "counts up" if each in guessed else "numbers the rows"
        sheet.notes.append(f"The column {str(each)!r} {does}, and is {role}.")
    return chosen


def _best(clocks: list[Column], guessed: list[Column], numbering: list[Column]) -> list[Column]:
    """A time comes before all else that counts up, which may be a distance or a row's number."""
    if not clocks or any(looks_like_dates(each.cells) for each in clocks):
        return [each for each in clocks if looks_like_dates(each.cells)]
    clocks = sorted(clocks, key=lambda each: (each in numbering, _counts_rows(each.numbers)))
    if timed := [each for each in clocks if _is_timed(each)]:
        return timed[:1]
    first = clocks[0]
    uneven = [x for x in clocks if x not in numbering and not _is_even(x.numbers)]
    rivals = [x for x in clocks if x in guessed and not _counts_rows(x.numbers)]
    if first in numbering:
        reason = (
            f"column {str(first)!r} numbers its rows, out of order. Which order is that of time?"
        )
    elif uneven and (len(rivals) > 1 or (first in rivals and first.name)):
        reason = (
            f"column {str(uneven[0])!r} counts up unevenly, as a distance may. What gives the time?"
        )
    else:
        return [first]
    answers = [Answer({"time_column": [str(each)]}) for each in clocks]
    even = Answer({"time_column": ["none"]}, "take the rows as they come, evenly spaced")
    raise Question(reason, even, *answers)


def read_clock(clocks: list[Column], groups: NDArray | None, notes: list[str]) -> Clock | None:
    """The times, in the file's order. Those of different `groups` need have no order."""
    if not clocks:
        return None
    groups = np.zeros(len(clocks[0].cells), int) if groups is None else groups
    clocks = [with_packed_dates(each, notes) for each in clocks]
    if dates := [each for each in clocks if looks_like_dates(each.cells)]:
        if len(dates) == 1 and HOURS_AND_MINUTES.fullmatch(first := str(dates[0].cells.iloc[0])):
            notes.append(f"Times such as {first} are taken for hours and minutes.")
        seconds = as_seconds(joined([each.cells for each in dates]), groups)
        column, clock = dates[-1], Clock(seconds, "s", 1.0)
    else:
        column = min(clocks, key=lambda each: _counts_rows(each.numbers))
        if not (known := np.isfinite(values := column.numbers)).all():
            fault = column.cell(int(known.argmin()))
            raise ValueError(
                f"{fault}; every row needs its time, as a number, hh:mm:ss or a date such as "
                "2026-03-14 11:55:00. With --time-column none the rows are taken as evenly spaced"
            )
        if np.diff(values).min(initial=0) < -0.99 * DAY:
            values = past_midnight(values)
        unit = "" if _counts_rows(values) else f"in the column {column.name or 'index'!r}"
        clock = Clock(values, unit, _seconds_in_a_unit(column, notes))
    if len(back := steps_back(clock.times, groups)):
        # Sorting mends a row or a block that is out of place. It would shuffle together two runs
        # that cover the same time, which shows as ties or as many more breaks than steps back.
        order = np.lexsort([clock.times, groups])
        breaks = np.diff(np.argsort(np.argsort(groups, kind="stable"))[order]) != 1
        ties = (np.diff(clock.times[order]) == 0) & (np.diff(groups[order]) == 0)
        if (breaks & ties).any() or breaks.sum() > 4 * len(back):
            raise Question(
                f"times must increase, but {column.cell(back[0])}, which goes back over times "
                "that it already has. Was the clock set back, or the logger restarted?",
                Answer({"time_column": ["none"]}, "take the rows as they come, evenly spaced"),
            )
        notes.append(f"Its rows are sorted by time, which goes back: {column.cell(back[0])}.")
    return clock


def could_be_a_clock(column: Column) -> bool:
    return _is_declared(column) or _numbers_rows(column) or moves_one_way(column.numbers)


def _is_declared(column: Column) -> bool:
    if looks_like_dates(column.cells):
        return True
    if column.is_named(_COUNTER_NAME):
        return moves_one_way(column.numbers)
    return column.is_named(TIME_NAME) and (column.is_text or not _is_binary(column.numbers))


def _is_timed(column: Column) -> bool:
    named = TIME.search(column.plain) or _UNIT_IN_NAME.search(column.unit or column.name)
    return bool(named or _unix_unit(column))


def _numbers_rows(column: Column) -> bool:
    """Whether each row has a number of its own, out of order, as in a sorted table's index."""
    values = column.numbers
    if len(values) < 20 or len(np.unique(values[:20])) < 20 or np.any(values != values.round()):
        return False
    is_index = _INDEX_NAME.fullmatch(column.plain)
    if not (is_index or (values.min() in (0, 1) and np.ptp(values) == len(values) - 1)):
        return False
    return len(np.unique(values)) == len(values) and not (
        moves_one_way(values) or _is_timed(column)
    )


def _acts_as_a_clock(values: NDArray, first: bool, alone: bool) -> bool:
    """A fading channel moves one way too. But power is negative, and a clock seldom is."""
    head = values[:64]
    if first and alone and ((head > 1.2e9) & (head < 2e9)).all():  # Unix times, in any order
        return True
    if not first and (np.diff(head) < 0).any():  # most channels end here, which is quick
        return False
    if not moves_one_way(values) or np.nanmax(values) <= 0:
        return False
    if first and alone:
        return True
    steps = np.diff(values)
    if (steps < 0).any() or np.nanmin(values) < 0:
        return False
    return alone or _counts_rows(values) or np.nanmin(values) > _UNIX_TIME[0] or first


def _seconds_in_a_unit(column: Column, notes: list[str]) -> float | None:
    for label in (column.unit, column.name):
        if match := _UNIT_IN_NAME.search(label):
            return SECONDS[_SPELLED.get(match[1].lower(), match[1].lower())]
    if unit := _unix_unit(column):
        notes.append(f"Its times are taken for Unix times in {unit}.")
        return SECONDS[unit]
    if _are_serial_dates(column.numbers):
        notes.append("Its times are taken for a spreadsheet's days; --row-time says otherwise.")
        return DAY
    if column.name.lower() in ("t", "time", "timestamp") and np.any(column.numbers % 1):
        notes.append("Its times are taken for seconds; --row-time says otherwise.")
        return 1.0
    return None


def _unix_unit(column: Column) -> str | None:
    first, (earliest, latest) = column.numbers[0], _UNIX_TIME
    return next(
        (x for x in ("s", "ms", "µs", "ns") if earliest < first * SECONDS[x] < latest), None
    )


def _are_serial_dates(values: NDArray) -> bool:
    """Days since 1900. Seconds of the day are as large, but are logged with fewer decimals."""
    in_range = 30_000 < values[0] < 70_000 and np.ptp(values) < 0.05 * len(values)
    return bool(in_range and np.abs(values - values.round(6)).max() > 1e-8)


def _is_binary(values: NDArray) -> bool:
    return bool(np.isin(values[np.isfinite(values)], (0, 1)).all())


def _counts_rows(values: NDArray) -> bool:
    return bool((np.diff(values) == 1).all())


def _is_even(values: NDArray) -> bool:
    return bool(np.allclose(np.diff(values), np.diff(values[:2])))


def _stem(column: Column) -> str:
    return re.sub(r"[\d.]+", "#", column.name)


def join_parts(sheet: Sheet, channels: Collection[str]) -> None:
    """Join columns such as year, month and day. One part alone could be a channel's name."""
    candidates = [each for each in sheet.columns if each.name not in channels]
    parts = {
        part: column
        for part, (names, bound) in _PARTS.items()
        for column in candidates
        if column.is_named(re.compile(names, re.IGNORECASE)) and _lies_below(column, bound)
    }
    if len(parts) < 2:
        return
    sheet.columns = [each for each in sheet.columns if each not in parts.values()]
    rows = next(iter(parts.values())).cells.index
    numbers = pd.DataFrame({part: column.numbers for part, column in parts.items()}, rows)
    if all(part in parts for part in _DATE):
        days = numbers[list(_DATE)].copy()
        days.loc[days["year"] < 100, "year"] += 2_000
        dates = pd.to_datetime(days, errors="coerce")
        sheet.columns.append(Column("date", dates.dt.strftime("%Y-%m-%d"), position=-1))
    if in_a_day := [part for part in parts if part in _SECONDS_IN]:
        seconds = sum(numbers[part] * _SECONDS_IN[part] for part in in_a_day)
        times = pd.to_datetime(seconds, unit="s").dt.round("us")
        sheet.columns.append(Column("time", times.dt.strftime("%H:%M:%S.%f"), position=-1))
    names = listed([repr(each.name) for each in parts.values()])
    sheet.notes.append(f"The columns {names} are taken for the parts of a time.")


def _lies_below(column: Column, bound: int) -> bool:
    known = column.numbers[~np.isnan(column.numbers)]
    return len(known) > 0 and bool(known.min() >= 0 and known.max() < bound)
