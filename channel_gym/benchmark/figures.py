"""The benchmark's entries at a glance, score against rung, and learning curves."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from channel_gym._utils.plotting import colours_of, plain_log_ticks, plain_text
from channel_gym._utils.text import printable
from channel_gym.benchmark.aggregates import share_above
from channel_gym.benchmark.entry import Entry
from channel_gym.benchmark.protocol import SUITES
from channel_gym.benchmark.reports import as_list
from channel_gym.evaluation.figures import OFF_THE_SCALE, draw_regret, regret_axis
from channel_gym.tasks import RUNGS

_LEAST_SHORTFALL = 1e-3
_TITLES = {
    "timer": "How long to wait",
    "noise": "How much evidence to add up",
    "order": "How much to remember",
    "recall": "How long to remember",
    "": "Your own problems",
}
_MARKERS = "osD^vP*X"
_LOWEST, _HIGHEST = -0.5, 1.15


@plain_text
def plot_benchmark(entries: Sequence[Entry] | Mapping[str, Entry]) -> Figure:
    """Draw the benchmark's results for several algorithms side by side.

    For the ladders it shows the score on each rung. For the standard suite it shows the performance
    profile, which is the share of runs above each score, and the regret on each task.

    Args:
        entries: What `benchmark` returned for each algorithm. The first decides which tasks are
            shown, and the others must have those too.

    Returns:
        A Matplotlib figure. Save it with `savefig`.

    Raises:
        ValueError: The list is empty, or an entry lacks one of the first one's tasks.

    Example:
        The planner takes the place of a learner here, and `benchmark` warns that it does:

        >>> from channel_gym.baselines import expert
        >>> from channel_gym.evaluation import benchmark, plot_benchmark
        >>> options = {"track": "beliefs", "tasks": ["paper-2"], "seeds": 1, "workers": 1}
        >>> entry = benchmark(lambda env, seed: expert(env), **options)
        >>> [axes.get_title() for axes in plot_benchmark([entry]).axes]
        ['Performance profile', 'Regret on each task']
    """
    entries = _on_the_same_tasks(entries)
    if SUITES[entries[0].suite].from_floor:
        return plot_ladders(entries)
    colours = colours_of([each.name for each in entries])
    figure = Figure((11, 5), layout="constrained")
    profile, by_task = figure.subplots(1, 2)
    tasks = entries[0].tasks
    floor = regret_axis(by_task, (each.regret(task) for each in entries for task in tasks))
    for k, entry in enumerate(entries):
        style: dict[str, Any] = {"color": colours[entry.name]}
        style |= {"marker": "o"} if entry.track == "beliefs" else {"marker": "s", "mfc": "white"}
        _draw_profile(profile, entry, style)
        offset = 0.7 * ((k + 0.5) / len(entries) - 0.5)
        for place, task in enumerate(tasks):
            draw_regret(by_task, entry.regret(task), place + offset, floor, ms=5, **style)
    by_task.set_yticks(range(len(tasks)), tasks)
    by_task.invert_yaxis()
    by_task.set(
        title="Regret on each task",
        xlabel=f"gain short of a score of 1, with its 95% interval\n{OFF_THE_SCALE}",
    )
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    return figure


@plain_text
def plot_learning_curves(entries: Sequence[Entry] | Mapping[str, Entry]) -> Figure:
    """Draw what each algorithm earned during training, between the floor and the optimum.

    Args:
        entries: What `benchmark` returned for each algorithm. The first decides which tasks are
            shown, and the others must have those too.

    Returns:
        A Matplotlib figure with a panel for each task. Save it with `savefig`.

    Raises:
        ValueError: The list is empty, or an entry lacks one of the tasks or its curve.

    Example:
        >>> from channel_gym.agents import train_recurrent
        >>> from channel_gym.evaluation import benchmark, plot_learning_curves
        >>> entry = benchmark(train_recurrent, tasks=["timer-5"], seeds=1, budget=8_192, workers=1)
        >>> [axes.get_title() for axes in plot_learning_curves([entry]).axes]
        ['timer-5']
    """
    entries = _on_the_same_tasks(entries)
    tasks, colours = entries[0].tasks, colours_of([each.name for each in entries])
    columns = 2 if len(tasks) == 4 else min(len(tasks), 3)
    rows = -(-len(tasks) // columns)
    figure = Figure((max(3.9 * columns, 6.4), 3 * rows + 1.2), layout="constrained")
    for place, task in enumerate(tasks, 1):
        axes, reference = figure.add_subplot(rows, columns, place), entries[0].reference(task)
        lowest = min(reference.floor, reference.zero) - reference.span / 10
        for entry in entries:
            curve, colour = entry.curve(task), colours[entry.name]
            line = "--" if entry.track != entries[0].track else "-"
            label = printable(f" {entry.name} on {entry.track}")
            axes.plot(curve["steps"], curve["gain"], line, color=colour, marker=".", label=label)
            axes.fill_between(*curve[["steps", "low", "high"]].T.values, color=colour, alpha=0.15)
            lowest = min(lowest, curve["gain"].iloc[len(curve) // 8 :].min())  # it starts far down
        axes.axhspan(reference.lower, reference.upper, color="k", lw=0, alpha=0.2)
        axes.axhline(reference.upper, color="k", lw=1, label="optimum")
        axes.axhline(reference.floor, color="0.4", lw=1, ls=":", label="floor (no memory)")
        margin = (reference.upper - lowest) / 12
        axes.set(title=task, xlim=0, ylim=(lowest - margin, reference.upper + margin))
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.grid(alpha=0.3)
    figure.supylabel("gain during training, with its 95% band", fontsize="medium")
    handles = figure.axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=3, frameon=False)
    for axes in figure.axes[-columns:]:
        axes.set_xlabel("steps of training")
    return figure


def _on_the_same_tasks(entries: Any) -> list[Entry]:
    if not (entries := as_list(entries)):
        raise ValueError("there is no entry in the list")
    return [each.on(entries[0].tasks) for each in entries]


def _draw_profile(axes: Axes, entry: Entry, style: dict[str, Any]) -> None:
    shortfalls = np.geomspace(1, _LEAST_SHORTFALL, 200)
    share, low, high = share_above(entry.scores, 1 - shortfalls)
    line = "-" if entry.track == "beliefs" else "--"
    label = printable(f"{entry.name} on {entry.track}")
    axes.plot(shortfalls, share, line, label=label, markevery=40, ms=5, **style)
    axes.fill_between(shortfalls, low, high, color=style["color"], alpha=0.15, lw=0)
    axes.set(xscale="log", xlim=(1, _LEAST_SHORTFALL), ylim=(-0.02, 1.02))
    plain_log_ticks(axes.xaxis)
    axes.set_xticks([1, 0.1, 0.01, 0.001], ["0", "0.9", "0.99", "0.999"])
    axes.set(title="Performance profile", xlabel="score, on a log scale of its distance from 1")
    axes.set_ylabel("share of runs above it, with its 95% band")
    axes.grid(alpha=0.3)


def plot_ladders(entries: Sequence[Entry]) -> Figure:
    """The entries must have the same tasks."""
    rungs = defaultdict(list)
    for task in (task for task in RUNGS if task in entries[0].tasks):
        rungs[task.partition("-")[0]].append(task)
    if own := [task for task in entries[0].tasks if task not in RUNGS]:
        rungs[""] = own
    figure = Figure((max(3.7 * len(rungs), 6), 4.8), layout="constrained")
    panels = figure.subplots(1, len(rungs), sharey=True, squeeze=False)[0]
    colours = colours_of([each.name for each in entries])
    for axes, (ladder, tasks) in zip(panels, rungs.items(), strict=True):
        for level in (0, 1):
            axes.axhline(level, color="0.4", lw=0.8, ls="--")
        for k, entry in enumerate(entries):
            style = {"color": colours[entry.name], "marker": _MARKERS[k % len(_MARKERS)]}
            _draw_entry(axes, entry, tasks, 0.4 * ((k + 0.5) / len(entries) - 0.5), style)
        axes.set_xticks(range(len(tasks)), tasks, rotation=30 if len(tasks) > 3 else 0)
        axes.set(title=_TITLES[ladder], xlim=(-0.4, len(tasks) - 0.6))
        axes.grid(axis="y", alpha=0.3)
    low, high = panels[0].get_ylim()
    panels[0].set_ylim(max(low, _LOWEST - 0.04), np.clip(high, 1.05, _HIGHEST))
    panels[0].set_ylabel("score (0 = best without memory, 1 = reference)")
    beneath = low < _LOWEST and any(each.scores.mean(axis=0).min() < _LOWEST for each in entries)
    note = f"\nA hollow mark stands for a score below {_LOWEST:g}." if beneath else ""
    figure.legend(
        *panels[0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(len(entries), 3 if len(rungs) == 1 else 4),
        frameon=False,
        title=f"Means over the seeds, with 95% intervals.{note}",
    )
    return figure


def _draw_entry(axes: Axes, entry: Entry, tasks: list[str], offset: float, style: Any) -> None:
    halfwidths = np.array([entry.regret(x).halfwidth / entry.reference(x).span for x in tasks])
    places, scores = np.arange(len(tasks)) + offset, entry.on(tasks).scores.mean(axis=0)
    below, shown = scores < _LOWEST, np.maximum(scores, _LOWEST)
    axes.plot(places, shown, ms=5, lw=1.4, label=f" {printable(entry.name)}", **style)
    axes.vlines(places, scores - halfwidths, scores + halfwidths, style["color"], lw=1, alpha=0.7)
    axes.plot(places[below], shown[below], ls="", ms=5, mfc="white", **style)
