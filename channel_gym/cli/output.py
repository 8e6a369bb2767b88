"""Results go to standard output, and everything else to standard error."""

import sys
from typing import Any

from channel_gym.files import to_json


def show(as_json: bool, data: Any, text: str) -> None:
    print(to_json(data) if as_json else text)


def tell(message: str) -> None:
    sys.stdout.flush()
    print(message, file=sys.stderr)
