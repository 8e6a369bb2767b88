"""The figures of a comparison and of a diagnosis, and where a policy switches."""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, PowerNorm, to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from channel_gym._interop.unwrap import as_trained
from channel_gym._utils import checks
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.plotting import colours_of, plain_log_ticks, plain_text
from channel_gym._utils.text import paragraph, printable
from channel_gym.envs.policy import Predictor, check_policy
from channel_gym.evaluation.comparison import Comparison
from channel_gym.evaluation.diagnosis import Diagnosis
from channel_gym.evaluation.tables import by_cost, describe_problem
from channel_gym.models.base import Fact
from channel_gym.models.layout import Layout
from channel_gym.problem import Problem, ProblemLike

_LEAST = 1e-6  # the last digit of an exact gain
OFF_THE_SCALE = "◀ is at or below the left edge"
_PIXELS = 200
_PART_COLOURS = ("#d55e00", "#0072b2", "#009e73")
_MOVES = {"stay": "#ececec", "move to channel 1": "#3b7dd8", "move to another": "#f2a541"}


@plain_text
def plot_comparison(
    comparison: Comparison, curves: Mapping[str, Sequence[ArrayLike]] | None = None
) -> Figure:
    """Draw the regret of each policy in a comparison, and the learning curves if you give them.

    Regret is on a log scale, with its 95% confidence interval. It is measured from the optimum
    where that is known, and otherwise from the upper bound. The random policy is left out.

    Args:
        comparison: What `compare` returned.
        curves: For some of the policies in the comparison, by name, a list with the `Run.curve` of
            each training seed. They are drawn in a second panel.

    Returns:
        A Matplotlib figure. Save it with `savefig`.

    Example:
        >>> from channel_gym.evaluation import compare, plot_comparison
        >>> figure = plot_comparison(compare("paper-2", steps=100_000))
        >>> [label.get_text() for label in figure.axes[0].get_yticklabels()]
        ['never-switch', 'call-gapping', 'cool-off']
    """
    results = comparison.to_json()
    names = [name for name in comparison.scores if name != "random"]
    regrets, colours = {name: comparison.regret(name) for name in names}, colours_of(names)
    top = results["rows"][-1]
    goal = "the optimum" if top["policy"] == "optimal" else "the upper bound"

    figure = Figure((11 if curves else 8, 5.2), layout="constrained")
    title = describe_problem(results["problem"], results["seconds"])
    if results["reading"]:
        title += f" Read as {results['reading']['format']}, where {results['reading']['rule']}."
    figure.suptitle(paragraph(title, 100), fontsize=10)
    *left, final = figure.subplots(1, 2 if curves else 1, squeeze=False)[0]
    floor = regret_axis(final, regrets.values())
    for place, name in enumerate(names):
        draw_regret(final, regrets[name], place, floor, color=colours[name])
    final.set_yticks(range(len(names)), map(printable, names))
    note = f"\n{OFF_THE_SCALE}" if min(each.value for each in regrets.values()) <= floor else ""
    final.set(xlabel=f"regret to {goal} of {top['gain']:.4f}, with its 95% interval{note}")
    if curves:
        _draw_curves(left[0], comparison, top["gain"], curves, colours)
        figure.legend(loc="outside lower center", ncols=6, fontsize=9, frameon=False)
    return figure


def regret_axis(axes: Axes, regrets: Iterable[Estimate]) -> float:
    """Give the axes a log scale that holds these. Return its left edge."""
    regrets = list(regrets)
    positive = [each.value for each in regrets if each.value > _LEAST] or [1e-3]
    floor = 10 ** math.floor(math.log10(min(positive) / 1.5))
    axes.set(xscale="log", xlim=(floor, max(20 * floor, 1.5 * max(each.high for each in regrets))))
    plain_log_ticks(axes.xaxis)
    axes.grid(alpha=0.3)
    return floor


def draw_regret(axes: Axes, regret: Estimate, place: float, floor: float, **style: Any) -> None:
    low, value, high = (max(each, floor) for each in (regret.low, regret.value, regret.high))
    axes.plot([low, high], [place, place], color=style["color"], lw=1.2)
    style["marker"] = "<" if regret.value <= floor else style.get("marker", "o")
    axes.plot(value, place, ls="", clip_on=False, **style)


def _draw_curves(
    axes: Axes,
    comparison: Comparison,
    best: float,
    curves: Mapping[str, Sequence[ArrayLike]],
    colours: dict[str, str],
) -> None:
    """The scores in training are brief, so they cannot show a regret below their own noise."""
    tables = {name: np.transpose(np.array(curves[name])) for name in colours if name in curves}
    on_trace = comparison.recommended is not None  # which only a trace's earlier part gives
    noise = max(_LEAST, *(float(np.median(each[2][-1])) / 2 for each in tables.values()))
    for name, colour in colours.items():
        if name in tables:
            steps, gains, _ = tables[name]
            shown = gains if on_trace else np.maximum(best - gains, noise)
            axes.plot(steps[:, 0], shown.mean(axis=1), ".-", color=colour, label=printable(name))
            axes.fill_between(
                steps[:, 0], shown.min(1), shown.max(1), color=colour, alpha=0.2, lw=0
            )
        elif not on_trace and (regret := comparison.regret(name).value) > noise:
            axes.axhline(regret, ls="--", lw=1.2, color=colour, label=printable(name))
    steps = np.concatenate([each[0].ravel() for each in tables.values()])
    axes.set(xscale="log", xlim=(steps.min() / 1.6, steps.max() * 1.6), xlabel="training steps")
    plain_log_ticks(axes.xaxis)
    if on_trace:  # the bound is for the later part, so it gives no regret here
        axes.set_ylabel("gain on the earlier part: mean and range of seeds")
        return
    axes.axhspan(noise / 2, noise, color="#eeeeee", label="within the noise of a brief score")
    highest = max(3 * noise, axes.dataLim.ymax)
    axes.set(yscale="log", ylim=(noise / 2, 1.5 * highest))
    axes.set_ylabel("regret, briefly simulated: mean and range of seeds")
    plain_log_ticks(axes.yaxis)


@plain_text
def plot_costs(frame: Any, title: str) -> Figure:
    """Gain against the cost of a switch, from the frames of several comparisons."""
    *policies, (bound, tops) = by_cost(frame[frame["policy"] != "random"]).items()
    figure = Figure((8, 5.2), layout="constrained")
    axes, colours = figure.subplots(), colours_of([x.split(" = ")[0] for x, _ in policies])
    axes.plot(tops["switch_cost"], tops["gain"], "--", color="0.4", label=bound)
    for (name, rows), colour, marker in zip(policies, colours.values(), cycle("osD^v")):
        errors = rows["gain"] - rows["low"], rows["high"] - rows["gain"]
        style: dict[str, Any] = {"color": colour, "marker": marker, "mfc": "none", "label": name}
        axes.errorbar(rows["switch_cost"], rows["gain"], errors, **style)
    axes.set(xlabel="cost of a switch", ylabel="gain, with its 95% interval")
    axes.grid(alpha=0.3)
    figure.suptitle(paragraph(title, 100), fontsize=10)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure


@plain_text
def plot_cumulative_regret(regrets: Mapping[str, Any]) -> Figure:
    """Draw the regret of some policies against time, each with its 95% band.

    Args:
        regrets: What `cumulative_regret` returned for each policy, by name.

    Returns:
        A Matplotlib figure. Save it with `savefig`.

    Raises:
        TypeError: `regrets` is not a dict.

    Example:
        >>> from channel_gym.baselines import UCB
        >>> from channel_gym.evaluation import cumulative_regret, plot_cumulative_regret
        >>> regrets = {"UCB": cumulative_regret(UCB("paper-2"), "paper-2", 100)}
        >>> plot_cumulative_regret(regrets).axes[0].get_xlabel()
        'slot'
    """
    if not isinstance(regrets, Mapping):
        raise TypeError("give each regret a name, as in {'UCB': cumulative_regret(...)}")
    figure = Figure((6.4, 4.4), layout="constrained")
    axes = figure.subplots()
    for name, colour in colours_of(list(regrets)).items():
        rows = regrets[name].iloc[:: -max(1, len(regrets[name]) // 2_000)]
        axes.plot(rows["slot"], rows["regret"], color=colour, label=f" {printable(name)}")
        axes.fill_between(rows["slot"], rows["low"], rows["high"], color=colour, alpha=0.2, lw=0)
    axes.set(xlabel="slot", xlim=0, ylabel="total reward lost to the planner, simulated")
    axes.grid(alpha=0.3)
    axes.legend(frameon=False)
    return figure


@plain_text
def plot_diagnosis(diagnosis: Diagnosis) -> Figure:
    """Draw the parts of a policy's regret, and at which beliefs it loses them.

    The map's axes are the belief in the channel in use and in the best other one. A cell has the
    colour of its main mistake, and is darker the more is lost there. The optimal policy moves above
    the black line. Other channels' beliefs shift that line a little, and it is drawn where it lies
    on average over the sample paths.

    Args:
        diagnosis: What `diagnose` returned.

    Returns:
        A Matplotlib figure. Save it with `savefig`.

    Raises:
        TypeError: `diagnosis` is not a `Diagnosis`.

    Example:
        >>> from channel_gym.baselines import CoolOff
        >>> from channel_gym.evaluation import diagnose, plot_diagnosis
        >>> figure = plot_diagnosis(diagnose(CoolOff("paper-3", sigma=0.7), "paper-3"))
        >>> [axes.get_title() for axes in figure.axes[:2]]
        ['What it loses', 'Where it loses']
    """
    if not isinstance(diagnosis, Diagnosis):
        raise TypeError(f"expected what diagnose returns, not {checks.brief(diagnosis)}")
    figure = Figure((10, 4.6), layout="constrained")
    figure.suptitle(paragraph(" ".join(str(diagnosis).split()), 120), fontsize=10)
    bars, beliefs = figure.subplots(1, 2, width_ratios=(1, 1.15))
    values, halfwidths = np.transpose([*diagnosis.parts.values(), diagnosis.unexplained])
    labels = [*(name.replace("_", " ") for name in diagnosis.parts), "unexplained"]
    bars.barh(labels, values, 0.6, xerr=halfwidths, color=[*_PART_COLOURS, "0.7"], capsize=3)
    bars.invert_yaxis()
    bars.axvline(0, color="black", lw=0.8)
    bars.set_xlim(right=max(bars.get_xlim()[1], 1e-4))  # so that rounding makes no bar
    bars.locator_params(axis="x", nbins=5)
    bars.set(title="What it loses", xlabel="gain, with its 95% interval")
    _draw_losses(beliefs, diagnosis)
    return figure


def _draw_losses(axes: Axes, diagnosis: Diagnosis) -> None:
    problem, losses, boundary = diagnosis.score.problem, diagnosis.losses, diagnosis.boundary
    discrete = problem.has(Fact.DISCRETE)
    low, high = problem.model.success_range if discrete else (0.0, 1.0)
    high, noun = max(high, low + 1e-3), "chance of success on" if discrete else "belief in"
    if not discrete:  # the state of the channel in use is known
        losses, boundary = losses[:, [0, -1]], boundary[[0, -1]]
        axes.set_xticks([0.25, 0.75], ["0 (bad)", "1 (good)"])
    total = losses.sum(axis=0)
    most = max(total.max(), 1e-7)
    colours = to_rgba_array(_PART_COLOURS)[losses.argmax(axis=0)]
    colours[..., 3] = np.sqrt(np.clip(total / most, 0, 1))
    axes.imshow(colours.swapaxes(0, 1), origin="lower", extent=(low, high) * 2, aspect="auto")
    edges = np.linspace(low, high, len(boundary) + 1)
    heights, label = low + (high - low) * boundary, "the optimal policy moves above this"
    axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(heights, 2), color="black", lw=1.6, label=label)
    (own, other), drawn = total.nonzero(), np.isfinite(boundary)
    if discrete:
        axes.set_xlim(_in_view(edges, np.append(own, drawn.nonzero())))
    other = np.append(other, (boundary[drawn] * total.shape[1]).astype(int))
    axes.set_ylim(_in_view(np.linspace(low, high, total.shape[1] + 1), other))
    axes.set(title="Where it loses", xlabel=f"{noun} the channel in use")
    axes.set_ylabel(f"{noun} the best other channel")
    if np.isfinite(boundary).any():
        axes.legend(loc="upper right", fontsize=9, frameon=False)
    scale = ScalarMappable(PowerNorm(0.5, 0, most), "gray_r")
    axes.figure.colorbar(
        scale, ax=axes, label="gain lost in a cell", format="%.2g", ticks=MaxNLocator(4)
    )


def _in_view(edges: NDArray, cells: NDArray) -> tuple[float, float]:
    """The whole range, unless the cells that show anything take up under half of it."""
    count = len(edges) - 1
    if not len(cells) or np.ptp(cells) > count / 2:
        return edges[0], edges[-1]
    return edges[max(cells.min() - 3, 0)], edges[min(cells.max() + 4, count)]


@plain_text
def plot_switching_regions(policies: Mapping[str, Predictor], problem: ProblemLike) -> Figure:
    """Draw where each policy stays on a bad channel, and where it switches.

    Channel 0 is in use and bad, and the axes are the beliefs of channels 1 and 2. The beliefs of
    any further channels have come as far towards their availabilities as that of channel 2. A
    policy with a memory is shown as it acts at the start of an episode.

    Args:
        policies: The policies to draw, by name. Each gets a panel.
        problem: A `Problem`, a model, an environment, an id or a task's name. An agent is played
            behind the wrappers of an environment.

    Returns:
        A Matplotlib figure. Save it with `savefig`.

    Raises:
        ValueError: The model is in discrete time, the observation is full, or there is only one
            channel.

    Example:
        >>> from channel_gym.baselines import CallGapping, CoolOff
        >>> from channel_gym.evaluation import plot_switching_regions
        >>> policies = {"gapping": CallGapping("paper-3"), "cool-off": CoolOff("paper-3", 0.35)}
        >>> figure = plot_switching_regions(policies, "paper-3")
        >>> [axes.get_title() for axes in figure.axes]
        ['gapping', 'cool-off']
    """
    policies = {name: as_trained(policy, problem) for name, policy in policies.items()}
    problem = Problem.of(problem)
    model, layout = problem.model, Layout(problem)
    problem.require(Fact.ALTERNATING, "a switching region", "a ChannelModel or a trace")
    if not problem.partial or layout.width < 2:
        raise ValueError("a switching region needs partial observation and at least two channels")
    # Each axis is the share of its availability that a belief has regained.
    shares = np.reshape(np.meshgrid(*[(np.arange(_PIXELS) + 0.5) / _PIXELS] * 2), (2, -1))
    regained = np.column_stack([0 * shares[0], shares[0], *[shares[1]] * (layout.width - 2)])
    ages = -model.relaxation_times * np.log1p(-regained)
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
