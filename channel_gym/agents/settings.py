"""The tuned settings of every learner, in rl_zoo3's format."""

from copy import deepcopy
from dataclasses import asdict
from typing import Any

from channel_gym._utils import checks
from channel_gym.agents import recurrent
from channel_gym.benchmark.protocol import BUDGET
from channel_gym.envs.tracks import views_of
from channel_gym.problem import Problem
from channel_gym.tasks import KEYWORDS_BY_NAME, TRACK_IDS

_SETTINGS: dict[str, dict[str, Any]] = {
    "ppo": {
        "policy": "MlpPolicy",
        "n_timesteps": BUDGET,
        "n_envs": 128,
        "n_steps": 32,
        "batch_size": 512,
        "n_epochs": 4,
        "gamma": 0.99,
        "gae_lambda": 0.7,
        "ent_coef": 0.03,
        "learning_rate": "lin_3e-3",
    },
    "dqn": {
        "policy": "MlpPolicy",
        "n_timesteps": BUDGET,
        "n_envs": 128,
        "train_freq": 1,
        "gradient_steps": 1,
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
        "n_timesteps": BUDGET,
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

# These learners are `train_recurrent` with each of its memories.
MEMORY_OF = {"no-memory" if name == "none" else name: name for name in recurrent.MEMORIES}
_OF_THE_RUN = {"n_timesteps": BUDGET, "n_envs": 128}
_SETTINGS |= dict.fromkeys(MEMORY_OF, _OF_THE_RUN | asdict(recurrent.Settings()))

#: The names that `Recipe` and `tuned_arguments` take. "ppo", "dqn" and "recurrent-ppo" are from
#: Stable-Baselines3. "no-memory", "frame-stack", "gru", "lstm" and "min-gru" are `train_recurrent`
#: with each of its memories.
LEARNERS = tuple(_SETTINGS)


def tuned_settings(learner: str) -> dict[str, Any]:
    checks.one_of("a learner", learner, LEARNERS)
    return deepcopy(_SETTINGS[learner])


def recurrent_settings(settings: dict[str, Any]) -> recurrent.Settings:
    return recurrent.settings_from({k: v for k, v in settings.items() if k not in _OF_THE_RUN})


def wrapper_names(learner: str, problem: Problem) -> list[str]:
    """The wrappers through which a learner sees a problem, innermost first."""
    track = "memory" if learner in ("recurrent-ppo", *MEMORY_OF) else "beliefs"
    return [*(view.__name__ for view in views_of(track, problem)), "centre_reward"]


def for_zoo(learner: str) -> dict[str, dict[str, Any]]:
    """The settings for every registered id, and the wrappers for those that are bare."""

    def entry(env_id: str) -> dict[str, Any]:
        if env_id in TRACK_IDS:
            return tuned_settings(learner)
        names = wrapper_names(learner, Problem.of(env_id))
        return tuned_settings(learner) | {"env_wrapper": [f"channel_gym.envs.{x}" for x in names]}

    return {name: entry(name) for name in KEYWORDS_BY_NAME if "/" in name}
