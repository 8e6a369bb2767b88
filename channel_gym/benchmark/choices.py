"""Checking the tasks, seeds and budget of a benchmark, whether they are asked for or stored."""

from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any

from channel_gym._utils import checks, limits
from channel_gym._utils.seeding import check_seed
from channel_gym.benchmark import protocol
from channel_gym.tasks import TASKS


def check_budget(budget: int) -> int:
    return checks.integer("budget", budget, protocol.COPIES, limits.TRAINING_STEPS)


def check_tasks(tasks: Sequence[str] | None) -> tuple[str, ...]:
    if tasks is None:
        return tuple(TASKS)
    names = (tasks,) if isinstance(tasks, str) else tuple(islice(tasks, len(TASKS) + 1))
    for task in names:
        checks.one_of("a task", task, TASKS)
    if not names or len(set(names)) < len(names):
        raise ValueError(f"tasks must name at least one task, each once, not {checks.brief(tasks)}")
    return tuple(map(str, names))


def check_seeds(seeds: Any) -> tuple[int, ...]:
    """A number of seeds, or any collection of them. No more are read than the limit allows."""
    most = limits.TRAINING_SEEDS
    if getattr(seeds, "shape", None) == ():  # a NumPy scalar, or an array of no dimensions
        seeds = seeds.item()
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return tuple(range(checks.integer("seeds", seeds, 1, most)))
    given, rule = list(islice(seeds, most + 1)), f"seeds must list 1 to {most:,} seeds, each once"
    if len(given) > most:
        raise ValueError(f"{rule}, and there are more")
    listed = tuple(map(check_seed, given))
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"{rule}, not {checks.brief(list(listed))}")
    return listed
