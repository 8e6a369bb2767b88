"""The rule that was chosen, and what the scores say of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from channel_gym._utils.console import for_console
from channel_gym._utils.estimate import Estimate
from channel_gym.baselines import BeliefThreshold, BestFixed, CoolOff, SwitchToGood
from channel_gym.evaluation.advice.choice import CANDIDATES, choose, switches
from channel_gym.evaluation.advice.wording import Terms, rule_in_words
from channel_gym.evaluation.score import Score, evaluate
from channel_gym.evaluation.verdicts import MARGIN
from channel_gym.methods import BASELINES
from channel_gym.models.trace import Trace
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem

_PLAINLY = 0.25  # a gap in gain that is worth a word even where a short trace cannot prove it
_HALFWIDTHS = 1.5  # the best of several rivals leads by chance more often than one does
_NOT_SHOWN = "Its interval is not above zero, so no gain from switching is shown."


@dataclass(frozen=True)
class Advice:
    """`print` shows it as a paragraph.

    Attributes:
        policy, rule: The baseline's name, and what it does in words.
        lead: Its gain over the best fixed channel.
        pays: The interval of that lead is above zero.
        break_even_cost: If so, the switching cost at which this very rule loses its lead.
        contradicted_by: A baseline that does plainly better on the later part of a trace.
    """

    policy: str
    rule: str
    lead: Estimate
    pays: bool
    break_even_cost: float | None
    contradicted_by: str | None
    text: str

    def __str__(self) -> str:
        return for_console(self.text)

    def to_json(self) -> dict[str, Any]:
        return vars(self) | {"lead": self.lead._asdict()}


def advise_on_trace(trace: Trace, baselines: dict[str, Policy], scores: dict[str, Score]) -> Advice:
    """The scores are from the later part. They are reported, and never change the choice."""
    problem, terms = scores["best-fixed"].problem, Terms.of(scores["best-fixed"].problem, None)
    name, paid_earlier = choose(problem, trace, baselines)
    rule = rule_in_words(name, baselines[name], terms)
    stay = rule_in_words("best-fixed", baselines["best-fixed"], terms)
    score, fixed = scores[name], scores["best-fixed"]
    lead, break_even = score - fixed, _break_even_cost(score, fixed)
    earnings = (
        f"On the later part this earns {score.gain.value:.3f}, which is {lead:+.3f} over the "
        f"{fixed.gain.value:.3f} of the channel that was best before"
    )
    if name == "best-fixed":
        text = f"Advice: {stay}. No switching policy did as well on the earlier part of the trace."
    elif break_even is not None:
        text = f"Advice: use {name}: {rule}. {earnings}. {_until(break_even, terms)}"
    elif paid_earlier or name != "forgetting":
        text = f"Advice: try {name}: {rule}. {earnings}. {_NOT_SHOWN}"
    else:
        text = f"Advice: {stay} unless it dies. The forgetting policy does so: {rule}."
        text += f" {earnings}. {_NOT_SHOWN}"
        if lead.value > _PLAINLY:
            text += " But the later part contradicts staying there for good: that channel did fail."
    rival = _contradiction(name, baselines, scores)
    text += _hindsight(trace, fixed)
    if rival is not None:
        text += (
            f" The later part contradicts this choice: there {rival} earns "
            f"{scores[rival].gain.value:.3f} and {name} {score.gain.value:.3f}. The channels may "
            "be drifting, so measure for longer before you rely on either."
        )
    return Advice(name, rule, lead, break_even is not None, break_even, rival, text)


def advise_afresh(problem: Problem, seconds: float, seed: int) -> Advice:
    """`advise_on_model`, where no comparison has tuned and scored the baselines."""
    baselines: dict[str, Policy] = {"best-fixed": BestFixed(problem)}
    if problem.partial:
        baselines["cool-off"] = CoolOff(problem, seed=seed)
    else:
        baselines["switch-to-good"] = SwitchToGood(problem)
    if BASELINES["belief-threshold"].suits(problem):
        baselines["belief-threshold"] = BeliefThreshold(problem, seed=seed)
    scores = {name: evaluate(each, problem, seed=seed) for name, each in baselines.items()}
    return advise_on_model(baselines, scores, seconds)


def advise_on_model(
    baselines: dict[str, Policy], scores: dict[str, Score], seconds: float
) -> Advice:
    """For a model whose unit of time is so many seconds. `scores` must have the best fixed one."""
    fixed = scores.get("best-fixed") or scores["never-switch"]
    terms = Terms.of(fixed.problem, seconds)
    names = [name for name in CANDIDATES if name in scores and switches(baselines[name])]
    level = max((scores[name].gain.value for name in names), default=0.0) - MARGIN
    name = next((name for name in names if scores[name].gain.value >= level), None)
    if name is None or (break_even := _break_even_cost(scores[name], fixed)) is None:
        rule = "stay on the most available channel"
        text = f"Advice: {rule}. No switching policy shows a gain over that."
        staying = "best-fixed" if "best-fixed" in scores else "never-switch"
        return Advice(staying, rule, Estimate(0.0), False, None, None, text)
    rule, lead = rule_in_words(name, baselines[name], terms), scores[name] - fixed
    text = (
        f"Advice: use {name}: {rule}. This earns {scores[name].gain.value:.3f}, which is "
        f"{lead:+.3f} over the {fixed.gain.value:.3f} of the best fixed channel. "
        f"{_until(break_even, terms)}"
    )
    return Advice(name, rule, lead, True, break_even, None, text)


def _break_even_cost(score: Score, fixed: Score) -> float | None:
    """A rule's gain falls in a line as the cost rises. None if it shows no lead to lose."""
    lead, more_switches = score - fixed, score.switch_rate.value - fixed.switch_rate.value
    if lead.low <= 0 or more_switches <= 0:
        return None
    return score.problem.model.switch_cost + lead.value / more_switches


def _until(break_even: float, terms: Terms) -> str:
    cost = terms.time(break_even)
    return f"With the rule as it is, that gain ends when a switch costs about {cost}."


def _hindsight(trace: Trace, fixed: Score) -> str:
    """With drift, the channel that was best is a weak rival, and the lead over it says little."""
    lengths = np.diff(trace.edges)[trace.split :]
    shares = lengths @ trace.states[trace.split :] / lengths.sum()
    if shares.max() <= fixed.gain.value + 0.05:
        return ""
    return (
        f" With hindsight, staying on '{trace.names[shares.argmax()]}' would have earned "
        f"{shares.max():.3f} there."
    )


def _contradiction(name: str, baselines: dict[str, Policy], scores: dict[str, Score]) -> str | None:
    def is_plainly_better(rival: str) -> bool:
        lead = scores[rival] - scores[name]
        return lead.value > min(_PLAINLY, _HALFWIDTHS * lead.halfwidth + 10 * MARGIN)

    rivals = [each for each in baselines if each != "random" and is_plainly_better(each)]
    return max(rivals, key=lambda each: scores[each].gain.value, default=None)
