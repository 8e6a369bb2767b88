"""The `channel-gym` command. Commands import the library late, which keeps --help quick."""

import inspect
import os
import sys
import warnings
from dataclasses import fields
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from channel_gym import __version__
from channel_gym._utils.checks import warn
from channel_gym._utils.question import Question
from channel_gym._utils.text import paragraph, printable, substitute_on
from channel_gym.cli import commands, fit
from channel_gym.cli.options import ReadingFlags

# An option that is not named here belongs to its command alone, and goes into the first group.
_GROUPS = {
    "Options": "",
    "Training": "agents seeds steps out workers scheduler",
    "The problem": "task n_channels availability switch_cost observation dt continuous",
    "Scoring and output": "margin sampled seed csv as_json help",
    "Unequal or semi-Markov channels": "speed holding shape availability_spread",
    "Channels in discrete time": "p01 p11 success rates n_used model",
    "Real units": "good_spell bad_spell switch_time",
    "Measurements": " ".join(["trace", *(each.name for each in fields(ReadingFlags))]),
}

EXAMPLES = {
    "compare": """
        # Train PPO on three channels, in about two minutes
        channel-gym compare
        # Score only the baselines, on a problem of your own
        channel-gym compare --agents none --n-channels 4 --switch-cost 0.02
        # Compare two memories on a rung of the ladders
        channel-gym compare --task order-3 --agents lstm,gru --sampled
        # Use three of eight channels at once
        channel-gym compare --n-channels 8 --n-used 3 --p01 0.1 --p11 0.8
        # Get advice from measurements
        channel-gym compare --agents none --trace log.csv --switch-time 2ms
    """,
    "train": """
        # Two learners with two seeds each. Run it again to resume
        channel-gym train --agents ppo,dqn --seeds 2 --out runs/first
        # Every task of the standard suite
        channel-gym train --task all --out runs/suite
    """,
    "evaluate": """
        # All the runs in a folder
        channel-gym evaluate runs/first
        # One run, when switches cost more than they did in training
        channel-gym evaluate runs/first/ppo-seed0 --switch-cost 0.08
    """,
    "solve": """
        # The paper's model, with a picture of the optimal policy
        channel-gym solve --availability 0.6 --plot regions.png
        # Gilbert–Elliott channels with noisy outcomes
        channel-gym solve --p01 0.2 --p11 0.8 --success 0.1,0.9
        # A rule in real units
        channel-gym solve --good-spell 33ms --bad-spell 50ms --switch-time 2ms
    """,
    "fit": """
        # A table of signal strengths, with a picture
        channel-gym fit rssi.csv --threshold -70 --plot rssi.png
        # A ping log, in which a lost probe means that the link was down
        channel-gym fit pings.csv --threshold 20 --good-when below --missing bad
        # A power sweep
        channel-gym fit band.csv --channel-width 200kHz --threshold -35
    """,
}


def grouped(command: Any, context: Any) -> dict[str, list[tuple[str, str]]]:
    """Each group's options, as their flags and their help."""
    records = {each.name: each.get_help_record(context) for each in command.get_params(context)}
    groups = {
        title: [records.pop(name) for name in names.split() if name in records]
        for title, names in _GROUPS.items()
    }
    groups["Options"] = list(records.values())
    return {title: group for title, group in groups.items() if group}


class GroupedCommand(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        for option in dict.fromkeys(each for each in given if given.count(each) > 1):
            warn(f"{option.opts[0]} is given more than once, and only the last one counts")
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for title, records in grouped(self, ctx).items():
            with formatter.section(title):
                formatter.write_dl(records, col_max=26)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        # Unwrapped, so that each example can be pasted.
        with formatter.section("Examples"):
            for line in inspect.cleandoc(self.epilog or "").splitlines():
                formatter.write(f"  {line}\n")


app = typer.Typer(
    help="Train agents for channel selection, beside the paper's policies and the optimum.",
    epilog="For a first result, run: channel-gym compare",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (commands.compare, commands.train, commands.evaluate, commands.solve, fit.fit):
    app.command(cls=GroupedCommand, epilog=EXAMPLES[command.__name__])(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"channel-gym {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


def _wrapped(message: str) -> str:
    """A log keeps each message on one line, to be searched."""
    line = " ".join(message.split())
    return paragraph(line) if sys.stderr.isatty() else printable(line)


def main() -> None:
    # On a busy machine, torch's threads would spin while they wait for each other.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    os.environ["CUDA_VISIBLE_DEVICES"] = "-1"  # torch's optimisers would start an unused GPU
    warnings.formatwarning = lambda message, *_, **__: _wrapped(f"Warning: {message}") + "\n"
    for stream in (sys.stdout, sys.stderr):
        substitute_on(stream)
    try:
        app()
    except Question as question:
        question.reason = f"Error: {question.reason}"
        sys.exit(fit.with_command(question, sys.argv[1:], _wrapped))
    except (ValueError, OSError, ModuleNotFoundError, ArithmeticError) as error:
        sys.exit(_wrapped(f"Error: {error}"))
    except (MemoryError, RuntimeError) as error:
        # torch reports a lack of memory as a RuntimeError that names its allocator.
        if isinstance(error, RuntimeError) and "DefaultCPUAllocator" not in str(error):
            raise
        detail = f" ({error})" if str(error) else ""
        advice = "Try fewer workers or a smaller problem"
        sys.exit(_wrapped(f"Error: there is not enough memory{detail}. {advice}"))
