"""What release 8428167 did and pickled, for later ones to match.

Run as a script with that release on the path, this writes tests/data/8428167.
"""

import gzip
import json
import pickle
import pkgutil
from functools import partial

import gymnasium as gym
import numpy as np
from released import DATA, signatures, trajectory
from released_0fc947b import digest

from channel_gym import GilbertElliott, Problem, baselines, evaluation

FOLDER = DATA / "8428167"
IDS = [
    f"ChannelGym/{name}-v0"
    for name in ("Noise10Memory", "Order3Memory", "HiddenMarkovBeliefs", "HoppingMemory")
]


def of_id(env_id):
    return digest(trajectory(gym.make_vec(env_id, 3, episode_steps=40), 3))


def playable():
    """Policies with the problems that they play."""
    problems = [
        Problem(n_channels=2, speed=2),
        Problem(GilbertElliott(2, 0.1, 0.8, switch_cost=0.2)),
        Problem(n_channels=2, availability_spread=0.2, dt=0.4),
        Problem.of("order-3"),
    ]
    return [baselines.Planner(each) for each in problems]


def earnings(policy):
    env = gym.make_vec("ChannelGym/PartialObs-v0", 4, **policy.problem.keywords())
    observations, state, total = env.reset(seed=0)[0], None, 0.0
    for _ in range(100):
        actions, state = policy.predict(observations, state)
        observations, rewards, *_ = env.step(actions)
        total += rewards.sum()
    return float(total)


def going_on(env):
    return digest(np.concatenate([env.step(k % 2)[0] for k in range(20)]))


def fingerprints(names, fingerprint):
    """Of a `train` that reads each public function or class."""
    return {name: fingerprint(partial(len, pkgutil.resolve_name(name))).code for name in names}


def enter(folder, seeds, tasks=None):
    from channel_gym.agents import train_recurrent

    hidden = gym.make(
        "ChannelGym/Hopping-v0", n_channels=3, p=0.8, order="hidden", episode_steps=200
    )
    return evaluation.benchmark(
        partial(train_recurrent, memory="gru", hidden_size=4),
        tasks=tasks or ["timer-5", hidden],
        seeds=seeds,
        folder=folder,
        budget=8_192,
        deterministic=False,
        workers=1,
    )


def _store():
    envs = [gym.make(each) for each in (*IDS, "ChannelGym/UnknownBeliefs-v0")]
    for env in envs:
        env.reset(seed=0), env.step(1)
    policies, comparison = playable(), evaluation.compare("paper-2", steps=1)
    FOLDER.mkdir(exist_ok=True)
    enter(FOLDER / "benchmark", seeds=1)
    pickled = pickle.dumps((envs, policies, comparison))
    (FOLDER / "values.pickle.gz").write_bytes(gzip.compress(pickled))
    record = {
        "ids": {env_id: of_id(env_id) for env_id in IDS},
        "envs": list(map(going_on, envs)),
        "policies": list(map(earnings, policies)),
        "regret": comparison.regret("never-switch").value,
        "signatures": signatures(),
    }
    (FOLDER / "record.json").write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    _store()
