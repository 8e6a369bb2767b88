"""What a release did, for later ones to match.

Run as a script with that release on the path, this writes tests/data/released.json.
"""

import importlib
import inspect
import json
import math
from pathlib import Path

import gymnasium as gym
import numpy as np

from channel_gym import TASKS, Trace, envs

DATA = Path(__file__).parent / "data"
PACKAGES = ["", ".envs", ".baselines", ".theory", ".solvers", ".evaluation", ".traces", ".agents"]
IDS = [task.env_id for task in TASKS.values()] + [
    f"ChannelGym/{name}-v0" for name in ("FullObs", "PartialObs", "FullObsEvent", "PartialObsEvent")
]
STATES = np.sin(np.arange(900).reshape(300, 3) ** 1.3 / 40) > 0
SETTINGS = {env_id: (env_id, {}) for env_id in IDS} | {
    "forty channels": (IDS[1], {"n_channels": 40}),
    "endless channels": (IDS[3], {"n_channels": math.inf}),
    "unequal, all seen": (IDS[4], {"observation": "full"}),
    "unequal, continuous": (IDS[4], {"continuous": True}),
    "trace": (IDS[9], {"trace": Trace(STATES)}),
}
VIEWS = [None, "rank_by_belief", "raw_observation"]


def make(setting, view, copies):
    env_id, keywords = SETTINGS[setting]
    if copies is None:
        env = gym.make(env_id, episode_steps=40, **keywords)
    else:
        env = gym.make_vec(env_id, copies, episode_steps=40, **keywords)
    if env.unwrapped.continuous:
        env = envs.discrete_hold(env)
    return env if view is None else envs.centre_reward(getattr(envs, view)(env))


def trajectory(env, copies, steps=100):
    """Every number that it returns, under actions that need no generator."""
    options = (env.action_space if copies is None else env.single_action_space).n
    numbers = [env.reset(seed=7)[0]]
    for step in range(steps):
        actions = (step * step // 7 + np.arange(copies or 1)) % options
        observation, reward, _, ended, info = env.step(actions if copies else actions[0])
        numbers += [observation, reward, ended, info["duration"], info["switched"]]
        if copies is None and ended:
            numbers.append(env.reset()[0])
    return np.concatenate([np.ravel(each) for each in numbers], dtype=float)


def fingerprint(setting, view, copies):
    """A weighted sum, where a hash would depend on the last bit of the system's logarithm."""
    numbers = trajectory(make(setting, view, copies), copies)
    return float(numbers @ np.cos(np.arange(len(numbers))))


def stored_agents_actions():
    from channel_gym.agents import load_run

    run = load_run(DATA / "run-format-1")
    env = gym.make_vec(IDS[9], 4, **run.recipe.problem.keywords())
    observations, chosen = env.reset(seed=0)[0], []
    for step in range(60):
        chosen += run.policy.predict(observations)[0].tolist()
        observations, *_ = env.step((step // 5 + np.arange(4)) % env.single_action_space.n)
    return "".join(map(str, chosen))


def signatures():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(f"channel_gym{package}")
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = _parameters(value)
            for member in dir(value) if inspect.isclass(value) else []:
                owner = next((kind for kind in value.__mro__ if member in vars(kind)), object)
                if _is_promised(owner, member):
                    found[f"{path}.{member}"] = _parameters(getattr(value, member))
    return found


def _is_promised(owner, member):
    """The reference leaves out what is marked as internal."""
    text = inspect.getdoc(getattr(owner, member, None)) or ""
    is_internal = member.startswith("_") or text.startswith("Internal:") or ":meta private:" in text
    return owner.__module__.startswith("channel_gym") and not is_internal


def _parameters(value):
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return ""
    bare = [each.replace(annotation=each.empty) for each in parameters]
    return str(inspect.Signature(bare))


if __name__ == "__main__":
    released = {
        "trajectories": {
            setting: [fingerprint(setting, view, copies) for view in VIEWS for copies in (None, 3)]
            for setting in SETTINGS
        },
        "stored agent": stored_agents_actions(),
        "signatures": signatures(),
    }
    (DATA / "released.json").write_text(json.dumps(released, indent=1) + "\n", encoding="utf-8")
