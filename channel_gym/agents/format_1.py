"""What a request meant when run folders had format 1, so that those runs still load and resume."""

from copy import deepcopy
from typing import Any

from channel_gym.problem import Problem

_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": {
        "policy": "MlpPolicy",
        "n_timesteps": 2**20,
        "n_envs": 128,
        "n_steps": 64,
        "batch_size": 1024,
        "n_epochs": 4,
        "gamma": 0.99,
        "gae_lambda": 0.7,
        "ent_coef": 0.03,
        "learning_rate": "lin_3e-3",
    },
    "dqn": {
        "policy": "MlpPolicy",
        "n_timesteps": 2**19,
        "n_envs": 128,
        "train_freq": 1,
        "gradient_steps": 2,
        "batch_size": 512,
        "buffer_size": 2**18,
        "learning_starts": 2**13,
        "target_update_interval": 2**11,
        "gamma": 0.98,
        "exploration_fraction": 0.3,
        "exploration_final_eps": 0.05,
        "learning_rate": "lin_2e-3",
    },
    "recurrent-ppo": {
        "policy": "MlpLstmPolicy",
        "n_timesteps": 2**19,
        "n_envs": 128,
        "n_steps": 32,
        "batch_size": 1024,
        "n_epochs": 4,
        "gamma": 0.99,
        "gae_lambda": 0.7,
        "ent_coef": 0.003,
        "learning_rate": "lin_5e-3",
        "policy_kwargs": {"lstm_hidden_size": 32, "net_arch": [32]},
    },
}

LEARNERS = tuple(_SETTINGS)

_LONGER = {"n_timesteps": 3 * 2**20, "n_steps": 128, "batch_size": 2048, "ent_coef": 0.005}
_FOR_TASKS = {
    ("ppo", Problem.of("unequal")): _LONGER,
    ("ppo", Problem.of("heavy-tailed")): _LONGER | {"ent_coef": 0.01},
}


def tuned_settings(learner: str, problem: Problem) -> dict[str, Any]:
    return deepcopy(_SETTINGS[learner] | _FOR_TASKS.get((learner, problem), {}))


def wrapper_names(learner: str, problem: Problem) -> list[str]:
    view = "raw_observation" if learner == "recurrent-ppo" else "rank_by_belief"
    if problem.continuous:
        return ["discrete_hold", view, "centre_reward"]
    return [view, "centre_reward"]
