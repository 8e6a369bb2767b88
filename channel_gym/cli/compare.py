"""`channel-gym compare`."""

from collections import defaultdict
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from channel_gym import __version__
from channel_gym._utils import checks, limits
from channel_gym._utils.files import write_json
from channel_gym._utils.jobs import store
from channel_gym.cli import options
from channel_gym.cli.options import ProblemFlags, with_flags
from channel_gym.cli.output import save_picture, show, tell
from channel_gym.cli.plans import default_folder, plan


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
    seeds: options.Seeds = 4,
    steps: options.Steps = None,
    out: Annotated[Path | None, Option(help="Where to save. [default: under runs/]")] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    seed: options.Seed = 0,
    margin: options.Margin = None,
    sampled: options.Sampled = False,
    as_json: options.Json = False,
) -> None:
    """Train agents and score them beside the tuned baselines."""
    problem = flags.problem(shortlisted=True)
    if agents is None:
        is_sweep = problem.trace is not None and problem.trace.reading.is_sweep
        agents = "none" if is_sweep else "ppo"
    if margin is not None:
        checks.number("--margin", margin, 0, 1)
    checks.integer("--seeds", seeds, 1, limits.TRAINING_SEEDS)
    training = {}
    if agents != "none":
        training = {"agents": options.split(agents), "seeds": seeds, "steps": steps}
    request = {"problem": problem.to_json(), "seed": seed, "training": training}
    out = out or default_folder("compare", request, __version__)
    recipes = plan(out, problem, agents, seed, seeds, steps) if training else {}
    ending = "-sampled" if sampled else ""  # so that the same runs can be scored both ways
    table, picture = out / f"results{ending}.json", out / f"learning_curves{ending}.png"
    store.check_writable([table, picture])
    _check_out(table, request)

    from channel_gym import evaluation

    policies, curves = defaultdict(list), defaultdict(list)
    with evaluation.show_progress():
        if recipes:
            from channel_gym.agents import train

            for run in train(recipes, workers=workers, scheduler=scheduler):
                policies[run.recipe.learner].append(run.policy)
                curves[run.recipe.learner].append(run.curve)
        comparison = evaluation.compare(
            problem,
            policies,
            seed=seed,
            margin=margin,
            seconds=flags.seconds,
            deterministic=not sampled,
        )
    results = comparison.to_json() | request | {"curves": curves, "version": __version__}
    show(as_json, results, str(comparison))
    write_json(table, results)
    save_picture(evaluation.plot_comparison(comparison, curves), picture, announce=False)
    tell(f"\nSaved {table.name} and {picture.name} in {out}")


def _check_out(table: Path, request: dict[str, Any]) -> None:
    """Refuse, before any work, a folder that holds other results."""
    if not table.exists():
        return
    try:
        same = not store.differences(store.read_json(table), request)
    except ValueError:
        same = False
    if not same:
        raise FileExistsError(f"{table} holds other results; choose another --out")
