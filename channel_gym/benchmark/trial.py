"""One algorithm on one task with one seed: trained within the budget, then scored."""

import sysconfig
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gymnasium.vector import VectorEnv

from channel_gym._interop.unwrap import UnwrappedPolicy, unwrap_policy
from channel_gym._utils import checks
from channel_gym._utils.jobs.parcels import in_one_line
from channel_gym._utils.seeding import in_training
from channel_gym.benchmark import protocol
from channel_gym.benchmark.audit import Audit, left_out
from channel_gym.benchmark.carry_over import CarryOver
from channel_gym.benchmark.networks import Weights, in_evaluation_mode, weights_of
from channel_gym.benchmark.training_env import Meter, Rules, training_env
from channel_gym.envs.policy import Policy, Predictor
from channel_gym.envs.tracks import views_of
from channel_gym.envs.wrappers.ground_truth import is_revealed
from channel_gym.problem import Problem

Trainer = Callable[[Any, int], Any]

_LIBRARIES = (str(Path(__file__).parents[1]), *map(sysconfig.get_path, ("purelib", "stdlib")))
_PRIVILEGED = "note that training was shown the hidden states, by ground_truth"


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
    meter, carry_over = Meter(rules.budget), CarryOver(train)
    env, trained, policy = training_env(task, keywords, seed, rules, meter), False, None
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
            flags = carry_over.warnings(agent) + [_PRIVILEGED] * is_revealed(meter.outermost)
            weights = weights_of(agent)
            with in_evaluation_mode(agent):
                trial = _scored(trial, policy, env, rules, meter)
    except (Exception, SystemExit) as error:
        if raise_errors:
            raise
        reason = _describe(error)
        if hint := left_out(policy, meter.outermost):
            reason += f". Note that {hint}"
        where = traceback.format_exc()
        failed = Trial(task, seed, steps=meter.steps, error=reason, traceback=where)
        return Outcome(failed, {}, unplayable=trained)
    flags += trial.warnings + [str(each.message) for each in caught]
    return Outcome(replace(trial, warnings=list(dict.fromkeys(flags))), weights)


def _scored(trial: Trial, policy: Predictor, env: VectorEnv, rules: Rules, meter: Meter) -> Trial:
    problem = Problem.of(env)
    audit = Audit(policy, problem, rules.deterministic)
    score = protocol.SUITES[rules.suite_name].score(policy, env.unwrapped, rules.deterministic)
    gains = protocol.gains_by_block(score)
    if not np.isfinite(gains).all():
        raise ValueError(f"the agent's gain is {gains.mean()}")
    return replace(
        trial,
        gains=gains.tolist(),
        method=score.method,
        on_track=_sees_only_the_track(policy, rules.track, problem),
        warnings=audit.learning() + audit.lost_wrappers(meter.outermost),
    )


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
