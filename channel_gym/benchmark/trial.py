"""One algorithm on one task with one seed: trained within the budget, then scored."""

import inspect
import sysconfig
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import VectorEnv

from channel_gym._interop import inspection
from channel_gym._interop.unwrap import UnwrappedPolicy, unwrap_policy
from channel_gym._utils import checks
from channel_gym._utils.jobs.parcels import in_one_line
from channel_gym._utils.seeding import Purpose, derive_seeds, in_training
from channel_gym.benchmark import protocol
from channel_gym.benchmark._fairness.referee import Referee
from channel_gym.benchmark.networks import Weights, in_evaluation_mode, weights_of
from channel_gym.benchmark.protocol import Rules
from channel_gym.envs.policy import Policy, Predictor
from channel_gym.envs.tracks import on_track, views_of
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.problem import Problem
from channel_gym.tasks import NAMED_TASKS, track_id, track_spec

Trainer = Callable[[Any, int], Any]

_LIBRARIES = (str(Path(__file__).parents[1]), *map(sysconfig.get_path, ("purelib", "stdlib")))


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
    traceback: str = field(default="", repr=False)


class Outcome(NamedTuple):
    trial: Trial
    weights: Weights
    unplayable: bool = False  # training ended well, and the agent then failed


def run_trial(
    train: Trainer, rules: Rules, raise_errors: bool, task: str, keywords: dict, seed: int
) -> Outcome:
    """Unless it is told to, it never raises for a fault of the algorithm's."""
    meter, referee = Meter(rules.budget), Referee(train)
    env, trained = _training_env(task, keywords, seed, rules, meter), False
    try:
        started = time.process_time()
        with in_training():
            agent = train(env, seed)
        trained, seconds = True, time.process_time() - started
        trial = Trial(task, seed, steps=meter.steps, cpu_seconds=seconds)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            policy = _as_policy(agent, env)
            agent = policy.agent if isinstance(policy, UnwrappedPolicy) else policy
            referee.after_training(policy, agent, meter.outermost)
            weights = weights_of(agent)
            with in_evaluation_mode(agent), referee.scoring(Problem.of(env), rules.deterministic):
                trial = _scored(trial, policy, env, rules)
    except (Exception, SystemExit) as error:
        if raise_errors:
            raise
        reason = _describe(error)
        if hint := referee.hint():
            reason += f". Note that {hint}"
        where = traceback.format_exc()
        failed = Trial(task, seed, steps=meter.steps, error=reason, traceback=where)
        return Outcome(failed, {}, unplayable=trained)
    flags = referee.warnings + [str(each.message) for each in caught]
    return Outcome(replace(trial, warnings=list(dict.fromkeys(flags))), weights)


def _scored(trial: Trial, policy: Predictor, env: VectorEnv, rules: Rules) -> Trial:
    score = protocol.SUITES[rules.suite_name].score(policy, env.unwrapped, rules.deterministic)
    gains = protocol.gains_by_block(score)
    if not np.isfinite(gains).all():
        raise ValueError(f"the agent's gain is {gains.mean()}")
    on_it = _sees_only_the_track(policy, rules.track, Problem.of(env))
    return replace(trial, gains=gains.tolist(), method=score.method, on_track=on_it)


def _as_policy(agent: Any, env: VectorEnv) -> Predictor:
    if not callable(getattr(agent, "predict", None)):
        raise TypeError(
            f"train must return an agent with a predict method, not {checks.brief(agent)}"
        )
    if isinstance(agent, Policy | UnwrappedPolicy):
        return agent
    # A claim to have no memory is checked before an exact score rests on it.
    network = getattr(agent, "policy", None)
    feed_forward = hasattr(network, "set_training_mode") and not hasattr(network, "lstm_actor")
    return unwrap_policy(agent, env, getattr(agent, "memoryless", feed_forward))


def _sees_only_the_track(policy: Predictor, track: str, problem: Problem) -> bool:
    if not isinstance(policy, UnwrappedPolicy):
        return False
    wanted = [view.__name__ for view in views_of(track, problem)]
    return [view.name for view in policy.views] == wanted


def _describe(error: BaseException) -> str:
    """The error, and the last line of the user's own code that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [x for x in frames if not any(map(Path(x.filename).is_relative_to, _LIBRARIES))]
    if not theirs:
        return in_one_line(error)
    name, line, function = Path(theirs[-1].filename).name, theirs[-1].lineno, theirs[-1].name
    return f"{in_one_line(error)} (from {name}, line {line}, in {function})"


class Meter:
    """Counts the steps of training. Copies of an environment draw on the same budget.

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


def _training_env(task: str, keywords: dict, seed: int, rules: Rules, meter: Meter) -> VectorEnv:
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
