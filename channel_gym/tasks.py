"""The registered environments: general ids, and each task and model bare and on each track."""

from typing import Any, NamedTuple

import gymnasium as gym
from gymnasium.envs.registration import EnvSpec


class Task(NamedTuple):
    """A benchmark task.

    Attributes:
        env_id: The Gymnasium id of its bare environment.
        keywords: The keywords of its `Problem`.
    """

    env_id: str
    keywords: dict[str, Any]


#: The eight tasks of the benchmark's standard suite, by name. Each has the `env_id` of its bare
#: environment and the `keywords` of its `Problem`. A name can be passed wherever a problem is.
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
#: The steps of training that the standard suite allows for one task and seed, over all
#: sub-environments together. Inside `benchmark`, `env.unwrapped.budget` has that of any suite.
BUDGET = 2**19

_TIMER = {"switch_cost": 0.08}
_NOISE = {"kind": "gilbert-elliott", "n_channels": 3, "p01": 0.01, "p11": 0.985}
_ORDER = {"kind": "hopping", "p": 0.9, "order": "hidden"}
#: The nine tasks that need memory, by name, in the form of `TASKS`. They make three ladders of
#: three rungs, on which the agent must time a wait ("timer"), average noisy outcomes ("noise") or
#: learn a hidden order ("order").
LADDERS = {
    "timer-5": Task("ChannelGym/Timer5-v0", _TIMER | {"dt": 1 / 8}),
    "timer-20": Task("ChannelGym/Timer20-v0", _TIMER | {"dt": 1 / 32}),
    "timer-80": Task("ChannelGym/Timer80-v0", _TIMER | {"dt": 1 / 128}),
    "noise-10": Task("ChannelGym/Noise10-v0", _NOISE | {"success": (0.1, 0.9), "switch_cost": 0.5}),
    "noise-25": Task(
        "ChannelGym/Noise25-v0", _NOISE | {"success": (0.25, 0.75), "switch_cost": 0.25}
    ),
    "noise-35": Task(
        "ChannelGym/Noise35-v0",
        _NOISE | {"p01": 0.004, "p11": 0.994, "success": (0.35, 0.65), "switch_cost": 0.25},
    ),
    "order-3": Task("ChannelGym/Order3-v0", _ORDER | {"n_channels": 3}),
    "order-5": Task("ChannelGym/Order5-v0", _ORDER | {"n_channels": 5}),
    "order-8": Task("ChannelGym/Order8-v0", _ORDER | {"n_channels": 8}),
}
# A rung is named for the slots in a lap of its four channels. An episode lasts eight laps.
_RECALL = {
    f"recall-{lap}": Task(
        f"ChannelGym/Recall{lap}-v0",
        _ORDER | {"n_channels": 4, "p": 4 / lap, "episode_steps": 8 * lap},
    )
    for lap in (64, 256, 1024)
}
RUNGS = LADDERS | _RECALL
#: The tasks of each suite of the benchmark, by the suite's name. "standard" is `TASKS`, and
#: "ladders" is `LADDERS`. "ladders-v2" adds the three rungs of "recall", on which the agent must
#: keep a hidden order through long waits.
SUITES = {"standard": TASKS, "ladders": LADDERS, "ladders-v2": RUNGS}
NAMED_TASKS = TASKS | RUNGS
# On every rung of the timer, an episode lasts 50 units of time.
_EPISODES = {
    task.env_id: {"episode_steps": round(50 / task.keywords["dt"])}
    for name, task in LADDERS.items()
    if name.startswith("timer")
}
# The centre and the scale of a track's rewards, where an id has its own. The best gain is 1 − p,
# and the floor is about p below it, so this scale keeps the two equally far apart on every rung.
CENTRINGS = {
    name: [1 - task.keywords["p"], 1 / (64 * task.keywords["p"])] for name, task in _RECALL.items()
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
_K_OF_N = Task("ChannelGym/KOfN-v0", {"kind": "k-of-n"})
# What has tracks, by the name that `Problem.of` takes.
_TRACKED = NAMED_TASKS | {each.env_id: each for each in _MODELS}
TRACKS = ("beliefs", "memory")


def track_id(task: str, track: str) -> str:
    return _TRACKED[task].env_id.replace("-v", f"{track.capitalize()}-v")


TRACK_IDS = {
    track_id(task, track): (task, track)
    for task in _TRACKED
    for track in (["memory"] if task in RUNGS else TRACKS)
}

KEYWORDS_BY_NAME = (
    {name: task.keywords for name, task in NAMED_TASKS.items()}
    | {task.env_id: task.keywords for task in (*_GENERAL, _K_OF_N, *_TRACKED.values())}
    | {env_id: _TRACKED[task].keywords for env_id, (task, _) in TRACK_IDS.items()}
)


def environment_keywords(name: str) -> dict[str, Any]:
    """Those of the problem of a task or an id, and the length of an episode if it has its own."""
    task = _TRACKED.get(TRACK_IDS[name][0] if name in TRACK_IDS else name)
    return KEYWORDS_BY_NAME[name] | _EPISODES.get(task.env_id if task else name, {})


def register_environments() -> None:
    for env_id, _ in (*_GENERAL, _K_OF_N, *_TRACKED.values()):
        gym.register(env_id, **_how_to_make(None, environment_keywords(env_id)))
    for env_id, (task, track) in TRACK_IDS.items():
        gym.register(env_id, **_how_to_make(track, environment_keywords(task), task))


def track_spec(task: str, track: str, keywords: dict[str, Any]) -> EnvSpec:
    """The spec of any problem on a track, which need not be registered."""
    own_id = f"ChannelGym/Own{track.capitalize()}-v0"
    env_id = track_id(task, track) if task in NAMED_TASKS else own_id
    return EnvSpec(env_id, **_how_to_make(track, keywords, task))


def _how_to_make(track: str | None, keywords: dict[str, Any], task: str = "") -> dict[str, Any]:
    single, vector = "envs:ChannelEnv", "envs:ChannelVectorEnv"
    if keywords == _K_OF_N.keywords:
        single, vector = "envs.k_of_n:KOfNEnv", "envs.k_of_n:KOfNVectorEnv"
    if track is not None:
        single, vector = "envs.tracks:make_single", "envs.tracks:make_vector"
        keywords = keywords | {"track": track}
    if task in CENTRINGS:
        keywords["centring"] = CENTRINGS[task]
    return {
        "entry_point": f"channel_gym.{single}",
        "vector_entry_point": f"channel_gym.{vector}",
        "kwargs": keywords,
        # The environment enforces both itself, and the test suite runs the full checker.
        "order_enforce": False,
        "disable_env_checker": True,
    }
