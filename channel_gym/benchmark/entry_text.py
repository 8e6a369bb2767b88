"""An entry as text. The functions take an `Entry`, which calls them to print itself."""

from typing import Any

import numpy as np

from channel_gym._utils.estimate import MARGIN
from channel_gym._utils.text import counted, paragraph, table
from channel_gym.benchmark import protocol


def describe(entry: Any) -> str:
    suite = protocol.SUITES[entry.suite]
    title = (
        f"{entry.name} on the {entry.track} track of the {entry.suite} suite, version "
        f"{protocol.VERSION}: {counted(len(entry.seeds), 'seed')}, a budget of {entry.budget:,} "
        f"steps, and {actions_in_words(entry)} actions."
    )
    shows_floor = entry.track == "memory" and not suite.from_floor
    headings = ["task", "score", "floor", "gain", "regret", "verdict", "method"]
    rows = (_task_cells(entry, task, shows_floor) for task in entry.tasks)
    floor = "The floor is the score of the best policy found without memory. " * shows_floor
    notes = (
        f"{suite.scale} {floor}Regret is measured from the policy that scores 1. Verdicts have a "
        f"margin of {MARGIN:g} in gain. Intervals are 95%, over the seeds and the scoring paths."
    )
    if entry.failures:
        overall = f"There is no overall score, since {counted(len(entry.failures), 'run')} failed."
    else:
        overall = (
            f"The mean score is {entry.mean}, with each run clipped to 0 to 1. The interquartile "
            f"mean score is {entry.iqm}."
        )
    first = map(paragraph, [overall, *caveats(entry), title])
    return "\n\n".join([*first, table(headings, rows), paragraph(notes)])


def actions_in_words(entry: Any) -> str:
    return "deterministic" if entry.deterministic else "sampled"


def _task_cells(entry: Any, task: str, shows_floor: bool) -> list[str]:
    part, reference = entry.on([task]), entry.reference(task)
    if part.failures:
        return [task, "", "", "", "", "failed", ""]
    return [
        task,
        f"{np.mean(part.scores):z.3f}",
        f"{reference.score(reference.floor):z.2f}" if shows_floor else "",
        f"{entry.gain(task):.4f}",
        f"{entry.regret(task):.4f}",
        entry.task_verdict(task),
        "exact" if all(run.method == "exact" for run in part.runs) else "simulated",
    ]


def caveats(entry: Any) -> list[str]:
    """What a reader must know before quoting it."""
    found = [f"{run.task}, seed {run.seed}, failed: {run.error}" for run in entry.failures]
    if entry.budget != (usual := protocol.SUITES[entry.suite].budget):
        found.append(f"The budget of {entry.name} is not the suite's {usual:,} steps.")
    if not all(run.on_track for run in entry.runs):
        found.append(
            f"{entry.name} does not act on the observations of the {entry.track} track, so it is "
            "a baseline and no entry to it."
        )
    warnings = dict.fromkeys(each for run in entry.runs for each in run.warnings)
    return found + [f"In scoring {entry.name}, {each}." for each in warnings]
