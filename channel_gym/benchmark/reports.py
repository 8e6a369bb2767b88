"""Entries side by side, as text."""

from collections.abc import Sequence

from channel_gym._utils.text import paragraph, table
from channel_gym.benchmark.entry import SCALE, Entry, caveats
from channel_gym.evaluation.verdicts import SCORE_MARGIN, in_words
from channel_gym.tasks import TASKS


def standings(entrant: Entry, rivals: Sequence[Entry]) -> str:
    """A table of `entrant` beside each of its `rivals`, on its own tasks."""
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
        f"{SCALE} The last column is the probability that a run of {entrant.name} beats one of "
        "that row."
    )
    verdicts = "; ".join(
        in_words(entrant.name, entrant.verdict(each), f"{each.name} on {each.track}")
        for each in rivals
    )
    paragraphs = [notes, *(note for each in everyone for note in caveats(each))]
    if rivals:
        paragraphs.append(f"Verdict, with a margin of {SCORE_MARGIN:g}: {verdicts}.")
    grid = table(["algorithm", "track", "score", "chance to beat it"], rows)
    return "\n\n".join([grid, *map(paragraph, paragraphs)])
