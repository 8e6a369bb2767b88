"""A long log, with a time, a channel and a value in each row. k7 is one."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from channel_gym.traces.clocks import read_clock
from channel_gym.traces.layouts import rounds
from channel_gym.traces.layouts.metadata import is_metadata
from channel_gym.traces.sheet import Column, Samples, Sheet, pick_one
from channel_gym.traces.tidying import choose

_CHANNEL_NAME = re.compile(
    r"(channel|chan|ch|(cent(er|re)[ _]?)?freq(uency)?|band|bin|variable|[kmg]?hz)"
    r"([ _.-]?[(\[]?(id|idx|index|no|nr|num|number|name|[kmg]?hz)[)\]]?)?",
    re.IGNORECASE,
)
_K7 = {"datetime", "src", "dst", "channel", "pdr"}


def is_k7(sheet: Sheet) -> bool:
    return {each.name.lower() for each in sheet.columns} >= _K7


def named_key(sheet: Sheet) -> Column | None:
    """The column that says by its name that it holds each row's channel."""
    named = [each for each in sheet.columns if each.is_named(_CHANNEL_NAME)]
    return max(
        named, key=lambda each: (each.cells.nunique() > 1, "ch" in each.name.lower()), default=None
    )


def find_key(sheet: Sheet, clocks: list[Column]) -> Column | None:
    """The column of each row's channel, if this is a long log."""
    others = [each for each in sheet.columns if each not in clocks]
    if (key := named_key(sheet)) is not None:
        values = [each for each in others if each is not key and not is_metadata(each)]
        only_describes = key.cells.nunique() == 1 and len(values) > 1 and is_metadata(key)
        stands_alone = not values and not (clocks and _goes_round(key, clocks[-1]))
        return None if only_describes or stands_alone else key
    if not clocks or len(others) > 4:
        return None
    # Among several columns of numbers, one that goes round could as well be a channel.
    suspects = [each for each in others if each.is_text or len(others) == 2]
    return next((each for each in suspects if _goes_round(each, clocks[-1])), None)


def read(
    sheet: Sheet,
    clocks: list[Column],
    key: Column,
    value: str | None,
    channels: Collection | None,
    k7: bool,
) -> Samples:
    column = _value_column(sheet, [key, *clocks], value, k7)
    label = repr(column.name) if column.name else f"column {sheet.columns.index(column) + 1}"
    sheet.notes.append(f"The values are those of {label}.")
    labels = key.labels()
    named = (labels != "").to_numpy()
    if not named.all():
        sheet.notes.append(f"Rows without a channel are left out: {np.sum(~named):,}.")
    if not named.any():
        raise ValueError(f"its column {key.name!r} names no channel")
    names = sorted(labels[named].unique(), key=_numbers_in_order)
    keys = pd.Index(names).get_indexer(labels[named])
    clock = read_clock([each.only(named) for each in clocks], keys, sheet.notes)
    found = rounds.whole(rounds.gather(keys, clock), False, "round of the channels", sheet.notes)
    kept = choose(names, channels)
    values = np.append(column.only(named).samples(), np.nan)[found.rows[:, kept]]
    layout = "a k7 log" if k7 else "a long log"
    return Samples(layout, values, [names[k] for k in kept], found.clock)


def _value_column(sheet: Sheet, taken: list[Column], value: str | None, k7: bool) -> Column:
    numeric = [
        x for x in sheet.columns if x not in taken and not x.is_text and x.cells.notna().any()
    ]
    options = {each.name or str(sheet.columns.index(each)): each for each in numeric}
    if value is None and k7:
        value = next((name for name in options if name.lower() == "pdr"), "pdr")
    if value is None:
        options = {name: each for name, each in options.items() if not is_metadata(each)}
    return options[pick_one("value column", list(options), value, "value")]


def _goes_round(column: Column, clock: Column) -> bool:
    """Whether it takes a few names in turn, or each of them once at each time."""
    keys, distinct = pd.factorize(column.cells)
    if keys.min() < 0 or not 1 < len(distinct) <= len(keys) / 10 or re.search(r"\d", column.name):
        return False
    if not column.is_text and (column.numbers < 0).any():
        return False
    stamps = pd.factorize(clock.cells)[0]
    once_at_each_time = not pd.DataFrame({"key": keys, "time": stamps}).duplicated().any()
    if once_at_each_time and np.median(np.bincount(stamps + 1)[1:]) == len(distinct):
        return True
    could_be_states = not column.is_text and len(distinct) == 2
    if could_be_states and (column.name or column.numbers.max() <= 1):
        return False
    return rounds.cycle_of(keys) is not None


def _numbers_in_order(name: str) -> list:
    parts = re.split(r"(\d+(?:\.\d+)?)", name)
    return [float(part) if k % 2 else part for k, part in enumerate(parts)]
