"""Score one of the leaderboard's trained agents, and film it.

For example: python agents/watch.py beliefs ppo regular
"""

import argparse
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from leaderboard import ENTRIES, RESULTS, untrained
from PIL import Image

from channel_gym import TASKS
from channel_gym.envs import unwrap_policy
from channel_gym.evaluation import evaluate, show_progress


def load_agent(track: str, learner: str, task: str, results: Path = RESULTS) -> Any:
    """The median seed, as a policy for the bare task."""
    env = gym.make_vec(TASKS[task].env_id.replace("-v", f"{track.capitalize()}-v"), 128)
    model = untrained(learner, env, seed=0)
    with np.load(results / f"{track}-{learner}" / f"{task}.npz") as weights:
        model.policy.load_state_dict({name: torch.tensor(weights[name]) for name in weights})
    return unwrap_policy(model, env, memoryless=learner != "recurrent-ppo")


def film(policy: Any, task: str, path: Path, frames: int = 200) -> None:
    env = gym.make(TASKS[task].env_id, render_mode="rgb_array")
    observation, _ = env.reset(seed=0)
    pictures, state = [], None
    for _ in range(frames):
        action, state = policy.predict(observation, state)
        observation, *_ = env.step(action)
        pictures.append(Image.fromarray(env.render()))
    pictures[0].save(path, save_all=True, append_images=pictures[1:], duration=60, loop=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("track", choices=["beliefs", "memory"])
    parser.add_argument("learner")
    parser.add_argument("task", choices=TASKS)
    given = parser.parse_args()
    if (given.track, given.learner) not in ENTRIES:
        entered = " and ".join(name for track, name in ENTRIES if track == given.track)
        parser.error(f"the learners on {given.track} are {entered}, not {given.learner!r}")

    policy = load_agent(given.track, given.learner, given.task)
    with show_progress():
        print(evaluate(policy, given.task))
    path = Path(f"{given.track}-{given.learner}-{given.task}.gif")
    film(policy, given.task, path)
    print(f"Saved {path}")


if __name__ == "__main__":
    main()
