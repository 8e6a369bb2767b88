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

_RESULTS, _PLOT = "results.json", "learning_curves.png"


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
    _check_out(out, request)

    from channel_gym import evaluation

    policies, curves = defaultdict(list), defaultdict(list)
    with evaluation.show_progress():
        if recipes:
            from channel_gym.agents import train

            for run in train(recipes, workers=workers, scheduler=scheduler):
                policies[run.recipe.learner].append(run.policy)
                curves[run.recipe.learner].append(run.curve)
        comparison = evaluation.compare(
            problem, policies, seed=seed, margin=margin, seconds=flags.seconds
        )
    results = comparison.to_json() | request | {"curves": curves, "version": __version__}
    show(as_json, results, str(comparison))
    write_json(out / _RESULTS, results)
    save_picture(evaluation.plot_comparison(comparison, curves), out / _PLOT, announce=False)
    tell(f"\nSaved {_RESULTS} and {_PLOT} in {out}")


def _check_out(out: Path, request: dict[str, Any]) -> None:
    """Refuse, before any work, a folder that cannot be written or that holds other results."""
    store.check_writable([out / _RESULTS, out / _PLOT])
    if not (out / _RESULTS).exists():
        return
    try:
        same = not store.differences(store.read_json(out / _RESULTS), request)
    except ValueError:
        same = False
    if not same:
        raise FileExistsError(f"{out / _RESULTS} holds other results; choose another --out")
