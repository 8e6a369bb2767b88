"""What is fixed for every algorithm, and the checks on what an entrant may choose.

A change to anything that a score's mean depends on takes a new `VERSION`.
"""

import hashlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop.inspection import attribute_of_copies
from channel_gym._interop.wrapping import Wrapping, is_environment
from channel_gym._utils import checks, effort, limits
from channel_gym._utils.seeding import check_seed
from channel_gym.envs.vector import check_autoreset_mode
from channel_gym.evaluation.scoring import evaluate, suffice_with_a_critic
from channel_gym.models.base import Fact
from channel_gym.problem import Problem
from channel_gym.rollouts.score import Score
from channel_gym.tasks import (
    BUDGET,
    LADDERS,
    NAMED_TASKS,
    RUNGS,
    TASKS,
    TRACK_IDS,
    TRACKS,
    Task,
    environment_keywords,
)

VERSION = 1
COPIES = 128
SCORING_SEED, SCORING_STEPS, STEPS_WITH_A_CRITIC = 0, 10_000_000, 1_000_000
TUNING_SEED = 1  # of the reference policies
BLOCKS = 20

_MOST_TASKS, _FEWEST_PATHS = 100, 256
_BY_ID = {each.env_id: name for name, each in NAMED_TASKS.items()}
_BY_ID |= {env_id: task for env_id, (task, _) in TRACK_IDS.items()}


class Suite(NamedTuple):
    tasks: dict[str, Task]
    tracks: tuple[str, ...]
    budget: int
    scoring_share: float  # of `SCORING_STEPS`
    from_floor: bool  # whether a score of 0 is the floor, or else the best fixed channel

    def score(self, policy: Any, source: Any, deterministic: bool = True) -> Score:
        steps, problem = round(self.scoring_share * SCORING_STEPS), Problem.of(source)
        # With a hidden order, much of the noise is in finding it out, which no critic sees.
        if problem.has(Fact.LONG_RUN) and suffice_with_a_critic(STEPS_WITH_A_CRITIC, problem):
            episode = getattr(source, "episode_steps", None) or 0  # fewer paths save no time
            steps = min(steps, max(STEPS_WITH_A_CRITIC, _FEWEST_PATHS * episode))
        steps = effort.scaled(steps)
        return evaluate(policy, source, seed=SCORING_SEED, steps=steps, deterministic=deterministic)

    @property
    def scale(self) -> str:
        zero = "policy found without memory" if self.from_floor else "fixed channel"
        return (
            f"A score of 0 is the best {zero}, and 1 the optimum where that is solved and "
            "otherwise the planner."
        )


STANDARD = "standard"
SUITES = {
    STANDARD: Suite(TASKS, TRACKS, BUDGET, scoring_share=1, from_floor=False),
    "ladders": Suite(LADDERS, ("memory",), 2**21, scoring_share=0.4, from_floor=True),
    "ladders-v2": Suite(RUNGS, ("memory",), 2**21, scoring_share=0.4, from_floor=True),
}


class Rules(NamedTuple):
    """What all the runs of one benchmark have in common."""

    track: str
    budget: int
    suite_name: str = STANDARD
    deterministic: bool = True
    autoreset_mode: str = "NextStep"


def gains_by_block(score: Score) -> NDArray:
    """One policy's gain on each block of the scoring paths. Their mean is its gain.

    Everybody meets the same blocks, so a stored score can be paired with a later one. A short trace
    has fewer than `BLOCKS`.
    """
    [gains] = score.rates.gains(score.problem.model.switch_cost)
    if score.rates.exact:
        return np.full(BLOCKS, gains.item())
    blocks = np.array([gains[k::BLOCKS].mean() for k in range(min(BLOCKS, len(gains)))])
    return blocks + (gains.mean() - blocks.mean())  # blocks may differ in size by one path


def check_rules(
    suite: str, track: Any, budget: Any, deterministic: bool, autoreset_mode: Any
) -> Rules:
    usual = SUITES[suite]
    if track is None and len(usual.tracks) == 1:
        [track] = usual.tracks
    checks.one_of(f"in the {suite} suite, track", track, usual.tracks)
    checks.one_of("deterministic", deterministic, (True, False))
    budget = check_budget(usual.budget if budget is None else budget)
    mode = check_autoreset_mode(autoreset_mode).value
    return Rules(track, budget, suite, bool(deterministic), mode)


def check_budget(budget: int) -> int:
    return checks.integer("budget", budget, COPIES, limits.TRAINING_STEPS)


def check_suite(suite: str | None, tasks: Iterable[str]) -> str:
    """Without a suite's name, it is the first that has all the named tasks, or else the first's."""
    named = [task for task in tasks if task in NAMED_TASKS]
    if suite is None:
        suite = _suite_of(named) or _suite_of(named[:1])
    checks.one_of("suite", suite, SUITES)
    for task in named:
        checks.one_of(f"a task of the {suite} suite", task, SUITES[suite].tasks)
    return suite


def _suite_of(tasks: list[str]) -> str:
    return next((name for name, each in SUITES.items() if set(tasks) <= each.tasks.keys()), "")


def check_tasks(tasks: Any) -> dict[str, dict[str, Any]]:
    """Names or problems, or a dict of problems by name. Return each environment's keywords."""
    if isinstance(tasks, str) or not isinstance(tasks, Iterable):
        tasks = [tasks]
    given = list(islice(tasks, _MOST_TASKS + 1))
    if isinstance(tasks, Mapping):
        pairs = [_under_name(name, tasks[name]) for name in given]
    else:
        pairs = [_named(task) for task in given]
    if not 0 < len({name.lower() for name, _ in pairs}) == len(pairs) <= _MOST_TASKS:
        raise ValueError(
            f"tasks must name at least one task and at most {_MOST_TASKS}, each once, not "
            f"{checks.brief([name for name, _ in pairs])}"
        )
    return dict(pairs)


def problem_name(problem: Problem) -> str:
    """The same problem finds its stored runs again, and a different one does not."""
    digest = hashlib.sha256(json.dumps(stored_json(problem), sort_keys=True).encode())
    return f"problem-{digest.hexdigest()[:6]}"


def stored_json(problem: Problem) -> dict[str, Any]:
    """Folders have always kept the episodes of a hidden order beside the problem, and not in it."""
    return (
        problem.with_episodes(None, None) if problem.has(Fact.HIDDEN_ORDER) else problem
    ).to_json()


def check_name(name: Any) -> str:
    if not isinstance(name, str) or not re.fullmatch(r"\w[\w-]{0,59}", name):
        raise ValueError(
            "a task's name is also a folder's, so it must be 1 to 60 letters, digits, underscores "
            f"and hyphens, not {checks.brief(name)}"
        )
    return str(name)


def _named(task: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(task, str):
        task = _BY_ID.get(task, task)
    if isinstance(task, str) and task in NAMED_TASKS:
        return str(task), environment_keywords(task)
    return problem_name(Problem.of(task)), _keywords(task)


def _under_name(name: Any, task: Any) -> tuple[str, dict[str, Any]]:
    if check_name(name) not in NAMED_TASKS:
        return name, _keywords(task)
    if task is not NAMED_TASKS[name] and Problem.of(task) != Problem.of(name):
        raise ValueError(f"the name {name!r} belongs to one of our tasks; choose another")
    return _named(name)


def _keywords(task: Any) -> dict[str, Any]:
    """An environment, a task or an id keeps the length of its episodes."""
    problem = Problem.of(task)
    problem.require_one_in_use("the benchmark", "; compare scores agents on it")
    if isinstance(task, str):
        return environment_keywords(task)
    if is_environment(task) and (foreign := Wrapping(task).foreign):
        raise ValueError(
            f"a task is always shown as its track shows it, so {foreign[0]} would be lost; give "
            "the bare environment, and apply the wrapper inside train"
        )
    lengths = {key: attribute_of_copies(task, key) for key in ("episode_steps", "episode_time")}
    return {key: x[0] for key, x in lengths.items() if x and x[0] < math.inf} | problem.keywords()


def check_seeds(seeds: Any) -> tuple[int, ...]:
    """A number of seeds, or any collection of them. No more are read than the limit allows."""
    most = limits.TRAINING_SEEDS
    if getattr(seeds, "shape", None) == ():  # a NumPy scalar, or an array of no dimensions
        seeds = seeds.item()
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return tuple(range(checks.integer("seeds", seeds, 1, most)))
    given, rule = list(islice(seeds, most + 1)), f"seeds must list 1 to {most:,} seeds, each once"
    if len(given) > most:
        raise ValueError(f"{rule}, and there are more")
    listed = tuple(map(check_seed, given))
    if not listed or len(set(listed)) < len(listed):
        raise ValueError(f"{rule}, not {checks.brief(list(listed))}")
    return listed
