"""Where each of the leaderboard's memories loses its reward, on the middle rung of each ladder.

It reads the agents that `ladders.py` has left in its folders, and takes about five minutes. Then
`make tables` writes the table.
"""

from pathlib import Path

import pandas as pd
from ladders import MEMORIES, RUNS

from channel_gym.evaluation import Entry, diagnose

SPLITS = Path(__file__).with_name("results") / "splits.csv"
RUNGS = ["timer-20", "noise-25", "order-5", "recall-256"]


def main() -> None:
    rows = []
    for name in ["no-memory", *MEMORIES]:
        entry = Entry.load(RUNS / name)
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
