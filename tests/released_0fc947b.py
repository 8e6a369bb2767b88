"""What release 0fc947b did and stored, for later ones to match.

Run as a script with that release on the path, this writes tests/data/0fc947b.
"""

import json
import math
import pickle
import shutil
import warnings

import gymnasium as gym
import numpy as np
from released import DATA, STATES, signatures, trajectory

from channel_gym import TASKS, ChannelModel, Problem, Trace, baselines, envs, evaluation

FOLDER = DATA / "0fc947b"
PARTIAL = "ChannelGym/PartialObs-v0"
TRACK_IDS = [
    task.env_id.replace("-v", f"{track}-v")
    for task in list(TASKS.values())[:8]
    for track in ("Beliefs", "Memory")
]
MODELS = {
    "paper": {},
    "gamma": {"holding": "gamma", "shape": 0.6, "speed": (0.5, 1, 3)},
    "weibull": {"holding": "weibull", "shape": 3},
    "weibull of shape 1": {"holding": "weibull"},
    "unknown": {"availability_spread": 0.2},
    "unknown gamma": {"holding": "gamma", "shape": 2, "availability_spread": 0.2, "n_channels": 2},
    "trace": {"trace": Trace(STATES)},
}
CLOCKS = {"slots": {}, "events": {"continuous": True}, "all seen": {"observation": "full"}}
WRAPPERS = {
    "exact_beliefs": lambda env: envs.centre_reward(envs.exact_beliefs(env)),
    "ranked exact_beliefs": lambda env: envs.rank_by_belief(envs.exact_beliefs(env)),
    "timed_observation": envs.timed_observation,
}
RULES = {"CallGapping": 2, "CoolOff": 3, "BeliefThreshold": 0.2, "Adaptive": 1.5, "Forgetting": 4}


def digest(numbers):
    return float(numbers @ np.cos(np.arange(len(numbers))))


def of_id(env_id):
    single, vector = gym.make(env_id, episode_steps=40), gym.make_vec(env_id, 3, episode_steps=40)
    return [digest(trajectory(single, None)), digest(trajectory(vector, 3))]


def of_wrappers(model, clock):
    found = []
    for wrap in WRAPPERS.values():
        env = gym.make_vec(PARTIAL, 3, episode_steps=40, **MODELS[model] | CLOCKS[clock])
        env = envs.discrete_hold(env) if env.continuous else env
        found.append(digest(trajectory(wrap(env), 3)))
    return found


def of_baselines(model, clock):
    """The simulated gain and half-width of each rule."""
    problem, found = Problem(**MODELS[model] | CLOCKS[clock]), []
    for name, threshold in RULES.items():
        if name in ("CallGapping", "CoolOff") and model != "trace":
            threshold /= 10
        policy = getattr(baselines, name)(problem, threshold)
        found += evaluation.evaluate(policy, problem, steps=20_000, exact=False).gain
    return found


def specified():
    return {
        "track": gym.make("ChannelGym/RegularBeliefs-v0"),
        "model": gym.make(PARTIAL, model=ChannelModel(2, (0.3, 0.6), 0.1, speed=2)),
        "trace": envs.raw_observation(gym.make(PARTIAL, trace=Trace(STATES[:60]))),
        "wrapped": envs.CentreReward(
            envs.TimedObservation(envs.DiscreteHold(gym.make("ChannelGym/Paper8Event-v0"), 0.1))
        ),
    }


def values():
    problem = Problem(holding="gamma", shape=2)
    return {
        "model": ChannelModel(math.inf),
        "problem": Problem(trace=Trace(STATES[:60]), switch_cost=0.5),
        "estimate": evaluation.Estimate(0.5, 0.1),
        "score": evaluation.evaluate(baselines.NeverSwitch(problem), problem),
        "spec": specified()["model"].spec,
        "entry": evaluation.Entry.load(FOLDER / "benchmark" / "entry.json"),
    }


class Stay:
    memoryless = True

    def predict(self, observations, state=None, episode_start=None, deterministic=True):
        return np.zeros(len(observations), int), None


def train(env, seed):
    return Stay()


def recipe():
    from channel_gym.agents import Recipe

    settings = {"n_envs": 4, "n_steps": 16, "batch_size": 32, "policy_kwargs": {"net_arch": [8]}}
    return Recipe("regular", steps=256, settings=settings)


def stored_agents_gain():
    from channel_gym.agents import load_run

    return evaluation.evaluate(load_run(FOLDER / "run").policy, "regular", steps=1).gain.value


def _store():
    from channel_gym import agents

    shutil.rmtree(FOLDER, ignore_errors=True)
    agents.train({FOLDER / "run": recipe()})
    shutil.rmtree(FOLDER / "run" / "tensorboard")
    options = {"track": "beliefs", "tasks": ["paper-2"], "seeds": 2, "workers": 1}
    evaluation.benchmark(train, folder=FOLDER / "benchmark", **options)
    (FOLDER / "values.pickle").write_bytes(pickle.dumps(values()))
    record = {
        "ids": {env_id: of_id(env_id) for env_id in TRACK_IDS},
        "wrappers": {m: {c: of_wrappers(m, c) for c in CLOCKS} for m in MODELS},
        "baselines": {
            m: {c: of_baselines(m, c) for c in ("slots", "events")} for m in ("paper", "trace")
        },
        "specs": {
            name: [env.spec.to_json(), digest(trajectory(env, None))]
            for name, env in specified().items()
        },
        "stored agent": stored_agents_gain(),
        "signatures": signatures(),
    }
    (FOLDER / "record.json").write_text(json.dumps(record, indent=1) + "\n", encoding="utf-8")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    _store()
