"""Reading the file that `--model` names."""

import json
from dataclasses import MISSING, fields
from inspect import signature
from pathlib import Path
from typing import Any

from channel_gym import Problem
from channel_gym._utils import checks
from channel_gym.cli.output import tell
from channel_gym.models.kinds import MODEL_KEYWORDS

_MOST_BYTES = 2**29  # the largest hidden Markov model takes about half of this
_EXAMPLE = '{"kind": "hopping", "n_channels": 8, "p": 0.9}'


def read_problem(path: Path) -> Problem:
    """Read what `Problem.to_json` gives, or a stored result that holds it under "problem"."""
    if not path.is_file():
        raise ValueError(f"--model must name a JSON file, and there is no file {path}")
    if (size := path.stat().st_size) > _MOST_BYTES:
        raise ValueError(f"--model takes up to {_MOST_BYTES:,} bytes, and {path} has {size:,}")
    try:
        described = json.loads(path.read_bytes(), object_pairs_hook=_without_repeats)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    beside = {}
    if isinstance(described, dict) and "problem" in described:
        beside, described = described, described.pop("problem")
    if not isinstance(described, dict) or not described:
        raise ValueError(
            f"{path} must hold a problem's keywords, as in {_EXAMPLE}, not "
            f"{checks.brief(described)}"
        )
    if described.get("trace") is not None:
        raise ValueError(f"{path} describes a trace but does not hold it; give --trace instead")
    try:
        problem = Problem.from_json(described)
        _check_complete(described, problem.model)
        _check_consistent(described, beside)
    except (TypeError, ValueError) as error:
        raise ValueError(f"in {path}, {error}") from None
    if unread := [checks.brief(key) for key in beside if key != "format"]:
        tell(f"From {path}, only 'problem' is read, and not {', '.join(unread)}.")
    return problem


def _check_complete(described: dict[str, Any], model: Any) -> None:
    """An id fills in what is missing from its example. In a file that would be a guess."""
    given = set(described.get("model") or ()) | set(described)
    if any(isinstance(described.get(name), list) for name in ("p01", "p11", "order")):
        given.add("n_channels")
    if missing := [x.name for x in fields(model) if x.default is MISSING and x.name not in given]:
        raise ValueError(f"a {type(model).__name__} needs {' and '.join(missing)}")


def _check_consistent(described: dict[str, Any], beside: dict[str, Any]) -> None:
    """A keyword may stand in 'model', in the problem or beside it, and only one value is used."""
    model = described.get("model") or {}
    for key in model.keys() & described.keys():
        if model[key] != described[key]:
            raise ValueError(f"{key!r} has one value inside 'model' and another outside it")
    for key in beside.keys() & {*MODEL_KEYWORDS, *signature(Problem).parameters, "kind"}:
        if beside[key] != (model | described).get(key):
            raise ValueError(
                f"{key!r} stands beside 'problem', where it is not read; move it inside"
            )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ValueError(f"it gives {key!r} twice")
        found[key] = value
    return found
