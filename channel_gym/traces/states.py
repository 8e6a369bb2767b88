"""From cells to good and bad states, with what a lost sample stands for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from channel_gym._utils.question import Answer, Question
from channel_gym._utils.text import counted, listed
from channel_gym.models.reading import SWEEP, classify, histogram
from channel_gym.models.trace import Trace
from channel_gym.traces import plausible
from channel_gym.traces.rows import measured_times, with_skipped_rows
from channel_gym.traces.sheet import Column, Samples, Sheet, Told, require_rows
from channel_gym.traces.words import BLANKS, FAILURES, GOOD_WORDS

MISSING = {
    "bad": "counted as bad",
    "hold": "for which the last value is held, or at the start the first",
    "good": "counted as good",
}
ANSWERS = (
    Answer({"missing": "bad"}, "the channel was down"),
    Answer({"missing": "hold"}, "it was not measured, so its last value stands"),
    Answer({"missing": "good"}, "it was free"),
)
# What may be held without asking. A gap is long if it passes both a count and a share of the rows.
_FEW, _SMALL_SHARE, _SHORT_GAP, _SHORT_GAP_SHARE = 3, 0.1, 10, 0.01
_IN_A_SWEEP = 0.75, 20, 0.1  # the last three again
_THOUSANDS = r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?"  # "1,234" would be read with a decimal comma


def values_of(columns: Sequence[Column], told: Told, notes: list[str]) -> list[NDArray]:
    """Numbers, with NaN for a lost sample. With good values, 1 is good and 0 is bad."""
    good = {each.lower() for each in told.good_values or ()}
    worded = [each for each in columns if each.is_text or good]
    if any(each.says(good).any() for each in worded):
        _check_words(columns, told.good_values or [], notes)
        return [np.where(x.says(BLANKS - good), np.nan, x.says(good)) for x in columns]
    if worded:
        words = pd.concat([x.labels[~x.says(BLANKS)] for x in worded]).value_counts().index.tolist()
        found = f"its values are {listed([repr(word[:40]) for word in words]) or 'all empty'}"
        if good or len(words) > 12 or len(worded) < len(columns):
            needed = "some must be among --good-values" if good else "cells need bare numbers"
            raise ValueError(f"{found}; {needed}")
        likely = [word for word in words if word.lower() in GOOD_WORDS]
        options = [likely] if likely else [[word] for word in words]
        unused = {x: None for x in ("threshold", "good_when") if getattr(told, x) is not None}
        answers = (Answer({"good_values": x} | unused, "all others are bad") for x in options)
        raise Question(f"{found}. Which mean that a channel is good?", *answers)
    for each in (x for x in columns if not x.is_numeric):
        commas = each.labels.str.contains(",")
        is_mixed = commas.any() and each.labels[each.labels.str.isdigit()].nunique() > 2
        if is_mixed and each.labels[commas].str.fullmatch(_THOUSANDS).all():
            fault = each.cell(int(commas.argmax()))
            raise ValueError(f"{fault}; save its numbers without a separator of thousands")
        if (below := each.labels.str.fullmatch(r"< ?\d+")).any():
            notes.append(f"The {each.cell(int(below.argmax()))}, taken as just below that.")
    for each in columns[:100]:
        if (row := _dot_for_thousands(each.numbers[:10_000])) is not None:
            raise ValueError(f"{each.cell(row)}; save its numbers without a separator of thousands")
    if told.missing is None and (odd := next((x for x in columns if x.words.any()), None)):
        reason = f"{odd.cell(int(odd.words.argmax()))}, which is no number. Correct the file, or"
        headless = told.header is None and not odd.name and odd.words[0] and odd.words.sum() == 1
        header = [Answer({"header": True}, "the first row holds names")] * bool(headless)
        raise Question(f"{reason} say that such a cell is a lost sample.", *header, *ANSWERS)
    return [each.numbers for each in columns]


def _dot_for_thousands(numbers: NDArray) -> int | None:
    """The row of a number such as 1.320, where all that lie around it in size are whole."""
    with np.errstate(invalid="ignore"):
        broken = numbers % 1 > 0
    fractions, whole = numbers[broken], np.unique(numbers[~broken & (numbers < 100)])
    if not broken.any() or len(whole) < 6 or not 1 < fractions.min() <= fractions.max() < whole[3]:
        return None
    rounded = [np.allclose(fractions, fractions.round(k), rtol=0, atol=1e-9) for k in (1, 3)]
    return int(broken.argmax()) if rounded == [False, True] else None


def as_trace(sheet: Sheet, samples: Samples, told: Told, train_share: float) -> Trace:
    (layout, values, names, clock, sources, *_), notes = samples, sheet.notes
    lying_down = clock is None and values.shape[1] > len(values)
    require_rows(len(values), "row", "If a row is a channel, transpose it" if lying_down else "")
    side = plausible.good_side(sheet, samples, told)
    failed = any(not each.is_numeric and each.says(FAILURES).any() for each in sources)
    if marks := plausible.lost_values(sheet, samples, told, side):
        samples = samples.without(marks)
        count = int(np.isnan(samples.values).sum() - np.isnan(values).sum())
        notes.append(
            f"It has {counted(count, 'sample')} marked by {listed(marks, 6)}, taken as lost."
        )
        values, failed = samples.values, failed or count > 0
    if sources and clock is not None:
        values, clock = with_skipped_rows(samples, clock, failed, told, notes)
    if infinite := int(np.isinf(values).sum()):
        notes.append(f"It has {counted(infinite, 'infinite value')}, taken as measured.")
    states = classify(values, told.threshold, side, names)
    lost, missing = np.isnan(values), told.missing or "hold"
    gaps = Gaps(lost, names)
    if told.missing is None:
        logs_outages = told.good_values is not None and bool(np.any(values == 0))
        gaps.require_few(layout == SWEEP, failed, logs_outages)
    trace = Trace(
        gaps.fill(states, missing, notes),
        None if clock is None else measured_times(clock, states, notes),
        names=names,
        time_unit="" if clock is None else clock.unit,
        train_share=train_share,
    )
    trace.reading = replace(
        trace.reading,
        missing=missing,
        held=int(lost.sum()) if missing == "hold" else 0,
        lost=gaps.shares(),
        format=f"{layout} ({', '.join(sheet.format)})" if sheet.format else layout,
        threshold=None if told.threshold is None else float(told.threshold),
        good_when=side,
        good_values=told.good_values and tuple(told.good_values),
        notes=tuple(notes),
        row_seconds=trace.row_length * clock.seconds if clock and clock.seconds else None,
        chosen=told.channels is not None,
        histogram=histogram(values),
    )
    return trace


def _check_words(columns: Sequence[Column], given: list[str], notes: list[str]) -> None:
    """A word that never occurs may be a slip for one that does."""
    words = {each.lower(): each for column in columns for each in column.labels.unique()}
    bad = [words[x] for x in sorted(words.keys() - {each.lower() for each in given} - BLANKS)]
    used = [each for each in given if each.lower() in words]
    if len(used) < len(given) and (likely := [x for x in bad if x.lower() in GOOD_WORDS]):
        unused = listed([repr(each) for each in given if each not in used])
        raise Question(
            f"it has no value {unused}. Is {listed([*map(repr, likely)])} good?",
            Answer({"good_values": used + likely}, "yes"),
            Answer({"good_values": used}, "no"),
        )
    if bad:
        notes.append(f"Counted as bad: {listed([repr(each[:40]) for each in bad], 8)}.")


class Gaps:
    """`lost` marks the lost samples, with a column for each of the `names`."""

    def __init__(self, lost: NDArray, names: Sequence[str]) -> None:
        self._lost, self._names, self._counts = lost, names, lost.sum(axis=0)
        worst_first = np.argsort(-self._counts, kind="stable")[: np.count_nonzero(self._counts)]
        self._longest = {
            int(k): int(np.diff(np.flatnonzero(np.r_[True, ~lost[:, k], True])).max()) - 1
            for k in worst_first
        }

    def require_few(self, receivers_fault: bool, probes_failed: bool, logs_outages: bool) -> None:
        """Ask, unless the samples are so few that their meaning hardly matters.

        A receiver's fault says nothing about the channel, and a probe that failed says a lot.
        Where outages are logged in words, a gap is more likely not one.
        """
        rows, usual = len(self._lost), (_SMALL_SHARE, _SHORT_GAP, _SHORT_GAP_SHARE)
        share, gap, gap_share = _IN_A_SWEEP if receivers_fault else usual
        doubtful = [
            k
            for k, longest in self._longest.items()
            if probes_failed
            or self._counts[k] > max(_FEW, share * rows)
            or longest > max(gap, gap_share * rows)
        ]
        if not doubtful:
            return
        k, others = doubtful[0], len(doubtful) - 1
        bad, hold, good = ANSWERS
        answers = [hold, bad, good] if receivers_fault or logs_outages else [bad, hold, good]
        if self._counts[k] == rows:
            answers.remove(hold)
        rest = [name for each, name in enumerate(self._names) if each not in doubtful]
        if 0 < len(rest) <= 16:
            answers.append(Answer({"channels": rest}, "use only the others"))
        raise Question(
            f"channel {self._names[k]!r} lost {self._counts[k]:,} of {rows:,} samples, up to "
            f"{self._longest[k]:,} in a row"
            + (f", and {counted(others, 'other')} lost many too" if others else "")
            + ". What does a lost sample mean?",
            *answers,
        )

    def fill(self, states: NDArray, missing: str, notes: list[str]) -> NDArray:
        if not (gappy := list(self._longest)):
            return states
        if missing != "hold":
            states[self._lost] = missing == "good"
        elif self._counts.max() == len(states):
            raise ValueError(
                f"channel {self._names[gappy[0]]!r} has no value to hold; leave it out with "
                "--channels, or give --missing bad or good"
            )
        else:
            states[:, gappy] = held(np.where(self._lost[:, gappy], np.nan, states[:, gappy]))
        shares = [f"{name!r} {100 * share:.3g}%" for name, share in self.shares().items()]
        notes.append(
            f"It has {counted(int(self._counts.sum()), 'lost sample')}, {MISSING[missing]}. The "
            f"shares lost are {listed(shares, 8)}, and the longest gap is "
            f"{counted(max(self._longest.values()), 'row')}."
        )
        return states

    def shares(self) -> dict[str, float]:
        return {self._names[k]: int(self._counts[k]) / len(self._lost) for k in self._longest}


def held(values: NDArray) -> NDArray:
    """Each NaN takes the value above it, or at the top the first below."""
    return np.asarray(pd.DataFrame(values).ffill().bfill())
