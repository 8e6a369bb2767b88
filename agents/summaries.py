"""The leaderboard's tables and pictures, from the stored entries. As a script, it draws them."""

from itertools import combinations

import gymnasium as gym
import numpy as np
import pandas as pd
from ladders import LEARNERS, SUITE
from leaderboard import ENTRIES, RESULTS, median_seed
from matplotlib.figure import Figure
from watch import load_agent

from channel_gym import SUITES
from channel_gym.baselines import CallGapping, CoolOff
from channel_gym.evaluation import (
    Entry,
    Estimate,
    Reference,
    best_possible,
    leaderboard,
    plot_benchmark,
    plot_switching_regions,
)

Table = list[list[str]]  # the headings, and then the rows

RUNGS = SUITES[SUITE]
WINDOWS = RESULTS.parents[1] / "baselines" / "results" / "windows.csv"
ENOUGH = 0.9  # a score


def load_entries() -> list[Entry]:
    return [leaderboard("standard", track)[name] for track, name in ENTRIES]


def load_ladders() -> list[Entry]:
    return list(leaderboard(SUITE).values())


def label(entry: Entry) -> str:
    return entry.name if entry.suite != "standard" else f"{entry.name} on `{entry.track}`"


def bracket(reference: Reference) -> str:
    if reference.solved:
        return f"{np.mean(reference.top):.4f}"
    low, high = np.floor(reference.lower * 1e4) / 1e4, np.ceil(reference.upper * 1e4) / 1e4
    return f"{low:.4f} to {high:.4f}" + ("" if reference.guaranteed else "†")


def headline(entries: list[Entry]) -> Table:
    def best_learner(task: str, track: str) -> str:
        best = max((x for x in entries if x.track == track), key=lambda x: x.gain(task).value)
        return f"{best.gain(task):.4f} {best.name}"

    rows = [
        [
            f"`{each.task}`",
            bracket(each),
            f"{each.paper_gain:.4f} {each.paper_policy}",
            f"{each.planner_gain:.4f}",
            best_learner(each.task, "beliefs"),
            best_learner(each.task, "memory"),
        ]
        for each in map(Reference.of, entries[0].tasks)
    ]
    headings = ["Task", "Best possible", "The paper's best policy", "Planner"]
    return [[*headings, "Best on `beliefs`", "Best on `memory`"], *rows]


def overall(entries: list[Entry], kind: str = "Algorithm") -> Table:
    rows = [
        [
            label(each),
            str(each.mean),
            str(each.iqm),
            f"{np.mean([run.cpu_seconds for run in each.runs]):.0f}",
        ]
        for each in entries
    ]
    return [[kind, "Mean score", "Interquartile mean", "CPU seconds for a run"], *rows]


def with_sizes(entries: list[Entry]) -> Table:
    sizes = ([size or 0 for size in each.parameters.values()] for each in entries)
    column = ["Parameters", *(f"{min(each):,} to {max(each):,}" for each in sizes)]
    return [[*row, cell] for row, cell in zip(overall(entries, "Memory"), column, strict=True)]


def rungs() -> Table:
    rows = []
    for rung, task in RUNGS.items():
        env_id, reference = task.env_id.replace("-v", "Memory-v"), Reference.of(rung)
        ends = f"{reference.floor:.4f}", bracket(reference)
        distance = f"{reference.span * reward_scale(env_id):#.2g}"
        rows.append([f"`{rung}`", f"`{env_id.removeprefix('ChannelGym/')}`", *ends, distance])
    return [["Rung", "Id, after `ChannelGym/`", "Floor", "Best possible", "Distance"], *rows]


def reward_scale(env_id: str) -> float:
    """By how much a unit of gain raises the reward of a step, as a learner sees it."""
    env = gym.make(env_id)
    env.reset(seed=0)
    rewards = [float(env.step(0)[1]) for _ in range(env.spec.max_episode_steps)]
    return max(rewards) - min(rewards)  # a good slot against a bad one


def windows() -> Table:
    rows = []
    for rung, curve in pd.read_csv(WINDOWS).groupby("rung", sort=False):
        k = np.flatnonzero(curve.score >= ENOUGH)[0]
        rows.append([f"`{rung}`"])
        for row in (curve.iloc[k], curve.iloc[k - 1]):
            rows[-1] += [
                f"{row.window:,}",
                f"{Estimate(row.score, row.score_high - row.score):.3f}",
            ]
    return [["Rung", f"Shortest window with {ENOUGH}", "Score", "The one before", "Score"], *rows]


def score(entry: Entry, rung: str) -> Estimate:
    halfwidth = entry.regret(rung).halfwidth / entry.reference(rung).span
    return Estimate(entry.on([rung]).scores.mean(), halfwidth)


def by_rung(entries: list[Entry]) -> Table:
    """A rung is marked if the control does not score enough on it."""
    entries = sorted(entries, key=lambda each: list(LEARNERS).index(each.name))
    [control] = (each for each in entries if each.name == "control")
    rows = [
        [
            f"`{rung}`" + (" ‡" if score(control, rung).value < ENOUGH else ""),
            *(f"{score(each, rung):z.2f}" for each in entries),
        ]
        for rung in RUNGS
    ]
    return [["Rung", *(each.name for each in entries)], *rows]


def plot_windows(entries: list[Entry]) -> Figure:
    """Each entry is a level, in the colour and with the mark that `plot_benchmark` gives it."""
    looks = plot_benchmark(entries).axes[0].get_legend_handles_labels()[0]
    figure = Figure((11, 11.5), layout="constrained")
    panels = figure.subplots(4, 3, sharey=True)
    curves = pd.read_csv(WINDOWS).groupby("rung", sort=False)
    for axes, (rung, curve) in zip(panels.flat, curves, strict=True):
        axes.fill_between(curve.window, 0, curve.score, color="0.9", lw=0)
        axes.plot(curve.window, curve.score, ".-", color="0.35", lw=2, label="best window rule")
        places = np.geomspace(1, curve.window.max(), len(entries) + 2)[1:-1]
        for entry, look, place in zip(entries, looks, places, strict=True):
            (level, halfwidth), colour = score(entry, rung), look.get_color()
            style = {"color": colour, "marker": look.get_marker(), "ms": 6, "label": entry.name}
            axes.axhline(level, color=colour, lw=0.7, alpha=0.6)
            if level < -0.1:
                level, halfwidth, style["mfc"] = -0.1, 0, "white"
            axes.errorbar(place, level, halfwidth, ls="", lw=1, **style)
        ticks = 4 ** np.arange(int(np.log2(curve.window.max())) // 2 + 1)
        axes.set(title=rung, xscale="log", ylim=(-0.15, 1.08))
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
    for axes in panels[-1]:
        axes.set_xlabel("steps in the window")
    figure.supylabel("score (0 = best without memory, 1 = reference)", fontsize="medium")
    note = (
        "Each level is a learner's mean score. Its mark only names it, and carries its 95% "
        "interval. A hollow mark is below −0.1."
    )
    handles = panels[-1, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside lower center", ncols=5, frameon=False, title=note)
    return figure


def splits() -> Table:
    figures = ["regret", "stayed_too_long", "left_too_soon", "wrong_channel", "unexplained"]
    rows = [
        [f"`{rung}`", memory, *(f"{Estimate(x.value, x.halfwidth):.4f}" for x in own.itertuples())]
        for (rung, memory), own in pd.read_csv(RESULTS / "splits.csv").groupby(["rung", "memory"])
    ]
    return [["Rung", "Memory", *(each.replace("_", " ").capitalize() for each in figures)], *rows]


def floors(entries: list[Entry]) -> Table:
    [learner] = (each for each in entries if each.name == "recurrent-ppo")
    rows = [
        [
            f"`{each.task}`",
            f"{Estimate(each.floor, each.floor_halfwidth):.4f}",
            f"{each.score(each.floor):.2f}",
            f"{learner.on([each.task]).scores.mean():.2f}",
            f"{Estimate(*lead(learner.gain(each.task), each)):+.4f}",
        ]
        for each in map(Reference.of, learner.tasks)
    ]
    headings = ["Task", "Floor", "The floor's score", "recurrent-ppo's score", "Its lead in gain"]
    return [headings, *rows]


def lead(gain: Estimate, reference: Reference) -> tuple[float, float]:
    return gain.value - reference.floor, float(np.hypot(gain.halfwidth, reference.floor_halfwidth))


def duels(entries: list[Entry], kind: str = "Algorithm") -> Table:
    rows = [
        [
            label(a),
            label(b),
            f"{a.improvement_over(b):.2f}",
            f"{a.lead_over(b, by='mean'):+z.3f}",
            a.verdict(b),
        ]
        for a, b in combinations(entries, 2)
    ]
    return [[kind, "Rival", "Probability of improvement", "Lead", "Verdict"], *rows]


def by_task(entries: list[Entry]) -> Table:
    rows = [
        [
            f"`{task}`",
            label(each),
            f"{each.on([task]).scores.mean():z.3f}",
            f"{each.gain(task):.4f}",
            f"{each.regret(task):.4f}",
            each.task_verdict(task),
            f"{each.on([task]).gains[each.seeds.index(median_seed(each, task))].item():.4f}",
            "exact" if all(x.method == "exact" for x in each.on([task]).runs) else "simulated",
        ]
        for task in entries[0].tasks
        for each in entries
    ]
    headings = ["Task", "Algorithm", "Score", "Gain", "Regret", "Verdict", "Median seed", "Method"]
    return [headings, *rows]


def tables() -> list[Table]:
    standard, ladders = load_entries(), load_ladders()
    memories = [each for each in ladders if each.name not in ("control", "no-memory")]
    on_ladders = [rungs(), windows(), with_sizes(ladders), by_rung(ladders), splits()]
    on_ladders += [duels(memories, "Memory")]
    on_ladders += [overall(list(leaderboard("ladders").values()), "Memory on nine rungs")]
    return on_ladders + [make(standard) for make in (headline, overall, floors, duels, by_task)]


if __name__ == "__main__":
    entries, ladders = load_entries(), load_ladders()
    plot_benchmark(ladders).savefig(RESULTS / "ladders.png", dpi=100)
    plot_windows(ladders).savefig(RESULTS / "windows.png", dpi=90)
    plot_benchmark(entries).savefig(RESULTS / "leaderboard.png", dpi=100)
    policies = {
        "ppo, median seed": load_agent("beliefs", "ppo", "paper-3"),
        "optimal": best_possible("paper-3").policy,
        "cool-off": CoolOff("paper-3"),
        "call-gapping": CallGapping("paper-3"),
    }
    plot_switching_regions(policies, "paper-3").savefig(RESULTS / "regions.png", dpi=90)
