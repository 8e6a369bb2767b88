"""Keeping results on disk, so that an interruption never leaves half a file.

A folder belongs to the request that its *record* describes. The record is a JSON file with a
`format`, and a request for anything else is refused before any work begins.
"""

import json
import math
import os
import re
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from channel_gym._utils import checks

DRAFT = ".part"  # ends the name of what is still being written
LARGEST = 1e100  # a stored number beyond this is damage
_MOST_ITEMS = 10_000  # of a setting that is stored whole


class UnreadableError(ValueError):
    """A stored file is damaged, or is in a format that this release does not know."""


def is_claimed(record: Path, kind: str) -> bool:
    """Whether this record exists. A folder that holds other things without it is refused."""
    folder = record.parent
    is_empty = not folder.exists() or (folder.is_dir() and all(map(_is_draft, folder.iterdir())))
    if not is_empty and not record.exists():
        raise FileExistsError(f"{folder} exists and is not a {kind}; choose another folder")
    return not is_empty


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """The keys in which a record is not that of the wanted request."""
    return [key for key, value in json.loads(to_json(wanted)).items() if stored.get(key) != value]


def check_writable(files: Iterable[Path]) -> None:
    """Refuse files that could not be saved. Nothing is left behind."""
    folders: dict[Path, None] = {}
    for file in files:
        if file.is_dir():
            raise IsADirectoryError(f"cannot save {file}: it is a folder")
        folders[file.parent] = None
    for folder in folders:
        nearest = next(filter(os.path.lexists, (folder, *folder.absolute().parents)))
        refusal = f"cannot save in {folder}: {nearest} is not a writable folder"
        if not nearest.is_dir():
            raise NotADirectoryError(refusal)
        try:
            # Permissions alone would not tell of a full disk or a server's own rules.
            with tempfile.TemporaryFile(
                dir=nearest, prefix=".", suffix=DRAFT, buffering=0
            ) as probe:
                probe.write(b"0")
        except OSError as error:
            raise PermissionError(f"{refusal} ({error.strerror})") from error


@contextmanager
def reading(subject: str, remedy: str = "", *others: type[Exception]) -> Iterator[None]:
    """Report what goes wrong in this block, the `others` too, as damage to `subject`."""
    damage = (KeyError, ValueError, TypeError, AttributeError, OverflowError, RecursionError)
    try:
        yield
    except UnreadableError:
        raise
    except damage + others as error:
        reason = f"{error} is missing" if isinstance(error, KeyError) else str(error)
        raise UnreadableError(f"{subject} is damaged: {reason}. {remedy}".strip()) from error


def read_json(path: Path) -> dict[str, Any]:
    stored = json.loads(path.read_bytes(), parse_constant=_refuse_constant)
    if not isinstance(stored, dict):
        raise ValueError("it is not a JSON object")
    return stored


def read_record(path: Path, newest: int) -> dict[str, Any]:
    """Read a JSON file whose `format` is from 1 to `newest`. Call it inside `reading`."""
    record = read_json(path)
    found = record["format"]
    if type(found) is not int or found < 1:
        raise ValueError(f"its format is {found!r}")
    if found > newest:
        raise UnreadableError(
            f"{path} has format {found}, and this release reads formats up to {newest}; "
            "upgrade channel-gym"
        )
    return record


def field(record: dict[str, Any], key: str, kind: type) -> Any:
    """A stored value, which must be of this JSON type."""
    if type(record[key]) is not kind:
        raise ValueError(f"{key} must be of type {kind.__name__}, not {checks.brief(record[key])}")
    return record[key]


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name} in place of a number")


def _is_draft(path: Path) -> bool:
    """One is left by a command that was killed, or belongs to one that has just begun."""
    return path.name.startswith(".") and path.suffix == DRAFT


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}{DRAFT}")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_json(value: Any, depth: int = 6) -> Any:
    """A user's settings as strict JSON can hold them. Anything else is described in a few words."""
    if isinstance(value, np.ndarray | np.generic) and value.size <= _MOST_ITEMS:
        value = value.tolist()
    if isinstance(value, int | str | None) or (isinstance(value, float) and math.isfinite(value)):
        return value
    if depth and isinstance(value, Mapping | list | tuple) and len(value) <= _MOST_ITEMS:
        if isinstance(value, Mapping):
            return {str(name): as_json(each, depth - 1) for name, each in value.items()}
        return [as_json(each, depth - 1) for each in value]
    text = re.sub(r" at 0x\w+", "", str(getattr(value, "__name__", value)))
    return " ".join(text.split())[:200]


def to_json(data: Any) -> str:
    return json.dumps(data, indent=1, allow_nan=False)


def write_json(path: Path, data: Any) -> None:
    write_atomically(path, f"{to_json(data)}\n".encode())
