"""Enter `train_recurrent` on the ladders with each of its memories, as anybody would.

If it is interrupted, run it again: finished runs are kept. Then `make tables` writes the tables.
"""

import argparse
from functools import partial
from pathlib import Path

from channel_gym import LADDERS
from channel_gym.agents import train_recurrent
from channel_gym.evaluation import benchmark

PUBLISHED = Path(__file__).parents[1] / "channel_gym" / "benchmark" / "published"
MEMORIES = {
    "lstm": "lstm",
    "no-memory": "none",
    "frame-stack": "frame-stack",
    "min-gru": "min-gru",
    "gru": "gru",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=LADDERS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=int)
    parser.add_argument("--runs", type=Path, default=Path("runs/ladders"))
    parser.add_argument("--results", type=Path, default=PUBLISHED / "ladders")
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    given = vars(parser.parse_args())
    runs, results = given.pop("runs"), given.pop("results")

    for name, memory in MEMORIES.items():
        entry = benchmark(
            partial(train_recurrent, memory=memory),
            suite="ladders",
            deterministic=False,  # where memory fails, tossing a coin is the best that is left
            name=name,
            folder=runs / name,
            **given,
        )
        print(entry, end="\n\n", flush=True)
        if entry.failures:
            raise SystemExit("Some runs failed. Run this again to retry them.")
        entry.save(results / f"memory-{name}.json")


if __name__ == "__main__":
    main()
