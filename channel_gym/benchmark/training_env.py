"""The environment that an algorithm trains on. It counts the steps, and notes who makes them."""

import inspect
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

from channel_gym._interop import inspection
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.benchmark import protocol
from channel_gym.envs.tracks import on_track
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.tasks import NAMED_TASKS, track_id, track_spec


class Rules(NamedTuple):
    """What all the runs of one benchmark have in common."""

    track: str
    budget: int
    suite_name: str = protocol.STANDARD
    deterministic: bool = True
    autoreset_mode: str = "NextStep"


class Meter:
    """Copies of an environment draw on the same budget.

    Attributes:
        outermost: The top of the wrappers through which the latest steps came.
    """

    def __init__(self, budget: int) -> None:
        self.budget, self.steps = budget, 0
        self.outermost: Any = None

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"outermost": None}

    def spend(self, steps: int) -> None:
        if self.steps + steps > self.budget:
            raise RuntimeError(
                f"training asked for more than its budget of {self.budget:,} steps, which is "
                f"{self.budget // steps:,} calls of step with {steps} copies. A learner that "
                "takes whole rollouts may have to be given less"
            )
        self.steps += steps
        if (self.steps // steps).bit_count() == 1:  # looking at every step would slow training
            self.outermost = _outermost_caller()


def _outermost_caller() -> Any:
    """An environment does not know its wrappers, but their `step` methods are on the call stack."""
    frame, found = inspect.currentframe(), None
    while frame is not None:
        if frame.f_code.co_name in ("step", "step_wait"):
            caller = frame.f_locals.get("self")
            found = caller if inspection.is_wrapper(caller) else found
        frame = frame.f_back
    return found


def training_env(task: str, keywords: dict, seed: int, rules: Rules, meter: Meter) -> VectorEnv:
    bare: Any = ChannelVectorEnv(protocol.COPIES, autoreset_mode=rules.autoreset_mode, **keywords)
    bare.spec, bare._meter = _spec(task, keywords, rules.track), meter
    # An algorithm that never seeds it still gets paths of its own, and the same ones each time.
    bare.np_random = np.random.default_rng(derive_seeds(seed, Purpose.TRAINING, 1))
    env: Any = on_track(bare, rules.track)
    env.budget = bare.budget = meter.budget
    return env


def _spec(task: str, keywords: dict[str, Any], track: str) -> EnvSpec:
    own_id = f"ChannelGym/Own{track.capitalize()}-v0"
    return track_spec(track_id(task, track) if task in NAMED_TASKS else own_id, track, keywords)
