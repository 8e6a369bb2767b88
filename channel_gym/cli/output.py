"""Results go to standard output, and everything else to standard error."""

import io
import sys
from pathlib import Path
from typing import Any

from channel_gym._utils.store import check_writable, to_json, write_atomically


def show(as_json: bool, data: Any, text: str) -> None:
    print(to_json(data) if as_json else text)


def tell(message: str) -> None:
    sys.stdout.flush()
    print(message, file=sys.stderr)


def check_picture(path: Path | None) -> None:
    """Refuse, before any work, a name that no picture can be saved under."""
    if path is None:
        return
    from matplotlib.backend_bases import FigureCanvasBase

    kinds = FigureCanvasBase.get_supported_filetypes()
    if path.is_dir() or _kind(path) not in kinds:
        raise ValueError(
            f"--plot must be a file that ends in one of {', '.join(kinds)}, not {path}"
        )
    check_writable([path])


def save_picture(figure: Any, path: Path, announce: bool = True) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=_kind(path), dpi=130)
    path = path if path.suffix else path.with_suffix(".png")
    write_atomically(path, picture.getvalue())
    if announce:
        tell(f"Saved {path}")


def _kind(path: Path) -> str:
    return path.suffix.lstrip(".").lower() or "png"
