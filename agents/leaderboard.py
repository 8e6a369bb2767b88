"""Enter our learners on both tracks, as anybody would, and write the leaderboard.

If it is interrupted, run it again: finished runs are kept.
"""

import argparse
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from ladders import PUBLISHED
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger

from channel_gym import TASKS
from channel_gym.agents import to_sb3, tuned_arguments
from channel_gym.evaluation import BUDGET, Entry, benchmark

RESULTS = Path(__file__).parent / "results"
ALGORITHMS = {"ppo": PPO, "dqn": DQN, "recurrent-ppo": RecurrentPPO}
ENTRIES = [
    ("beliefs", "ppo"),
    ("beliefs", "dqn"),
    ("memory", "recurrent-ppo"),
    ("memory", "ppo"),
]


def untrained(learner: str, env: VectorEnv, seed: int) -> BaseAlgorithm:
    torch.set_num_threads(1)  # faster for networks this small, and the same on any number of cores
    torch.distributions.Distribution.set_default_validate_args(False)
    model = ALGORITHMS[learner](env=to_sb3(env), seed=seed, **tuned_arguments(learner))
    model.set_logger(Logger(None, []))
    return model


def train(learner: str, env: VectorEnv, seed: int) -> BaseAlgorithm:
    return untrained(learner, env, seed).learn(env.budget)


def keep_weights(entry: Entry, runs: Path, results: Path) -> None:
    """Keep the weights of the median seed on each task."""
    results.mkdir(parents=True, exist_ok=True)
    for task in entry.tasks:
        shutil.copy(runs / task / f"seed{median_seed(entry, task)}.npz", results / f"{task}.npz")


def median_seed(entry: Entry, task: str) -> int:
    order = np.argsort(entry.on([task]).gains.ravel(), kind="stable")
    return entry.seeds[order[(len(order) - 1) // 2]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--budget", type=int, default=BUDGET)
    parser.add_argument("--runs", type=Path, default=Path("runs/benchmark"))
    parser.add_argument("--results", type=Path, default=RESULTS)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--scheduler", help="the address of a Dask scheduler")
    given = vars(parser.parse_args())
    runs, results = given.pop("runs"), given.pop("results")
    entries = PUBLISHED / "standard" if results == RESULTS else results

    for track, learner in ENTRIES:
        name = f"{track}-{learner}"
        entry = benchmark(
            partial(train, learner), track=track, name=learner, folder=runs / name, **given
        )
        print(entry, end="\n\n", flush=True)
        if entry.failures:
            raise SystemExit("Some runs failed. Run this again to retry them.")
        entry.save(entries / f"{name}.json")
        keep_weights(entry, runs / name, results / name)


if __name__ == "__main__":
    main()
