"""`channel-gym train` and `channel-gym evaluate`."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from channel_gym import __version__
from channel_gym.cli import options
from channel_gym.cli.options import ProblemFlags, with_flags
from channel_gym.cli.output import show, tell
from channel_gym.cli.plans import default_folder, plan


@with_flags
def train(
    flags: ProblemFlags,
    agents: options.Agents = "ppo",
    seeds: options.Seeds = 1,
    steps: options.Steps = None,
    out: Annotated[
        Path | None, Option(help="Where to keep the runs. [default: under runs/]")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Train agents, or go on with interrupted runs. --task may be a list, or all."""
    problems = {each.task: each.problem() for each in flags.tasks()}
    out = out or default_folder(
        "train", [p.to_json() for p in problems.values()], steps, __version__
    )
    recipes: dict = {}
    for task, problem in problems.items():
        folder = out / str(task).replace("/", "-") if len(problems) > 1 else out
        recipes |= plan(folder, problem, agents, seed, seeds, steps)

    from channel_gym import agents as training
    from channel_gym._utils.estimate import Estimate
    from channel_gym._utils.progress import show_progress
    from channel_gym._utils.text import paragraph, table
    from channel_gym.evaluation.tables import circumstances

    with show_progress():
        runs = training.train(recipes, workers=workers, scheduler=scheduler)
    rows = [
        {"folder": str(run.folder), "learner": run.recipe.learner, "seed": run.recipe.seed}
        | {"steps": run.recipe.steps, "cpu_seconds": run.cpu_seconds, "curve": run.curve}
        for run in runs
    ]
    cells = (
        [
            str(run.folder),
            f"{run.recipe.steps:,}",
            f"{run.cpu_seconds:.0f}",
            f"{Estimate(*run.curve[-1][1:]):.3f}",
        ]
        for run in runs
    )
    text = table(["run", "steps", "CPU s", "gain, briefly simulated"], cells)
    facts = circumstances(runs[0].recipe.problem, flags.seconds)
    if (trace := runs[0].recipe.problem.trace) is not None:
        text = f"{paragraph(str(trace.reading))}\n\n{text}"
    show(as_json, {"format": 1, "runs": rows} | facts, text)
    tell(f"\nTo score them: channel-gym evaluate {runs[0].folder.parent}")


@with_flags
def evaluate(
    flags: ProblemFlags,
    run: Annotated[Path, Argument(help="A run's folder, or a folder of runs on one problem.")],
    seed: options.Seed = 0,
    margin: options.Margin = None,
    sampled: options.Sampled = False,
    as_json: options.Json = False,
) -> None:
    """Score stored runs beside the tuned baselines. Flags amend the runs' own problem."""
    from channel_gym import evaluation
    from channel_gym.agents.runs import find_runs, load_run

    runs = [load_run(folder) for folder in find_runs(run) or [run]]
    for other in runs:
        if other.recipe.problem != runs[0].recipe.problem:
            raise ValueError(
                f"{runs[0].folder} and {other.folder} are runs on different problems; "
                "name a folder whose runs share one"
            )
    policies = defaultdict(list)
    for each in runs:
        policies[each.recipe.learner].append(each.policy)
    problem = flags.problem(runs[0].recipe.problem)
    with evaluation.show_progress():
        comparison = evaluation.compare(
            problem,
            policies,
            seed=seed,
            margin=margin,
            seconds=flags.seconds,
            deterministic=not sampled,
        )
    show(as_json, comparison.to_json(), str(comparison))
