"""The tuned settings of every learner, in rl_zoo3's format, and its wrappers."""

from copy import deepcopy
from dataclasses import asdict
from typing import Any

from stable_baselines3.common.utils import LinearSchedule

from channel_gym._utils import checks
from channel_gym.agents import memories, recurrent
from channel_gym.envs.tracks import views_of
from channel_gym.problem import Problem, ProblemLike
from channel_gym.tasks import BUDGET, KEYWORDS_BY_NAME, TRACK_IDS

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

# The learner's file stands alone, so it is told here of the memories that lie beside it.
recurrent.MEMORIES.update(lru=memories.LRU, transformer=memories.Transformer)
# These learners are `train_recurrent` with each of its memories.
MEMORY_OF = {"no-memory" if name == "none" else name: name for name in recurrent.MEMORIES}
_OF_THE_RUN = {"n_timesteps": BUDGET, "n_envs": 128}
_SETTINGS |= dict.fromkeys(MEMORY_OF, _OF_THE_RUN | asdict(recurrent.Settings()))

#: The names that `Recipe` and `tuned_arguments` take. "ppo", "dqn" and "recurrent-ppo" are from
#: Stable-Baselines3. "no-memory", "frame-stack", "gru", "lstm", "min-gru", "lru" and
#: "transformer" are `train_recurrent` with each of its memories.
LEARNERS = tuple(_SETTINGS)


def tuned_settings(learner: str) -> dict[str, Any]:
    checks.one_of("a learner", learner, LEARNERS)
    return deepcopy(_SETTINGS[learner])


def tuned_arguments(learner: str, problem: ProblemLike = "paper-3") -> dict[str, Any]:
    """Return a learner's tuned settings, as keywords for its class or function.

    They suit a vector environment of 128 sub-environments on one of the benchmark's tracks.

    Args:
        learner: One of `LEARNERS`.
        problem: Has no effect, since the settings are the same for every problem.

    Returns:
        A new dict. For "ppo", "dqn" and "recurrent-ppo" it has keywords for `PPO`, `DQN` and
        `RecurrentPPO`, with the `policy` among them. For "lstm" and the other memories it has
        keywords for `train_recurrent`.

    Raises:
        ValueError: There is no such learner.

    Example:
        >>> import gymnasium as gym
        >>> from stable_baselines3 import PPO
        >>> from channel_gym.agents import to_sb3, tuned_arguments
        >>> env = to_sb3(gym.make_vec("ChannelGym/Paper3Beliefs-v0", 128))
        >>> model = PPO(env=env, **tuned_arguments("ppo"))
        >>> model.n_steps, model.gamma
        (32, 0.99)
    """
    if learner in MEMORY_OF:
        return {"memory": MEMORY_OF[learner]} | asdict(recurrent_settings(tuned_settings(learner)))
    return sb3_arguments(tuned_settings(learner))


def sb3_arguments(settings: dict[str, Any]) -> dict[str, Any]:
    arguments = deepcopy(settings) | {"device": "cpu"}
    del arguments["n_timesteps"], arguments["n_envs"]
    if isinstance(rate := arguments["learning_rate"], str):
        arguments["learning_rate"] = LinearSchedule(float(rate.removeprefix("lin_")), 0, 1)
    return arguments


def recurrent_settings(settings: dict[str, Any]) -> recurrent.Settings:
    return recurrent.settings_from({k: v for k, v in settings.items() if k not in _OF_THE_RUN})


def wrapper_names(learner: str, problem: Problem) -> list[str]:
    """The wrappers through which a learner sees a problem, innermost first."""
    track = "memory" if learner in ("recurrent-ppo", *MEMORY_OF) else "beliefs"
    names = [view.__name__ for view in views_of(track, problem)]
    if learner == "dqn" and problem.by_priority:
        names.append("subset_actions")
    return [*names, "centre_reward"]


def for_zoo(learner: str) -> dict[str, dict[str, Any]]:
    """The settings for every registered id, and the wrappers for those that are bare."""

    def entry(env_id: str) -> dict[str, Any]:
        if env_id in TRACK_IDS:
            return tuned_settings(learner)
        names = wrapper_names(learner, Problem.of(env_id))
        return tuned_settings(learner) | {"env_wrapper": [f"channel_gym.envs.{x}" for x in names]}

    return {name: entry(name) for name in KEYWORDS_BY_NAME if "/" in name}


# What a request meant when run folders had format 1, so that those runs still load and resume.
# Whoever tunes a setting above must give its old value here.
_FORMAT_1: dict[str, dict[str, Any]] = {
    "ppo": _SETTINGS["ppo"] | {"n_timesteps": 2**20, "n_steps": 64, "batch_size": 1024},
    "dqn": _SETTINGS["dqn"] | {"gradient_steps": 2},
    "recurrent-ppo": _SETTINGS["recurrent-ppo"],
}
FORMAT_1_LEARNERS = tuple(_FORMAT_1)

_LONGER = {"n_timesteps": 3 * 2**20, "n_steps": 128, "batch_size": 2048, "ent_coef": 0.005}
_FOR_TASKS = {
    ("ppo", Problem.of("unequal")): _LONGER,
    ("ppo", Problem.of("heavy-tailed")): _LONGER | {"ent_coef": 0.01},
}


def format_1_settings(learner: str, problem: Problem) -> dict[str, Any]:
    return deepcopy(_FORMAT_1[learner] | _FOR_TASKS.get((learner, problem), {}))


def format_1_wrappers(learner: str, problem: Problem) -> list[str]:
    view = "raw_observation" if learner == "recurrent-ppo" else "rank_by_belief"
    if problem.continuous:
        return ["discrete_hold", view, "centre_reward"]
    return [view, "centre_reward"]
