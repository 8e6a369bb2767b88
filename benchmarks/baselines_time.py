"""Tuning and scoring the baselines, as a ratio to another checkout. The two take turns.

Run it with nothing else running: python benchmarks/baselines_time.py path/to/other/checkout
"""

import json
import os
import subprocess
import sys
from pathlib import Path

TASKS, ROUNDS = ("unequal", "regular", "unknown"), 3
WORK = """
import json, sys, time
from channel_gym import baselines
from channel_gym.evaluation import evaluate

task, start = sys.argv[1], time.perf_counter()
kinds = "Random NeverSwitch BestFixed CallGapping CoolOff BeliefThreshold Adaptive".split()
halfwidths = [evaluate(getattr(baselines, kind)(task), task).gain.halfwidth for kind in kinds]
print(json.dumps([time.perf_counter() - start, halfwidths]))
"""


def measure(checkout: Path, task: str) -> tuple[float, list[float]]:
    """In a process of its own, so that nothing is tuned already."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    words = [sys.executable, "-c", WORK, task]
    seconds, halfwidths = json.loads(subprocess.check_output(words, cwd=checkout, env=environment))
    return seconds, halfwidths


if __name__ == "__main__":
    ours, other = Path(__file__).resolve().parents[1], Path(sys.argv[1]).resolve()
    print("| Task | Time over the other's | Half-widths over the other's |\n|---|---|---|")
    for task in TASKS:
        measure(ours, task)  # compile
        rounds = [(measure(ours, task), measure(other, task)) for _ in range(ROUNDS)]
        times = [new[0] / old[0] for new, old in rounds]
        (_, new), (_, old) = rounds[0]
        widths = [a / b for a, b in zip(new, old, strict=True) if b]
        spans = (f"{min(each):.2f} to {max(each):.2f}" for each in (times, widths))
        print(f"| {task} | {' | '.join(spans)} |", flush=True)
