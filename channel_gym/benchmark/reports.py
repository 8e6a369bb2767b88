"""The published entries, and entries side by side as text."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

from channel_gym._utils import checks
from channel_gym._utils.estimate import SCORE_MARGIN, in_words
from channel_gym._utils.text import listed, paragraph, printable, table
from channel_gym.benchmark.entry import Entry, actions_in_words, caveats, unused_budget
from channel_gym.benchmark.protocol import SUITES

_PUBLISHED = Path(__file__).with_name("published")


def leaderboard(suite: str, track: str | None = None) -> dict[str, Entry]:
    """Return the published entries, which come with the package.

    Args:
        suite: "standard", "ladders" or "ladders-v2".
        track: "beliefs" or "memory". By default, all that the suite has.

    Returns:
        The entries by name, from the highest mean score down. Where they are of both tracks, each
        name has its track too, as in "ppo on beliefs".

    Raises:
        ValueError: There is no such suite, or it has no such track.

    Example:
        >>> from channel_gym.evaluation import leaderboard
        >>> list(leaderboard("standard", "memory"))
        ['recurrent-ppo', 'ppo']
        >>> leaderboard("ladders")["lstm"].scores.shape
        (5, 9)
    """
    checks.one_of("suite", suite, SUITES)
    tracks = SUITES[suite].tracks
    if track is not None:
        checks.one_of(f"in the {suite} suite, track", track, tracks)
        tracks = (track,)
    entries = [Entry.load(path) for path in sorted((_PUBLISHED / suite).glob("*.json"))]
    return {
        each.name if len(tracks) == 1 else f"{each.name} on {each.track}": each
        for each in sorted(entries, key=lambda each: -each.scores.clip(0, 1).mean())
        if each.track in tracks
    }


def as_list(entries: Entry | Sequence[Entry] | Mapping[str, Entry]) -> list[Entry]:
    if isinstance(entries, Entry):
        return [entries]
    return list(entries.values() if isinstance(entries, Mapping) else entries)


def standings(entrant: Entry, rivals: Sequence[Entry] | Mapping[str, Entry]) -> str:
    """Make a table that ranks one algorithm among others, on that algorithm's tasks.

    Each row has an entry's mean and interquartile mean with their intervals, and the probability
    that a run of `entrant` beats one of that entry. The verdict against each rival comes first.

    Args:
        entrant: The entry of the algorithm in question.
        rivals: The entries to compare it with, in a list or as `leaderboard` returns them. Each
            must have all of its tasks.

    Returns:
        The table and its notes, as text to print.

    Raises:
        ValueError: A rival lacks one of the tasks, or a run failed.

    Example:
        Two baselines take the place of learners here, and `benchmark` warns that they do:

        >>> from channel_gym.baselines import NeverSwitch, expert
        >>> from channel_gym.evaluation import benchmark, standings
        >>> options = {"track": "beliefs", "tasks": ["paper-2"], "seeds": 1, "workers": 1}
        >>> plan = benchmark(lambda env, _: expert(env), name="plan", **options)
        >>> stay = benchmark(lambda env, _: expert(env, NeverSwitch(env)), name="stay", **options)
        >>> for row in standings(plan, [stay]).split("\\n\\n")[1].splitlines()[2:]:
        ...     print(row.rstrip())
        plan       beliefs  1.000 (one seed)  1.000 (one seed)
        stay       beliefs  0.000 (one seed)  0.000 (one seed)  1.00 (one seed)
    """
    rivals = [each.on(entrant.tasks) for each in as_list(rivals)]
    everyone = sorted([entrant, *rivals], key=lambda each: -each.mean.value)
    suite, sampling = SUITES[entrant.suite], not all(each.deterministic for each in everyone)
    rows = (
        [
            each.name,
            each.track,
            actions_in_words(each) if sampling else "",
            str(each.mean),
            str(each.iqm),
            "" if each is entrant else f"{entrant.improvement_over(each):.2f}",
        ]
        for each in everyone
    )
    scope = "all tasks" if set(entrant.tasks) == set(suite.tasks) else ", ".join(entrant.tasks)
    notes = (
        f"Scores are over {scope}, with 95% stratified bootstrap intervals. The mean clips each "
        f"run to 0 to 1, and the interquartile mean (IQM) does not. {suite.scale} P(win) is "
        f"the probability that a run of {entrant.name} beats one of that row."
    )
    paragraphs = [
        notes,
        *_unlike_settings(everyone),
        *(note for each in everyone for note in unused_budget(each) + caveats(each)),
    ]
    first = [_verdicts(entrant, rivals)] if rivals else []
    grid = table(["algorithm", "track", "actions", "mean", "IQM", "P(win)"], rows)
    return "\n\n".join([*map(paragraph, first), grid, *map(paragraph, paragraphs)])


def _unlike_settings(entries: Sequence[Entry]) -> list[str]:
    """A lead may be due to these, and not to the memory."""
    groups = defaultdict(list)
    for each in (each for each in entries if each.settings):
        fixed = (f"{name}={x!r}" for name, x in sorted(each.settings.items()) if name != "memory")
        groups[", ".join(fixed) or "the defaults"].append(each.name)
    clauses = "; ".join(f"{listed(names, 20)} had {fixed}" for fixed, names in groups.items())
    return [printable(f"The settings were not all the same: {clauses}.")] * (len(groups) > 1)


def _verdicts(entrant: Entry, rivals: Sequence[Entry]) -> str:
    groups = defaultdict(list)
    for each in rivals:
        track = "" if each.track == entrant.track else f" (on the {each.track} track)"
        groups[entrant.verdict(each)].append(each.name + track)
    clauses = (in_words(entrant.name, found, listed(names, 20)) for found, names in groups.items())
    text = f"Verdict, with a margin of {SCORE_MARGIN:g} in the mean: {'; '.join(clauses)}."
    if any(len(each.seeds) == 1 for each in (entrant, *rivals)):
        text += " One seed gives no interval, so a verdict needs more."
    return text
