"""Placing a log's rows in time.

Rows that were logged one after another are gathered into rounds, with each channel or hop once.
Pauses, shared timestamps and skipped rows are mended, and every repair leaves a note.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import isotonic_regression

from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import counted
from channel_gym._utils.units import duration, parse_duration
from channel_gym.traces.sheet import Clock, Samples, Told, require_cells

_MOSTLY = 0.8
_COARSE = 5  # a clock's ticks in a row, up to which its rounding could pass for lost samples
_PAUSE, _PAUSE_IF_UNEVEN = 10, 20  # times the median gap, and times the 95th percentile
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
    found = Rounds(rows, clock._replace(times=times[starts]))
    if (rows[1:-1] >= 0).all():
        return found
    # Rounded times put some rows into the next round, which only looks as if samples were lost.
    own = _own_rows(keys, order)
    paced = _by_count(own, clock) or _by_pace(own, clock)
    return paced if paced and max(len(paced.rows), *map(len, own)) < len(rows) else found


def _own_rows(keys: NDArray, order: NDArray) -> list[NDArray]:
    return np.split(order[np.argsort(keys[order], kind="stable")], np.bincount(keys).cumsum()[:-1])


def _by_count(own: list[NDArray], clock: Clock) -> Rounds | None:
    """If no channel lost a sample, a round is the next of each channel's `own` rows."""
    if (count := min(map(len, own))) < max(3, max(map(len, own)) - 1):
        return None
    table = np.column_stack([rows[:count] for rows in own])
    gaps = np.diff(clock.times[table], axis=0)
    pauses = gaps.min(axis=1) > 3 * max(np.median(gaps), gaps.mean())
    # Rounding shortens a gap as much as it lengthens another. A lost sample only lengthens one.
    pace = gaps[~pauses].mean()
    if gaps[~pauses].max() >= (2.5 * pace - gaps.min() if gaps.all() else 3.5 * pace):
        return None
    starts = np.append(0, np.where(pauses, gaps.mean(axis=1), pace).cumsum())
    return Rounds(table, clock._replace(times=starts))


def _by_pace(own: list[NDArray], clock: Clock) -> Rounds | None:
    """With lost samples too, each channel's rows are placed by its own times."""
    gaps = np.concatenate([np.diff(clock.times[rows]) for rows in own])
    if not gaps.size or not gaps.min() < (pace := _commonest(gaps)) <= _COARSE * _tick(clock):
        return None
    places = [_places((clock.times[rows] - clock.times.min()) / pace) for rows in own]
    if not all(map(len, places)):
        return None
    used = np.unique(np.concatenate(places))
    table = np.full((len(used), len(own)), -1)
    for key, rows in enumerate(own):
        table[np.searchsorted(used, places[key]), key] = rows
    return Rounds(table, clock._replace(times=used * pace))


def _places(paces: NDArray) -> NDArray:
    """A whole number for each of these rounded times, or none if they keep no steady pace.

    Their lag behind a plain count rises for good at a lost sample, and otherwise only wavers.
    """
    count = np.arange(len(paces))
    lags = isotonic_regression(paces - count).x
    phase = np.angle(np.exp(2j * np.pi * lags).sum()) / (2 * np.pi)
    is_steady = np.abs(count + lags - paces).max() <= 2
    return count + np.round(lags - phase).astype(int) if is_steady else count[:0]


def _commonest(gaps: NDArray) -> float:
    return float(pd.Series(gaps).mode().min())


def run_length(keys: NDArray, steady: bool = False) -> int:
    """How many rows in a row usually share a key, or 0 if the keys do not come in such runs."""
    runs = np.diff(np.flatnonzero(np.r_[True, np.diff(keys) != 0, True]))
    usual = int(np.median(runs))
    if len(runs) < 2 or np.quantile(runs, 0.2) < 2 or usual + keys.max() < 4:  # not as in ABBA
        return 0
    return 0 if steady and np.mean(np.abs(runs[:-1] - usual) <= 0.2 * usual) < _MOSTLY else usual


def by_own_samples(
    keys: NDArray, clock: Clock | None, kept: dict[int, str], told: Told, notes: list[str]
) -> Rounds | None:
    """A scanner that stays on each channel for a run of rows has no rounds, and lost no samples."""
    order = _by_time(keys, clock)
    run, is_steady = run_length(keys[order]), run_length(keys[order], steady=True) > 0
    if not run or (told.missing in ("bad", "good") and not is_steady):
        return None
    own = {key: rows for key, rows in enumerate(_own_rows(keys, order)) if key in kept}
    fewest, most = min(map(len, own.values())), max(map(len, own.values()))
    about = "" if is_steady else "about "
    runs = f"channels were measured one at a time, in runs of {about}{run:,} rows"
    if fewest < 0.98 * most:
        answers = [Answer({"channels": [name]}, "read it alone") for name in kept.values()][:4]
        answers += [Answer({"missing": "bad"}, "one with no rows was down")] * (not is_steady)
        raise Question(
            f"its {runs}, and have from {fewest:,} to {most:,} samples, which make no table. "
            "Which one should be read?",
            *answers,
            has_more=True,
        )
    notes.append(
        f"Its {runs}. Each has its own first {fewest:,} samples, joined end to end. So a row is "
        "not one moment, and spells longer than a run are not measured."
    )
    table = np.full((fewest, keys.max() + 1), -1)
    table[:, list(own)] = np.column_stack([rows[:fewest] for rows in own.values()])
    if clock is None:
        return Rounds(table, None)
    gaps = np.diff(clock.times[order])[np.diff(keys[order]) == 0]
    pace = np.median(gaps) if gaps.all() else gaps.mean()
    return Rounds(table, clock._replace(times=pace * np.arange(fewest)) if pace else None)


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
    if times is not None and not np.array_equal(keys[count:], keys[:-count]):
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


def measured_times(clock: Clock, states: NDArray, notes: list[str]) -> NDArray:
    """Times that rise at every row, and count only while the logger ran."""
    gaps, tick = np.diff(clock.times), _tick(clock)
    if gaps.min() == 0 < np.median(gaps) == tick and _wander(clock) <= 2.5 * tick:
        notes.append("Its times are rounded, so its rows are taken as evenly spaced.")
        return np.linspace(clock.times[0], clock.times[-1], len(clock.times))
    times = _spread(clock.times, notes)
    gaps = np.diff(times)
    low, usual, high, long = np.quantile(gaps, [0.25, 0.5, 0.75, 0.95])
    pauses = gaps > (_PAUSE * usual if high <= 2 * low else _PAUSE_IF_UNEVEN * long)
    if np.mean(np.abs(gaps / usual - 1) < 0.1) > 0.8:  # only a steady logger shows a lost row
        lost = int(np.maximum(np.round(gaps[~pauses] / usual - 0.25) - 1, 0).sum())
        if lost:
            notes.append(f"Its times skip {counted(lost, 'row')}, for which the last values hold.")
    elif pauses.any() and np.mean(np.count_nonzero(np.diff(states, axis=0), axis=1) == 1) > 0.95:
        notes.append("Each row is a change of state, so the long gaps count as measured time.")
        return times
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


def _tick(clock: Clock) -> float:
    """A second or a minute if the clock shows only whole ones, and otherwise 0."""
    gaps = np.diff(clock.times)
    if clock.seconds not in (1, None) or not clock.unit or np.any(gaps % 1):
        return 0.0
    return 1.0 if np.any(gaps % 60) else 60.0


def _wander(clock: Clock) -> float:
    """The range of its errors about an even pace."""
    times, rows = clock.times - clock.times[0], np.linspace(-1, 1, len(clock.times))
    return float(np.ptp(times - rows * (rows @ times) / (rows @ rows)))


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
    samples: Samples, clock: Clock, failed: bool, told: Told, notes: list[str]
) -> tuple[NDArray, Clock]:
    """Put back, as lost, the rows in which a steady logger had nothing to write.

    A logger that does write its failures, as where some probe `failed`, has a long silence only
    when it is off.
    """
    values, sources, missing = samples.values, samples.sources, told.missing
    is_off = failed or any(each.is_text or np.isnan(each.numbers).any() for each in sources)
    if is_off and len(sources) > 1:  # such a table would have had a row of empty cells
        return values, clock
    may_ask = missing is None and not is_off and samples.are_delays
    if not (may_ask or missing in ("bad", "good")) or not np.diff(clock.times).all():
        return values, clock
    clock = _unrounded(clock, told, notes)
    gaps = np.diff(clock.times)
    ticks = gaps / np.quantile(gaps, 0.25, method="lower")
    if np.mean(np.abs(ticks - ticks.round())[ticks <= _PAUSE] < 0.1) < _MOSTLY:
        if missing and not is_off:
            notes.append("Its times are too uneven to show a skipped row, so none counts as lost.")
        return values, clock
    silences = 0 if is_off else int(np.sum(ticks > _PAUSE))
    steps = np.where(is_off & (ticks > _PAUSE), 1, ticks.round().clip(1))
    skipped = int(steps.sum()) - len(steps)
    often = silences > _MOST_SILENCES or skipped - steps[steps > _PAUSE].sum() > len(steps) / 10
    if not skipped or (missing is None and not often):
        return values, clock
    if missing is None:
        raise Question(
            f"its times skip {counted(skipped, 'row')}. Was there no reply, or no probe?",
            Answer({"missing": "bad"}, "only replies were logged"),
            Answer({"missing": "hold"}, "the logger was not running"),
        )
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


def _unrounded(clock: Clock, told: Told, notes: list[str]) -> Clock:
    """Rows that are 1.2 s apart skip every sixth second, if the clock shows only whole ones."""
    gaps, tick = np.diff(clock.times), _tick(clock)
    doubles = np.mean(gaps == 2 * tick)
    if not (tick and clock.seconds) or (told.missing is None and doubles < 0.1):
        return clock
    if (pace := _commonest(gaps)) > _COARSE * tick:
        return clock
    pace = gaps[np.abs(gaps - pace) <= tick].mean()
    if pace < 1.9 * tick:  # then a gap of two ticks could as well be a lost row
        pace, is_even = gaps[gaps <= 2 * tick].mean(), _wander(clock) <= 1.5 * tick
        # Chance losses fall unevenly, and come two in a row about this often.
        pairs = np.mean(gaps > tick) ** 2 * len(gaps)
        never_pair = np.sum(gaps > 2 * tick) < pairs - 2 * np.sqrt(pairs)
        if doubles * len(gaps) < 4:
            return clock
        if told.row_time is not None:
            if parse_duration("the row time", told.row_time) < (tick + pace) / 2:
                return clock
        elif not (is_even or never_pair):
            return clock
        elif told.missing or not is_even:
            raise Question(
                f"its times skip {tick:g} s after {doubles:.0%} of its rows. Is that rounding?",
                Answer({"row_time": f"{pace:.3g}s"}, "yes, its rows are that far apart"),
                Answer({"row_time": f"{tick:g}s"}, "no, a row is lost each time"),
            )
        notes.append(f"Its times are taken as rounded, with rows {pace:.3g} s apart.")
    steps = np.where(gaps < pace + 1.2 * tick, 1, np.round(gaps / pace))
    return clock._replace(times=clock.times[0] + pace * np.append(0, steps.cumsum()))


def spread_over(places: NDArray, values: NDArray) -> NDArray:
    """Rows at these places, with lost ones between them."""
    spread = np.full((places[-1] + 1, values.shape[1]), np.nan)
    spread[places] = values
    return spread
