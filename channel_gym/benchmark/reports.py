"""Entries as text."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from channel_gym._utils.text import counted, paragraph, table
from channel_gym.benchmark import protocol
from channel_gym.evaluation.verdicts import MARGIN, SCORE_MARGIN, in_words
from channel_gym.tasks import TASKS

if TYPE_CHECKING:
    from channel_gym.benchmark.entry import Entry

_SCALE = (
    "A score of 0 is the best fixed channel, and 1 the optimum where that is solved and otherwise "
    "the planner."
)


def describe_entry(entry: Entry) -> str:
    title = (
        f"{entry.name} on the {entry.track} track of suite version {protocol.VERSION}: "
        f"{counted(len(entry.seeds), 'seed')}, with a budget of {entry.budget:,} steps."
    )
    headings = ["task", "score", "gain", "regret", "verdict", "method"]
    notes = (
        f"{_SCALE} The regret and the verdict are against that, with a margin of {MARGIN:g} in "
        "gain. Intervals are 95%, over the seeds and the scoring paths."
    )
    if entry.failures:
        overall = f"There is no overall score, since {counted(len(entry.failures), 'run')} failed."
    else:
        overall = f"The interquartile mean score is {entry.iqm}."
    return "\n\n".join(
        [
            paragraph(title),
            table(headings, (_task_cells(entry, task) for task in entry.tasks)),
            *map(paragraph, [notes, *caveats(entry), overall]),
        ]
    )


def _task_cells(entry: Entry, task: str) -> list[str]:
    part = entry.on([task])
    if part.failures:
        return [task, "", "", "", "failed", ""]
    return [
        task,
        f"{np.mean(part.scores):z.3f}",
        f"{entry.gain(task):.4f}",
        f"{entry.regret(task):.4f}",
        entry.task_verdict(task),
        "exact" if all(run.method == "exact" for run in part.runs) else "simulated",
    ]


def caveats(entry: Entry) -> list[str]:
    """What a reader must know before quoting it."""
    found = [f"{run.task}, seed {run.seed}, failed: {run.error}" for run in entry.failures]
    if entry.budget != protocol.BUDGET:
        found.append(f"The budget of {entry.name} is not the suite's {protocol.BUDGET:,} steps.")
    if not all(run.on_track for run in entry.runs):
        found.append(
            f"{entry.name} does not act on the observations of the {entry.track} track, so it is "
            "a baseline and no entry to it."
        )
    warnings = dict.fromkeys(each for run in entry.runs for each in run.warnings)
    return found + [f"In scoring {entry.name}, {each}." for each in warnings]


def standings(entrant: Entry, rivals: Sequence[Entry]) -> str:
    """A table of `entrant` beside each of its `rivals`, on the algorithm's tasks."""
    rivals = [each.on(entrant.tasks) for each in rivals]
    everyone = sorted([entrant, *rivals], key=lambda each: -each.iqm.value)
    rows = (
        [
            each.name,
            each.track,
            str(each.iqm),
            "" if each is entrant else f"{entrant.improvement_over(each):.2f}",
        ]
        for each in everyone
    )
    scope = "all tasks" if len(entrant.tasks) == len(TASKS) else ", ".join(entrant.tasks)
    notes = (
        f"Scores are interquartile means over {scope}, with 95% stratified bootstrap intervals. "
        f"{_SCALE} The last column is the probability that a run of {entrant.name} beats one of "
        "that row."
    )
    verdicts = "; ".join(
        in_words(entrant.name, entrant.verdict(each), f"{each.name} on {each.track}")
        for each in rivals
    )
    paragraphs = [notes, *(note for each in everyone for note in caveats(each))]
    if rivals:
        paragraphs.append(f"Verdict, with a margin of {SCORE_MARGIN:g}: {verdicts}.")
    grid = table(["entrant", "track", "score", "chance to beat it"], rows)
    return "\n\n".join([grid, *map(paragraph, paragraphs)])
