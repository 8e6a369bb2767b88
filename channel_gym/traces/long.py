"""A long log, with a time, a channel and a value in each row. k7 is one.

The columns that name each row's channel are stated by the user or the header, or else guessed.
A guess is tested against the other columns.
"""

import re
from functools import reduce

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import counted, listed
from channel_gym.traces.clocks import could_be_a_clock, read_clock
from channel_gym.traces.rows import by_own_samples, cycle_of, gather, run_length, whole
from channel_gym.traces.sheet import Column, Samples, Sheet, Told, choose, pick_one
from channel_gym.traces.states import values_of
from channel_gym.traces.words import BLANKS, FAILURES, GOOD_WORDS

_CHANNEL_NAME = re.compile(
    r"(channel|chan|ch|[kc]anal|band|bin|variable|[kmg]?hz"
    r"|((cent(er|re)|channel)[ _]?)?freq(uency|uenz)?)"
    r"([ _.-]?[(\[]?(id|idx|index|no|nr|num|number|name|[kmg]?hz)[)\]]?)?",
    re.IGNORECASE,
)
_ID = r"([ _.-]?(id|addr|address|mac|name|no|num|number))?"
_SOURCE = re.compile(rf"(src|source|from|sender|tx){_ID}", re.IGNORECASE)
_TARGET = re.compile(rf"(dst|dest|destination|to|receiver|rx){_ID}", re.IGNORECASE)
_LINK = re.compile(rf"(link|node|mote|device|sensor|station){_ID}", re.IGNORECASE)
_ALSO_A_CHANNELS_NAME = re.compile("tx|rx|link|device|sensor|station", re.IGNORECASE)


def read(
    sheet: Sheet,
    clocks: list[Column],
    key: list[Column],
    value: Column | None,
    told: Told,
    k7: bool,
) -> Samples:
    column = value or _value_column([x for x in sheet.columns if x not in key], told, k7)
    if column in key:
        raise ValueError(f"column {str(column)!r} cannot hold both the channels and the values")
    by = listed([repr(str(each)) for each in key])
    sheet.notes.append(f"The values are those of {str(column)!r}, by {by}.")
    labels = _labels_of(key)
    wanted = set(map(str, told.channels or ()))
    if told.missing in ("bad", "good"):  # then a channel may be logged only now and then
        wanted |= set(labels[~column.says(BLANKS)]) - BLANKS
    named = ~_stray(labels) | labels.isin(wanted).to_numpy()
    if not named.any():
        raise ValueError(f"its column {by} names no channel")
    if not named.all():
        count, marks = counted(int(np.sum(~named)), "row"), map(repr, labels[~named].unique())
        sheet.notes.append(
            f"Left out as naming no regular channel: {count}, with {listed([*marks])}."
        )
    names = sorted(labels[named].unique(), key=_numbers_in_order)
    kept, places = choose(names, told.channels), pd.Index(names).get_indexer(labels[named])
    clock = read_clock([each.only(named) for each in clocks], places, sheet.notes)
    found = by_own_samples(places, clock, {k: names[k] for k in kept}, told, sheet.notes)
    found = found or whole(gather(places, clock), False, "round of the channels", sheet.notes)
    others = [each.only(named) for each in sheet.columns if each not in (*key, column)]
    column, rows = column.only(named), found.rows[:, kept]
    values = np.append(values_of([column], told, sheet.notes)[0], np.nan)[rows]
    layout = "a k7 log" if k7 else "a long log"
    return Samples(layout, values, [names[k] for k in kept], found.clock, [column], others, rows)


def _value_column(columns: list[Column], told: Told, k7: bool) -> Column:
    """If there are several, the likeliest is offered first."""
    found = [x for x in columns if (x.name.lower() == "pdr" if k7 else x.could_be_values)]
    if told.good_values or not found:
        good = {each.lower() for each in told.good_values or GOOD_WORDS}
        found = [x for x in columns if x.says(good).any()] or [x for x in columns if x.is_text]
    found.sort(key=lambda x: (x.is_status, not x.straddles(told.threshold), x.cells.nunique() < 5))
    options = {str(each): each for each in found}
    return options[pick_one("value column", list(options), None, "value")]


def _numbers_in_order(name: str) -> list:
    parts = re.split(r"(\d+(?:\.\d+)?)", name)
    return [float(part) if k % 2 else part for k, part in enumerate(parts)]


def _labels_of(key: list[Column]) -> pd.Series:
    """A rare name that differs from a common one only in case or form is a slip for it."""
    labels = reduce(lambda a, b: a + "-" + b, (each.labels for each in key))
    counts = labels.value_counts()
    plain = counts.index.astype(str).str.normalize("NFKC").str.casefold().str.rstrip(".")
    usual = counts.groupby(plain).transform("idxmax")
    slips = usual[counts < counts[usual].to_numpy() / 10]
    return labels.map(slips).fillna(labels) if len(slips) else labels


def _stray(labels: pd.Series) -> NDArray:
    """Which rows have no name, or one that appears only a few times, as a logger's markers do."""
    counts = labels.value_counts()
    blank = counts.index.str.lower().isin(BLANKS)
    # A region may be called NA, and a proxy none. Such a name comes as often as another.
    is_name = counts.index.str.isalpha() & (abs(counts / counts[~blank].median() - 1) < 0.05)
    rare = (counts <= 5) & (counts < counts.max() / 10) | (blank & ~is_name)
    return np.asarray(labels.isin(counts.index[rare]))


def stated_key(sheet: Sheet, told: Told) -> list[Column]:
    """Those that the user or the header names. Of several links, only one is left in the sheet."""
    if told.channel_column is not None:
        key = [sheet.find(x, "--channel-column") for x in told.channel_column if x != "none"]
    else:
        named = [each for each in sheet.columns if each.is_named(_CHANNEL_NAME)]
        key = sorted(named, key=lambda x: (x.cells.nunique() < 2, "ch" not in x.name.lower()))[:1]
    if not (naming := _link_columns(sheet)):
        if told.link is not None:
            raise ValueError(f"it has no columns that name links, so leave out --link {told.link}")
        return key
    links = _labels_of(naming)
    if told.link is None and links[~_stray(links)].nunique() > 1:
        if key:
            count = len(set(zip(links, _labels_of(key), strict=True)))
            if count == _labels_of(key).nunique():  # no two links share a channel
                one_each = count == links.nunique() and told.channel_column is None
                return naming if one_each else key
        elif told.channel_column is None and sum(x.cells.nunique() > 1 for x in naming) == 1:
            values = [x for x in sheet.columns if x.could_be_values and not x.is_status]
            values = [x for x in values if x not in naming and not could_be_a_clock(x)]
            if len(values) <= 1 or told.value is not None or told.good_values:
                return naming
    each_link = Answer({"channel_column": list(map(str, naming + key))}, "all are channels")
    name = pick_one("link", sorted(set(links) - {"", "-"}), told.link, "link", each_link)
    kept = {x: x.only((links == name).to_numpy()) for x in sheet.columns}
    sheet.columns = [new for old, new in kept.items() if old not in naming or old in key]
    sheet.notes.append(f"This is link {name}.")
    return [kept[each] for each in key]


def tested_key(
    sheet: Sheet, key: list[Column], clocks: list[Column], value: Column | None, told: Told
) -> list[Column]:
    """The columns that name the channel in a long log, or none in a table."""
    if told.channel_column is not None:
        return key
    stamps = pd.factorize(clocks[-1].cells)[0] if clocks else np.arange(len(sheet.columns[0].cells))
    others = [each for each in sheet.columns if each not in key and each is not value]
    values = [each for each in others if not each.is_metadata]
    recurring = [each for each in others if _recurs(each)]
    good = GOOD_WORDS | {each.lower() for each in told.good_values or ()}
    suspects = [
        each
        for each in recurring
        if not (each.says(good).any() or each.is_status or each.says(FAILURES).any())
    ]
    if len(key) == 1 and value is None:  # a table may have a column that is named like a key
        describes = key[0].cells.nunique() == 1 and len(values) > 1 and key[0].is_metadata
        if describes or not (values or (clocks and _take_turns(key, stamps))):
            return []
    if key:
        count = _labels_of(key).nunique()
        for each in suspects if len(values) + (value is not None) > 1 else ():
            if _labels_of([each, *key]).nunique() > count and _take_turns([each, *key], stamps):
                raise Question(
                    f"column {str(each)!r} tells apart rows of the same channel.",
                    Answer({"channel_column": list(map(str, [each, *key]))}, "each is a channel"),
                    Answer({"channel_column": list(map(str, key))}, "they are all the same"),
                )
        return key
    turns = [each for each in recurring if _take_turns([each], stamps)]
    turns.sort(key=lambda each: (each not in suspects, not each.is_text))
    suspects = turns or [x for x in suspects if _is_suspect(x, stamps, len(values))]
    clear = turns and (turns[0].is_text or (clocks and len(sheet.columns) == 2))
    run = run_length(pd.factorize(suspects[0].cells)[0]) if suspects else 0
    if told.channels is not None and not clear and value is None:
        wanted = {str(each).lower() for each in told.channels}
        if naming := [x for x in suspects if (x.is_text or run) and x.says(wanted).any()]:
            return naming[:1]
        if not run or suspects[0].is_text or suspects[0].name in told.channels:
            return []
    if clear or not suspects or (value and len(suspects) == 1):
        return suspects[:1]
    runs = f", each measured in runs of {run:,} rows" if run else ""
    raise Question(
        f"column {str(suspects[0])!r} has a few recurring labels{runs}. Do they name each row's "
        "channel?",
        *(Answer({"channel_column": [str(each)]}, "it is a long log") for each in suspects[:3]),
        Answer({"channel_column": ["none"]}, "each channel has a column of its own"),
    )


def _recurs(column: Column) -> bool:
    """Whether it holds a few labels, and not remarks or signal levels."""
    if column.is_text:
        if column.has_units or _stray(column.labels).mean() > 0.2:
            return False
    elif re.search(r"\d", column.name) or not (column.numbers >= 0).all():
        return False
    return bool(1 < column.cells.nunique() <= len(column.cells) / (3 if column.is_text else 10))


def _take_turns(key: list[Column], stamps: NDArray) -> bool:
    """Whether the names come once each at every time, or follow each other in a cycle."""
    two_numbers = len(key) == 1 and not key[0].is_text and key[0].cells.nunique() == 2
    could_be_states = two_numbers and (key[0].name or key[0].numbers.max() <= 1)
    if could_be_states and stamps.max() == len(stamps) - 1:  # as in most tables, which is quick
        return False
    named = ~_stray(labels := _labels_of(key))
    (keys, names), stamps = pd.factorize(labels[named]), stamps[named]
    if len(names) < 2:
        return False
    at_a_time = np.median(np.unique(stamps, return_counts=True)[1])
    if at_a_time == len(names) and _once_each(keys, stamps):
        return True
    moves = np.mean(np.diff(keys) != 0) > 0.7
    return bool(moves and not could_be_states) and cycle_of(keys) is not None


def _is_suspect(column: Column, stamps: NDArray, columns: int) -> bool:
    """A table's remarks seldom change, and do not tell apart the rows that share a time."""
    keys, repeat = pd.factorize(column.cells)[0], stamps.max() < 0.9 * (len(stamps) - 1)
    if repeat and _once_each(keys, stamps):
        return True
    if not column.is_text:  # a scanner stays as long on each frequency, and a channel's spells vary
        lowest, highest = column.numbers.min(), column.numbers.max()
        is_frequency = lowest > 400 and highest - lowest < 3 * lowest
        return highest > 1 and run_length(keys, steady=not is_frequency) > 0 and columns <= 3
    if columns <= 3 and run_length(keys, steady=True) and np.sum(np.diff(keys) != 0) > keys.max():
        return True
    return bool(repeat or columns <= 2 or np.mean(np.diff(keys) != 0) > 0.3)


def _once_each(keys: NDArray, stamps: NDArray) -> bool:
    return not pd.DataFrame({"key": keys, "time": stamps}).duplicated().any()


def _link_columns(sheet: Sheet) -> list[Column]:
    ends = [_named(sheet, _SOURCE), _named(sheet, _TARGET)]
    naming = [each for each in (ends if all(ends) else [_named(sheet, _LINK)]) if each]
    return naming if all(map(_could_name_links, naming)) else []


def _named(sheet: Sheet, pattern: re.Pattern) -> Column | None:
    return next((each for each in sheet.columns if each.is_named(pattern)), None)


def _could_name_links(column: Column) -> bool:
    """A channel could be called "tx" or "sensor", but a name is no fraction and is not negative."""
    if column.is_text:
        return True
    numbers = column.numbers
    if column.is_named(_ALSO_A_CHANNELS_NAME) and set(np.unique(numbers)) == {0, 1}:
        return False
    return not ((numbers < 0) | (numbers % 1 > 0)).any()
