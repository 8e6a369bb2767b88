"""The leaderboard's tables and pictures, from the stored entries. As a script, it draws them."""

from itertools import combinations

import numpy as np
import pandas as pd
from leaderboard import ENTRIES, RESULTS, median_seed
from watch import load_agent

from channel_gym import LADDERS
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


def load_entries() -> list[Entry]:
    return [leaderboard("standard", track)[name] for track, name in ENTRIES]


def load_ladders() -> list[Entry]:
    return list(leaderboard("ladders").values())


def label(entry: Entry) -> str:
    return entry.name if entry.suite == "ladders" else f"{entry.name} on `{entry.track}`"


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


def rungs() -> Table:
    rows = [
        [
            f"`{rung}`",
            f"`{task.env_id.removeprefix('ChannelGym/').replace('-v', 'Memory-v')}`",
            f"{Reference.of(rung).floor:.4f}",
            bracket(Reference.of(rung)),
        ]
        for rung, task in LADDERS.items()
    ]
    return [["Rung", "Id, after `ChannelGym/`", "Floor", "Best possible"], *rows]


def by_rung(entries: list[Entry]) -> Table:
    def score(entry: Entry, rung: str) -> str:
        halfwidth = entry.regret(rung).halfwidth / entry.reference(rung).span
        return f"{Estimate(entry.on([rung]).scores.mean(), halfwidth):.2f}"

    entries = sorted(entries, key=lambda each: each.name)
    rows = [[f"`{rung}`", *(score(each, rung) for each in entries)] for rung in LADDERS]
    return [["Rung", *(each.name for each in entries)], *rows]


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
    on_ladders = [rungs(), overall(ladders, "Memory"), by_rung(ladders), duels(ladders, "Memory")]
    on_ladders.append(splits())
    return on_ladders + [make(standard) for make in (headline, overall, floors, duels, by_task)]


if __name__ == "__main__":
    entries, ladders = load_entries(), load_ladders()
    plot_benchmark(ladders).savefig(RESULTS / "ladders.png", dpi=100)
    plot_benchmark(entries).savefig(RESULTS / "leaderboard.png", dpi=100)
    policies = {
        "ppo, median seed": load_agent("beliefs", "ppo", "paper-3"),
        "optimal": best_possible("paper-3").policy,
        "cool-off": CoolOff("paper-3"),
        "call-gapping": CallGapping("paper-3"),
    }
    plot_switching_regions(policies, "paper-3").savefig(RESULTS / "regions.png", dpi=90)
