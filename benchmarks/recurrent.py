"""`train_recurrent` beside Stable-Baselines3's RecurrentPPO.

The two learners take turns on one core. Run it with nothing else running, for about four minutes:
python benchmarks/recurrent.py
"""

from typing import Any

import gymnasium as gym
import numpy as np
import torch
from sb3_contrib import RecurrentPPO

from channel_gym.agents import to_sb3, train_recurrent, tuned_arguments
from channel_gym.evaluation import Estimate, benchmark

SEEDS = range(3)


def recurrent_ppo(env: Any, seed: int) -> RecurrentPPO:
    model = RecurrentPPO(env=to_sb3(env), seed=seed, **tuned_arguments("recurrent-ppo"))
    return model.learn(env.budget)


def run(train: Any, seed: int) -> tuple[float, float]:
    """The score, and the CPU seconds of training."""
    entry = benchmark(train, track="memory", tasks=["paper-3"], seeds=[seed], workers=1)
    return entry.scores.item(), entry.runs[0].cpu_seconds


def spread(ratios: Any) -> str:
    return f"{np.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"


def main() -> None:
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    train_recurrent(gym.make_vec("ChannelGym/Paper3Memory-v0", 128), 0, steps=8_192)  # to warm up

    turns = [[run(x, seed) for x in (train_recurrent, recurrent_ppo)] for seed in SEEDS]
    ours, theirs = np.transpose(turns, (1, 2, 0))
    print(f"Steps per CPU second, over RecurrentPPO's: {spread(theirs[1] / ours[1])}")
    print(f"Score on paper-3: {Estimate.of(ours[0]):.3f}, against {Estimate.of(theirs[0]):.3f}")


if __name__ == "__main__":
    main()
