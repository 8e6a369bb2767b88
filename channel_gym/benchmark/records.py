"""Reading the benchmark's JSON. A value that no run could have left raises an error."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from channel_gym._utils import checks
from channel_gym._utils.jobs import store
from channel_gym._utils.seeding import check_seed
from channel_gym.benchmark import protocol
from channel_gym.benchmark.choices import check_budget, check_name, check_suite
from channel_gym.benchmark.references import Reference
from channel_gym.benchmark.trial import Trial
from channel_gym.tasks import NAMED_TASKS

FORMAT = 2
# Format 1 had no choice in these.
_IN_FORMAT_1 = {
    "suite_name": protocol.STANDARD,
    "deterministic": True,
    "autoreset_mode": "NextStep",
    "references": {},
}
_GAINS = (-1e6, 2.0)  # a true gain is at most 1, which an estimate may pass a little


def read_record(path: Path) -> dict[str, Any]:
    """Read benchmark.json or entry.json, and check what the two have in common."""
    stored = store.read_record(path, FORMAT)
    if store.field(stored, "suite", int) != protocol.VERSION:
        raise store.UnreadableError(
            f"{path} has suite version {stored['suite']}, and this release has {protocol.VERSION}"
        )
    if stored["format"] == 1:
        stored = _IN_FORMAT_1 | stored
    checks.one_of("suite_name", stored["suite_name"], protocol.SUITES)
    checks.one_of("track", stored["track"], protocol.SUITES[stored["suite_name"]].tracks)
    store.field(stored, "deterministic", bool)
    check_budget(stored["budget"])
    return stored


def read_references(record: dict[str, Any]) -> dict[str, Reference]:
    stored = store.field(record, "references", dict)
    return {task: read_reference(task, each, record["suite_name"]) for task, each in stored.items()}


def read_reference(task: str, stored: dict[str, Any], suite: str) -> Reference:
    """That of a user's own problem."""
    _require_fields(stored, Reference)
    if check_name(task) in NAMED_TASKS or stored["task"] != task:
        raise ValueError(f"the reference of {task} is named {checks.brief(stored['task'])}")
    for key in ("fixed", "floor", "floor_halfwidth", "lower", "upper"):
        checks.number(key, stored[key], *_GAINS)
    for key in ("top", "planner", "paper"):
        checks.integer(f"the length of {key}", len(_gains(stored, key)), 1, protocol.BLOCKS)
    for key, kind in (("solved", bool), ("guaranteed", bool), ("problem", dict)):
        store.field(stored, key, kind)
    reference = Reference(**stored)
    if reference.from_floor is not protocol.SUITES[suite].from_floor or reference.span <= 0:
        raise ValueError(f"the reference of {task} gives no scale for the {suite} suite")
    return reference


def read_tasks(record: dict[str, Any], references: Mapping[str, Reference]) -> tuple[str, ...]:
    tasks = tuple(store.field(record, "tasks", list))
    for task in tasks:
        checks.one_of("a task", task, [*NAMED_TASKS, *references])
    if not 0 < len(set(tasks)) == len(tasks):
        raise ValueError(f"tasks must name at least one task, each once, not {checks.brief(tasks)}")
    check_suite(record["suite_name"], tasks)
    return tasks


def read_trial(stored: dict[str, Any], budget: int, references: Mapping[str, Reference]) -> Trial:
    stored = {"traceback": ""} | stored  # format 1 kept none
    _require_fields(stored, Trial)
    store.field(stored, "traceback", str)
    checks.one_of("a task", stored["task"], [*NAMED_TASKS, *references])
    check_seed(stored["seed"])
    checks.integer("steps", stored["steps"], 0, budget)
    checks.number("cpu_seconds", stored["cpu_seconds"], 0, store.LARGEST)
    store.field(stored, "on_track", bool)
    if not all(isinstance(each, str) for each in store.field(stored, "warnings", list)):
        raise ValueError("a run's warnings must be text")
    failed = bool(store.field(stored, "error", str))
    own = references.get(stored["task"])
    gains, blocks = (
        _gains(stored, "gains"),
        0 if failed else len(own.top) if own else protocol.BLOCKS,
    )
    if len(gains) != blocks:
        raise ValueError(f"a run has {len(gains)} gains in place of {blocks}")
    if not store.field(stored, "method", str) and not failed:
        raise ValueError("a run has no method")
    return Trial(**stored)


def _require_fields(stored: dict[str, Any], kind: type) -> None:
    for each in fields(kind):
        if each.name not in stored:  # or a default would stand in for it
            raise KeyError(each.name)


def _gains(stored: dict[str, Any], key: str) -> list[float]:
    return [checks.number("a gain", gain, *_GAINS) for gain in store.field(stored, key, list)]


def check_complete(runs: Sequence[Trial], tasks: Sequence[str], seeds: Sequence[int]) -> None:
    """There must be one run for each task and seed, and no other."""
    found = Counter((run.task, run.seed) for run in runs)
    wanted = Counter((task, seed) for task in tasks for seed in seeds)
    for task, seed in wanted - found:
        raise ValueError(f"it lacks the run of {task} with seed {seed}")
    for task, seed in found - wanted:
        raise ValueError(f"it has a run too many, of {task} with seed {seed}")
