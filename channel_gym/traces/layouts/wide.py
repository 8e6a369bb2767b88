"""A table with a column for each channel."""

from collections import Counter
from collections.abc import Collection

import numpy as np

from channel_gym._utils.text import listed
from channel_gym.traces.clocks import read_clock
from channel_gym.traces.layouts.metadata import is_metadata
from channel_gym.traces.sheet import Column, Samples, Sheet
from channel_gym.traces.tidying import choose

_SPARSE = 0.25  # of the fullest column's samples


def read(sheet: Sheet, clocks: list[Column], channels: Collection | None) -> Samples:
    others = [each for each in sheet.columns if each not in clocks]
    if not others:
        raise ValueError("it has an index or times, but no column that could be a channel")
    found = _channels_among(others, list(map(str, channels or ())), sheet.notes)
    for k, column in enumerate(found):
        column.name = column.name or str(k)
    [(commonest, count)] = Counter(each.name for each in found).most_common(1)
    if count > 1:
        raise ValueError(f"two channels are both named {commonest!r}")
    kept = [found[k] for k in choose([each.name for each in found], channels)]
    values = np.column_stack([each.samples() for each in kept])
    clock = read_clock(clocks, None, sheet.notes)
    return Samples("a table of channels", values, [each.name for each in kept], clock)


def _channels_among(columns: list[Column], named: list[str], notes: list[str]) -> list[Column]:
    counts = [int(np.sum(~np.isnan(each.numbers))) for each in columns]
    least = max(1.0, _SPARSE * max(counts))
    found, left_out = [], []
    for k, (column, count) in enumerate(zip(columns, counts, strict=True)):
        label = repr(column.name) if column.name else f"number {k + 1} after any times"
        if column.name in named:
            found.append(column)
        elif column.is_text:
            left_out.append(f"{label} (text)")
        elif is_metadata(column):
            left_out.append(f"{label} (metadata)")
        elif count < least:
            left_out.append(f"{label} ({count:,} of {len(column.cells):,} cells filled)")
        else:
            found.append(column)
    if not found:
        raise ValueError(f"no column holds a channel's numbers: there are only {listed(left_out)}")
    if left_out:
        notes.append(f"Left out, unless named in --channels: the column {listed(left_out)}.")
    return found
