"""The registered environments: general ids, and each task and model bare and on each track."""

from typing import Any, NamedTuple

import gymnasium as gym


class Task(NamedTuple):
    """A benchmark task: a Gymnasium id, and the keywords of its `Problem`."""

    env_id: str
    keywords: dict[str, Any]


TASKS = {
    "paper-2": Task("ChannelGym/Paper2-v0", {"n_channels": 2}),
    "paper-3": Task("ChannelGym/Paper3-v0", {"n_channels": 3}),
    "paper-4": Task("ChannelGym/Paper4-v0", {"n_channels": 4}),
    "paper-8-event": Task("ChannelGym/Paper8Event-v0", {"n_channels": 8, "continuous": True}),
    "unequal": Task(
        "ChannelGym/Unequal-v0",
        {"n_channels": 4, "availability": (0.2, 0.35, 0.5, 0.6), "speed": (4.0, 0.3, 2.0, 0.15)},
    ),
    "regular": Task("ChannelGym/Regular-v0", {"holding": "weibull", "shape": 4.0}),
    "heavy-tailed": Task("ChannelGym/HeavyTailed-v0", {"holding": "weibull", "shape": 0.5}),
    "unknown": Task(
        "ChannelGym/Unknown-v0",
        {"availability": 0.4, "availability_spread": 0.3, "switch_cost": 0.08},
    ),
}

_GENERAL = (
    Task("ChannelGym/FullObs-v0", {"observation": "full"}),
    Task("ChannelGym/PartialObs-v0", {"observation": "partial"}),
    Task("ChannelGym/FullObsEvent-v0", {"observation": "full", "continuous": True}),
    Task("ChannelGym/PartialObsEvent-v0", {"observation": "partial", "continuous": True}),
)

_MODELS = (
    Task("ChannelGym/GilbertElliott-v0", {"kind": "gilbert-elliott"}),
    Task("ChannelGym/HiddenMarkov-v0", {"kind": "hidden-markov"}),
    Task("ChannelGym/Hopping-v0", {"kind": "hopping"}),
)
# What has tracks, by the name that `Problem.of` takes.
_TRACKED = TASKS | {each.env_id: each for each in _MODELS}
TRACKS = ("beliefs", "memory")


def track_id(task: str, track: str) -> str:
    return _TRACKED[task].env_id.replace("-v", f"{track.capitalize()}-v")


TRACK_IDS = {track_id(task, track): (task, track) for task in _TRACKED for track in TRACKS}

KEYWORDS_BY_NAME = (
    {name: task.keywords for name, task in TASKS.items()}
    | {task.env_id: task.keywords for task in (*_GENERAL, *_TRACKED.values())}
    | {env_id: _TRACKED[task].keywords for env_id, (task, _) in TRACK_IDS.items()}
)


def register_environments() -> None:
    for env_id, keywords in (*_GENERAL, *_TRACKED.values()):
        _register(env_id, "envs:ChannelEnv", "envs:ChannelVectorEnv", dict(keywords))
    for env_id, (task, track) in TRACK_IDS.items():
        keywords = _TRACKED[task].keywords | {"track": track}
        _register(env_id, "envs.tracks:make_single", "envs.tracks:make_vector", keywords)


def _register(env_id: str, single: str, vector: str, keywords: dict[str, Any]) -> None:
    gym.register(
        env_id,
        entry_point=f"channel_gym.{single}",
        vector_entry_point=f"channel_gym.{vector}",
        kwargs=keywords,
        # The environment enforces both itself, and the test suite runs the full checker.
        order_enforce=False,
        disable_env_checker=True,
    )
