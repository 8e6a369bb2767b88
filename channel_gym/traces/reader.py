"""From a file or a DataFrame to a `Trace`. docs/guides/files.md lists what is accepted.

`formats` gives the file's columns. `wide`, `long` or `sweeps` finds the channels' samples in them,
and `states` says which of those are good. Where any of them is in doubt, `plausible` compares the
readings.
"""

import csv
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path

import pandas as pd

from channel_gym._utils import checks, text
from channel_gym._utils.question import Question, as_names
from channel_gym._utils.units import parse_duration, parse_frequency
from channel_gym.models.reading import SIDES
from channel_gym.models.trace import Trace
from channel_gym.traces import long, sweeps, wide
from channel_gym.traces.clocks import find_clocks, join_parts
from channel_gym.traces.formats import read_frame, read_sheet
from channel_gym.traces.plausible import settle
from channel_gym.traces.sheet import Column, Samples, Sheet, Told
from channel_gym.traces.states import MISSING, as_trace


def read(
    path: str | Path | pd.DataFrame,
    *,
    threshold: float | None = None,
    channels: Sequence[str | int] | None = None,
    header: bool | None = None,
    train_share: float = 0.7,
    good_when: str | None = None,
    channel_width: str | float | None = None,
    link: str | None = None,
    value: str | int | None = None,
    table: str | None = None,
    row_time: str | float | None = None,
    time_column: str | int | Sequence[str | int] | None = None,
    channel_column: str | int | Sequence[str | int] | None = None,
    missing: str | None = None,
    good_values: str | Sequence[str | int] | None = None,
    lost_values: str | float | Sequence[str | float] | None = None,
) -> Trace:
    """Read a table of channels, a long log or a power sweep.

    Args:
        path: A file of text, .npy, .mat, .xlsx or Parquet, packed or not; or a DataFrame.
        threshold: Separates good values from bad. Without it, values must be 0/1 or TRUE/FALSE.
        channels: The channels to keep, by name or by position among the channels from 0.
        header: Whether the columns have names. By default this is recognised.
        train_share: The share of rows, from the start, that training and tuning may see.
        good_when: "above" or "below". By default below for a power sweep, and otherwise above.
        channel_width: Pools a sweep's bins, as in "200kHz". A number is in hertz.
        link: Which link of a log, as in "4-2".
        value: The column of a long log's values. For k7 it is "pdr" by default.
        table: Which file of a zip, sheet of a workbook or variable of a .mat file.
        row_time: How long a row lasts, as in "10ms", where the file does not say.
        time_column: The column of times, by name or position from 0; a date and a time; or "none".
        channel_column: The column or columns that name each row's channel, or "none" in a table.
        missing: What a lost sample means: "bad", "good", or "hold" for the value before it.
        good_values: The words that mean good, as in ["ok", "up"], in place of a threshold.
        lost_values: What marks a lost sample: a number, as in 0; a word in another column, as in
            "status=timeout"; a list of these; or "none". By default they are looked for.

    Returns:
        The trace. Its `reading` says what was assumed, mended or left out.

    Raises:
        ValueError: The file is damaged, too large, or unclear. If unclear, the message shows its
            columns and the keywords that settle it.

    Example:
        >>> import pandas as pd
        >>> from channel_gym.traces import read
        >>> log = pd.DataFrame({"host": ["a", "b"] * 20, "status": ["ok", "down"] * 20})
        >>> read(log, channel_column="host", value="status", good_values="ok").states[0].tolist()
        [True, False]
    """
    checks.one_of("good_when", SIDES[0] if good_when is None else good_when, SIDES)
    checks.one_of("missing", "hold" if missing is None else missing, MISSING)
    if threshold is not None:
        checks.number("threshold", threshold, -1e300, 1e300)
    if good_values is not None and (threshold, good_when) != (None, None):
        raise ValueError("--good-values says what is good; leave out --threshold and --good-when")
    width = None if channel_width is None else parse_frequency("the channel width", channel_width)
    if row_time is not None:
        checks.number("the row time", parse_duration("the row time", row_time), 1e-12, 1e12)
    if not (is_frame := isinstance(path, pd.DataFrame)) and not Path(path).is_file():
        raise FileNotFoundError(f"there is no file {path}")
    lists = map(as_names, (time_column, channel_column, good_values, lost_values))
    told = Told(
        threshold, channels, header, good_when, width, link, value, table, missing, row_time, *lists
    )

    @cache
    def sheet_of(header: bool | None, table: str | None) -> Sheet:
        return read_frame(path) if is_frame else read_sheet(Path(path), header, table)

    def attempt(told: Told) -> Trace:
        sheet = sheet_of(told.header, told.table)
        sheet = replace(sheet, notes=list(sheet.notes))
        trace = as_trace(sheet, _read_samples(sheet, told), told, train_share)
        if told.row_time is not None:
            seconds = parse_duration("the row time", told.row_time)
            trace.reading = replace(trace.reading, row_seconds=seconds)
        return trace

    source = "the DataFrame" if is_frame else path
    try:
        return settle(attempt, told)
    except Question as question:
        question.reason = f"cannot read {source}: {question.reason}"
        question.look_ahead(lambda answers: settle(attempt, told._replace(**answers)))
        with suppress(ValueError):  # the question may be about the sheet itself
            question.evidence = _preview(sheet_of(header, table))
        raise question from None
    except (ValueError, csv.Error) as error:
        raise ValueError(f"cannot read {source}: {str(error).strip()}") from error


def _preview(sheet: Sheet, most: int = 24) -> str:
    if sweeps.clock_columns(sheet) is not None:  # its columns are known
        return ""

    def sample(column: Column) -> str:
        cells = (f"{x:.10g}" if isinstance(x, float) else str(x) for x in column.cells.unique()[:4])
        return textwrap.shorten(", ".join(x for x in cells if x != "nan"), 52, placeholder=" ...")

    rows = [[str(x.position), x.name[:24], sample(x)] for x in sheet.columns[:most]]
    rest = f"\nand {len(sheet.columns) - most:,} more" if len(sheet.columns) > most else ""
    return text.table(["column", "name", "first values"], rows) + rest


def _read_samples(sheet: Sheet, told: Told) -> Samples:
    if not sheet.columns or not len(sheet.columns[0].cells):
        raise ValueError("it has no rows of data")
    is_k7 = {x.name.lower() for x in sheet.columns} >= {"datetime", "src", "dst", "channel", "pdr"}
    key = long.stated_key(sheet, told)
    if told.channel_column is None and (count := sweeps.clock_columns(sheet)) is not None:
        return sweeps.read(sheet, count, told)
    if told.channel_width is not None:
        raise ValueError("it is not a power sweep, so leave out --channel-width")
    value = None if told.value is None else sheet.find(told.value, "--value")
    wanted = [*map(str, told.channels or ()), *(each.name for each in [*key, value] if each)]
    join_parts(sheet, wanted + (told.time_column or []))
    clocks = find_clocks(sheet, [*key, value], wanted, told)
    if key := long.tested_key(sheet, key, clocks, value, told):
        return long.read(sheet, clocks, key, value, told, is_k7)
    return wide.read(sheet, clocks, value, told)


read_csv = read  # the name under which it was first released
