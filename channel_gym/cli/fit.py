"""`channel-gym fit`, and the command that settles a question about a file."""

import os
import shlex
import subprocess
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from channel_gym._utils.question import Question, join_names
from channel_gym._utils.text import counted, listed, paragraph, printable, table
from channel_gym._utils.units import duration
from channel_gym.cli import options
from channel_gym.cli.options import ReadingFlags, with_flags
from channel_gym.cli.output import check_picture, save_picture, show


@with_flags
def fit(
    flags: ReadingFlags,
    file: Annotated[Path, Argument(help="A table of channels, a long log or a power sweep.")],
    plot: Annotated[
        Path | None, Option(help="Save a picture of the occupancy, values and holding times here.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Fit a two-state Markov chain to each channel of a trace."""
    from channel_gym import evaluation, traces
    from channel_gym.evaluation.tables import describe_rows

    check_picture(plot)
    trace = flags.read(file)
    with evaluation.show_progress():
        fits = traces.fit(trace)
    verdicts = Counter(each.verdict for each in fits)
    summary = (
        f"{counted(len(fits), 'channel')} in "
        f"{describe_rows(trace.describe(), trace.reading.row_seconds)}. Verdicts: "
        f"{', '.join(f'{count} {verdict}' for verdict, count in verdicts.most_common())}."
    )
    notes = (
        "Rates are per row, and intervals are 95% if the chain is right. lag-1 is the correlation "
        "of neighbouring rows. A small p means that older rows improve the chain's forecast, and "
        "misfit says by how much."
    )
    if verdicts["memoryless"]:
        notes += " A memoryless channel changes too fast for its rates to be measured."
    data = {"format": 1, "channels": list(map(asdict, fits)), "rows": len(trace)}
    data |= {"row_length": trace.row_length, "time_unit": trace.time_unit}
    data["reading"] = trace.reading.to_json()
    data["cautions"] = cautions = _cautions(fits, trace.reading.row_seconds)
    parts = [*map(paragraph, [summary, *cautions, str(trace.reading)])]
    rows = [_cells(each) for each in fits]
    parts += [table(list(rows[0]), (list(row.values()) for row in rows)), paragraph(notes)]
    show(as_json, data, "\n\n".join(parts))
    if plot:
        save_picture(evaluation.plot_trace(trace), plot)


def _cautions(fits: list[Any], seconds: float | None) -> list[str]:
    """What the trace shows and the fitted model cannot."""
    cautions = []
    if paired := [each for each in fits if each.partner is not None]:
        most = max(paired, key=lambda each: abs(each.partner_correlation))
        cautions.append(
            f"Strongly correlated with another channel: {listed([repr(x.name) for x in paired], 6)}"
            f". The strongest pair is {most.name!r} and {most.partner!r}, at "
            f"{most.partner_correlation:.2f}. The fitted model takes channels to be independent, "
            "so it misjudges what switching gains. `compare --trace` replays them as they were."
        )
    if periodic := [each for each in fits if each.period is not None]:
        lengths = [
            f"{x.name!r} every "
            + (counted(x.period, "row") if seconds is None else duration(x.period * seconds))
            for x in periodic
        ]
        cautions.append(
            f"Periodic: {listed(lengths, 6)}. The fitted model has no cycles, so a rule that "
            "follows the clock may beat all the baselines."
        )
    return cautions


def _cells(fit: Any) -> dict[str, str]:
    def number(value: float | None, spec: str, interval: Any = None) -> str:
        ends = f" ({interval[0]:{spec}}–{interval[1]:{spec}})" if interval else ""
        return "" if value is None else f"{value:{spec}}{ends}"

    return {
        "channel": fit.name,
        "availability": number(fit.availability, ".3f", fit.availability_interval),
        "lost": f"{100 * fit.lost:.3g}%" if fit.lost else "",
        "verdict": fit.verdict,
        "lag-1": number(fit.correlation, "z.2f"),
        "p": number(fit.p_value, ".3f"),
        "misfit": number(fit.unexplained, ".1%"),
        "recovery rate": number(fit.recovery_rate, ".3g", fit.recovery_rate_interval),
        "failure rate": number(fit.failure_rate, ".3g", fit.failure_rate_interval),
    }


def with_command(question: Question, arguments: list[str], wrap: Callable[[str], str]) -> str:
    """The user's own flags stay, unless an answer replaces one or, with None, takes it away."""
    replaced = {f"--{key.replace('_', '-')}" for key in question.settled.keys() - {"header"}}
    kept = [
        word
        for before, word in pairwise(["", *arguments])
        if before not in replaced and word.partition("=")[0] not in replaced
    ]
    end = kept.index("--") if "--" in kept else len(kept)
    words = ["channel-gym", *kept[:end], *_flags(question.settled), *kept[end:]]
    return question.explain(lambda keywords: _quoted(_flags(keywords)), "run", _quoted(words), wrap)


def _flags(keywords: dict[str, Any]) -> list[str]:
    words = []
    for key, value in keywords.items():
        name = key.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{name}" if value else f"--no-{name}")
        elif isinstance(value, float):
            words += [f"--{name}", f"{value:.12g}"]
        elif value is not None:
            words += [f"--{name}", join_names(value) if isinstance(value, list) else value]
    return words


def _quoted(words: list[str]) -> str:
    if os.name == "nt":
        return printable(subprocess.list2cmdline(words))
    return " ".join(map(_for_posix, words))


def _for_posix(word: str) -> str:
    """A terminal would obey a control character, so those are written as the shell's escapes."""
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"
