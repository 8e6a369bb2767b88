"""Reading a large power sweep, as a ratio to pandas.read_csv, and comparing policies on it.

Run it with nothing else running: python benchmarks/sweep_file.py
"""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from channel_gym import traces

SWEEPS, BINS, BANDS, ROUNDS = 10_000, 1_000, 50, 9


def write_sweeps(path: Path, hops: int) -> None:
    """Markov bands of 20 bins each, written as rtl_power would."""
    generator, width = np.random.default_rng(0), BINS // hops
    shares = generator.uniform(0.1, 0.6, BANDS)
    free = generator.random(BANDS) < shares
    cells = ", ".join(["%.2f"] * (width + 1))
    with path.open("w") as file:
        for stamp in pd.date_range("2024-03-15", periods=SWEEPS, freq="s"):
            free = np.where(generator.random(BANDS) < 0.08, generator.random(BANDS) < shares, free)
            power = np.where(np.repeat(free, BINS // BANDS), -45, -20) + generator.normal(
                0, 2, BINS
            )
            for hop, row in enumerate(power.reshape(hops, width)):
                low = 433_000_000 + 2_000 * width * hop
                head = f"{stamp:%Y-%m-%d, %H:%M:%S}, {low}, {low + 2_000 * width}, 2000.00, 64"
                file.write(f"{head}, {cells % (*row, row[-1])}\n")


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def row(folder: Path, hops: int) -> str:
    path = folder / "sweeps.csv"
    write_sweeps(path, hops)
    ratios = [
        seconds(lambda: traces.read(path, threshold=-32))
        / seconds(lambda: pd.read_csv(path, header=None))
        for _ in range(ROUNDS)
    ]
    words = f"-m channel_gym.cli compare --trace {path.name} --threshold -32 --switch-time 200ms"
    command = [sys.executable, *words.split()]
    whole = seconds(lambda: subprocess.run(command, cwd=folder, check=True, capture_output=True))
    reading = f"{np.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
    return f"| {hops} | {reading} | {whole:.0f} |"


if __name__ == "__main__":
    print("| Hops | Reading: time over pandas' | `compare`: seconds |\n|---|---|---|")
    for count in (1, 10, 50):
        with tempfile.TemporaryDirectory() as name:
            print(row(Path(name), count), flush=True)
