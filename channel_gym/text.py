"""Plain-text tables. Cells are never read as markup, so users' names appear as they are."""

import io
import textwrap
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

_LINE = 90


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column is set to the left and the others to the right. No cell is ever cut."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, heading in enumerate(headings):
        grid.add_column(Text(heading), justify="right" if k else "left")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    page = io.StringIO()
    Console(file=page, width=10_000, color_system=None, force_jupyter=False).print(grid)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def paragraph(words: str) -> str:
    return textwrap.fill(printable(words), _LINE, break_on_hyphens=False, break_long_words=False)


def printable(words: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in words)
