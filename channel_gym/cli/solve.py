"""`channel-gym solve`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from channel_gym.cli import options
from channel_gym.cli.options import ProblemFlags, with_problem_flags
from channel_gym.cli.output import show, tell


@with_problem_flags
def solve(
    flags: ProblemFlags,
    restrict: Annotated[
        bool | None, Option(help="Consider only policies that leave just bad channels.")
    ] = None,
    plot: Annotated[
        Path | None, Option(help="Save a picture of the switching regions here.")
    ] = None,
    seed: options.Seed = 0,
    as_json: options.Json = False,
) -> None:
    """Find the best possible gain, or bracket it."""
    problem = flags.problem()
    if plot and not (problem.is_paper and problem.partial and problem.model.width > 1):
        raise ValueError("--plot needs the paper's model, partial observation and two channels")

    from channel_gym import baselines, evaluation
    from channel_gym.evaluation.tables import describe_problem
    from channel_gym.text import paragraph

    with evaluation.show_progress():
        optimum = evaluation.best_possible(problem, restrict=restrict, seed=seed)
    text = "\n\n".join(map(paragraph, [describe_problem(problem.to_json()), str(optimum)]))
    show(as_json, {"format": 1, "problem": problem.to_json()} | optimum.to_json(), text)
    if plot:
        policies = {"optimal": optimum.policy} if optimum.solved else {}
        policies["cool-off"] = baselines.CoolOff(problem, seed=seed)
        policies["call-gapping"] = baselines.CallGapping(problem, seed=seed)
        evaluation.plot_switching_regions(policies, problem).savefig(plot, dpi=130)
        tell(f"Saved {plot}")
