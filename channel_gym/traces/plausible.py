"""Listing the plausible readings of a file, and asking if they differ.

Whatever meets a doubt raises a `Question`, whose answers are the keywords of each plausible
reading. `settle` is the one step that decides whether the user is asked. The doubts about what a
file's values mean are listed here too. Those about its layout arise where that is read.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import counted, listed
from channel_gym.models.reading import SWEEP
from channel_gym.models.trace import Trace
from channel_gym.traces import words
from channel_gym.traces.sheet import MOST_LABELS, Column, Samples, Sheet, Told

_SAME = 0.0005  # availabilities are printed to three decimals
# One logger's -999 is a lost sample, and another's is no signal.
_NO_VALUE = (-999, -999.9, -999.99, -9_999, -9_999.9, -99_999, -32_768)
_CODES = (99, 127, 128, 255, 999, 999.9, 9_999, 99_999, 32_767, 65_535, 2**31 - 1, 2**32 - 1)


def settle(attempt: Callable[[Told], Trace], told: Told) -> Trace:
    """Read the file in every plausible way. The question stands unless they all agree."""
    try:
        return attempt(told)
    except Question as doubt:
        if len(doubt.answers) < 2 or doubt.has_more:
            raise
        readings = (settle(attempt, told._replace(**each.keywords)) for each in doubt.answers)
        try:
            first = next(readings)
            agreed = all(_agree(first, each) for each in readings)
        except ValueError:
            agreed = False
        if not agreed:
            raise
        note = f"Every answer to this gives the same availabilities: {doubt.reason}"
        first.reading = replace(first.reading, notes=(*first.reading.notes, note))
        return first


def _agree(one: Trace, other: Trace) -> bool:
    """A channel that is good half of the time is as available upside down, so states count too."""
    if one.names != other.names:
        return False
    if len(one) == len(other) and (one.states != other.states).mean(axis=0).max() > _SAME:
        return False
    shares = [np.average(x.states, axis=0, weights=np.diff(x.edges)) for x in (one, other)]
    return bool(np.abs(shares[0] - shares[1]).max() <= _SAME)


def good_side(sheet: Sheet, samples: Samples, told: Told) -> str:
    """High values are good, unless the file names its measure and that is not known to be so."""
    if told.good_when or told.good_values or samples.layout == SWEEP:
        return told.good_when or ("below" if samples.layout == SWEEP else "above")
    head = samples.values[:1_000][~np.isnan(samples.values[:1_000])]
    binary, negative = np.isin(head, (0, 1)).all(), not np.any(head >= 0)
    names = [each.plain for each in samples.sources]
    # The columns share the measure's name. A table's only column may be named for its channel.
    measure = set.intersection(*(set(name.split()) for name in names))
    is_named = len(samples.names) > 1 and not all(map(words.NEUTRAL.fullmatch, measure))
    if not is_named:  # a title or a column such as "metric" may say what was measured
        constants = [x.labels.iloc[0] for x in samples.others if x.cells.nunique() == 1]
        context = re.sub(r"\d ms", "", words.plain(" ".join([sheet.title, *constants])))
        names = [f"{name} {context}" for name in names]
    also = words.TAKEN if binary else words.DELAY  # a "ping" of 1 got its reply
    low = [bool(words.BUSY.search(x) or also.search(x)) and not words.FREE.search(x) for x in names]
    high = any(words.FREE.search(name) or words.STRENGTH.search(name) for name in names)
    below, above = Answer({"good_when": "below"}, "low"), Answer({"good_when": "above"}, "high")
    reason = f"are low or high values of {str(samples.sources[int(np.argmax(low))])!r} good?"
    if np.mean(low) >= 0.5:
        raise Question(reason, below, above)
    if is_named and not (high or binary or negative):
        raise Question(reason, above, below)
    if negative or not (high or binary):
        other = "powers of noise or of other users" if negative else "delays or loads"
        sheet.notes.append(f"If these are {other}, give --good-when below.")
    return "above"


class _Mark(NamedTuple):
    """A sign that a sample is lost, although its cell holds a number."""

    text: str  # as in `lost_values`
    said: str
    is_sure: bool


def lost_values(sheet: Sheet, samples: Samples, told: Told, side: str) -> list[str]:
    """What marks a probe that failed: a number in place of a measurement, or a status beside it."""
    if told.lost_values is not None or told.good_values:
        return [each for each in told.lost_values or () if each != "none"]
    marks = list(_statuses(samples, side, told.threshold))
    rest = samples.without([each.text for each in marks])
    marks += _markers(rest, side, told, sheet.notes)
    texts, sure = [x.text for x in marks], [x.text for x in marks if x.is_sure]
    if not marks or (told.missing and sure == texts):
        return texts
    lost = {} if sure == texts else {"lost_values": texts}
    answers = [Answer(lost, "yes")]
    if told.missing is None:
        answers = [
            Answer(lost | {"missing": "bad"}, "yes, and the channel was down"),
            Answer(lost | {"missing": "hold"}, "yes, and its last value stands"),
        ]
    kept = sure if lost and sure else ["none"]
    raise Question(
        f"it has {listed([each.said for each in marks], 6)}. Does that mark a lost sample, such "
        "as a probe with no reply?",
        *answers,
        Answer({"lost_values": kept}, "no, the values there were measured"),
    )


def _statuses(samples: Samples, side: str, threshold: float | None) -> Iterator[_Mark]:
    """The labels in other columns that report a failure, beside values that would count as good."""
    cut = 1 if threshold is None else threshold
    for column in samples.others if not any(x.is_status for x in samples.sources) else ():
        is_named, is_worded = column.is_status, np.isnan(column.numbers).all()
        if not (is_named or (is_worded and 1 < column.labels.nunique() <= MOST_LABELS)):
            continue
        rows, values = samples.beside(column)
        labels = column.labels.to_numpy()[rows]
        found = pd.Series(values).groupby(labels).agg(["min", "max", "count"]).dropna()
        fine = {x for x in found.index if _is_fine(x, column)}
        # In any language, a failure shows by one odd number that stands in for its measurements.
        varied = found[found["min"] < found["max"]]
        is_odd = (found["max"] < varied["min"].min()) | (found["min"] > varied["max"].max())
        fillers = set(found.index[is_odd & (found["count"] > 2)])
        failed = fillers | {x for x in found.index if words.FAILURE.search(words.plain(x))}
        failed |= {x for x in found.index if x.lower() in words.BAD_WORDS}
        is_count = column.is_numeric and 1 < column.numbers.max() < 200
        # With no word that is known, "gps_status" or "state" more likely reports on something else.
        is_own = words.STATUS.fullmatch(column.plain) and column.plain != "state"
        if is_named and (fine or is_own) and not (fillers or is_count):
            commonest = found["count"].drop(list(failed)).nlargest(1).index
            failed |= set(found.index) - (fine or set(commonest))
        counts_as_good = found["min"] < cut if side == "below" else found["max"] >= cut
        for label in sorted(x for x in failed - fine if x and counts_as_good[x]):
            said = f"{counted(found['count'][label], 'sample')} with {label!r} in {str(column)!r}"
            is_sure = label in fillers and (label.lower() in words.FAILURES or samples.are_delays)
            yield _Mark(f"{column}={label}", said, is_sure)


def _is_fine(label: str, column: Column) -> bool:
    """Whether a status reports success. Under a name such as "lost" or "exit code", 0 does."""
    if words.FAILURE.search(column.plain):
        return label.lower() in {*words.BLANKS, "0", "false", "no", "ok"}
    if label.isdigit():
        is_code = {"code", "rc"} & set(column.plain.split()) and 200 not in column.numbers
        return 200 <= int(label) < 400 or (label == "0" if is_code else label == "1")
    return label.lower() in {*words.GOOD_WORDS, "true", "y"}


def _markers(samples: Samples, side: str, told: Told, notes: list[str]) -> Iterator[_Mark]:
    """The numbers that stand apart from the measurements, from the outermost in."""
    while True:
        values, marker = samples.values, _usual_marker(samples, side)
        channels, is_sure = [""], marker is not None
        if marker is None:
            marker = (np.fmin if side == "below" else np.fmax).reduce(values, axis=None)
            if not (channels := _where_apart(marker, samples, side, told.threshold)):
                return
        number = np.format_float_positional(marker, trim="-")
        for name in channels:
            count = np.sum((values[:, samples.names.index(name)] if name else values) == marker)
            said = f"{counted(int(count), 'value')} of {number}" + f" in {name!r}" * bool(name)
            # Unless it would pass for a quick reply, a negative one may mean "no signal".
            is_low = is_sure and marker < 0 and not np.any(values < marker)
            if is_low and not (told.missing or (side == "below" and _none_in(values, marker, 0))):
                notes.append(
                    f"It has {said}, taken as measured. If they were lost, give --missing."
                )
                return
            yield _Mark(f"{name}={number}".removeprefix("="), said, is_sure)
        samples = samples.without([number])


def _usual_marker(samples: Samples, side: str) -> float | None:
    """A number that many loggers write for no value, where it cannot be a measurement."""
    values = samples.values
    lowest, highest = np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)
    if lowest in _NO_VALUE or (lowest == -1 and highest > 1 and _none_in(values, -1, 0)):
        return lowest
    if lowest == 0 and highest > 1 and side == "below" and samples.are_delays:
        return lowest if _none_in(values, 0, 1) else None
    # No receiver hears 0 or 127 dBm among levels that are otherwise far below.
    if samples.sources and highest in (-1, 0, 127, 255) and lowest < -30:
        return highest if _none_in(values, -15, highest - 1e-9) else None
    return None


def _none_in(values: NDArray, above: float, up_to: float) -> bool:
    return not np.any((values > above) & (values <= up_to))


def _where_apart(best: float, samples: Samples, side: str, threshold: float | None) -> list[str]:
    """The channels in which the best of all values looks like a code. One empty name means all."""
    values, is_delay = samples.values, samples.are_delays
    if threshold is None or not samples.sources or (best < threshold) != (side == "below"):
        return []
    if side == "below" and best < 0 < threshold and best.is_integer():
        return [""] * (len(np.unique(values[values < 0])) <= 3)
    if 0 < threshold < best <= 255 and _none_in(values, threshold, best - 1e-9):
        return []  # nothing else is good, so it is the top of the scale
    may_be_zero = side == "below" and any(words.BUSY.search(x.plain) for x in samples.sources)
    among_levels = side == "above" and 0 < best < np.inf and _none_in(values, -15, best - 1e-9)
    is_code = among_levels or abs(best) in _CODES or best == -200
    if not is_code and (best != 0 or may_be_zero):
        return []

    def is_apart(cells: NDArray) -> bool:
        distances, counts = np.unique(np.abs(cells[np.isfinite(cells)] - best), return_counts=True)
        if len(distances) < 4 and cells.size < values.size:  # too few to show their spacing
            return is_apart(values.ravel())
        if len(distances) < 4:
            return bool(is_delay and best == 0 and distances[-1] not in (0, 1))
        gap, spacings = distances[1], np.diff(distances[1:7])
        if best:
            return bool(gap > (distances[-1] - gap) / 4 and gap > 3 * np.median(spacings))
        if is_delay:
            return bool(gap > 1.5 * spacings.min() or counts[0] > 3 * counts[1:4].max())
        return bool(gap > 3 * np.median(spacings) and counts[0] > 1)

    having = np.flatnonzero((values == best).any(axis=0))
    apart = [samples.names[k] for k in having if is_apart(values[:, k])]
    return [""] if len(apart) == len(having) else apart
