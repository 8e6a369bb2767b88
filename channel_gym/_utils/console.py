"""Text for a console whose encoding lacks some characters, such as cp1252 or ASCII."""

import codecs
import sys
import unicodedata
from typing import Any

_SUBSTITUTES = {
    **dict.fromkeys("─–—−", "-"),
    **dict.fromkeys("‘’", "'"),
    **dict.fromkeys("“”", '"'),
    **dict.fromkeys("µμ", "u"),  # they stand in units, as in µs
    **{"±": "+/-", "×": "x", "…": "...", "∞": "inf", "≤": "<=", "≥": ">=", "→": "->"},
}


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
