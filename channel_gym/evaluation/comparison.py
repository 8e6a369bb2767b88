"""Policies beside the tuned baselines and the best possible score."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from channel_gym.baselines import tuned_baselines
from channel_gym.envs.policy import Policy, Predictor
from channel_gym.estimate import Estimate
from channel_gym.evaluation.bracketing import beside_scores
from channel_gym.evaluation.hindsight import hindsight_bound, require_timed_episodes
from channel_gym.evaluation.optimum import Earned, Optimum
from channel_gym.evaluation.score import (
    STEPS,
    Score,
    for_bare_problem,
    score_all,
    warn_past_episodes,
)
from channel_gym.evaluation.tables import describe_results
from channel_gym.problem import Problem
from channel_gym.progress import track
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import Windows
from channel_gym.seeding import Purpose
from channel_gym.theory.scope import has_closed_forms

FORMAT = 1
_CEILINGS = ("optimal", "upper-bound", "hindsight")
_EXACT_ENOUGH = 5e-7  # half of the last digit that is printed


@dataclass(frozen=True)
class Comparison:
    """`print` shows it as tables.

    Attributes:
        scores: By name: the baselines, then the policies that were given.
        ceiling: `optimum` on the paper's model, and the hindsight bound elsewhere.
        recommended: With a trace, the baseline that did best on its earlier part.
        optimum: The best gain or its bracket, unless hindsight is the only bound.
    """

    problem: Problem
    seed: int
    baselines: dict[str, Policy]
    scores: dict[str, Score]
    ceiling: Optimum | Score
    recommended: str | None
    optimum: Optimum | None = None

    @property
    def best_baseline(self) -> str:
        """The one with the highest score. A tie goes to not switching."""
        return max(_staying_first(self.baselines), key=lambda name: self.scores[name].gain.value)

    def regret(self, name: str) -> Estimate:
        """The distance to the optimum. Where that is not known, to the bound, which is more."""
        return self._regret(self.scores[name])

    def to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "problem": self.problem.to_json(),
            "seed": self.seed,
            "rows": [*(self._row(*each) for each in self.scores.items()), *self._ceiling_rows()],
            "best_baseline": self.best_baseline,
            "recommended": self.recommended,
        }

    def __str__(self) -> str:
        return describe_results(self.to_json())

    @property
    def _tightest(self) -> Optimum | Score:
        return self.ceiling if self.optimum is None else self.optimum

    def _regret(self, score: Score) -> Estimate:
        if isinstance(self._tightest, Score):
            return self._tightest - score
        top = _top(self._tightest)
        return Estimate(top.value - score.gain.value, top.halfwidth + score.gain.halfwidth)

    def _row(self, name: str, score: Score) -> dict[str, Any]:
        baseline = self.baselines.get(name)
        return {
            "policy": name,
            "gain": score.gain.value,
            "halfwidth": score.gain.halfwidth,
            "method": score.method,
            "good_time": score.good_time._asdict(),
            "switch_rate": score.switch_rate._asdict(),
            "parameters": baseline.parameters() if baseline else {},
            "horizon": score.horizon,
            "doubts": list(score.doubts),
            "gains": [gain.value for gain in score.gains],
            "regret": self._regret(score)._asdict(),
            "versus": {each: (score - self.scores[each])._asdict() for each in self.baselines},
        }

    def _ceiling_rows(self) -> list[dict[str, Any]]:
        rows = []
        if isinstance(self.ceiling, Score):
            note = "The best schedule with the whole path known. No policy can earn more."
            rows.append(self._row("hindsight", self.ceiling) | {"note": note})
        if isinstance(self._tightest, Optimum):
            rows.append(_optimum_row(self._tightest))
        return rows


def _optimum_row(optimum: Optimum) -> dict[str, Any]:
    top = _top(optimum)
    if not optimum.solved:
        method = "guaranteed" if optimum.guaranteed else "estimated"
    elif optimum.lower_method == "extrapolated":
        method = "extrapolated"
    else:
        method = "solved" if top.halfwidth else "exact"
    return optimum.to_json() | {
        "policy": "optimal" if optimum.solved else "upper-bound",
        "gain": top.value,
        "halfwidth": top.halfwidth,
        "method": method,
        "note": str(optimum),
    }


def _top(optimum: Optimum) -> Estimate:
    if not optimum.solved:
        return Estimate(optimum.upper)
    doubt = max(optimum.upper - optimum.gain, optimum.gain - optimum.lower)
    return Estimate(optimum.gain, 0.0 if optimum.guaranteed and doubt < _EXACT_ENOUGH else doubt)


def compare(
    problem: Any,
    policies: Mapping[str, Predictor | Sequence[Predictor]] | None = None,
    *,
    seed: int = 0,
    steps: int = STEPS,
) -> Comparison:
    """Tune the baselines and score them and `policies` on the same paths, as `evaluate` does."""
    given = {name: for_bare_problem(each, problem) for name, each in (policies or {}).items()}
    source, problem = problem, Problem.of(problem)
    require_timed_episodes(problem)
    baselines = tuned_baselines(problem, seed)
    planner = "built-in planner" if "planner" in given else "planner"
    if "planner" in baselines:
        baselines[planner] = baselines.pop("planner")
    if taken := given.keys() & {*baselines, *_CEILINGS}:
        raise ValueError(f"the name {min(taken)!r} belongs to a built-in row; choose another")
    everyone: dict[str, Sequence[Predictor]] = {name: [each] for name, each in baselines.items()}
    everyone |= given
    scores = {}
    with track("Evaluating") as report:
        for name, each in everyone.items():
            scores[name] = score_all(each, problem, seed, steps)
            report(len(scores) / len(everyone))
    for name, policy in (policies or {}).items():
        warn_past_episodes(policy, source, scores[name])
    earned = None
    if planner in baselines:
        score = scores[planner]
        earned = Earned("the planner", score.gain, score.method, baselines[planner])
    optimum = beside_scores(problem, seed, earned)
    if optimum is not None:
        exact = [gain.value for each in scores.values() if each.rates.exact for gain in each.gains]
        optimum = optimum.at_least(max(exact))
        if has_closed_forms(problem):
            return Comparison(problem, seed, baselines, scores, optimum, None, optimum)
    hindsight = hindsight_bound(problem, seed=seed, steps=steps)
    if optimum is not None and hindsight.gain.high < optimum.upper:
        optimum = None
    recommended = None if problem.trace is None else _best_on_earlier_part(problem, baselines)
    return Comparison(problem, seed, baselines, scores, hindsight, recommended, optimum)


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
