"""Reading the benchmark's JSON. A value that no run could have left raises an error."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from channel_gym._utils import checks
from channel_gym._utils.jobs import store
from channel_gym._utils.seeding import check_seed
from channel_gym.benchmark import protocol
from channel_gym.benchmark.choices import check_budget
from channel_gym.benchmark.trial import Trial
from channel_gym.tasks import TASKS, TRACKS

FORMAT = 1
_GAINS = (-1e6, 2.0)  # a true gain is at most 1, which an estimate may pass a little


def read_record(path: Path) -> dict[str, Any]:
    """Read benchmark.json or entry.json, and check what the two have in common."""
    stored = store.read_record(path, FORMAT)
    if store.field(stored, "suite", int) != protocol.VERSION:
        raise store.UnreadableError(
            f"{path} has suite version {stored['suite']}, and this release has {protocol.VERSION}"
        )
    checks.one_of("track", stored["track"], TRACKS)
    check_budget(stored["budget"])
    return stored


def read_trial(stored: dict[str, Any], budget: int) -> Trial:
    for each in fields(Trial):
        if each.name not in stored:  # or a default would stand in for it
            raise KeyError(each.name)
    checks.one_of("a task", stored["task"], TASKS)
    check_seed(stored["seed"])
    checks.integer("steps", stored["steps"], 0, budget)
    checks.number("cpu_seconds", stored["cpu_seconds"], 0, store.LARGEST)
    store.field(stored, "on_track", bool)
    if not all(isinstance(each, str) for each in store.field(stored, "warnings", list)):
        raise ValueError("a run's warnings must be text")
    failed = bool(store.field(stored, "error", str))
    gains, blocks = store.field(stored, "gains", list), 0 if failed else protocol.BLOCKS
    if len(gains) != blocks:
        raise ValueError(f"a run has {len(gains)} gains in place of {blocks}")
    for gain in gains:
        checks.number("a gain", gain, *_GAINS)
    if not store.field(stored, "method", str) and not failed:
        raise ValueError("a run has no method")
    return Trial(**stored)


def check_complete(runs: Sequence[Trial], tasks: Sequence[str], seeds: Sequence[int]) -> None:
    """There must be one run for each task and seed, and no other."""
    found = Counter((run.task, run.seed) for run in runs)
    wanted = Counter((task, seed) for task in tasks for seed in seeds)
    for task, seed in wanted - found:
        raise ValueError(f"it lacks the run of {task} with seed {seed}")
    for task, seed in found - wanted:
        raise ValueError(f"it has a run too many, of {task} with seed {seed}")
