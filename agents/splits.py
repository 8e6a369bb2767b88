"""Where each of the leaderboard's memories loses its reward, on the middle rung of each ladder.

It trains those runs again, which takes about a quarter of an hour on two cores, and goes on where
it stopped. Then `make tables` writes the table.
"""

from functools import partial
from pathlib import Path

import pandas as pd
from ladders import MEMORIES

from channel_gym.agents import train_recurrent
from channel_gym.evaluation import benchmark, diagnose

SPLITS = Path(__file__).with_name("results") / "splits.csv"
RUNGS = ["timer-20", "noise-25", "order-5"]


def main() -> None:
    rows = []
    for name, memory in MEMORIES.items():
        train = partial(train_recurrent, memory=memory)
        entry = benchmark(train, tasks=RUNGS, deterministic=False, folder=f"runs/splits/{name}")
        for rung in RUNGS:
            agents = [entry.agent(rung, seed) for seed in entry.seeds]
            found = diagnose(agents, rung, deterministic=False)
            print(f"{name} on {rung}:", found, sep="\n", flush=True)
            figures = {"regret": found.regret, **found.parts, "unexplained": found.unexplained}
            rows += [(rung, name, figure, *estimate) for figure, estimate in figures.items()]
    columns = ["rung", "memory", "figure", "value", "halfwidth"]
    pd.DataFrame(rows, columns=columns).to_csv(SPLITS, index=False, float_format="%.6f")


if __name__ == "__main__":
    main()
