"""The `channel-gym` command. Commands import the library late, which keeps --help quick."""

import os
import sys
import warnings
from typing import Annotated

import typer

from channel_gym import __version__
from channel_gym._utils.question import Question
from channel_gym._utils.text import substitute_on
from channel_gym.cli import compare, fit, runs, solve
from channel_gym.cli.help import EXAMPLES, GroupedCommand

app = typer.Typer(
    help="Train agents for channel selection, beside the paper's policies and the optimum.",
    epilog="For a first result, run: channel-gym compare",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (compare.compare, runs.train, runs.evaluate, solve.solve, fit.fit):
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
    from channel_gym._utils.text import paragraph, printable

    line = " ".join(message.split())
    return paragraph(line) if sys.stderr.isatty() else printable(line)


def main() -> None:
    # On a busy machine, torch's threads would spin while they wait for each other.
    os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")
    warnings.formatwarning = lambda message, *_, **__: _wrapped(f"Warning: {message}") + "\n"
    for stream in (sys.stdout, sys.stderr):
        substitute_on(stream)
    try:
        app()
    except Question as question:
        from channel_gym.cli.questions import with_command

        question.reason = f"Error: {question.reason}"
        sys.exit(with_command(question, sys.argv[1:], _wrapped))
    except (ValueError, OSError, ModuleNotFoundError, ArithmeticError) as error:
        sys.exit(_wrapped(f"Error: {error}"))
    except (MemoryError, RuntimeError) as error:
        # torch reports a lack of memory as a RuntimeError that names its allocator.
        if isinstance(error, RuntimeError) and "DefaultCPUAllocator" not in str(error):
            raise
        detail = f" ({error})" if str(error) else ""
        advice = "Try fewer workers or a smaller problem"
        sys.exit(_wrapped(f"Error: there is not enough memory{detail}. {advice}"))
