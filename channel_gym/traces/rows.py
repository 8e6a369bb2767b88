"""Placing a log's rows in time.

Rows that were logged one after another are gathered into rounds, with each channel or hop once.
Pauses, shared timestamps and skipped rows are mended, and every repair leaves a note.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import counted
from channel_gym._utils.units import duration
from channel_gym.traces.sheet import Clock, Column, require_cells

_MOSTLY = 0.8
_PAUSE, _PAUSE_IF_UNEVEN = 10, 20  # times the median gap, and times the 95th percentile
DELAY = re.compile("delay|latency|rtt|(?<![a-z])ping", re.IGNORECASE)
_MOST_SILENCES = 3  # in a log of delays, before they look like outages and not like pauses


class Rounds(NamedTuple):
    rows: NDArray  # [round, key]: the sheet's row, or -1 where there is none
    clock: Clock | None  # when each round began


def gather(keys: NDArray, clock: Clock | None) -> Rounds:
    """`keys` numbers each row's channel or hop from 0."""
    order = _by_time(keys, clock)
    times = None if clock is None else clock.times[order]
    starts = _starts(keys[order], times)
    rounds = np.cumsum(starts) - 1
    require_cells(int(rounds[-1]) + 1, int(keys.max()) + 1)
    rows = np.full((rounds[-1] + 1, keys.max() + 1), -1)
    rows[rounds, keys[order]] = order
    if clock is None or times is None:
        return Rounds(rows, None)
    return Rounds(rows, clock._replace(times=times[starts]))


def whole(rounds: Rounds, cut_off: bool, noun: str, notes: list[str]) -> Rounds:
    """Without a last round that logging broke off."""
    if len(rounds.rows) == 1 or not (cut_off or (rounds.rows[-1] < 0)[rounds.rows[-2] >= 0].any()):
        return rounds
    notes.append(f"The last {noun} is incomplete, and is left out.")
    clock = rounds.clock and rounds.clock._replace(times=rounds.clock.times[:-1])
    return Rounds(rounds.rows[:-1], clock)


def cycle_of(keys: NDArray) -> list[int] | None:
    """The order in which the keys mostly follow each other, if they do, from the first."""
    count = int(keys.max()) + 1
    pairs = pd.Series(keys[:-1].astype(np.int64) * count + keys[1:]).value_counts(ascending=True)
    follows = dict(divmod(int(pair), count) for pair in pairs.index)  # the commonest comes last
    cycle = [int(keys[0])]
    while len(cycle) < count and cycle[-1] in follows:
        cycle.append(follows[cycle[-1]])
    if len(set(cycle)) < count:
        return None
    expected = np.array([follows.get(key, -1) for key in range(count)])[keys[:-1]]
    return cycle if np.sum(expected == keys[1:]) >= _MOSTLY * len(expected) else None


def _by_time(keys: NDArray, clock: Clock | None) -> NDArray:
    """A log may hold all of one channel, then all of the next."""
    rows = pd.DataFrame({"key": keys, "time": 0 if clock is None else clock.times})
    in_blocks = np.count_nonzero(np.diff(keys)) == keys.max()
    if not in_blocks and rows["time"].is_monotonic_increasing:
        return np.arange(len(keys))
    return np.lexsort([rows.groupby(["time", "key"]).cumcount(), rows["time"]])


def _starts(keys: NDArray, times: NDArray | None) -> NDArray:
    """Which rows begin a round. Each way is less upset by a lost row than the next."""
    count, shared = int(keys.max()) + 1, None
    if times is not None:
        stamped = np.append(True, np.diff(times) > 0)
        stamps = np.cumsum(stamped) - 1
        pairs = np.sort(stamps * count + keys)
        if np.diff(pairs).all() and np.median(np.bincount(stamps)) > _MOSTLY * count:
            return stamped
        if np.diff(pairs).all() and stamped.mean() < 0.99:  # lost rows may have thinned them out
            shared = stamped if np.isin(pairs + count, pairs).mean() > 0.3 else None
    if (cycle := cycle_of(keys)) is not None:
        places = np.argsort(cycle)[keys]
        places = (places - _place_after_the_rest(places, times)) % count
        return np.append(True, np.diff(places) <= 0)
    if shared is not None:
        return shared
    starts, seen = np.zeros(len(keys), bool), set(keys[:1].tolist())
    for row, key in enumerate(keys.tolist()):
        if key in seen:
            starts[row], seen = True, set()
        seen.add(key)
    return starts


def _place_after_the_rest(places: NDArray, times: NDArray | None) -> int:
    """A log may begin in mid-round. If the logger rests between rounds, that shows their start."""
    if times is None or len(places) < 2:
        return 0
    rests = pd.Series(np.diff(times)).groupby(places[1:]).median().sort_values()
    stands_out = len(rests) > 1 and rests.iloc[-1] > 2 * rests.iloc[-2]
    return int(rests.index[-1]) if stands_out else 0


def measured_times(clock: Clock, notes: list[str]) -> NDArray:
    """Times that rise at every row, and count only while the logger ran."""
    times = _spread(clock.times, notes)
    gaps = np.diff(times)
    low, usual, high, long = np.quantile(gaps, [0.25, 0.5, 0.75, 0.95])
    pauses = gaps > (_PAUSE * usual if high <= 2 * low else _PAUSE_IF_UNEVEN * long)
    if np.mean(np.abs(gaps / usual - 1) < 0.1) > 0.8:  # only a steady logger shows a lost row
        lost = int(np.maximum(np.round(gaps[~pauses] / usual - 0.25) - 1, 0).sum())
        if lost:
            notes.append(f"Its times skip {counted(lost, 'row')}, for which the last values hold.")
    elif (longest := gaps[~pauses].max() / usual) > _PAUSE:
        notes.append(f"Its rows are uneven: values hold for up to {longest:,.0f} usual rows.")
    if not pauses.any():
        return times
    idle = np.where(pauses, gaps - usual, 0)
    length = (
        duration(idle.sum() * clock.seconds) if clock.seconds else f"{idle.sum() / usual:,.0f} rows"
    )
    notes.append(
        f"It has {counted(int(pauses.sum()), 'pause')} in logging, first after row "
        f"{pauses.argmax() + 1:,}. The {length} of pause do not count as measured time."
    )
    return times - np.append(0, np.cumsum(idle))


def _spread(times: NDArray, notes: list[str]) -> NDArray:
    """Rows that share a timestamp share the time up to the next one."""
    stamps, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    if len(stamps) == len(times):
        return times
    if len(stamps) == 1:
        raise ValueError("times must increase, but all its rows have the same one")
    notes.append(
        f"Up to {counts.max():,} rows share a timestamp, and are spread evenly up to the next."
    )
    ticks = np.diff(stamps)
    tick, usual_count = np.median(ticks), np.median(counts)
    spacings = np.append(np.minimum(ticks, tick), tick) / counts
    # Logging begins and ends inside a tick, so those two may have fewer rows and no longer ones.
    spacings[[0, -1]] = np.minimum(spacings[[0, -1]], tick / usual_count)
    starts = stamps - stamps[0]
    if counts[0] < usual_count:
        starts[0] = min(ticks[0], tick) - counts[0] * spacings[0]
    places = np.arange(len(times)) - np.repeat(firsts, counts)
    return np.repeat(starts, counts) + places * np.repeat(spacings, counts)


def with_skipped_rows(
    values: NDArray,
    clock: Clock,
    sources: Sequence[Column],
    failed: bool,
    missing: str | None,
    notes: list[str],
) -> tuple[NDArray, Clock]:
    """Put back, as lost, the rows in which a steady logger had nothing to write.

    A logger that does write its failures, as where some probe `failed`, has a long silence only
    when it is off.
    """
    if not (gaps := np.diff(clock.times)).size or not gaps.all() or missing == "hold":
        return values, clock
    ticks = gaps / np.quantile(gaps, 0.25, method="lower")
    if np.mean(np.abs(ticks - ticks.round())[ticks <= _PAUSE] < 0.1) < 0.8:
        return values, clock
    is_off = failed or any(each.is_text or np.isnan(each.numbers).any() for each in sources)
    if is_off and len(sources) > 1:  # such a table would have had a row of empty cells
        return values, clock
    silences = 0 if is_off else int(np.sum(ticks > _PAUSE))
    steps = np.where(is_off & (ticks > _PAUSE), 1, ticks.round().clip(1))
    skipped = int(steps.sum()) - len(steps)
    if missing is None:
        often = silences > _MOST_SILENCES or skipped - steps[steps > _PAUSE].sum() > len(steps) / 10
        if often and not is_off and are_delays(sources):
            raise Question(
                f"its times skip {counted(skipped, 'row')}. Was there no reply, or no probe?",
                Answer({"missing": "bad"}, "only replies were logged"),
                Answer({"missing": "hold"}, "the logger was not running"),
            )
    if missing is None or not skipped:
        return values, clock
    require_cells(len(values) + skipped, values.shape[1])
    notes.append(f"Its times skip {counted(skipped, 'row')}, taken as lost on every channel.")
    if silences:
        notes.append(
            f"That includes {counted(silences, 'long silence')}. If the logger was off then, give "
            "--missing hold."
        )
    places = np.append(0, steps.cumsum()).astype(int)
    times = np.interp(np.arange(places[-1] + 1), places, clock.times)
    return spread_over(places, values), clock._replace(times=times)


def spread_over(places: NDArray, values: NDArray) -> NDArray:
    """Rows at these places, with lost ones between them."""
    spread = np.full((places[-1] + 1, values.shape[1]), np.nan)
    spread[places] = values
    return spread


def are_delays(sources: Sequence[Column]) -> bool:
    return bool(sources) and all(DELAY.search(each.name) for each in sources)
