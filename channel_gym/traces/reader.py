"""From a file or a DataFrame to a `Trace`. docs/files.md lists what is accepted."""

import csv
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from channel_gym._utils import checks
from channel_gym._utils.text import counted
from channel_gym._utils.units import parse_duration, parse_frequency
from channel_gym.models.reading import SIDES
from channel_gym.models.trace import Trace
from channel_gym.traces import tidying
from channel_gym.traces.clocks import find_clocks
from channel_gym.traces.formats import frame, read_sheet
from channel_gym.traces.layouts import long, sweeps, wide
from channel_gym.traces.layouts.metadata import one_link
from channel_gym.traces.sheet import Samples, Sheet
from channel_gym.traces.split_times import join_parts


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
    value: str | None = None,
    table: str | None = None,
    row_time: str | float | None = None,
) -> Trace:
    """Read a table of channels, a long log or a power sweep. `trace.reading` says how it went.

    Args:
        path: A file of text, .npy, .mat, .xlsx or Parquet, packed or not; or a DataFrame.
        threshold: Parts good values from bad. Without it, values must be 0/1 or TRUE/FALSE.
        good_when: "above" or "below". By default below for a power sweep, and otherwise above.
        channels: The channels to keep, by name or by position among the channels from 0.
        channel_width: Pools a sweep's bins, as in "200kHz". A number is in hertz.
        link: Which link of a log, as in "4-2".
        value: Which column of a long log holds the values. For k7 it is "pdr" by default.
        table: Which file of a zip, sheet of a workbook or variable of a .mat file.
        header: Whether the columns have names. By default this is recognised.
        row_time: How long a row lasts, as in "10ms", where the file does not say.
        train_share: As in `Trace`.
    """
    if good_when is not None:
        checks.one_of("good_when", good_when, SIDES)
    width = None if channel_width is None else parse_frequency("the channel width", channel_width)
    if row_time is not None:
        row_time = checks.number(
            "the row time", parse_duration("the row time", row_time), 1e-12, 1e12
        )
    is_frame = isinstance(path, pd.DataFrame)
    if not is_frame and not Path(path).is_file():
        raise FileNotFoundError(f"there is no file {path}")
    try:
        sheet = frame.read(path) if is_frame else read_sheet(Path(path), header, table)
        samples = _samples(sheet, channels, width, link, value)
        trace = _trace(sheet, samples, threshold, good_when, train_share)
    except (ValueError, csv.Error) as error:
        source = "the DataFrame" if is_frame else path
        raise ValueError(f"cannot read {source}: {str(error).strip()}") from error
    seconds = trace.reading.row_seconds if row_time is None else row_time
    trace.reading = replace(trace.reading, chosen=channels is not None, row_seconds=seconds)
    return trace


def _samples(
    sheet: Sheet,
    channels: Sequence[str | int] | None,
    width: float | None,
    link: str | None,
    value: str | None,
) -> Samples:
    if not sheet.columns or not len(sheet.columns[0].cells):
        raise ValueError("it has no rows of data")
    is_k7 = long.is_k7(sheet)
    one_link(sheet, link)
    if (count := sweeps.clock_columns(sheet)) is not None:
        _refuse("--value", value, "a power sweep")
        return sweeps.read(sheet, count, width, channels)
    _refuse("--channel-width", width, "not a power sweep")
    wanted = [*map(str, channels or ()), str(value)]
    join_parts(sheet, wanted)
    named = long.named_key(sheet)
    others = [each for each in sheet.columns if each is not named]
    clocks = find_clocks(others, wanted, sheet.notes)
    if (key := long.find_key(sheet, clocks)) is not None:
        return long.read(sheet, clocks, key, value, channels, is_k7)
    _refuse("--value", value, "a table with a column for each channel")
    return wide.read(sheet, clocks, channels)


def _refuse(flag: str, given: object, kind: str) -> None:
    if given is not None:
        raise ValueError(f"it is {kind}, so leave out {flag}")


def _trace(
    sheet: Sheet, samples: Samples, threshold: float | None, good_when: str | None, share: float
) -> Trace:
    values, clock, notes = samples.values, samples.clock, sheet.notes
    lying_down = clock is None and values.shape[1] > len(values)
    tidying.require_rows(
        len(values), "row", "If a row is a channel, transpose it" if lying_down else ""
    )
    if held := samples.held + tidying.hold_lost(values, samples.names):
        notes.append(f"It has {counted(held, 'lost sample')}, for which the last value is held.")
    tidying.note_markers(values, notes)
    tidying.bound_infinities(values, threshold, notes)
    trace = Trace(
        values,
        None if clock is None else tidying.measured_times(clock, notes),
        names=samples.names,
        threshold=threshold,
        good_when=good_when or samples.good_when,
        time_unit="" if clock is None else clock.unit,
        train_share=share,
    )
    if good_when is None and samples.good_when == "above" and np.all(values[:1_000] < 0):
        notes.append("If these are powers of noise or of other users, give --good-when below.")
    trace.reading = replace(
        trace.reading,
        format=f"{samples.layout} ({', '.join(sheet.format)})" if sheet.format else samples.layout,
        notes=tuple(notes),
        held=held,
        row_seconds=trace.row_length * clock.seconds if clock and clock.seconds else None,
    )
    return trace
