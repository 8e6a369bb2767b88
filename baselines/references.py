"""Write the benchmark's reference values, which ship inside the package.

It takes about half a minute for each task that is named, and by default measures them all.
Published scores rest on what scores 0 and 1, so a stored task keeps that. To change it, delete the
task from the stored file, and raise the suite's version.
"""

import sys
from dataclasses import replace

from rich.progress import track

from channel_gym import SUITES
from channel_gym.evaluation import Reference


def updated(task: str) -> Reference:
    fresh = Reference.measure(task)
    try:
        stored = Reference.of(task)
    except KeyError:
        return fresh
    print(f"{task}: the span is {fresh.span:.5f}, and the stored one {stored.span:.5f}")
    if not stored.solved and fresh.planner != stored.top:
        stored = replace(stored, precise=fresh.planner)
    if stored.from_floor:
        return stored
    floor = {name: getattr(fresh, name) for name in ("floor", "floor_halfwidth", "floor_policy")}
    return replace(stored, **floor)


if __name__ == "__main__":
    tasks = sys.argv[1:] or [*SUITES["standard"], *SUITES["ladders-v2"]]
    Reference.store([updated(task) for task in track(tasks, "Measuring")])
