"""Policies beside the tuned baselines and the best possible score."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from channel_gym.baselines import tuned_baselines
from channel_gym.envs.policy import Policy, Predictor
from channel_gym.estimate import Estimate
from channel_gym.evaluation.hindsight import hindsight_bound
from channel_gym.evaluation.optimum import Optimum, best_possible, covers
from channel_gym.evaluation.score import STEPS, Score, for_bare_problem, score_all
from channel_gym.evaluation.tables import describe_results
from channel_gym.problem import Problem
from channel_gym.progress import track
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import Windows
from channel_gym.seeding import Purpose

FORMAT = 1
_CEILINGS = ("optimal", "upper-bound", "hindsight")
_EXACT_ENOUGH = 5e-7  # half of the last digit that is printed


@dataclass(frozen=True)
class Comparison:
    """`print` shows it as tables.

    Attributes:
        scores: By name: the baselines, then the policies that were given.
        ceiling: The optimum or its bracket on the paper's model, and the hindsight bound elsewhere.
        recommended: With a trace, the baseline that did best on its earlier part.
    """

    problem: Problem
    seed: int
    baselines: dict[str, Policy]
    scores: dict[str, Score]
    ceiling: Optimum | Score
    recommended: str | None

    @property
    def best_baseline(self) -> str:
        """The one with the highest score. A tie goes to not switching."""
        return max(_staying_first(self.baselines), key=lambda name: self.scores[name].gain.value)

    def regret(self, name: str) -> Estimate:
        """The distance to the optimum. Where that is not known, to the bound, which is more."""
        if isinstance(self.ceiling, Score):
            return self.ceiling - self.scores[name]
        top, gain = self._top(self.ceiling), self.scores[name].gain
        return Estimate(top.value - gain.value, top.halfwidth + gain.halfwidth)

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "problem": self.problem.to_json(),
            "seed": self.seed,
            "rows": [*map(self._row, self.scores), self._ceiling_row()],
            "best_baseline": self.best_baseline,
            "recommended": self.recommended,
        }

    def __str__(self) -> str:
        return describe_results(self.to_json())

    def _row(self, name: str) -> dict[str, Any]:
        score, baseline = self.scores[name], self.baselines.get(name)
        return _score_row(name, score) | {
            "parameters": baseline.parameters() if baseline else {},
            "gains": [gain.value for gain in score.gains],
            "regret": self.regret(name)._asdict(),
            "versus": {each: (score - self.scores[each])._asdict() for each in self.baselines},
        }

    def _ceiling_row(self) -> dict[str, Any]:
        if isinstance(self.ceiling, Score):
            note = "The best schedule with the whole path known. No policy can earn more."
            return _score_row("hindsight", self.ceiling) | {"note": note}
        optimum, top = self.ceiling, self._top(self.ceiling)
        solved = "solved" if optimum.guaranteed else "extrapolated"
        return optimum.to_json() | {
            "policy": "optimal" if optimum.solved else "upper-bound",
            "gain": top.value,
            "halfwidth": top.halfwidth,
            "method": solved if top.halfwidth else "exact",
            "note": str(optimum),
        }

    @staticmethod
    def _top(optimum: Optimum) -> Estimate:
        if not optimum.solved:
            return Estimate(optimum.upper)
        doubt = (optimum.upper - optimum.lower) / 2
        return Estimate(
            optimum.gain, 0.0 if optimum.guaranteed and doubt < _EXACT_ENOUGH else doubt
        )


def compare(
    problem: Any,
    policies: Mapping[str, Predictor | Sequence[Predictor]] | None = None,
    *,
    seed: int = 0,
    steps: int = STEPS,
) -> Comparison:
    """Tune the baselines and score them and `policies` on the same paths, as `evaluate` does."""
    given = {name: for_bare_problem(each, problem) for name, each in (policies or {}).items()}
    problem = Problem.of(problem)
    baselines = tuned_baselines(problem, seed)
    if taken := given.keys() & {*baselines, *_CEILINGS}:
        raise ValueError(f"the name {min(taken)!r} belongs to a built-in row; choose another")
    everyone: dict[str, Sequence[Predictor]] = {name: [each] for name, each in baselines.items()}
    everyone |= given
    scores = {}
    with track("Evaluating") as report:
        for name, each in everyone.items():
            scores[name] = score_all(each, problem, seed, steps)
            report(len(scores) / len(everyone))
    if covers(problem):
        return Comparison(problem, seed, baselines, scores, best_possible(problem, seed=seed), None)
    recommended = None if problem.trace is None else _best_on_earlier_part(problem, baselines)
    bound = hindsight_bound(problem, seed=seed, steps=steps)
    return Comparison(problem, seed, baselines, scores, bound, recommended)


def _best_on_earlier_part(problem: Problem, baselines: dict[str, Policy]) -> str:
    """Choosing on the later part would flatter the choice."""
    windows = Windows(problem, 0, Purpose.TUNING, STEPS)
    return max(
        _staying_first(baselines),
        key=lambda name: (
            roll_out(baselines[name], problem, windows).gain(problem.model.switch_cost).value
        ),
    )


def _staying_first(names: Iterable[str]) -> list[str]:
    return sorted(
        set(names) - {"random"},
        key=lambda name: (name != "best-fixed", name != "never-switch", name),
    )


def _score_row(name: str, score: Score) -> dict[str, Any]:
    return {
        "policy": name,
        "gain": score.gain.value,
        "halfwidth": score.gain.halfwidth,
        "method": score.method,
        "good_time": score.good_time._asdict(),
        "switch_rate": score.switch_rate._asdict(),
    }
