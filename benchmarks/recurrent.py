"""`train_recurrent` beside Stable-Baselines3's RecurrentPPO, and scoring beside training.

The two learners take turns on one core. Run it with nothing else running, for about six minutes:
python benchmarks/recurrent.py
"""

import time
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import RecurrentPPO

from channel_gym.agents import to_sb3, train_recurrent, tuned_arguments
from channel_gym.evaluation import Estimate, benchmark

SEEDS = range(3)
RUNGS = ["timer-20", "noise-25", "order-5"]


def recurrent_ppo(env: Any, seed: int) -> RecurrentPPO:
    model = RecurrentPPO(env=to_sb3(env), seed=seed, **tuned_arguments("recurrent-ppo"))
    return model.learn(env.budget)


def run(train: Any, task: str, seed: int) -> tuple[float, float, float]:
    """The score, and the CPU seconds of training and of all that the harness does after it."""
    started = time.process_time()
    entry = benchmark(train, track="memory", tasks=[task], seeds=[seed], workers=1)
    training = entry.runs[0].cpu_seconds
    return entry.scores.item(), training, time.process_time() - started - training


def spread(ratios: Any) -> str:
    return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main() -> None:
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    for task in ("Paper3", "Noise25", "Order5"):  # load the compiled code, and warm torch up
        train_recurrent(gym.make_vec(f"ChannelGym/{task}Memory-v0", 128), 0, steps=8_192)

    turns = [[run(x, "paper-3", seed) for x in (train_recurrent, recurrent_ppo)] for seed in SEEDS]
    ours, theirs = np.transpose(turns, (1, 2, 0))
    print(f"Steps per CPU second, over RecurrentPPO's: {spread(theirs[1] / ours[1])}")
    print(f"Score on paper-3: {Estimate.of(ours[0]):.3f}, against {Estimate.of(theirs[0]):.3f}")
    print(f"Scoring over training, on paper-3: {spread(ours[2] / ours[1])}")
    _, training, scoring = np.transpose([run(train_recurrent, task, 0) for task in RUNGS])
    print(f"Scoring over training, on the ladders: {spread(scoring / training)}")


if __name__ == "__main__":
    main()
