"""The commands that take a problem: `compare`, `train`, `evaluate` and `solve`."""

import hashlib
import json
from collections import defaultdict
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from channel_gym import Problem, __version__
from channel_gym._utils import checks, limits, store
from channel_gym._utils.checks import warn
from channel_gym._utils.text import paragraph, table
from channel_gym.cli import options
from channel_gym.cli.options import ProblemFlags, with_flags
from channel_gym.cli.output import check_picture, save_picture, show, tell


@with_flags
def compare(
    flags: ProblemFlags,
    agents: Annotated[
        str | None,
        Option(
            help=f"none, or some of these, joined by commas: {options.LEARNER_NAMES}. "
            "[default: ppo; none for a power sweep]"
        ),
    ] = None,
    seeds: Annotated[
        int | None, Option(help="Training runs for each learner, from --seed upwards. [default: 4]")
    ] = None,
    steps: options.Steps = None,
    out: Annotated[Path | None, Option(help="Where to save. [default: under runs/]")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    margin: options.Margin = None,
    sampled: options.Sampled = False,
    csv: Annotated[Path | None, Option(help="Also save the rows in this CSV file.")] = None,
    as_json: options.Json = False,
) -> None:
    """Train agents and score them beside the tuned baselines."""
    costs = flags.costs()
    first = replace(flags, switch_cost=repr(costs[0]) if costs else None)
    problem = first.problem(shortlisted=True)
    problems = [problem, *(problem.replace(switch_cost=cost) for cost in costs[1:])]
    several = len(problems) > 1
    if agents is None:
        is_sweep = problem.trace is not None and problem.trace.reading.is_sweep
        agents = "none" if is_sweep else "ppo"
    count = checks.integer("--seeds", 4 if seeds is None else seeds, 1, limits.TRAINING_SEEDS)
    training = {}
    if agents != "none":
        training = {"agents": options.split(agents), "seeds": count, "steps": steps}
    else:
        _warn_of_unused(
            seeds=seeds, steps=steps, workers=workers, scheduler=scheduler, sampled=sampled or None
        )
    request = {"problem": problem.to_json(), "seed": seed, "training": training}
    request |= {"switch_costs": costs} if several else {}
    out = out or _default_folder("compare", request, __version__)
    folders = [out / f"cost-{cost!r}" for cost in costs] if several else [out]
    plans = [
        _plan(folder, each, agents, seed, count, steps) if training else {}
        for folder, each in zip(folders, problems, strict=True)
    ]
    ending = "-sampled" if sampled else ""  # so that the same runs can be scored both ways
    file = out / f"results{ending}.json"
    picture = out / f"{'gain_against_cost' if several else 'learning_curves'}{ending}.png"
    store.check_writable([file, picture, *filter(None, [csv])])
    _check_out(file, request)

    import pandas as pd

    from channel_gym import evaluation
    from channel_gym._utils.progress import track
    from channel_gym.evaluation.figures import plot_costs
    from channel_gym.evaluation.tables import describe_costs, without_cost

    scoring: Any = {
        "seed": seed,
        "margin": margin,
        "seconds": flags.seconds,
        "deterministic": not sampled,
    }
    each_cost: list[dict[str, Any]] = []
    frames = []
    with evaluation.show_progress(), track("Comparing") if several else nullcontext() as report:
        for each, recipes in zip(problems, plans, strict=True):
            if report:
                report(len(each_cost) / len(problems), f"at a cost of {each.model.switch_cost:g}")
            policies, curves = _trained(recipes, workers, scheduler)
            comparison = evaluation.compare(each, policies, **scoring)
            frames.append(comparison.to_frame())
            each_cost.append(comparison.to_json() | {"curves": curves})
    frame, results = pd.concat(frames, ignore_index=True), each_cost[0]
    if several:
        text, figure = describe_costs(frame, results), plot_costs(frame, without_cost(results))
        results = {"format": results["format"], "comparisons": each_cost}
    else:
        text, figure = str(comparison), evaluation.plot_comparison(comparison, curves)
    results |= request | {"version": __version__}
    show(as_json, results, text)
    store.write_json(file, results)
    save_picture(figure, picture, announce=False)
    tell(f"\nSaved {file.name} and {picture.name} in {out}")
    if csv:
        store.write_atomically(csv, frame.to_csv(index=False).encode())
        tell(f"Saved {csv}")


def _trained(recipes: dict, workers: int | None, scheduler: str | None) -> tuple[dict, dict]:
    """Each learner's policies and learning curves. Without recipes, torch is not loaded."""
    policies, curves = defaultdict(list), defaultdict(list)
    if recipes:
        from channel_gym import agents

        for run in agents.train(recipes, workers=workers, scheduler=scheduler):
            policies[run.recipe.learner].append(run.policy)
            curves[run.recipe.learner].append(run.curve)
    return policies, curves


def _warn_of_unused(**flags: Any) -> None:
    for name, value in flags.items():
        if value is not None:
            warn(f"--{name} has no effect, since no agent is trained; give --agents too")


def _check_out(file: Path, request: dict[str, Any]) -> None:
    """Refuse, before any work, a folder that holds other results."""
    if not file.exists():
        return
    try:
        same = not store.differences(store.read_json(file), request)
    except ValueError:
        same = False
    if not same:
        raise FileExistsError(f"{file} holds other results; choose another --out")


@with_flags
def train(
    flags: ProblemFlags,
    agents: Annotated[
        str, Option(help=f"Some of these, joined by commas: {options.LEARNER_NAMES}.")
    ] = "ppo",
    seeds: Annotated[int, Option(help="Training runs for each learner, from --seed upwards.")] = 1,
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
    out = out or _default_folder(
        "train", [p.to_json() for p in problems.values()], steps, __version__
    )
    recipes: dict = {}
    for task, problem in problems.items():
        folder = out / str(task).replace("/", "-") if len(problems) > 1 else out
        recipes |= _plan(folder, problem, agents, seed, seeds, steps)

    from channel_gym import agents as training
    from channel_gym._utils.estimate import Estimate
    from channel_gym._utils.progress import show_progress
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


@with_flags
def solve(
    flags: ProblemFlags,
    restrict: Annotated[
        bool | None,
        Option(
            help="For identical Markov channels, and seldom needed. --restrict is quicker in "
            "continuous time, but gives no guaranteed bound. --no-restrict tries every action, "
            "as a check of the structure theorem."
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        Option(help="For the paper's model, save a picture of the switching regions here."),
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Find the best possible gain, or bracket it."""
    check_picture(plot)
    problem = flags.problem(shortlisted=True)
    if plot and not (problem.is_paper and problem.partial and problem.model.width > 1):
        raise ValueError(
            "--plot needs the paper's model (identical Markov channels, as from --availability), "
            "with partial observation and at least two channels"
        )

    from channel_gym import baselines, evaluation
    from channel_gym.evaluation.comparison import advise_afresh
    from channel_gym.evaluation.tables import circumstances, describe_advice, describe_setting

    with evaluation.show_progress():
        optimum = evaluation.best_possible(problem, restrict=restrict, seed=seed)
        advice = None if flags.seconds is None else advise_afresh(problem, flags.seconds, seed)
    results = {"format": 1, "problem": problem.to_json()} | optimum.to_json()
    results |= circumstances(problem, flags.seconds) | {"advice": advice and advice.to_json()}
    paragraphs = [*describe_advice(results), paragraph(str(optimum)), describe_setting(results)]
    show(as_json, results, "\n\n".join(paragraphs))
    if plot:
        policies = {"optimal": optimum.policy} if optimum.solved else {}
        policies["cool-off"] = baselines.CoolOff(problem, seed=seed)
        policies["call-gapping"] = baselines.CallGapping(problem, seed=seed)
        save_picture(evaluation.plot_switching_regions(policies, problem), plot)


def _plan(
    folder: Path, problem: Problem, agents: str, seed: int, seeds: int, steps: int | None
) -> dict[Path, Any]:
    checks.integer("--seeds", seeds, 1, limits.TRAINING_SEEDS)
    from channel_gym.agents import Recipe

    return {
        folder / f"{learner}-seed{each}": Recipe(problem, learner, each, steps)
        for learner in options.split(agents)
        for each in range(seed, seed + seeds)
    }


def _default_folder(label: str, *identity: Any) -> Path:
    """The same command finds its folder again, and a different one gets another."""
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return Path("runs", f"{label}-{digest[:8]}")
