"""Writing files so that an interruption never leaves half of one."""

import json
import os
import uuid
from pathlib import Path
from typing import Any

DRAFT = ".part"  # ends the name of what is still being written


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


def to_json(data: Any) -> str:
    return json.dumps(data, indent=1, allow_nan=False)


def write_json(path: Path, data: Any) -> None:
    write_atomically(path, f"{to_json(data)}\n".encode())
