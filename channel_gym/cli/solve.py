"""`channel-gym solve`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from channel_gym.cli import options
from channel_gym.cli.options import ProblemFlags, with_flags
from channel_gym.cli.output import check_picture, save_picture, show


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
    from channel_gym._utils.text import paragraph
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
