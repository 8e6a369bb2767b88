"""From scores to a rule that an engineer can use, in plain words and in real units.

The manual's page on traces has the method.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from channel_gym._utils.estimate import MARGIN, Estimate, estimate_to_json
from channel_gym._utils.text import counted, for_console, printable
from channel_gym._utils.units import duration
from channel_gym.baselines.forgetting import UNSEEN_SLOWER
from channel_gym.envs.policy import Policy
from channel_gym.models.base import Fact
from channel_gym.models.trace import Trace
from channel_gym.problem import Problem
from channel_gym.rollouts.score import Score
from channel_gym.traces.choice import choose, switching_rules

_PLAINLY = 0.25  # a gap in gain that is worth a word even where a short trace cannot prove it
_HALFWIDTHS = 1.5  # the best of several rivals leads by chance more often than one does
_SLIGHT = 0.02  # a lead that is not worth measuring longer for
_MOST_FORESEEN = 10  # times the trace's length; further than that, its intervals foretell little
_DAY = 86_400


class Terms(NamedTuple):
    """`seconds` is the length of the problem's unit of time, if that is known."""

    seconds: float | None
    good: str
    bad: str

    @classmethod
    def of(cls, problem: Problem, seconds: float | None) -> "Terms":
        if problem.trace is None:
            return cls(seconds, "free", "busy")
        reading = problem.trace.reading
        words = ("free", "busy") if reading.is_sweep else ("good", "bad")
        return cls(reading.row_seconds, *words)

    def time(self, time: float) -> str:
        if self.seconds is not None:
            return duration(time * self.seconds)
        rounded = float(f"{time:.3g}")
        return f"{rounded:,g} row" if rounded == 1 else f"{rounded:,g} rows"

    def roughly(self, rows: float) -> str:
        """A length of measuring, to two figures."""
        if self.seconds is None:
            return counted(round(float(f"{rows:.2g}")), "row")
        seconds = rows * self.seconds
        if seconds >= 2 * _DAY:
            return counted(round(float(f"{seconds / _DAY:.2g}")), "day")
        number, unit = duration(seconds).split()
        return f"{float(f'{float(number):.2g}'):g} {unit}"


@dataclass(frozen=True)
class Advice:
    """What to do, what that gained, and how sure it is. `print` shows these three lines.

    Attributes:
        policy: The name of the baseline that is advised.
        rule: What that baseline does, in words.
        lead: Its gain minus that of the best fixed channel.
        pays: Whether the 95% interval of that lead is above zero.
        break_even_cost: If so, the switching cost at which this very rule loses its lead.
        contradicted_by: A baseline that does plainly better on the later part of a trace.
        text: The three lines.
        details: A paragraph with the rule in full, and what else bears on it.
        chosen: With a trace, the baseline that its earlier part favoured. It is `policy` unless
            it gained nothing on the later part.

    Example:
        >>> from channel_gym import Problem, Trace
        >>> from channel_gym.evaluation import compare
        >>> trace = Trace([[1, row % 2] for row in range(60)], names=["a", "b"])
        >>> compare(Problem(trace=trace, switch_cost=0.5)).advice.rule
        "stay on channel 'a'"
    """

    policy: str
    rule: str
    lead: Estimate
    pays: bool
    break_even_cost: float | None
    contradicted_by: str | None
    text: str
    details: str = ""
    chosen: str | None = None

    def __str__(self) -> str:
        return for_console(self.text)

    def to_json(self) -> dict[str, Any]:
        """The attributes as plain values, as `--json` gives them."""
        return vars(self) | {"lead": estimate_to_json(self.lead)}


def never_failed(trace: Trace, best_fixed: Any) -> bool:
    return bool(trace.states[:, best_fixed.channel].all())


def advise_on_trace(trace: Trace, baselines: dict[str, Policy], scores: dict[str, Score]) -> Advice:
    """The earlier part picks a rule. The later part can reject it, and never picks another."""
    fixed = scores["best-fixed"]
    chosen, paid_earlier = choose(fixed.problem, trace, baselines)
    report = _Report(trace, baselines, scores, Terms.of(fixed.problem, None))
    # A rule that was picked only as insurance must have been needed.
    lead = scores[chosen] - fixed
    gained = lead.value > (MARGIN if paid_earlier or lead.low > 0 else _SLIGHT)
    name = chosen if gained else "best-fixed"
    rival = _contradiction(name, baselines, scores)
    break_even = _break_even_cost(scores[name], fixed)
    lines = report.switching(name, rival) if gained else report.staying(chosen, rival)
    details = [rule_in_full(name, baselines[name], report.terms)] if gained else []
    if break_even is not None:
        details.append(_until(break_even, report.terms))
    if not gained and chosen != "best-fixed" and not never_failed(trace, baselines[name]):
        brief = rule_in_brief(chosen, baselines[chosen], report.terms)
        details.append(f"The earlier part favoured {chosen}: {brief}.")
    cost = report.terms.time(fixed.problem.model.switch_cost)
    details.append(
        f"Gains are shares of time on a {report.terms.good} channel, less {cost} for each switch, "
        f"in the last {1 - trace.train_share:.0%} of the trace.{_hindsight(trace, fixed)}"
    )
    rule, lead = rule_in_words(name, baselines[name], report.terms), scores[name] - fixed
    text = "\n".join(lines)
    return Advice(
        name, rule, lead, lead.low > 0, break_even, rival, text, " ".join(details), chosen
    )


class _Report:
    """The three lines of advice on a trace."""

    def __init__(
        self, trace: Trace, baselines: dict[str, Any], scores: dict[str, Score], terms: Terms
    ) -> None:
        self.trace, self.baselines, self.scores, self.terms = trace, baselines, scores, terms
        self.fixed, channel = scores["best-fixed"], baselines["best-fixed"].channel
        self.channel = f"'{printable(trace.names[channel])}'"
        earlier = self.fixed.problem.model.availabilities[channel]
        self.failed = self.fixed.gain.value < min(earlier - _PLAINLY, earlier / 2)

    def switching(self, name: str, rival: str | None) -> list[str]:
        lead = self.scores[name] - self.fixed
        gain, fixed = self._gain(name), self._gain("best-fixed")
        earned = f"This rule, {name}, earned {gain}; staying on {self.channel} earned {fixed}."
        if self.failed:
            earned = (
                f"Channel {self.channel} failed, earning {fixed}; this rule, {name}, earned {gain}."
            )
        rule = rule_in_brief(name, self.baselines[name], self.terms)
        return [f"Advice: {rule}.", earned, self._drift(rival) if rival else self._certainty(lead)]

    def staying(self, chosen: str, rival: str | None) -> list[str]:
        stay, fixed = f"Advice: stay on channel {self.channel}", self._gain("best-fixed")
        if never_failed(self.trace, self.baselines["best-fixed"]):
            return [
                f"{stay}, which was {self.terms.good} in every row.",
                f"It earned {fixed}, and no rule can earn more.",
                f"That is sure for these {len(self.trace):,} rows; rarer outages would not show.",
            ]
        if not self.trace.states.any():
            return [
                f"Advice: check the threshold, since no channel was ever {self.terms.good}.",
                f"Staying on {self.channel} earned {fixed}, and no rule can earn more.",
            ]
        if len(self.trace.names) == 1:
            return [f"{stay}, the only one.", f"It earned {self.fixed.gain:.3f}."]
        rules = switching_rules(self.baselines)
        best = max(rules, key=lambda each: self.scores[each].gain.value, default=chosen)
        chosen = best if chosen == "best-fixed" else chosen
        earned = f"Staying earned {fixed}; switching by {chosen} earned {self._gain(chosen)}."
        if not self.scores[chosen].switch_rate.value and self._gain(chosen) == fixed:
            earned = f"Staying earned {fixed}; the rule {chosen} found no reason to switch."
        certainty = self._certainty(self.scores[chosen] - self.fixed)
        if chosen == "best-fixed":
            earned = f"Staying earned {self.fixed.gain:.3f}."
            certainty = "No rule that switches did as well on the earlier part of the trace."
        elif best != chosen and (self.scores[best] - self.fixed).value > _SLIGHT:
            rivals = (f"{each} {self._gain(each)}" for each in (chosen, best))
            earned = f"Staying earned {fixed}, {' and '.join(rivals)}."
            certainty = f"Unsure: only the later rows favour {best}. Measure for longer."
        if self.failed:
            stay = f"Advice: measure again, since {self.channel} was best at first and then failed"
        elif rival:
            stay = f"Advice: measure again, and until then stay on channel {self.channel}"
        elif (self.scores[best] - self.fixed).value > MARGIN:
            stay += " for now"
        return [f"{stay}.", earned, self._drift(rival) if rival else certainty]

    def _gain(self, name: str) -> str:
        return f"{self.scores[name].gain.value:z.3f}"

    def _drift(self, rival: str) -> str:
        return f"Unsure: {rival} earned {self._gain(rival)}, so channels may drift. Measure again."

    def _certainty(self, lead: Estimate) -> str:
        ends = f"{lead.low:+z.3f} to {lead.high:+z.3f}"
        if lead.low > 0:
            return f"Switching gains {ends}, with 95% confidence."
        if lead.high <= _SLIGHT:
            return f"Switching gains little or nothing: {ends}, with 95% confidence."
        # An interval shrinks as one over the root of the length. It must come to exclude either
        # no lead or a slight one, and twice the least length does so four times in five.
        times = 2 * (lead.halfwidth / max(lead.value, _SLIGHT - lead.value)) ** 2 - 1
        more = self.terms.roughly(min(times, _MOST_FORESEEN) * self.trace.edges[-1])
        amount = "over" if times > _MOST_FORESEEN else "about"
        return f"Too short to be sure (lead {ends}): measure {amount} {more} more."


def advise_on_model(
    baselines: dict[str, Policy], scores: dict[str, Score], seconds: float
) -> Advice:
    """For a model whose unit of time is so many seconds. `scores` must have the best fixed one."""
    fixed = scores.get("best-fixed") or scores["never-switch"]
    terms = Terms.of(fixed.problem, seconds)
    names = [name for name in switching_rules(baselines) if name in scores]
    level = max((scores[name].gain.value for name in names), default=0.0) - MARGIN
    name = next((name for name in names if scores[name].gain.value >= level), None)
    if name is None or (break_even := _break_even_cost(scores[name], fixed)) is None:
        rule = "stay on the most available channel"
        text = f"Advice: {rule}.\nIt earns {fixed.gain:.3f}.\nNo switching rule is shown to gain."
        staying = "best-fixed" if "best-fixed" in scores else "never-switch"
        return Advice(staying, rule, Estimate(0.0), False, None, None, text)
    rule, lead = rule_in_words(name, baselines[name], terms), scores[name] - fixed
    lines = [
        f"Advice: {rule_in_brief(name, baselines[name], terms)}.",
        f"This rule, {name}, earns {scores[name].gain.value:.3f}; the best fixed channel earns "
        f"{fixed.gain.value:.3f}.",
        f"Switching gains {lead:+.3f}, if the channels follow this model.",
    ]
    details = f"{rule_in_full(name, baselines[name], terms)} {_until(break_even, terms)}"
    return Advice(name, rule, lead, True, break_even, None, "\n".join(lines), details)


def _break_even_cost(score: Score, fixed: Score) -> float | None:
    """A rule's gain falls in a line as the cost rises. None if it shows no lead to lose."""
    lead, more_switches = score - fixed, score.switch_rate.value - fixed.switch_rate.value
    if lead.low <= 0 or more_switches <= 0:
        return None
    return score.problem.model.switch_cost + lead.value / more_switches


def _until(break_even: float, terms: Terms) -> str:
    cost = terms.time(break_even)
    return f"With the rule as it is, its lead ends when a switch costs about {cost}."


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


def rule_in_brief(name: str, policy: Policy, terms: Terms) -> str:
    """Short enough for one line of a terminal."""
    leave, settings = f"leave a {terms.bad} channel", policy.parameters()
    if name == "cool-off":
        rest = terms.time(settings["sigma"])
        return f"when {terms.bad}, go to the least recently used channel, if rested {rest}"
    if name == "call-gapping":
        return f"{leave} for the likeliest, at most once in {terms.time(settings['tau'])}"
    if name == "forgetting":
        half_life = terms.time(settings["half_life"])
        return f"{leave} for one with a better record (half-life {half_life})"
    if name == "belief-threshold":
        margin = settings["margin"]
        return f"move when another channel is likelier to be {terms.good} by {margin:.3g}"
    return rule_in_words(name, policy, terms)


def rule_in_full(name: str, policy: Policy, terms: Terms) -> str:
    """With the fine points that somebody who programs it needs."""
    words = f"The rule in full: {rule_in_words(name, policy, terms)}."
    if name == "cool-off" and policy.layout.has_history and policy.layout.width > 2:
        words += (
            f" If several have rested {terms.time(policy.layout.time_bound)} or more, take the "
            "one that is listed first."
        )
    if name in ("call-gapping", "belief-threshold") and policy.problem.has(Fact.REPLAYED):
        words += " The chances are those of Markov chains fitted to the trace's earlier part."
    return words


def rule_in_words(name: str, policy: Policy, terms: Terms) -> str:
    good, bad, settings = terms.good, terms.bad, policy.parameters()
    if name == "best-fixed":
        return f"stay on channel '{printable(str(settings['channel']))}'"
    if name == "switch-to-good":
        return f"leave a {bad} channel as soon as another is {good}, for that one"
    if name == "cool-off":
        return (
            f"leave a {bad} channel for the one left longest ago, once that has rested "
            f"{terms.time(settings['sigma'])}"
        )
    if name == "call-gapping":
        return (
            f"leave a {bad} channel for the one that is likeliest to be {good}, once "
            f"{terms.time(settings['tau'])} have passed since the last switch"
        )
    if name == "forgetting":
        half_life, mean = settings["half_life"], policy.problem.model.availabilities.mean()
        return (
            f"keep each channel's share of {good} time as a moving average with a half-life of "
            f"{terms.time(half_life)}, and leave a {bad} channel once another has a higher share, "
            "for the highest. Start each share at the channel's availability, and while a channel "
            f"is not in use let its share fade towards {mean:.3g}"
            f" with a half-life of {terms.time(UNSEEN_SLOWER * half_life)}"
        )
    return (
        f"work out each channel's chance of being {good} from its rates and from when and how it "
        f"was last seen, and move to the highest once that leads by {settings['margin']:.3g}"
    )
