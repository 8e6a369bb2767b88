"""Run folders, whose format is in the manual. Nothing in one is ever unpickled or executed."""

import hashlib
import shutil
import uuid
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from channel_gym._utils import checks, store
from channel_gym._utils.checks import warn
from channel_gym._utils.seeding import own_generators
from channel_gym.agents.learners import Arrays, Checkpoint, load_policy, nest, part
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.settings import FORMAT_1_LEARNERS, format_1_settings, tuned_settings
from channel_gym.envs.policy import Predictor
from channel_gym.models.reading import Reading
from channel_gym.models.trace import Trace
from channel_gym.problem import Problem

FORMAT = 2
_PACKAGES = (
    "channel-gym",
    "gymnasium",
    "numba",
    "numpy",
    "sb3-contrib",
    "stable-baselines3",
    "torch",
)
_RECORD, _WEIGHTS = "run.json", "weights.safetensors"
_CHECKPOINT, _TRACE = "checkpoint.safetensors", "trace.safetensors"
_DAMAGED = "checkpoint.damaged"
_REMEDY = "Restore it, or move it away and train it again"


@dataclass(frozen=True)
class Run:
    """A finished training run, as `train` and `load_run` return it.

    Attributes:
        folder: Where it is stored.
        recipe: What was trained.
        cpu_seconds: The processor time that it took.
        curve: The learning curve. Each row has the steps so far, the agent's gain in a short
            simulation at that point, and the half-width of its 95% confidence interval.
        weights: The network's weights, as NumPy arrays by name.

    Example:
        >>> from channel_gym.agents import Recipe, train
        >>> from channel_gym.evaluation import evaluate
        >>> [run] = train({"runs/ppo": Recipe("paper-2", "ppo")}, workers=1)  # doctest: +SKIP
        >>> round(evaluate(run.policy, "paper-2").gain.value, 2)  # doctest: +SKIP
        0.51
    """

    folder: Path
    recipe: Recipe
    cpu_seconds: float
    curve: list[list[float]]
    weights: Arrays

    @cached_property
    def policy(self) -> Predictor:
        """The trained agent, as a policy with `predict` for the bare environment."""
        with _reading(self.folder), own_generators():
            return load_policy(self.recipe, self.weights)


def load_run(folder: str | Path) -> Run:
    """Open a finished run from its folder.

    Nothing in the folder is unpickled or executed.

    Args:
        folder: A folder that `train` has filled.

    Returns:
        The run, whose `policy` is the trained agent.

    Raises:
        FileNotFoundError: The folder holds no run.
        ValueError: The run is unfinished, or its files are damaged.

    Example:
        >>> from channel_gym.agents import Recipe, load_run, train
        >>> recipe = Recipe("paper-2", "ppo", steps=4_096)
        >>> _ = train({"runs/short": recipe}, workers=1)
        >>> load_run("runs/short").recipe == recipe
        True
    """
    folder = Path(folder)
    record = _read_record(folder)
    if "result" not in record:
        raise ValueError(f"the run in {folder} is unfinished; train it again to let it go on")
    with _reading(folder):
        result = store.field(record, "result", dict)
        weights = _read_arrays(folder / _WEIGHTS)
        if _digest(weights) != result["weights_sha256"]:
            raise ValueError(f"{_WEIGHTS} is not the file that {_RECORD} describes")
        recipe = _read_recipe(folder, record)
        seconds = checks.number("cpu_seconds", result["cpu_seconds"], 0, store.LARGEST)
        return Run(folder, recipe, seconds, _read_curve(result, recipe), weights)


def find_runs(folder: Path) -> list[Path]:
    return sorted(
        path.parent for path in folder.glob(f"**/{_RECORD}") if path.parent.name[:1] != "."
    )


def recipe_for_folder(folder: Path, recipe: Recipe) -> Recipe:
    """Refuse a folder that holds anything but this very run.

    A run that the same request began in format 1 keeps the settings and wrappers of that time.
    """
    if not is_begun(folder):
        return recipe
    stored = _read_record(folder)
    differences = store.differences(stored, recipe.to_json())
    if not differences:
        return recipe
    is_old = stored["format"] == 1 and recipe.learner in FORMAT_1_LEARNERS
    if is_old and not store.differences(stored, recipe.in_format_1().to_json()):
        return recipe.in_format_1()
    raise FileExistsError(
        f"{folder} holds a run with other {' and '.join(differences)}; choose another folder"
    )


def create_run(folder: Path, recipe: Recipe) -> None:
    """Make the folder, unless it is there already."""
    if not (folder / _RECORD).exists():
        try:
            _create(folder, recipe)
        except OSError:
            if not (folder / _RECORD).exists():  # or else another command has got there first
                raise
    recipe_for_folder(folder, recipe)


def files_to_write(folder: Path) -> list[Path]:
    return [folder / name for name in (_RECORD, _WEIGHTS, _CHECKPOINT)]


def is_begun(folder: Path) -> bool:
    return store.is_claimed(folder / _RECORD, "run")


def is_finished(folder: Path) -> bool:
    return "result" in _read_record(folder)


def last_checkpoint(folder: Path) -> Checkpoint | None:
    """Return None if the run is finished."""
    if is_finished(folder):
        return None
    if not (folder / _CHECKPOINT).exists():
        return Checkpoint()
    try:
        return _read_checkpoint(folder / _CHECKPOINT)
    except (ValueError, KeyError, SafetensorError):
        (folder / _CHECKPOINT).replace(folder / _DAMAGED)
        warn(
            f"the checkpoint in {folder} is damaged. It is kept as {_DAMAGED}, and that run is "
            "trained from its start, which gives the same weights"
        )
        return Checkpoint()


def _read_checkpoint(path: Path) -> Checkpoint:
    arrays = _read_arrays(path)
    if arrays.pop("sha256").tobytes().hex() != _digest(arrays):
        raise ValueError(f"{path} has changed")
    steps, seconds = arrays["progress"]
    return Checkpoint(int(steps), seconds, arrays["curve"].tolist(), part("state", arrays))


def save_checkpoint(folder: Path, recipe: Recipe, checkpoint: Checkpoint) -> None:
    """The last checkpoint of a run becomes its result."""
    if checkpoint.steps < recipe.steps:
        arrays = nest("state", checkpoint.state)
        arrays["progress"] = np.array([checkpoint.steps, checkpoint.cpu_seconds])
        arrays["curve"] = np.array(checkpoint.curve)
        arrays["sha256"] = np.frombuffer(bytes.fromhex(_digest(arrays)), np.uint8)
        _write_arrays(folder / _CHECKPOINT, arrays)
        return
    weights = part("weights", checkpoint.state)
    _write_arrays(folder / _WEIGHTS, weights)
    result = {
        "weights_sha256": _digest(weights),
        "cpu_seconds": checkpoint.cpu_seconds,
        "curve": checkpoint.curve,
    }
    store.write_json(folder / _RECORD, _read_record(folder) | {"result": result})
    (folder / _CHECKPOINT).unlink(missing_ok=True)


def _create(folder: Path, recipe: Recipe) -> None:
    """Rename a whole folder into place, which fails if another run has got there first."""
    draft = folder.with_name(f".{folder.name}.{uuid.uuid4().hex}{store.DRAFT}")
    try:
        # Where format 1 can describe the run it is kept, so that earlier releases can open it.
        fits = (
            recipe.learner in FORMAT_1_LEARNERS and recipe.wrappers == recipe.in_format_1().wrappers
        )
        record = {"format": 1 if fits else FORMAT, **recipe.to_json()}
        if (trace := recipe.problem.trace) is not None:
            _write_arrays(draft / _TRACE, {"states": trace.states, "times": trace.times})
            record["reading"] = trace.reading.to_json()
        record["versions"] = {name: version(name) for name in _PACKAGES}
        store.write_json(draft / _RECORD, record)
        draft.replace(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _read_record(folder: Path) -> dict[str, Any]:
    if not (folder / _RECORD).is_file():
        raise FileNotFoundError(f"{folder} is not a run folder: it has no {_RECORD}")
    with _reading(folder):
        return store.read_record(folder / _RECORD, FORMAT)


def _read_recipe(folder: Path, record: dict[str, Any]) -> Recipe:
    trace = None
    if described := record["problem"].get("trace"):
        arrays = _read_arrays(folder / _TRACE)
        options = {key: described[key] for key in ("time_unit", "train_share")}
        trace = Trace(arrays["states"], arrays["times"], names=described["channels"], **options)
        if trace.describe() != described:
            raise ValueError(f"{_TRACE} is not the trace that {_RECORD} describes")
        trace.reading = replace(trace.reading, format="the states that a run stored")
        if "reading" in record:
            trace.reading = Reading.from_json(record["reading"])
    problem = Problem.from_json(record["problem"], trace)
    for key, value in problem.to_json().items():  # or a default would stand in for it
        if value is not None and record["problem"][key] is None:
            raise ValueError(f"{key} is null")
    settings = store.field(record, "settings", dict)
    recipe = Recipe(problem, record["learner"], record["seed"], settings=settings)
    _check_settings(settings, recipe)
    if record["format"] == 1:
        recipe = recipe.in_format_1()
    if recipe.wrappers != record["wrappers"]:
        raise ValueError(f"its wrappers are {record['wrappers']}, not {recipe.wrappers}")
    return recipe


def _check_settings(settings: dict[str, Any], recipe: Recipe) -> None:
    """Every run has stored at least the settings that its learner began with."""
    first = tuned_settings(recipe.learner)
    if recipe.learner in FORMAT_1_LEARNERS:
        first = format_1_settings(recipe.learner, recipe.problem)
    for key, usual in first.items():
        value = settings[key]
        if key == "learning_rate" and isinstance(value, str):
            value = float(value.removeprefix("lin_"))
        if key == "policy":
            store.field(settings, key, str)
        elif not isinstance(usual, dict) and (value is not None or key != "batch_size"):
            checks.number(key, value, -store.LARGEST, store.LARGEST)


def _read_curve(result: dict[str, Any], recipe: Recipe) -> list[list[float]]:
    curve = [
        [
            checks.number("a step of the curve", steps, 1, recipe.steps),
            checks.number("a gain of the curve", gain, -store.LARGEST, store.LARGEST),
            checks.number("a half-width of the curve", halfwidth, 0, store.LARGEST),
        ]
        for steps, gain, halfwidth in store.field(result, "curve", list)
    ]
    steps = [row[0] for row in curve]
    if steps != sorted(set(steps)) or steps[-1:] != [recipe.steps]:
        raise ValueError(f"the steps of its curve do not rise to {recipe.steps:,}")
    return curve


def _reading(folder: Path) -> AbstractContextManager[None]:
    return store.reading(
        f"the run in {folder}", _REMEDY, OSError, RuntimeError, ZeroDivisionError, SafetensorError
    )


def _read_arrays(path: Path) -> Arrays:
    return safetensors.numpy.load(path.read_bytes())


def _write_arrays(path: Path, arrays: Arrays) -> None:
    store.write_atomically(path, safetensors.numpy.save(arrays))


def _digest(arrays: Arrays) -> str:
    digest = hashlib.sha256()
    for name in sorted(arrays):
        digest.update(name.encode() + arrays[name].tobytes())
    return digest.hexdigest()
