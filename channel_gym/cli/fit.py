"""`channel-gym fit`."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from channel_gym.cli import options
from channel_gym.cli.output import show


def fit(
    file: Annotated[Path, Argument(help="A CSV file with a column for each channel.")],
    threshold: options.Threshold = None,
    channels: options.Channels = None,
    header: options.Header = None,
    as_json: options.Json = False,
) -> None:
    """Fit a two-state Markov chain to each channel of a trace."""
    from channel_gym import traces
    from channel_gym.evaluation.tables import describe_rows
    from channel_gym.progress import show_progress
    from channel_gym.text import paragraph, table

    trace = options.read_trace(file, threshold, channels, header)
    with show_progress():
        fits = traces.fit(trace)
    verdicts = Counter(each.verdict for each in fits)
    headings = [
        "channel",
        "availability",
        "recovery rate",
        "failure rate",
        "lag-1",
        "p",
        "misfit",
        "verdict",
    ]
    notes = (
        f"{len(trace):,} {describe_rows(trace.describe())}. Rates are per "
        "row, and left out where rows are too far apart to measure them. Intervals are 95% if the "
        "chain is right. lag-1 is the correlation of neighbouring rows. A small p means that "
        "older rows improve the chain's forecast, and misfit says by how much. Verdicts: "
        f"{', '.join(f'{count} {verdict}' for verdict, count in verdicts.most_common())}."
    )
    data = {"format": 1, "channels": list(map(asdict, fits)), "rows": len(trace)}
    data |= {"row_length": trace.row_length, "time_unit": trace.time_unit}
    show(as_json, data, f"{table(headings, map(_cells, fits))}\n\n{paragraph(notes)}")


def _cells(fit: Any) -> list[str]:
    def number(value: float | None, spec: str, interval: Any = None) -> str:
        ends = f" ({interval[0]:{spec}}–{interval[1]:{spec}})" if interval else ""
        return "" if value is None else f"{value:{spec}}{ends}"

    return [
        fit.name,
        number(fit.availability, ".3f", fit.availability_interval),
        number(fit.recovery_rate, ".3g", fit.recovery_rate_interval),
        number(fit.failure_rate, ".3g", fit.failure_rate_interval),
        number(fit.correlation, "z.2f"),
        number(fit.p_value, ".3f"),
        number(fit.unexplained, ".1%"),
        fit.verdict,
    ]
