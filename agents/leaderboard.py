"""Train every learner on every task, score the runs, and write the leaderboard.

If it is interrupted, run it again: finished runs are kept.
"""

import argparse
import json
from pathlib import Path
from statistics import mean

import torch
from joblib import Parallel, delayed
from matplotlib.figure import Figure
from rich.progress import track

from channel_gym import TASKS
from channel_gym.agents import LEARNERS, Recipe, Run, train
from channel_gym.evaluation import (
    Estimate,
    best_possible,
    compare,
    plot_comparison,
    plot_switching_regions,
    show_progress,
)


def score(task: str, runs: list[Run], results: Path, steps: int) -> dict:
    torch.set_num_threads(1)
    groups = {name: [run for run in runs if run.recipe.learner == name] for name in LEARNERS}
    comparison = compare(
        task, {name: [run.policy for run in group] for name, group in groups.items()}, steps=steps
    )
    curves = {name: [run.curve for run in group] for name, group in groups.items()}
    plot_comparison(comparison, curves).savefig(results / f"{task}.png", dpi=90)
    if task == "paper-3":
        policies = {"PPO, seed 0": groups["ppo"][0].policy, "optimal": best_possible(task).policy}
        policies |= {name: comparison.baselines[name] for name in ("cool-off", "call-gapping")}
        plot_switching_regions(policies, task).savefig(results / "regions.png", dpi=90)
    board = comparison.to_json()
    for row in board["rows"]:
        if group := groups.get(row["policy"]):
            row["wrappers"], row["steps"] = group[0].recipe.wrappers, group[0].recipe.steps
            row["cpu_seconds"] = mean(run.cpu_seconds for run in group)
    return board


def verdict(row: dict) -> str:
    leads = [Estimate(**lead) for lead in row["versus"].values()]
    if all(lead.low > 0 for lead in leads):
        return "wins"
    return "loses" if any(lead.high < 0 for lead in leads) else "level"


def markdown(boards: dict[str, dict]) -> str:
    """A headline table, and then one with every figure."""
    headline = [["Task", "Best possible", "Best tuned baseline", *LEARNERS]]
    details = [
        [
            "Task",
            "Learner",
            "Given",
            "Gain",
            "Regret",
            "Over the best baseline",
            "Result",
            "Steps",
            "CPU s",
        ]
    ]
    for task, board in boards.items():
        rows, best, top = (
            {row["policy"]: row for row in board["rows"]},
            board["best_baseline"],
            board["rows"][-1],
        )
        gains = {name: Estimate(row["gain"], row["halfwidth"]) for name, row in rows.items()}
        bound = "" if top["policy"] == "optimal" else "≤ "
        learners = [f"{gains[name]:.4f} {verdict(rows[name])}" for name in LEARNERS]
        headline.append(
            [task, f"{bound}{gains[top['policy']]:.4f}", f"{gains[best]:.4f} {best}", *learners]
        )
        for name in LEARNERS:
            row = rows[name]
            given = ", ".join(each for each in row["wrappers"] if each != "centre_reward")
            regret, lead = Estimate(**row["regret"]), Estimate(**row["versus"][best])
            figures = [f"{gains[name]:.4f}", f"{bound}{regret:z.4f}", f"{lead:+.4f}", verdict(row)]
            details.append(
                [task, name, given, *figures, f"{row['steps']:,}", f"{row['cpu_seconds']:.0f}"]
            )
    tables = ([table[0], ["---"] * len(table[0]), *table[1:]] for table in (headline, details))
    return "\n".join("".join(f"| {' | '.join(cells)} |\n" for cells in table) for table in tables)


def plot_leads(boards: dict[str, dict]) -> Figure:
    figure = Figure((8, 4.6), layout="constrained")
    axes = figure.subplots()
    for k, name in enumerate(LEARNERS):
        leads = [
            next(row for row in board["rows"] if row["policy"] == name)["versus"][
                board["best_baseline"]
            ]
            for board in boards.values()
        ]
        places = [place + 0.22 * (k - 1) for place in range(len(boards))]
        values, halfwidths = ([lead[key] for lead in leads] for key in ("value", "halfwidth"))
        axes.errorbar(values, places, None, halfwidths, "o", capsize=2, label=name)
    axes.axvline(0, color="black", lw=0.8)
    axes.set_yticks(range(len(boards)), boards)
    axes.invert_yaxis()
    axes.set(xlabel="gain over the best tuned baseline, with its 95% interval")
    axes.legend()
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=list(TASKS))
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--steps", type=int, help="by default, each learner's own")
    parser.add_argument("--scoring-steps", type=int, default=6_000_000)
    parser.add_argument("--runs", type=Path, default=Path("runs/leaderboard"))
    parser.add_argument("--results", type=Path, default=Path(__file__).parent / "results")
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    given = parser.parse_args()

    recipes = {
        given.runs / task / f"{learner}-seed{seed}": Recipe(task, learner, seed, given.steps)
        for task in given.tasks
        for learner in LEARNERS
        for seed in range(given.seeds)
    }
    with show_progress():
        runs = train(recipes, scheduler=given.scheduler)

    given.results.mkdir(parents=True, exist_ok=True)
    by_task = {name: [x for x in runs if x.folder.parent.name == name] for name in given.tasks}
    jobs = (delayed(score)(*each, given.results, given.scoring_steps) for each in by_task.items())
    parallel = Parallel(-1 if len(given.tasks) > 1 else 1, return_as="generator")
    scored = track(parallel(jobs), "Scoring", len(given.tasks))
    boards = dict(zip(given.tasks, scored, strict=True))
    (given.results / "leaderboard.json").write_text(json.dumps(boards, indent=1) + "\n")
    (given.results / "leaderboard.md").write_text(markdown(boards), encoding="utf-8")
    plot_leads(boards).savefig(given.results / "leaderboard.png", dpi=110)
    print(markdown(boards))


if __name__ == "__main__":
    main()
