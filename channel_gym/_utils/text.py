"""Plain text that fits the terminal, and its encoding.

Cells are never read as markup, so names are unchanged. A console such as cp1252 or ASCII gets
substitutes for the characters that it lacks.
"""

import codecs
import io
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

_NARROWEST, _WIDEST_PROSE = 40, 100
_GAP = 2
_SUBSTITUTES = {
    **dict.fromkeys("─–—−", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("µμ", "u"),  # they stand in units, as in µs
    **{"±": "+/-", "×": "x", "…": "...", "∞": "inf", "≤": "<=", "≥": ">=", "→": "->"},
}


def width() -> int:
    """The terminal's, or 80 where there is none."""
    return max(shutil.get_terminal_size((80, 24)).columns, _NARROWEST)


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The first column is set to the left and the others to the right. No cell is ever cut.

    Columns that do not fit go on below, beside the first one again. Empty ones are left out.
    """
    from rich.cells import cell_len  # making an environment need not load rich

    lines = [[for_console(printable(cell)) for cell in row] for row in (headings, *rows)]
    first, *others = zip(*lines, strict=True)
    columns = [first, *(column for column in others if any(column[1:]))]
    sizes = [max(map(cell_len, column)) for column in columns]
    room = width() - min(sizes[0], width() // 2)
    parts: list[list[int]] = [[]]
    for k in range(1, len(columns)):
        if parts[-1] and sum(sizes[each] + _GAP for each in (*parts[-1], k)) > room:
            parts.append([])
        parts[-1].append(k)
    return "\n\n".join(_draw([columns[k] for k in (0, *part)]) for part in parts)


def _draw(columns: list[tuple[str, ...]]) -> str:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for k, column in enumerate(columns):
        grid.add_column(Text(column[0]), justify="right" if k else "left", overflow="fold")
    for row in list(zip(*columns, strict=True))[1:]:
        grid.add_row(*map(Text, row))
    page = io.StringIO()
    Console(file=page, width=width(), color_system=None, force_jupyter=False).print(grid)
    return for_console("\n".join(line.rstrip() for line in page.getvalue().splitlines()))


def paragraph(words: str, line: int | None = None) -> str:
    """Fit the console, or a picture's `line`. A value is not parted from its half-width."""
    words = printable(words) if line else for_console(printable(words))
    tied = words.replace(" ± ", "\0±\0").replace(" +/- ", "\0+/-\0")
    line = line or min(width(), _WIDEST_PROSE)
    filled = textwrap.fill(tied, line, break_on_hyphens=False, break_long_words=False)
    return filled.replace("\0", " ")


def printable(words: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in words)


def counted(count: int | str, noun: str) -> str:
    """As in "1 channel" and "2,000 rows"."""
    if count == "inf":
        return f"infinitely many {noun}s"
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def listed(names: Sequence[str], most: int = 12) -> str:
    if len(names) > most:
        return f"{', '.join(names[:most])} and {len(names) - most:,} more"
    if len(names) > 1:
        return f"{', '.join(names[:-1])} and {names[-1]}"
    return "".join(names)


def for_console(text: str, stream: Any = None) -> str:
    """Replace what the stream, by default standard output, cannot encode."""
    encoding = getattr(stream or sys.stdout, "encoding", None)
    if text.isascii() or not isinstance(encoding, str):
        return text
    try:
        return text.encode(encoding, _SUBSTITUTE).decode(encoding)
    except LookupError:
        return text


def substitute_on(stream: Any) -> None:
    """Make the same replacements in everything that is written to the stream."""
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors=_SUBSTITUTE)


class SubstitutingStream:
    """The same for a stream that is not ours to reconfigure."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream

    def write(self, text: str) -> Any:
        return self._stream.write(for_console(text, self._stream))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _substitute(letter: str) -> str:
    """Anything unfamiliar becomes an escape, so that different names stay different."""
    if letter in _SUBSTITUTES:
        return _SUBSTITUTES[letter]
    name = unicodedata.name(letter, "").split()
    if name[:3] == ["GREEK", "SMALL", "LETTER"] and len(name) == 4:
        return name[3].lower().replace("lamda", "lambda")
    return letter.encode("ascii", "backslashreplace").decode()


def _on_error(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_substitute, error.object[error.start : error.end])), error.end


_SUBSTITUTE = "channel_gym.substitute"
codecs.register_error(_SUBSTITUTE, _on_error)
