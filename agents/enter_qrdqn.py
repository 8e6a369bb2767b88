"""Enter sb3-contrib's QR-DQN, which we do not ship. Copy this file for an algorithm of your own.

Name some tasks for a quicker look: python agents/enter_qrdqn.py paper-2 regular
"""

import sys

from gymnasium.vector import VectorEnv
from sb3_contrib import QRDQN

from channel_gym.agents import to_sb3, tuned_arguments
from channel_gym.evaluation import benchmark, leaderboard, standings


def train(env: VectorEnv, seed: int) -> QRDQN:
    settings = tuned_arguments("dqn") | {"policy_kwargs": {"n_quantiles": 8}}
    return QRDQN(env=to_sb3(env), seed=seed, **settings).learn(env.budget)


if __name__ == "__main__":
    tasks = sys.argv[1:] or None
    entry = benchmark(train, track="beliefs", tasks=tasks, name="qr-dqn", folder="runs/qr-dqn")
    print(entry, standings(entry, leaderboard("standard")), sep="\n\n")
