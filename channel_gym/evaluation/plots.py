"""Pictures of comparisons and of policies. They need no screen: call `savefig` on the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import ArrayLike

from channel_gym.envs.layout import Layout
from channel_gym.envs.policy import Predictor, check_policy
from channel_gym.envs.unwrapping.resolve import as_trained
from channel_gym.evaluation.comparison import Comparison
from channel_gym.evaluation.tables import describe_problem
from channel_gym.problem import Problem
from channel_gym.text import paragraph, printable

_plain_text = mpl.rc_context({"text.parse_math": False})  # a name may contain dollar signs
_PIXELS = 200
_MOVES = {"stay": "#ececec", "move to channel 1": "#3b7dd8", "move to another": "#f2a541"}


@_plain_text
def plot_comparison(
    comparison: Comparison, curves: Mapping[str, Sequence[ArrayLike]] | None = None
) -> Figure:
    """Draw the gains with their intervals and, given each learner's `Run.curve`s, the learning."""
    results = comparison.to_json()
    rows = [row for row in results["rows"] if row["policy"] != "random"]
    colours = {row["policy"]: f"C{k}" for k, row in enumerate(rows)} | {rows[-1]["policy"]: "black"}
    figure = Figure((11 if curves else 8, 5.2), layout="constrained")
    figure.suptitle(paragraph(describe_problem(results["problem"])), fontsize=10)
    *left, final = figure.subplots(1, 2 if curves else 1, squeeze=False)[0]
    for k, row in enumerate(rows):
        final.errorbar(
            row["gain"], k, None, row["halfwidth"], "o", color=colours[row["policy"]], capsize=3
        )
    final.set_yticks(range(len(rows)), [printable(row["policy"]) for row in rows])
    final.set(xlabel="final gain, with its 95% interval")
    final.grid(alpha=0.3)
    if curves:
        _draw_curves(left[0], rows, curves, colours)
        source = "briefly simulated" if comparison.problem.trace is None else "on the earlier part"
        left[0].set_ylabel(f"gain, {source}: mean and range of seeds")
        figure.legend(loc="outside lower center", ncols=5, fontsize=9, frameon=False)
    return figure


def _draw_curves(
    axes: Axes, rows: list[dict], curves: Mapping[str, Sequence[ArrayLike]], colours: dict[str, str]
) -> None:
    for row in rows:
        name = row["policy"]
        style: dict[str, Any] = {"color": colours[name], "label": printable(name)}
        if name not in curves:
            axes.axhline(row["gain"], ls=":" if row is rows[-1] else "--", lw=1.2, **style)
            continue
        steps, gains, _ = np.transpose(np.array(curves[name]))
        axes.plot(steps[:, 0], gains.mean(axis=1), marker=".", lw=2, **style)
        axes.fill_between(
            steps[:, 0], gains.min(axis=1), gains.max(axis=1), color=colours[name], alpha=0.2, lw=0
        )
    axes.set(xscale="log", xlabel="training steps")


@_plain_text
def plot_switching_regions(policies: Mapping[str, Predictor], problem: Any) -> Figure:
    """Show what each policy does on a bad channel 0, against the beliefs of channels 1 and 2.

    Any further channels were left as long ago as channel 2. A policy with memory is shown at the
    start of an episode.
    """
    policies = {name: as_trained(policy, problem) for name, policy in policies.items()}
    problem = Problem.of(problem)
    model, layout = problem.model, Layout(problem)
    if not problem.partial or layout.width < 2:
        raise ValueError("a switching region needs partial observation and at least two channels")
    # Each axis is the share of its availability that a belief has regained.
    shares = np.reshape(np.meshgrid(*[(np.arange(_PIXELS) + 0.5) / _PIXELS] * 2), (2, -1))
    regained = np.column_stack([0 * shares[0], shares[0], *[shares[1]] * (layout.width - 2)])
    ages = -model.fade_times * np.log1p(-regained)
    observations = layout.compose(
        regained * model.availabilities, np.zeros(len(ages), int), ages[:, 1:].min(axis=1), ages
    )
    extent = (0, model.availabilities[1], 0, model.availabilities[min(2, layout.width - 1)])
    figure = Figure((max(5.5, 3.2 * len(policies)), 3.9), layout="constrained")
    panels = figure.subplots(1, len(policies), sharey=True, squeeze=False)[0]
    for axes, (name, policy) in zip(panels, policies.items(), strict=True):
        check_policy(policy, problem)
        actions, _ = policy.predict(observations, deterministic=True)
        moves = np.reshape(
            actions["channel"] if problem.continuous else actions, (_PIXELS, _PIXELS)
        )
        colours = ListedColormap(list(_MOVES.values()))
        axes.imshow(moves, colours, vmin=0, vmax=2, origin="lower", extent=extent, aspect="auto")
        axes.set(title=printable(name), xlabel="belief of channel 1")
    panels[0].set_ylabel("belief of channel 2")
    panels[0].yaxis.set_visible(layout.width > 2)
    key = [Patch(color=colour, label=label) for label, colour in _MOVES.items()]
    figure.legend(handles=key, loc="outside lower center", ncols=3, frameon=False)
    return figure
