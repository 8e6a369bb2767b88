"""Power sweeps, as rtl_power, hackrf_sweep and soapy_power write them.

A line is one hop: date, time, lowest frequency, highest frequency, bin width, samples, and the
power of each bin in dB. docs/guides/files.md says how the three differ.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils.units import megahertz
from channel_gym.models.reading import SWEEP
from channel_gym.traces.clocks import read_clock
from channel_gym.traces.dates import looks_like_dates
from channel_gym.traces.rows import gather, whole
from channel_gym.traces.sheet import Column, Samples, Sheet, Told, choose, require_rows
from channel_gym.traces.states import held, values_of

_HEAD = 4  # the columns between the time and the powers
_MOST_SPARE_BINS = 3  # rtl_power repeats its last bin, and rounds outwards when it crops


class Bins(NamedTuple):
    hops: NDArray
    places: NDArray  # among the columns of powers
    lows: NDArray
    widths: NDArray

    def only(self, kept: NDArray) -> "Bins":
        return Bins(*(each[kept] for each in self))


def clock_columns(sheet: Sheet) -> int | None:
    """How many columns of times a power sweep begins with, or None if this is no sweep."""
    for count in (2, 1, 0):
        stamps, rest = sheet.columns[:count], sheet.columns[count:]
        if len(rest) <= _HEAD:
            continue
        low, high, step = (each.numbers for each in rest[:3])
        with np.errstate(divide="ignore", invalid="ignore"):
            bins = (high - low) / step
        fits = (low >= 0) & (step > 0) & (high > 1_000) & (bins > 0.49)
        if np.mean(fits) <= 0.5:  # most lines decide, so a damaged one is refused and not misread
            continue
        one_width = len(np.unique(step[fits])) <= max(2, len(step) // 100)
        signs = [
            count > 0 and all(looks_like_dates(each.cells) for each in stamps),
            0.3 < (len(rest) - _HEAD) / np.median(bins[fits]) < 3,
            1e5 < np.median(high[fits]) < 1e12,
        ]
        if one_width and signs.count(True) >= 2:
            return count
    return None


def read(sheet: Sheet, count: int, told: Told) -> Samples:
    """`count` is from `clock_columns`."""
    if told.value is not None or told.good_values:
        raise ValueError("it is a power sweep, so leave out --value and --good-values")
    clocks = sheet.columns[:count]
    if told.time_column is not None:
        clocks = [sheet.find(x, "--time-column") for x in told.time_column if x != "none"]
    low, high, step = (_complete(each) for each in sheet.columns[count : count + 3])
    powers = values_of(sheet.columns[count + _HEAD :], told, sheet.notes)
    by_hop = pd.DataFrame({"low": low, "high": high, "step": step}).groupby(["low", "high", "step"])
    hops, keys = by_hop.size().index, by_hop.ngroup().to_numpy()
    found = gather(keys, read_clock(clocks, keys, sheet.notes))
    ends_early = np.isnan(powers[-1][-1]) and np.isnan(powers[-1]).mean() < 0.1
    found = whole(found, bool(ends_early), "sweep", sheet.notes)
    require_rows(len(found.rows), "sweep")

    rows = np.ascontiguousarray(found.rows.T)  # [hop, sweep]
    filled = np.column_stack([_filled(column, rows) for column in powers])
    parts = [_bins_of(k, filled[k], *hop) for k, hop in enumerate(hops)]
    bins = _without_overlaps(Bins(*map(np.concatenate, zip(*parts, strict=True))))
    measured = filled[bins.hops, bins.places]
    if not measured.all():
        sheet.notes.append(f"Bins without a value are left out: {np.sum(~measured):,}.")
        bins = bins.only(measured)
    names = [f"{megahertz(each)}MHz" for each in bins.lows]
    values = _gathered(powers, rows, bins)
    if told.channel_width is not None:
        values, names = _pooled(values, bins, told.channel_width, sheet.notes)
    kept = choose(names, told.channels)
    values = values if told.channels is None else values[:, kept]
    return Samples(SWEEP, values, [names[k] for k in kept], found.clock)


def _complete(column: Column) -> NDArray:
    if (lost := np.isnan(column.numbers)).any():
        raise ValueError(f"{column.cell(int(lost.argmax()))}, where a sweep needs a frequency")
    return column.numbers


def _filled(column: NDArray, rows: NDArray) -> NDArray:
    """Which hops have a value in this column, in any sweep."""
    found = rows >= 0
    if (lost := np.isnan(column)).any():
        found &= ~lost[rows]
    return np.asarray(found.any(axis=1))


def _bins_of(hop: int, filled: NDArray, low: float, high: float, step: float) -> Bins:
    count = np.flatnonzero(filled)[-1] + 1 if filled.any() else 0
    expected = max(1, round((high - low) / step))
    if 0 < count - expected <= _MOST_SPARE_BINS:
        count = expected
    # The printed width is rounded, which would add up along the hop.
    if count and abs((high - low) / count - step) <= (1 if step.is_integer() else 0.01):
        step = (high - low) / count
    places = np.arange(count)
    return Bins(np.full(count, hop), places, low + step * places, np.full(count, step))


def _without_overlaps(bins: Bins) -> Bins:
    """Where hops overlap, the lower one's bins stand."""
    reached = np.maximum.accumulate(np.append(-np.inf, bins.lows + bins.widths / 2))[:-1]
    return bins.only(bins.lows > reached)


def _gathered(powers: list[NDArray], rows: NDArray, bins: Bins) -> NDArray:
    """The power in each sweep and bin. It is filled a column at a time, which suits the caches."""
    table = np.empty((len(bins.lows), rows.shape[1]))
    for place, here in pd.Series(bins.places).groupby(bins.places).indices.items():
        sources = rows[bins.hops[here]]
        table[here] = np.where(sources >= 0, powers[place][sources], np.nan)
    return table.T


def _pooled(power: NDArray, bins: Bins, width: float, notes: list[str]) -> tuple[NDArray, list]:
    if width < 0.999 * bins.widths.max():
        raise ValueError(
            f"the channel width must be at least that of a bin, {bins.widths.max():g} Hz, not "
            f"{width:g} Hz"
        )
    places = (bins.lows + bins.widths / 2 - bins.lows[0]) // width
    _, firsts, counts = np.unique(places, return_index=True, return_counts=True)
    notes.append("A channel's power is the mean of its bins', taken in watts.")
    if (lost := np.isnan(power)).any():
        notes.append(f"In it, a lost bin keeps its last power: {100 * lost.mean():.3g}% are lost.")
        power = held(power)
    watts = np.add.reduceat(np.exp(power * (np.log(10) / 10)), firsts, axis=1) / counts
    watts[np.logical_and.reduceat(lost, firsts, axis=1)] = np.nan
    lows = bins.lows[0] + width * places[firsts]
    highs = np.minimum(lows + width, bins.lows[-1] + bins.widths[-1])
    names = [f"{megahertz(a)}-{megahertz(b)}MHz" for a, b in zip(lows, highs, strict=True)]
    with np.errstate(divide="ignore"):
        return (10 * np.log10(watts)).round(9), names
