"""Policies beside the tuned baselines and the best possible score."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from channel_gym._utils import checks
from channel_gym._utils.estimate import (
    MARGIN,
    Estimate,
    estimate_from_json,
    estimate_to_json,
    verdict,
    within,
)
from channel_gym._utils.progress import track
from channel_gym._utils.store import as_json
from channel_gym.baselines.belief_threshold import BeliefThreshold
from channel_gym.baselines.cool_off import CoolOff
from channel_gym.baselines.staying import BestFixed
from channel_gym.baselines.suite import tuned_baselines
from channel_gym.baselines.switch_to_good import SwitchToGood
from channel_gym.envs.policy import Policy, Predictor
from channel_gym.evaluation.bracketing import beside_scores, earned_in
from channel_gym.evaluation.diagnosis import Diagnosis, diagnose_briefly
from channel_gym.evaluation.hindsight import hindsight_on, require_timed_episodes
from channel_gym.evaluation.optimum import Optimum, optimum_row, top_of
from channel_gym.evaluation.scoring import (
    Paths,
    evaluate,
    for_bare_problem,
    score_on,
    warn_of_doubts,
)
from channel_gym.evaluation.tables import circumstances, describe_results
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.score import Score
from channel_gym.solvers.solution import Bracket
from channel_gym.traces.advice import Advice, advise_on_model, advise_on_trace, never_failed
from channel_gym.traces.choice import shortlist

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
_CEILINGS = ("optimal", "upper-bound", "hindsight")
_NOT_SWITCHING = ("random", "never-switch", "best-fixed")


@dataclass(frozen=True)
class Comparison:
    """Policies beside the tuned baselines and the optimum. `compare` returns this.

    `print` shows the verdicts and the tables.

    Attributes:
        problem: What the policies were scored on.
        seed: What decided the sample paths of tuning and scoring.
        baselines: The tuned baselines, by name.
        scores: The scores of the baselines and then of the policies that were given, by name.
        ceiling: `optimum` on the paper's model and in discrete time, and else the hindsight bound.
        recommended: With a trace, the baseline that was chosen on its earlier part. If it gained
            nothing on the later part, the advice is to stay instead.
        optimum: The optimal gain or its bracket. None if hindsight is the only bound.
        advice: With a trace or real units, the rule to use and what it gains.
        margin: The smallest difference in gain that counts in a verdict.
        seconds: The length of a model's unit of time, if it was given.
        parameters: The `parameters()` of the policies that were given, by name.
        diagnoses: A brief `Diagnosis` of each policy that was given, by name, where the solver has
            relative values.

    Example:
        >>> from channel_gym.evaluation import compare
        >>> comparison = compare("paper-2", steps=10_000)
        >>> print(comparison.regret("never-switch"))
        0.114853
        >>> comparison.verdict("never-switch")
        'worse'
    """

    problem: Problem
    seed: int
    baselines: dict[str, Policy]
    scores: dict[str, Score]
    ceiling: Optimum | Score
    recommended: str | None
    optimum: Optimum | None = None
    advice: Advice | None = None
    margin: float = MARGIN
    seconds: float | None = None
    parameters: dict[str, dict[str, Any]] | None = None
    diagnoses: dict[str, Diagnosis] | None = None

    @property
    def best_baseline(self) -> str:
        """The name of the baseline with the highest gain. A tie goes to not switching."""
        return max(_staying_first(self.baselines), key=lambda name: self.scores[name].gain.value)

    def regret(self, name: str) -> Estimate:
        """The optimal gain less that of a baseline, or of one of the policies that were given.

        Where the optimum is only bracketed, this is an upper bound on the regret.
        """
        return self._regret(self.scores[name])

    def verdict(self, name: str, rival: str | None = None) -> str:
        """Judge one policy against another, with the comparison's margin.

        Args:
            name: The policy to judge.
            rival: The policy to judge it against. By default it is the best baseline.

        Returns:
            "better", "worse", "equivalent" or "inconclusive".
        """
        lead = self.scores[name] - self.scores[rival or self.best_baseline]
        return verdict(lead.low, lead.high, self.margin)

    def to_json(self) -> dict[str, Any]:
        """The dict that `channel-gym compare --json` prints."""
        return {
            "format": FORMAT,
            "problem": self.problem.to_json(),
            "seed": self.seed,
            "rows": [*(self._row(*each) for each in self.scores.items()), *self._ceiling_rows()],
            "best_baseline": self.best_baseline,
            "recommended": self.recommended,
            "advice": self.advice.to_json() if self.advice else None,
            "margin": self.margin,
            "verdicts": self._verdicts(),
        } | circumstances(self.problem, self.seconds)

    def to_frame(self) -> "pd.DataFrame":
        """Return the rows as a table, to join with others or to save with `to_csv`.

        Returns:
            A row for each policy, and then for the optimum or its bound. The columns are `policy`,
            `switch_cost`, `gain`, `halfwidth`, `low`, `high` and `method`, and for a policy
            `good_time`, `switch_rate`, `regret` and `regret_halfwidth`. With rates or several
            channels in use, `good_time` is the throughput. Where the optimum is not solved,
            `regret` is measured from its upper bound, and so is an upper bound too.
        """
        import pandas as pd  # slow to import

        def cells(row: dict[str, Any]) -> dict[str, Any]:
            gain, cost = estimate_from_json(row, "gain"), self.problem.model.switch_cost
            found = {"policy": row["policy"], "switch_cost": cost, "gain": gain.value}
            found |= {"halfwidth": gain.halfwidth, "low": gain.low, "high": gain.high}
            found["method"] = row["method"]
            if "regret" in row:
                found |= {key: row[key]["value"] for key in ("good_time", "switch_rate", "regret")}
                found["regret_halfwidth"] = row["regret"]["halfwidth"]
            return found

        return pd.DataFrame(map(cells, self.to_json()["rows"]))

    def __str__(self) -> str:
        return describe_results(self.to_json())

    def _verdicts(self) -> list[dict[str, str]]:
        """On the given policies; or else on the advice; or else on the best baseline."""
        pairs = [(name, self.best_baseline) for name in self.scores if name not in self.baselines]
        trace = self.problem.trace
        if not pairs and trace and never_failed(trace, self.baselines["best-fixed"]):
            return [{"policy": "best-fixed", "rival": "the optimum", "verdict": "equivalent"}]
        if not pairs and self.recommended not in (None, "best-fixed"):
            pairs = [(str(self.recommended), "best-fixed")]
        if not pairs and self.recommended is not None:
            switching = [name for name in self.baselines if name not in _NOT_SWITCHING]
            pairs = [("best-fixed", max(switching, key=lambda name: self.scores[name].gain.value))]
        if pairs:
            return [{"policy": a, "rival": b, "verdict": self.verdict(a, b)} for a, b in pairs]
        best = self.best_baseline
        # An optimum that is only bracketed may be as low as the best baseline.
        high = 0.0
        if self.optimum is not None:
            high = min(0.0, self.scores[best].gain.high - self.optimum.lower)
        found = verdict(-self.regret(best).high, high, self.margin)
        return [{"policy": best, "rival": "the optimum", "verdict": found}]

    def _regret(self, score: Score) -> Estimate:
        if self.optimum is None:
            assert isinstance(self.ceiling, Score)
            regret = self.ceiling - score
            if self.problem.trace is None or regret.low > 0:
                return regret
            return within(regret, 0, regret.high)
        top = top_of(self.optimum)
        return Estimate(top.value - score.gain.value, top.halfwidth + score.gain.halfwidth)

    def _row(self, name: str, score: Score) -> dict[str, Any]:
        baseline, stated = self.baselines.get(name), (self.parameters or {}).get(name, {})
        interval, diagnosis = estimate_to_json(score.gain), (self.diagnoses or {}).get(name)
        return {
            "policy": name,
            "gain": interval.pop("value"),
            **interval,
            "method": score.method,
            "good_time": estimate_to_json(score.good_time),
            "switch_rate": estimate_to_json(score.switch_rate),
            "parameters": baseline.parameters() if baseline else stated,
            "horizon": score.horizon,
            "doubts": list(score.doubts),
            "unsettled": score.unsettled,
            "gains": [gain.value for gain in score.gains],
            "regret": estimate_to_json(self._regret(score)),
            "diagnosis": diagnosis.to_json() if diagnosis else None,
            "versus": {
                each: estimate_to_json(score - self.scores[each]) for each in self.baselines
            },
        }

    def _ceiling_rows(self) -> list[dict[str, Any]]:
        rows = []
        if isinstance(self.ceiling, Score):
            note = "The best schedule for somebody who knows the future. No policy earns more."
            rows.append(self._row("hindsight", self.ceiling) | {"note": note})
        if self.optimum is not None:
            rows.append(optimum_row(self.optimum))
        return rows


def compare(
    problem: ProblemLike,
    policies: Mapping[str, Predictor | Sequence[Predictor]] | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    margin: float | None = None,
    seconds: float | None = None,
    deterministic: bool = True,
) -> Comparison:
    """Score your policies beside the tuned baselines and the optimum.

    All are scored as `evaluate` does, with common random numbers. Without `policies`, a trace of
    very many channels is first cut down to those worth considering.

    Args:
        problem: A `Problem`, a model, a task's name, or the environment that the agents were
            trained on.
        policies: Your policies, by name. A list of policies stands for several training seeds.
        seed: Decides the sample paths of tuning and scoring, which are separate.
        steps: About how many steps to simulate for each policy that has no exact score. The default
            is that of `evaluate`.
        margin: The smallest difference in gain that counts in a verdict. By default it is 0.002
            times the highest rate, or 1% of the best baseline's gain if that is less.
        seconds: The length of a model's unit of time. With it, there is advice in real units.
        deterministic: With False, `policies` are scored by the actions that they sample.

    Returns:
        Every score, with the regrets and the verdicts.

    Raises:
        ValueError: A policy does not fit the problem, or has the name of a built-in row.

    Example:
        >>> from channel_gym.baselines import CallGapping
        >>> from channel_gym.evaluation import compare
        >>> slow = CallGapping("paper-2", tau=1.0)
        >>> compare("paper-2", {"slow": slow}, steps=10_000).verdict("slow")
        'worse'
    """
    checks.one_of("deterministic", deterministic, (True, False))
    if margin is not None:
        checks.number("margin", margin, 0, 1e6)
    if seconds is not None:
        checks.number("seconds", seconds, 1e-12, 1e12)
    given = {name: for_bare_problem(each, problem) for name, each in (policies or {}).items()}
    mode = {} if deterministic else {"deterministic": False}
    parameters = {name: settings_of(each) | mode for name, each in given.items()}
    source, problem = problem, Problem.of(problem)
    if seconds is not None:
        problem.require(Fact.SINGLE, "advice in real units", "one channel in use and no rates")
    require_timed_episodes(problem)
    if seconds is not None and problem.trace is not None:
        checks.warn(f"seconds={seconds:g} has no effect on a trace; give row_time when you read it")
    if problem.trace is not None and not given:
        problem = problem.replace(trace=shortlist(problem.trace))
    baselines = tuned_baselines(problem, seed)
    planner = "built-in planner" if "planner" in given else "planner"
    if "planner" in baselines:
        baselines[planner] = baselines.pop("planner")
    if taken := given.keys() & {*baselines, *_CEILINGS}:
        raise ValueError(f"the name {min(taken)!r} belongs to a built-in row; choose another")
    everyone: dict[str, Sequence[Predictor]] = {name: [each] for name, each in baselines.items()}
    everyone |= given
    learners = [policy for each in given.values() for policy in each]
    paths = Paths.of(source if given else problem, learners, seed, steps)
    scores: dict[str, Score] = {}
    with track("Scoring") as report:
        for name, each in everyone.items():
            report(len(scores) / len(everyone), name)
            scores[name] = score_on(paths, each, deterministic=deterministic)
    for name, score in scores.items():
        warn_of_doubts((policies or {}).get(name, everyone[name]), source, score)
    earned = []
    if planner in baselines:
        earned = [earned_in("the planner", scores[planner], baselines[planner])]
    ceiling, optimum = _ceilings(paths, everyone, scores, earned)
    diagnoses = {
        name: diagnosis
        for name, each in given.items()
        if optimum and (diagnosis := diagnose_briefly(each, source, paths, optimum, deterministic))
    }

    advice, recommended = None, None
    if problem.trace is not None:
        advice = advise_on_trace(problem.trace, baselines, scores)
        recommended = advice.chosen
    elif seconds is not None:
        advice = advise_on_model(baselines, {name: scores[name] for name in baselines}, seconds)
    if margin is None:
        best = max(scores[name].gain.value for name in baselines)
        margin = min(
            MARGIN * float(problem.model.channel_rates.max()), float(f"{max(best, 0) / 100:.1g}")
        )
    return Comparison(
        problem,
        seed,
        baselines,
        scores,
        ceiling,
        recommended,
        optimum,
        advice,
        margin,
        seconds,
        parameters,
        diagnoses,
    )


def advise_afresh(problem: Problem, seconds: float, seed: int) -> Advice:
    """`advise_on_model`, where no comparison has tuned and scored the baselines."""
    baselines: dict[str, Policy] = {"best-fixed": BestFixed(problem)}
    if problem.partial:
        baselines["cool-off"] = CoolOff(problem, seed=seed)
    else:
        baselines["switch-to-good"] = SwitchToGood(problem)
    if not problem.has(Fact.PAPER):
        baselines["belief-threshold"] = BeliefThreshold(problem, seed=seed)
    scores = {name: evaluate(each, problem, seed=seed) for name, each in baselines.items()}
    return advise_on_model(baselines, scores, seconds)


def _ceilings(
    paths: Paths,
    policies: Mapping[str, Sequence[Predictor]],
    scores: dict[str, Score],
    planner: list[Bracket],
) -> tuple[Optimum | Score, Optimum | None]:
    """A comparison's `ceiling` and `optimum`."""
    problem = paths.problem
    optimum = beside_scores(problem, paths.windows.seed, planner)
    if optimum is not None:
        for name, score in scores.items():
            if score.rates.exact:
                for gain, policy in zip(score.gains, policies[name], strict=True):
                    optimum = optimum.at_least(gain.value, policy)
        if problem.has(Fact.PAPER) or problem.has(Fact.DISCRETE):
            return optimum, optimum
    hindsight = hindsight_on(paths)
    if optimum is not None and hindsight.gain.high < optimum.upper:
        return hindsight, None
    return hindsight, optimum


def _staying_first(names: Iterable[str]) -> list[str]:
    return sorted(
        set(names) - {"random"},
        key=lambda name: (name != "best-fixed", name != "never-switch", name),
    )


def settings_of(policies: Sequence[Predictor]) -> dict[str, Any]:
    """In a form that strict JSON can hold. A setting in which they differ has a list of values."""
    each = [as_json(_stated(policy)) for policy in policies]
    columns = {name: [own.get(name) for own in each] for own in each for name in own}
    return {
        name: values[0] if values.count(values[0]) == len(values) else values
        for name, values in columns.items()
    }


def _stated(policy: Any) -> Mapping[Any, Any]:
    for holder in (policy, getattr(policy, "agent", None)):
        method = getattr(holder, "parameters", None)
        # A torch module has a method of this name too, which gives its weights.
        if callable(method) and isinstance(stated := method(), Mapping):
            return stated
        if hasattr(holder, "_tuned_point"):
            return dict(vars(holder)["_tuned_point"])
    return {}
