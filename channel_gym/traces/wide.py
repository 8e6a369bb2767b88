"""A table with a column for each channel: telling the channels from the other columns."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import listed
from channel_gym.traces.clocks import read_clock
from channel_gym.traces.delimited import LAYOUTS
from channel_gym.traces.rows import spread_over
from channel_gym.traces.sheet import Column, Samples, Sheet, Told, choose
from channel_gym.traces.states import values_of
from channel_gym.traces.words import BLANKS, FAILURE, GOOD_WORDS

_SPARSE = 0.25  # of the fullest column's samples
_MEASURE = re.compile(r"(?<![a-z])(rtt|ms|rssi|dbm|delay|latency|ping|pdr)(?![a-z])", re.I)
_CHANNEL_NAME = re.compile(r"(ch(an(nel)?)?|bin)?[ _]?[\d.]+ ?([kmg]?hz)?", re.IGNORECASE)


def read(sheet: Sheet, clocks: list[Column], value: Column | None, told: Told) -> Samples:
    found = [value] if value else _channels_among(sheet.columns, told, sheet.notes)
    names = [each.name or str(k) for k, each in enumerate(found)]
    [(commonest, count)] = Counter(names).most_common(1)
    if count > 1:
        raise ValueError(f"two channels are both named {commonest!r}")
    kept = {names[k]: found[k] for k in choose(names, told.channels)}
    values = np.column_stack(values_of(list(kept.values()), told, sheet.notes))
    if told.channels is None and not told.good_values:
        _require_one_scale(kept, told.threshold)
    rows = np.arange(len(values))
    if (clock := read_clock(clocks, None, sheet.notes)) and (np.diff(clock.times) < 0).any():
        rows = np.argsort(clock.times, kind="stable")
        values, clock = values[rows], clock._replace(times=clock.times[rows])
    if clock is None and sheet.places is not None:  # only a time could show that they are padding
        values = spread_over(sheet.places, values)
        rows = np.searchsorted(sheet.places, np.arange(len(values)))
    sources = list(kept.values())
    others = sorted(set(sheet.columns) - set(sources), key=lambda each: each.position)
    places = np.broadcast_to(rows[:, None], values.shape)
    return Samples("a table of channels", values, list(kept), clock, sources, others, places)


def _channels_among(columns: list[Column], told: Told, notes: list[str]) -> list[Column]:
    counts = {each: int(np.sum(~np.isnan(each.numbers))) for each in columns}
    numeric = [each for each in columns if each.could_be_values]
    found = set(numeric)
    if told.good_values or not numeric:  # a channel that is never good has the others' bad words
        good = {each.lower() for each in told.good_values or GOOD_WORDS}
        worded = [x for x in columns if x.says(good).any()] or [x for x in columns if x.is_text]
        words = {word.lower() for each in worded for word in each.labels.unique()} - BLANKS
        found = {each for each in columns if each.says(words).any()}
    elif told.missing in ("bad", "good"):
        named = [x for x in columns if x.name and not FAILURE.search(x.plain)]
        found |= {x for x in named if not (x.is_text or x.is_metadata)}
    else:  # a sparse column that is like the others is a channel with gaps
        fullest = max(numeric, key=counts.__getitem__)
        sparse = [each for each in numeric if counts[each] < _SPARSE * counts[fullest]]
        found -= {
            x for x in sparse if x.cells.nunique() < 2 or not _alike(_span(x), _span(fullest))
        }
    found |= {each for each in columns if each.name in map(str, told.channels or ())}
    shared = {word for each in found for word in each.plain.split() if word.isalpha()}
    if told.channels is None:  # one like the others is refused for its units, and not passed over
        found |= {x for x in columns if x.has_units and (not found or shared & {*x.plain.split()})}
    left_out = []
    for each in (x for x in columns if x not in found):
        why = "metadata" if each.is_metadata else f"{counts[each]:,} numbers"
        left_out.append(f"{str(each)!r} ({'text' if each.is_text else why})")
    prose = sum(each.is_text for each in columns) > 3 and not told.channels
    if not found or (prose and all(each.cells.nunique() < 2 for each in found)):
        raise ValueError(f"unknown layout: no measurements, only {listed(left_out)}. {LAYOUTS}")
    if left_out:
        notes.append(f"Left out, unless named in --channels: the column {listed(left_out)}.")
    return [each for each in columns if each in found]


def _require_one_scale(columns: dict[str, Column], threshold: float | None) -> None:
    """One threshold must suit all the channels."""
    if all(each.is_named(_CHANNEL_NAME) for each in columns.values()):
        return
    spans = {name: _span(x) for name, x in columns.items() if np.isfinite(x.numbers).any()}
    scales: list[list[str]] = []
    for name, span in spans.items():
        if (home := next((x for x in scales if _alike(spans[x[0]], span)), None)) is None:
            scales.append(home := [])
        home.append(name)
    groups = [part for names in scales for part in _kin_and_strangers(names, spans) if part]
    if len(groups) < 2 or np.isin(list(spans.values()), (0, 0.5, 1)).all():
        return
    groups.sort(key=lambda g: (-sum(columns[x].straddles(threshold) for x in g), -len(g)))
    ends = [np.array([spans[name] for name in group]) for group in groups[:5]]
    answers = [
        Answer({"channels": group}, f"mostly from {each.min():.4g} to {each.max():.4g}")
        for group, each in zip(groups, ends, strict=False)
    ]
    answers += [Answer({"channels": list(columns)}, "all of them")] * (len(columns) <= 12)
    raise Question(
        "its columns lie on different scales, or differ in kind. Which are channels?", *answers
    )


def _kin_and_strangers(names: list[str], spans: dict[str, NDArray]) -> list[list[str]]:
    """Beside "rssi_1" and "rssi_2", a column must lie as they do. Otherwise it must vary."""
    if 1 < len(kin := [x for x in names if _MEASURE.search(x)]) < len(names):
        return [kin, [x for x in names if x not in kin]]
    stems = {x: re.sub(r"[\d.]+|(?<=\D_)[a-z]$|^[a-z](?=_\D)", "#", x.lower()) for x in names}
    [(stem, count)] = Counter(stems.values()).most_common(1)
    if count > 1:
        ends = np.array([spans[name] for name in names if stems[name] == stem])
        strangers = {name for name in names if not ends.min() <= spans[name][1] <= ends.max()}
    else:  # a constant is a setting, such as a packet's size, unless it is 0, 1 or 100%
        strangers = {x for x in names if len(x) > 3 and 1 < spans[x][0] == spans[x][2] != 100}
    return [[x for x in names if x not in strangers], [x for x in names if x in strangers]]


def _span(column: Column) -> NDArray:
    """The low end, the middle and the high end of its values."""
    finite = column.numbers[np.isfinite(column.numbers)]
    sample = finite[:: 1 + len(finite) // 5_000] if len(finite) else [0]
    return np.asarray(np.quantile(sample, [0.02, 0.5, 0.98]))


def _alike(one: NDArray, other: NDArray) -> bool:
    """Negative values are decibels. Others may differ tenfold, and a dead channel is all 0."""
    lower, higher = sorted([one, other], key=lambda span: span[2])
    if lower[2] < 0:
        return bool(higher[2] < 0 or higher[0] <= lower[2])
    percents = 1 < lower[2] <= higher[2] <= 100
    close = higher[2] <= max(1, 10 * lower[2]) or higher[1] <= 2 * lower[1]
    return bool(lower[2] == 0 or percents or close)
