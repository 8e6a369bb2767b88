"""Enter `train_recurrent` on the ladders with each of its memories, as anybody would.

The control is the same learner, given the exact beliefs and no memory. If this is interrupted, run
it again: finished runs are kept. Then `make tables` writes the tables.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from gymnasium.vector import VectorEnv

from channel_gym import SUITES
from channel_gym.agents import train_recurrent
from channel_gym.envs import centre_reward, exact_beliefs, rank_by_belief, unwrap_policy
from channel_gym.evaluation import benchmark

SUITE = "ladders-v2"
PUBLISHED = Path(__file__).parents[1] / "channel_gym" / "benchmark" / "published"
RUNS = Path("runs", SUITE)
MEMORIES = ["lstm", "gru", "frame-stack", "min-gru", "lru", "transformer"]
SETTINGS = {"ent_coef": 0.1}  # chosen on the seeds from 100 upwards


def train_control(env: VectorEnv, seed: int, **settings: Any) -> Any:
    told = centre_reward(rank_by_belief(exact_beliefs(env.unwrapped)))
    return unwrap_policy(train_recurrent(told, seed, "none", **settings), told)


LEARNERS = {name: partial(train_recurrent, memory=name, **SETTINGS) for name in MEMORIES} | {
    "no-memory": partial(train_recurrent, memory="none", **SETTINGS),
    "control": partial(train_control, **SETTINGS),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--learners", nargs="+", choices=LEARNERS, default=LEARNERS)
    parser.add_argument("--tasks", nargs="+", choices=SUITES[SUITE])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=int)
    parser.add_argument("--runs", type=Path, default=RUNS)
    parser.add_argument("--results", type=Path, default=PUBLISHED / SUITE)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    given = vars(parser.parse_args())
    runs, results = given.pop("runs"), given.pop("results")

    for name in given.pop("learners"):
        entry = benchmark(
            LEARNERS[name],
            suite=SUITE,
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
