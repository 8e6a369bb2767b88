"""Progress bars on standard error. They are silent except inside `show_progress()`."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

from rich.console import Console
from rich.markup import escape
from rich.progress import Progress

from channel_gym._utils.text import SubstitutingStream, printable

_SECONDS_BETWEEN_LINES = 10
_display: ContextVar[Progress | None] = ContextVar("display", default=None)


@contextmanager
def show_progress() -> Iterator[None]:
    """Show the progress of all tuning, solving, training and evaluation inside a `with` block.

    On a terminal there are progress bars, on standard error. Elsewhere, as in a log file, a long
    job prints a line about every ten seconds. Blocks may be nested.

    Returns:
        A context manager.

    Example:
        >>> from channel_gym.baselines import CallGapping
        >>> from channel_gym.evaluation import show_progress
        >>> with show_progress():
        ...     policy = CallGapping("paper-2")
        >>> policy.threshold
        0.35
    """
    if _display.get() is not None:
        yield
        return
    stream: Any = SubstitutingStream(sys.stderr) if _is_limited(sys.stderr) else None
    console = Console(file=stream, stderr=True)
    bars = Progress(
        console=console, transient=True, redirect_stdout=False, disable=not console.is_terminal
    )
    token = _display.set(bars)
    try:
        with bars:
            yield
    finally:
        _display.reset(token)


def _is_limited(stream: Any) -> bool:
    return not (getattr(stream, "encoding", None) or "utf").lower().startswith("utf")


def note(text: str) -> None:
    """Say something now that would otherwise come only with the result."""
    if (bars := _display.get()) is not None:
        bars.console.print(text, markup=False, highlight=False)


@contextmanager
def hidden() -> Iterator[None]:
    """For work whose progress is shown as a whole."""
    token = _display.set(None)
    try:
        yield
    finally:
        _display.reset(token)


class Report(Protocol):
    def __call__(self, share: float, subject: str = "") -> None:
        """Take the share of the work that is done, and what is being worked on now."""


@contextmanager
def track(description: str) -> Iterator[Report]:
    bars = _display.get()
    if bars is None:
        yield lambda share, subject="": None
        return
    bar = bars.add_task(escape(description), total=1, label=description)
    last_line, done = time.monotonic(), 0.0

    def report(share: float, subject: str = "") -> None:
        nonlocal last_line, done
        done = min(max(done, share), 1.0)  # threads report their own shares, in any order
        label = printable(f"{description} {subject}".strip())
        bars.update(bar, completed=done, description=escape(label), label=label)
        if bars.disable and time.monotonic() - last_line > _SECONDS_BETWEEN_LINES:  # a log file
            whole, *parts = bars.tasks  # the parts start again, and the whole never goes back
            labels = ": ".join(each.fields["label"] for each in (whole, *parts))
            bars.console.print(f"{labels}: {whole.completed:.0%}", markup=False, highlight=False)
            last_line = time.monotonic()

    try:
        yield report
    finally:
        bars.remove_task(bar)
