"""One algorithm on one task with one seed: trained within the budget, then scored."""

import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._utils.jobs.parcels import in_one_line
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.benchmark import protocol
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.evaluation.score import evaluate
from channel_gym.policies.base import Policy, Predictor
from channel_gym.policies.unwrapping.policy import UnwrappedPolicy
from channel_gym.policies.unwrapping.resolve import unwrap_policy
from channel_gym.problem import Problem
from channel_gym.tasks import TASKS, track_id
from channel_gym.wrappers.tracks import on_track, views_of

Trainer = Callable[[Any, int], Any]
Weights = dict[str, NDArray]

_PACKAGE = Path(__file__).parents[1]


@dataclass(frozen=True)
class Trial:
    """`gains` has one for each block of the scoring paths. It is empty if there is an `error`."""

    task: str
    seed: int
    gains: list[float] = field(default_factory=list)
    method: str = ""
    steps: int = 0
    cpu_seconds: float = 0.0
    on_track: bool = True
    warnings: list[str] = field(default_factory=list)
    error: str = ""


def run_trial(
    train: Trainer, track: str, task: str, seed: int, budget: int
) -> tuple[Trial, Weights]:
    """Never raises for a fault of the algorithm's."""
    meter = _Meter(budget)
    env = _metered_env(task, track, seed, meter)
    try:
        started = time.process_time()
        agent = train(env, seed)
        seconds = time.process_time() - started
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            policy = _as_policy(agent, env)
            score = evaluate(policy, task, seed=protocol.SCORING_SEED, steps=protocol.SCORING_STEPS)
        gains = protocol.gains_by_block(score)
        if not np.isfinite(gains).all():
            raise ValueError(f"the agent's gain is {gains.mean()}")
        weights = _weights_of(agent)
    except (Exception, SystemExit) as error:
        return Trial(task, seed, steps=meter.steps, error=_describe(error)), {}
    trial = Trial(
        task=task,
        seed=seed,
        gains=gains.tolist(),
        method=score.method,
        steps=meter.steps,
        cpu_seconds=seconds,
        on_track=_sees_only_the_track(policy, track, score.problem),
        warnings=list(dict.fromkeys(str(each.message) for each in caught)),
    )
    return trial, weights


class _Meter:
    """Copies of an environment draw on the same budget."""

    def __init__(self, budget: int) -> None:
        self.budget, self.steps = budget, 0

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def spend(self, steps: int) -> None:
        if self.steps + steps > self.budget:
            raise RuntimeError(
                f"training asked for more than its budget of {self.budget:,} steps, which is "
                f"{self.budget // steps:,} calls of step with {steps} copies. A learner that "
                "takes whole rollouts may have to be given less"
            )
        self.steps += steps


def _metered_env(task: str, track: str, seed: int, meter: _Meter) -> VectorEnv:
    bare = ChannelVectorEnv(protocol.COPIES, **TASKS[task].keywords)
    bare.spec, bare._meter = gym.spec(track_id(task, track)), meter
    # An algorithm that never seeds it still gets paths of its own, and the same ones each time.
    bare.np_random = np.random.default_rng(derive_seeds(seed, Purpose.TRAINING, 1))
    env: Any = on_track(bare, track)
    env.budget = meter.budget
    return env


def _as_policy(agent: Any, env: VectorEnv) -> Predictor:
    if not callable(getattr(agent, "predict", None)):
        raise TypeError(f"train must return an agent with a predict method, not {agent!r}")
    if isinstance(agent, Policy | UnwrappedPolicy):
        return agent
    # A claim to have no memory is checked before an exact score rests on it.
    feed_forward = hasattr(agent, "get_env") and not hasattr(agent.policy, "lstm_actor")
    return unwrap_policy(agent, env, getattr(agent, "memoryless", feed_forward))


def _sees_only_the_track(policy: Predictor, track: str, problem: Problem) -> bool:
    if not isinstance(policy, UnwrappedPolicy):
        return False
    wanted = [view.__name__ for view in views_of(track, problem)]
    return [view.name for view in policy.views] == wanted


def _weights_of(agent: Any) -> Weights:
    """Those of a Stable-Baselines3 model."""
    network = getattr(getattr(agent, "agent", agent), "policy", None)
    if not hasattr(network, "set_training_mode"):
        return {}
    return {name: each.cpu().numpy() for name, each in network.state_dict().items()}  # type: ignore[union-attr]


def _describe(error: BaseException) -> str:
    """The error, and the line of the algorithm's own function that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [each for each in frames if not Path(each.filename).is_relative_to(_PACKAGE)]
    place = f" (from {Path(theirs[0].filename).name}, line {theirs[0].lineno})" if theirs else ""
    return f"{in_one_line(error)}{place}"
