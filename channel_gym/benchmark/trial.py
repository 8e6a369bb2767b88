"""One algorithm on one task with one seed: trained within the budget, then scored."""

import inspect
import math
import sysconfig
import time
import traceback
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym import __version__
from channel_gym._interop.inspection import is_wrapper
from channel_gym._interop.networks import Weights, count_parameters, in_evaluation_mode, weights_of
from channel_gym._interop.unwrap import UnwrappedPolicy, unwrap_policy
from channel_gym._interop.wrapping import Wrapping
from channel_gym._utils import checks, limits, progress
from channel_gym._utils.estimate import Estimate, Rates
from channel_gym._utils.jobs.parcels import in_one_line
from channel_gym._utils.seeding import Purpose, derive_seeds, in_training
from channel_gym.benchmark import protocol
from channel_gym.benchmark._fairness.referee import Referee
from channel_gym.benchmark.protocol import Rules
from channel_gym.envs.policy import Policy, Predictor
from channel_gym.envs.tracks import on_track, views_of
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.problem import Problem
from channel_gym.tasks import CENTRINGS, track_spec

if TYPE_CHECKING:
    import pandas as pd

Trainer = Callable[[Any, int], Any]
Curve = dict[str, list[float]]  # the columns "steps", "gain" and "halfwidth"

BEFORE_CRITICS = "0.1.0"  # the version whose runs were scored without one
_POINTS = 32  # of a learning curve that takes the whole budget
_TWICE = "one agent stood for several seeds, so the intervals are too narrow"
_LIBRARIES = (str(Path(__file__).parents[1]), *map(sysconfig.get_path, ("purelib", "stdlib")))


@dataclass(frozen=True)
class Trial:
    """`gains` has one for each block of the scoring paths. It is empty if there is an `error`.

    Formats 1 and 2 stored nothing from `version` on, so the defaults there are their values.
    """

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
    version: str = BEFORE_CRITICS  # of the package
    parameters: int | None = None  # how many numbers its torch modules learn, if it has any
    horizon: float | None = None  # the length of the scoring paths, if any were played
    memoryless: bool = False  # whether it showed no memory, and its wrappers had none
    curve: Curve | None = field(default=None, repr=False)
    blueprint: dict[str, Any] | None = field(default=None, repr=False)  # of `train_recurrent`


class Outcome(NamedTuple):
    trial: Trial
    weights: Weights
    unplayable: bool = False  # training ended well, and the agent then failed


class Meter:
    """Counts the steps of training, and what they earn. Copies of an environment share it.

    Attributes:
        outermost: The top of the wrappers through which the latest steps came.
    """

    def __init__(self, budget: int, copies: int) -> None:
        self.budget, self.steps = budget, 0
        self.outermost: Any = None
        self._curve: Curve = {"steps": [], "gain": [], "halfwidth": []}
        self._rewards, self._time = np.zeros(copies), np.zeros(copies)  # since the last point
        self._due = budget / _POINTS

    def __deepcopy__(self, memo: dict) -> Self:
        return self

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"outermost": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An agent of version 0.1.0 may hold a meter, which had no curve."""
        vars(self).update(vars(Meter(state["budget"], protocol.COPIES)) | state)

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

    def earn(self, rewards: NDArray, durations: NDArray) -> None:
        """These are the task's own rewards, before any wrapper."""
        self._rewards += rewards
        self._time += durations
        if self.steps >= self._due:
            self._add_point()

    def curve(self) -> Curve:
        """Each point has the gain since the one before, with its scatter over sub-environments."""
        self._add_point()
        return {name: list(column) for name, column in self._curve.items()}

    def _add_point(self) -> None:
        if self._time.any():
            gain = Rates.from_totals(self._rewards, self._rewards, self._time).gain(0)
            for column, value in zip(self._curve.values(), (self.steps, *gain), strict=True):
                column.append(round(value, 7))
            self._rewards[:] = self._time[:] = 0
        self._due = (self.steps * _POINTS // self.budget + 1) * self.budget / _POINTS


def run_trial(
    train: Trainer, rules: Rules, raise_errors: bool, task: str, keywords: dict, seed: int
) -> Outcome:
    """Unless it is told to, it never raises for a fault of the algorithm's."""
    meter, referee = Meter(rules.budget, protocol.COPIES), Referee(train)
    env, trained = _training_env(task, keywords, seed, rules, meter), False
    trial = Trial(task, seed, version=__version__)
    try:
        started = time.process_time()
        with in_training():
            agent = train(env, seed)
        trained, seconds = True, time.process_time() - started
        trial = replace(trial, steps=meter.steps, cpu_seconds=seconds, curve=meter.curve())
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            policy = _as_policy(agent, env)
            agent = policy.agent if isinstance(policy, UnwrappedPolicy) else policy
            referee.after_training(policy, agent, meter.outermost)
            weights, size = weights_of(agent), count_parameters(agent)
            trial = replace(trial, parameters=size, blueprint=_blueprint(agent, env))
            with in_evaluation_mode(agent), referee.scoring(Problem.of(env), rules.deterministic):
                trial = _scored(trial, policy, env, rules)
            trial = replace(trial, memoryless=trial.memoryless and not referee.keeps_a_state)
    except (Exception, SystemExit) as error:
        if raise_errors:
            raise
        reason = _describe(error)
        if hint := referee.hint():
            reason += f". Note that {hint}"
        where = traceback.format_exc()
        failed = replace(trial, steps=meter.steps, error=reason, traceback=where)
        return Outcome(failed, {}, unplayable=trained)
    flags = referee.warnings + [str(each.message) for each in caught]
    return Outcome(replace(trial, warnings=list(dict.fromkeys(flags))), weights)


def check_agents(agents: Any) -> dict[str, dict[str, Any]]:
    """Check what `Entry.of` is given, and return its tasks as `check_tasks` does."""
    lists: list[Any] = list(agents.values()) if isinstance(agents, Mapping) else [None]
    for each in lists:
        if not isinstance(each, list | tuple) or not all(hasattr(x, "predict") for x in each):
            raise TypeError(
                "agents must give each task a list of agents with a predict method, as in "
                f"{{'noise-25': [agent]}}, not {checks.brief(agents)}"
            )
    tasks, sizes = protocol.check_tasks(list(agents)), sorted(set(map(len, lists)))
    if len(sizes) > 1:
        raise ValueError(
            f"each task needs the same number of agents, one for each seed, not {sizes}"
        )
    checks.integer("the number of agents for a task", sizes[0], 1, limits.TRAINING_SEEDS)
    return tasks


def trials_of(
    agents: dict[str, Sequence[Any]], tasks: dict[str, dict[str, Any]], rules: Rules, steps: int
) -> tuple[Trial, ...]:
    """Score agents that were trained elsewhere, for so many `steps`."""
    places = [(task, seed) for task in tasks for seed in range(len(agents[task]))]
    trials: list[Trial] = []
    with progress.track("Scoring") as report:
        for task, seed in places:
            report(len(trials) / len(places), f"{task}, seed {seed}")
            agent = agents[task][seed]
            with progress.hidden():
                hand_over = partial(_behind_its_wrappers, agent)
                trial = run_trial(hand_over, rules, True, task, tasks[task], seed).trial
            again = [_TWICE] * any(agent is each for each in agents[task][:seed])
            notes = trial.warnings + again
            trials.append(replace(trial, steps=steps, cpu_seconds=0.0, curve=None, warnings=notes))
    return tuple(trials)


def _behind_its_wrappers(agent: Any, env: VectorEnv, seed: int) -> Any:
    """One that knows its environment may have had more wrappers there than the track's."""
    own = agent.get_env() if hasattr(agent, "get_env") else None
    return agent if own is None or not Wrapping(own).foreign else _as_policy(agent, own)


def _scored(trial: Trial, policy: Predictor, env: VectorEnv, rules: Rules) -> Trial:
    score = protocol.SUITES[rules.suite_name].score(policy, env.unwrapped, rules.deterministic)
    gains = protocol.gains_by_block(score)
    if not np.isfinite(gains).all():
        raise ValueError(f"the agent's gain is {gains.mean()}")
    on_it = _sees_only_the_track(policy, rules.track, Problem.of(env))
    trial = replace(trial, gains=gains.tolist(), method=score.method, on_track=on_it)
    return replace(trial, horizon=score.horizon, memoryless=not score.had_memory)


def _blueprint(agent: Any, env: Any) -> dict[str, Any] | None:
    """What `Entry.agent` needs beside the weights. An edited copy of the learner has none."""
    is_ours = type(agent).__module__.startswith("channel_gym.") and hasattr(agent, "memory_name")
    if not is_ours or agent.env is not env:
        return None
    episodes = episodes_of(env.unwrapped)
    sizes = {name: int(getattr(agent.settings, name)) for name in ("hidden_size", "head_size")}
    return {"memory": agent.memory_name, "outputs": agent.signature()} | sizes | episodes


def episodes_of(env: Any) -> dict[str, Any]:
    time = env.episode_time if math.isfinite(env.episode_time) else None
    return {"episode_steps": env.episode_steps, "episode_time": time}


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


def _training_env(task: str, keywords: dict, seed: int, rules: Rules, meter: Meter) -> VectorEnv:
    bare: Any = ChannelVectorEnv(protocol.COPIES, autoreset_mode=rules.autoreset_mode, **keywords)
    bare.spec, bare._meter = track_spec(task, rules.track, keywords), meter
    # An algorithm that never seeds it still gets paths of its own, and the same ones each time.
    bare.np_random = np.random.default_rng(derive_seeds(seed, Purpose.TRAINING, 1))
    env: Any = on_track(bare, rules.track, CENTRINGS.get(task))
    env.budget = bare.budget = meter.budget
    return env


def mean_curve(curves: list[Curve]) -> "pd.DataFrame":
    """Over the seeds, at the steps that they all have.

    After `reset(seed=seed)`, neighbouring seeds share nearly all their sample paths. The noise of
    those does not show in the scatter over seeds, so it is added.
    """
    import pandas as pd  # slow to import

    points = [
        dict(zip(x["steps"], map(Estimate, x["gain"], x["halfwidth"]), strict=True)) for x in curves
    ]
    rows = []
    for steps in sorted(set(points[0]).intersection(*points)):
        gains, noises = np.transpose([each[steps] for each in points])
        gain = Estimate(gains.mean(), np.hypot(Estimate.of(gains).halfwidth, noises.mean()))
        rows.append((steps, gain.value, gain.low, gain.high))
    return pd.DataFrame(rows, columns=["steps", "gain", "low", "high"])


def _outermost_caller() -> Any:
    """An environment does not know its wrappers, but their `step` methods are on the call stack."""
    frame, found = inspect.currentframe(), None
    while frame is not None:
        if frame.f_code.co_name in ("step", "step_wait"):
            caller = frame.f_locals.get("self")
            found = caller if is_wrapper(caller) else found
        frame = frame.f_back
    return found
