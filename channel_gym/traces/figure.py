"""A first look at measurements."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from channel_gym._utils.plotting import plain_log_ticks, plain_text
from channel_gym._utils.text import counted, paragraph, printable
from channel_gym._utils.units import SECONDS, duration
from channel_gym.models.trace import Trace

_COLUMNS, _LABELS, _MOST_CHANNELS = 400, 24, 200
_GOOD, _BAD = "#2c7fb8", "#d95f0e"


@plain_text
def plot_trace(trace: Trace) -> Figure:
    """Draw measured channels, to check that they were read as you meant.

    One panel shows each channel's occupancy over time. One shows a histogram of the measured values
    with the threshold between good and bad. One compares the lengths of the good and bad periods
    with the exponential distribution that Markov channels would have.

    Args:
        trace: The measurements.

    Returns:
        A Matplotlib figure. Save it with `savefig`.

    Example:
        >>> import numpy as np
        >>> from channel_gym import Trace
        >>> from channel_gym.evaluation import plot_trace
        >>> signal = np.random.default_rng(0).normal(size=(200, 3))
        >>> plot_trace(Trace(signal, threshold=0)).axes[0].get_title()
        'Occupancy'
    """
    figure = Figure((10, 7.5), layout="constrained")
    reading = trace.reading
    figure.suptitle(paragraph(f"Read as {reading.format}, where {reading.rule}.", 110), fontsize=10)
    panels = figure.subplot_mosaic([["time", "time"], ["values", "periods"]], height_ratios=[3, 2])
    _draw_occupancy(figure, panels["time"], trace)
    _draw_values(panels["values"], trace)
    _draw_periods(panels["periods"], trace)
    return figure


def _draw_occupancy(figure: Figure, axes: Axes, trace: Trace) -> None:
    cuts = np.linspace(0, len(trace), min(len(trace), _COLUMNS) + 1).astype(int)
    good = np.add.reduceat(trace.states, cuts[:-1], dtype=float) / np.diff(cuts)[:, None]
    width, unit = len(trace.names), "rows"
    times = trace.edges[cuts]
    if (seconds := trace.reading.row_seconds) is not None:
        _, unit = duration(times[-1] * seconds).split()
        times = times * seconds / SECONDS[unit]
    places = np.arange(width + 1) - 0.5
    mesh = axes.pcolormesh(
        times, places, 1 - good.T, cmap="Oranges", vmin=0, vmax=1, rasterized=True
    )
    figure.colorbar(mesh, label="share of time that is bad", pad=0.01)
    shown = range(0, width, -(-width // _LABELS))
    axes.set_yticks(shown, [printable(trace.names[k])[:30] for k in shown], fontsize=8)
    axes.invert_yaxis()
    axes.set(title="Occupancy", xlabel=f"measured time, in {unit}")


def _draw_values(axes: Axes, trace: Trace) -> None:
    reading = trace.reading
    axes.set(title="Values", xlabel="value", ylabel="share of samples")
    if reading.histogram is None:
        return
    counts, edges = reading.histogram
    cut = 0.5 if reading.threshold is None else reading.threshold
    high = (edges[1:] + edges[:-1]) / 2 >= cut
    good = high if reading.good_when == "above" else ~high
    colours = np.where(good, _GOOD, _BAD).tolist()
    axes.bar(edges[:-1], counts / counts.sum(), np.diff(edges), align="edge", color=colours)
    axes.axvline(cut, color="black", ls="--", label=f"threshold; good {reading.good_when} it")
    axes.legend(fontsize=8)


def _draw_periods(axes: Axes, trace: Trace) -> None:
    """Each is scaled by its own channel's mean, or unequal channels would look heavy-tailed."""
    longest, rarest = 4.0, 0.1
    for state, name, colour in (True, "good", _GOOD), (False, "bad", _BAD):
        periods = np.sort(np.concatenate([[], *_scaled_periods(trace, state)]))
        if len(periods):
            longer = 1 - np.arange(len(periods)) / len(periods)
            shown = np.unique(len(periods) - np.geomspace(1, len(periods), 600).astype(int))
            label = f"{name}: {counted(len(periods), 'period')}"
            axes.step(periods[shown], longer[shown], color=colour, label=label)
            longest, rarest = max(longest, periods[-1]), min(rarest, longer[-1])
    end = min(longest, -np.log(rarest / 2))
    axes.plot([0, end], [1, np.exp(-end)], "k--", lw=1, label="exponential")
    axes.set(
        title="Holding times", xlabel="length, over its channel's mean", ylabel="share as long"
    )
    axes.set(yscale="log", xlim=(0, longest), ylim=(rarest / 2, 1.2))
    plain_log_ticks(axes.yaxis)
    axes.legend(fontsize=8)


def _scaled_periods(trace: Trace, state: bool) -> list[NDArray]:
    """Whole periods only: the first and the last of a channel are cut off."""
    scaled = []
    for states in trace.states.T[:: -(-len(trace.names) // _MOST_CHANNELS)]:
        starts = np.flatnonzero(states[1:] != states[:-1]) + 1
        lengths = np.diff(trace.edges[starts])[states[starts[:-1]] == state]
        if len(lengths) > 1:
            scaled.append(lengths / lengths.mean())
    return scaled
