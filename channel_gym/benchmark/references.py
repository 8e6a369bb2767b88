"""The values that scores are normalised by. `baselines/references.py` writes the suites' own."""

import json
import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from channel_gym._utils import checks, progress
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.seeding import in_training
from channel_gym._utils.store import write_json
from channel_gym.baselines import BestFixed, CallGapping, CoolOff, Planner, SwitchToGood
from channel_gym.baselines.coin import Tabled, best_without_memory
from channel_gym.benchmark import protocol
from channel_gym.benchmark.protocol import check_suite, problem_name
from channel_gym.envs.policy import Policy
from channel_gym.envs.single import ChannelEnv
from channel_gym.evaluation.bracketing import best_possible
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.tasks import KEYWORDS_BY_NAME, NAMED_TASKS

_FILE = Path(__file__).with_name(f"references-v{protocol.VERSION}.json")


@dataclass(frozen=True)
class Reference:
    """The gains that one of the benchmark's tasks is scored against.

    Get one from `Reference.of`. Each list here has a gain for each block of the sample paths on
    which agents are scored, and its mean is the policy's gain.

    Attributes:
        task: The task's name.
        fixed: The gain of the best fixed channel, which scores 0 in the standard suite.
        top: The gains that score 1. They are the optimum if it is `solved`, and otherwise those of
            the planner.
        solved: Whether the optimal gain is known to within 0.001.
        lower: The lower end of the bracket on the optimal gain, as in `Optimum`.
        upper: The upper end of that bracket.
        guaranteed: Whether the upper end is rigorous, and not an estimate.
        planner: The gains of the `Planner`.
        paper_policy: The name of the best of the paper's policies.
        paper_threshold: Its tuned threshold, or 0 if it has none.
        paper: Its gains.
        floor: The best gain found for a policy without memory, which scores 0 on the ladders.
        floor_halfwidth: The half-width of its 95% confidence interval, or 0 if it is exact.
        floor_policy: The policy that earns it, in words.
        from_floor: Whether a score of 0 is at `floor`, and not at `fixed`.
        problem: The problem's JSON, or None for one of the suites' tasks.
        precise: The planner's gains as agents are scored today, if `top` was measured before
            scores had a critic. The scale rests on `top`, and the regrets of new runs on these.

    Example:
        >>> from channel_gym.evaluation import Reference
        >>> reference = Reference.of("paper-3")
        >>> reference.zero, round(reference.upper, 3), round(reference.score(0.55), 2)
        (0.4, 0.598, 0.76)
    """

    task: str
    fixed: float
    top: list[float]
    solved: bool
    lower: float
    upper: float
    guaranteed: bool
    planner: list[float]
    paper_policy: str
    paper_threshold: float
    paper: list[float]
    floor: float = math.nan
    floor_halfwidth: float = 0.0
    floor_policy: str = ""
    from_floor: bool = False
    problem: dict[str, Any] | None = None
    precise: list[float] | None = None

    @classmethod
    def of(cls, task: ProblemLike, suite: str | None = None) -> "Reference":
        """Return the stored reference of a task, or measure that of any other problem.

        Measuring can take a minute or two. Its result is kept for later calls in this process.

        Args:
            task: A name from one of the `SUITES`. Or a `Problem`, a model, an environment or an
                id, which is measured.
            suite: One of `SUITES`, which decides what scores 0. By default it is the task's
                own suite, and "standard" for any other problem.

        Returns:
            The reference.

        Raises:
            ValueError: The name is unknown, or the task is not in that suite.
        """
        if isinstance(task, str) and task in NAMED_TASKS:
            check_suite(suite, [task])
            return _stored()[task]
        if isinstance(task, str) and task not in KEYWORDS_BY_NAME:
            checks.one_of("task", task, NAMED_TASKS)
        return _measured(Problem.of(task), check_suite(suite, []))

    @classmethod
    def measure(cls, task: ProblemLike, suite: str | None = None) -> Self:
        """Work out the reference of a task or a problem afresh, which takes a minute or two.

        Args:
            task: A task's name, a `Problem`, a model, an environment or an id.
            suite: One of `SUITES`, as for `of`.

        Returns:
            The reference. It is not stored.

        Raises:
            ValueError: The name is unknown, or the task is not in that suite.
        """
        problem, seed = Problem.of(task), protocol.TUNING_SEED
        problem.require_one_in_use("the benchmark", "; best_possible brackets the optimal gain")
        named = isinstance(task, str) and task in NAMED_TASKS
        rules = protocol.SUITES[check_suite(suite, [str(task)] if named else [])]

        def blocks(policy: Policy) -> list[float]:
            return list(map(float, protocol.gains_by_block(rules.score(policy, problem))))

        with in_training(False):
            optimum = best_possible(problem, seed=seed)
            planner = blocks(Planner(problem, seed=seed))
            papers = _papers_policies(problem)
            scores = {name: blocks(policy) for name, policy in papers.items()}
            better = max(scores, key=lambda name: np.mean(scores[name]))
            fixed, floor = rules.score(BestFixed(problem), problem), find_floor(problem)
        return cls(
            task=str(task) if named else problem_name(problem),
            fixed=fixed.gain.value,
            top=[optimum.gain] * protocol.BLOCKS if optimum.solved else planner,
            solved=optimum.solved,
            lower=optimum.lower,
            upper=optimum.upper,
            guaranteed=optimum.guaranteed,
            planner=planner,
            paper_policy=better,
            paper_threshold=getattr(papers[better], "threshold", 0.0),
            paper=scores[better],
            floor=floor.gain.value,
            floor_halfwidth=floor.gain.halfwidth,
            floor_policy=floor.policy,
            from_floor=rules.from_floor,
            problem=None if named else protocol.stored_json(problem),
        )

    @staticmethod
    def store(references: "list[Reference]") -> None:
        """Internal: replace the stored values of these tasks."""
        kept = _stored() | {each.task: each for each in references}
        write_json(_FILE, {task: vars(each) for task, each in kept.items()})
        _stored.cache_clear()

    @property
    def dt(self) -> float:
        """Internal: the length of a slot, or 0 in continuous time."""
        if self.problem is None:
            return Problem.of(self.task).dt
        return 0.0 if self.problem.get("continuous") else self.problem.get("dt") or 1.0

    @property
    def zero(self) -> float:
        """The gain that scores 0."""
        return self.floor if self.from_floor else self.fixed

    @property
    def span(self) -> float:
        """The difference in gain between a score of 0 and a score of 1."""
        return float(np.mean(self.top)) - self.zero

    def score(self, gain: Any) -> Any:
        """Put a gain, or an array of them, on this task's scale: `(gain - zero) / span`, unclipped.

        Raises:
            ValueError: The gains that score 0 and 1 cannot be told apart.
        """
        self._require_a_scale()
        return (gain - self.zero) / self.span

    def _require_a_scale(self) -> None:
        top = Estimate.of(np.array(self.top))
        if self.span <= max(top.halfwidth + self.from_floor * self.floor_halfwidth, 1e-4):
            zero = "a policy without memory" if self.from_floor else "staying on the best channel"
            raise ValueError(
                f"the task {self.task} has no scale of scores: {zero} earns {self.zero:.4f}, and "
                f"the best policy that we know {top:.4f}. Use `compare` to score agents on it"
            )

    @property
    def planner_gain(self) -> Estimate:
        """The planner's gain, with its 95% confidence interval."""
        return Estimate.of(np.array(self.planner))

    @property
    def paper_gain(self) -> Estimate:
        """The gain of the best of the paper's policies, with its 95% confidence interval."""
        return Estimate.of(np.array(self.paper))


def own_references(
    tasks: dict[str, dict[str, Any]], suite: str, folder: Any = None
) -> dict[str, Reference]:
    """Those of the tasks that are not the suite's. A benchmark's folder keeps them."""
    references = {}
    for task in (task for task in tasks if task not in NAMED_TASKS):
        env = ChannelEnv(**tasks[task])
        reference = folder.reference(task, env) if folder else None
        if reference is None:
            progress.note(f"Working out the floor and the reference of {task}.")
            reference = replace(Reference.of(env.problem, suite), task=task)
            reference._require_a_scale()
            if folder:
                folder.keep_reference(reference, env)
        references[task] = reference
    return references


class Floor(NamedTuple):
    gain: Estimate
    policy: str


def find_floor(problem: Problem) -> Floor:
    """The best gain that we can find for a policy without memory, on the memory track."""
    found = [_scored(BestFixed(problem), problem, "staying on the best channel")]
    if not problem.partial:
        found.append(_scored(SwitchToGood(problem), problem, "switch-to-good"))
        if problem.has(Fact.MARKOV):  # then the states are all that there is to know
            planner = Planner(problem, seed=protocol.TUNING_SEED)
            found.append(_scored(planner, problem, "the planner"))
    elif isinstance(best := best_without_memory(problem, protocol.TUNING_SEED), Tabled):
        found.append(Floor(Estimate(best.gain), "a table of chances"))
    else:
        found.append(_scored(best, problem, "tossing a coin"))
    return max(found, key=lambda each: each.gain.value)


def _scored(policy: Policy, problem: Problem, name: str) -> Floor:
    return Floor(protocol.SUITES[protocol.STANDARD].score(policy, problem).gain, name)


def _papers_policies(problem: Problem) -> dict[str, Policy]:
    if not problem.partial:
        return {"switch-to-good": SwitchToGood(problem)}
    kinds = {"call-gapping": CallGapping, "cool-off": CoolOff}
    return {name: kind(problem, seed=protocol.TUNING_SEED) for name, kind in kinds.items()}


@lru_cache(maxsize=64)
def _measured(problem: Problem, suite: str) -> Reference:
    return Reference.measure(problem, suite)


@cache
def _stored() -> dict[str, Reference]:
    return {task: Reference(**values) for task, values in json.loads(_FILE.read_bytes()).items()}
