"""The `channel-gym` command. Commands import the library late, which keeps --help quick."""

import sys
import warnings

import typer

from channel_gym.cli import compare, fit, runs, solve

app = typer.Typer(
    help="Train agents for channel selection, beside the paper's policies and the optimum.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (compare.compare, runs.train, runs.evaluate, solve.solve, fit.fit):
    app.command()(command)


def main() -> None:
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    try:
        app()
    except (ValueError, OSError, ModuleNotFoundError) as error:
        from channel_gym.text import printable

        sys.exit(f"Error: {printable(' '.join(str(error).split()))}")
