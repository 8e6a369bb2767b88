"""Where a policy loses reward: its regret, split by the kind of decision that caused it.

A decision's *action gap* is the best Q less that of the action taken. In the long run the gaps add
up to the regret, but for the error of the values. `rollouts/critic.py` adds them up.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, effort
from channel_gym._utils.estimate import Estimate, estimate_to_json
from channel_gym._utils.seeding import Purpose
from channel_gym._utils.text import listed, paragraph
from channel_gym.envs.policy import Predictor
from channel_gym.evaluation.optimum import Optimum
from channel_gym.evaluation.scoring import Paths, for_bare_problem, warn_of_doubts
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.critic import PARTS, Critic, own_play
from channel_gym.rollouts.score import Score
from channel_gym.rollouts.windows import MANY_PERIODS
from channel_gym.solvers.critics import Valued, critic_of, has_rough_values, told
from channel_gym.solvers.values import Greedy

MISTAKES = {
    "stayed_too_long": "staying too long",
    "left_too_soon": "leaving a channel too soon",
    "wrong_channel": "choosing the wrong channel",
}
_STEPS, _STEPS_IN_A_COMPARISON = 1_000_000, 200_000
_USUAL_WORK = 100  # of reading one value. With more, fewer steps are played
_FEWEST_VISITS = 60  # on each side of the boundary, for it to be drawn
_ROUGH, _SLIGHT = 0.05, 5e-4  # what may be left unexplained: a share of the parts, or this gain
_MOST_MORE = 10  # times the usual steps, for channels that seldom change


@dataclass(frozen=True)
class Diagnosis:
    """Where a policy loses reward. `diagnose` returns this, and `print` says it in words.

    Every figure is simulated, is in the units of the gain, and has its 95% confidence interval.

    Attributes:
        regret: The optimal gain less the policy's. Its interval includes the solver's bracket.
        parts: What is lost by each kind of decision. `stayed_too_long` is from staying where a move
            was better. `left_too_soon` is from moving where staying was better than any move.
            `wrong_channel` is from moving to another channel than the best. Their intervals cover
            the simulation, and not the error of the solver's values.
        unexplained: The regret less the parts, which is the error of the solver's values.
        score: The policy's score on the same sample paths.
        losses: Each part by the belief in the channel in use and in the best other one, as
            `[part, own belief, other belief]`. The cells divide the range of beliefs evenly.
        boundary: For each cell of the first belief, the share of that range above which the second
            makes moving optimal. It is NaN where the paths did not show that.

    Example:
        >>> from channel_gym.baselines import CoolOff
        >>> from channel_gym.evaluation import diagnose
        >>> diagnosis = diagnose(CoolOff("paper-3", sigma=0.7), "paper-3")
        >>> {name: round(part.value, 2) for name, part in diagnosis.parts.items()}
        {'stayed_too_long': 0.02, 'left_too_soon': 0.0, 'wrong_channel': 0.0}
    """

    regret: Estimate
    parts: dict[str, Estimate]
    unexplained: Estimate
    score: Score = field(repr=False)
    losses: NDArray = field(repr=False, compare=False)
    boundary: NDArray = field(repr=False, compare=False)

    def to_json(self) -> dict[str, Any]:
        """The three figures by name, the paths' `horizon`, and the split as `text`."""
        return {
            "regret": estimate_to_json(self.regret),
            "parts": {name: estimate_to_json(each) for name, each in self.parts.items()},
            "unexplained": estimate_to_json(self.unexplained),
            "horizon": self.score.horizon,
            "text": self._split(),
        }

    def __str__(self) -> str:
        unit = "a slot" if self.score.problem.has(Fact.DISCRETE) else "in a unit of time"
        return paragraph(f"It loses {_brief(self.regret)} {unit}, by simulation. {self._split()}")

    def _split(self) -> str:
        total, error = sum(each.value for each in self.parts.values()), self.unexplained
        if self.regret.low <= 0 and total <= abs(error.value) + error.halfwidth + 1e-5:
            advice = " More steps would narrow it." * (self.score.gain.halfwidth > _SLIGHT)
            return f"That is within its interval, so no mistake shows.{advice}"
        if total < 1e-5:
            return "The solver's values are too rough to show which decisions lose that."
        ranked = sorted(self.parts, key=lambda name: -self.parts[name].value)
        shares = {MISTAKES[name]: self.parts[name].value / total for name in ranked}
        first, *others = (f"{x:.0%} {{}}from {name}" for name, x in shares.items() if x >= 0.005)
        text = listed([first.format("of that is "), *(each.format("") for each in others)]) + "."
        remarks = []
        if self.score.problem.has(Fact.HIDDEN_ORDER):
            remarks.append(
                "it is judged as if it had been told the order, so this includes the price of "
                "finding that out"
            )
        slight = _SLIGHT * min(2 * abs(self.score.gain.value + self.regret.value), 1)
        if abs(error.value) - error.halfwidth / 2 > max(_ROUGH * total, slight):
            remarks.append(
                f"the split is rough, as the solver's values leave {_brief(error)} unexplained"
            )
        if self.score.unsettled:
            remarks.append(f"this may be off, since {self.score.unsettled}")
        remark = "; and ".join(remarks)
        return f"{text} {remark[0].upper()}{remark[1:]}." if remark else text


def _brief(estimate: Estimate) -> str:
    return format(estimate, ".4f" if abs(estimate.value) >= 1e-3 else ".5f")


def diagnose(
    policy: Predictor | Sequence[Predictor],
    problem: ProblemLike,
    *,
    seed: int = 0,
    steps: int | None = None,
    deterministic: bool = True,
) -> Diagnosis:
    """Split a policy's regret into staying too long, leaving too soon and the wrong channel.

    The policy is played as by `evaluate`, and sees only its own observations. Beside it the exact
    beliefs are worked out, and the solver's relative values say what each decision lost.

    Args:
        policy: Anything that `evaluate` takes. For a list, the intervals cover its spread too.
        problem: A `Problem`, a model, a task's name or an environment. It must have a model in
            discrete time that `solve` takes, a hidden order, or a few Markov channels of known
            availability that are partially observed in slots.
        seed: Decides the sample paths.
        steps: About how many steps to simulate. By default a million, with fewer on a large model
            and up to ten million on a slow one.
        deterministic: With False, a stochastic policy is judged by the actions that it samples.

    Returns:
        The regret and its three parts.

    Raises:
        ValueError: No solver gives relative values for the problem, or the policy does not fit it.

    Example:
        >>> from channel_gym import GilbertElliott
        >>> from channel_gym.baselines import Myopic
        >>> from channel_gym.evaluation import diagnose
        >>> model = GilbertElliott(2, 0.01, 0.985, success=(0.25, 0.75), switch_cost=0.25)
        >>> diagnosis = diagnose(Myopic(model), model)
        >>> max(diagnosis.parts, key=lambda name: diagnosis.parts[name].value)
        'left_too_soon'
    """
    checks.one_of("deterministic", deterministic, (True, False))
    policies, bare = for_bare_problem(policy, problem), Problem.of(problem)
    Paths.of(bare, [], seed, steps)  # which refuses bad arguments before the solver starts
    valued = critic_of(bare, True)
    usual = _affordable(_STEPS, valued)
    if steps is None:  # with too few periods, the values could not take out the noise
        wanted = 4 * MANY_PERIODS / Paths.of(bare, [], seed, usual).windows.periods
        steps = int(usual * min(max(wanted, 1), _MOST_MORE))
    paths = Paths.of(problem, policies, seed, steps)
    earned, visits = own_play(valued.critic, told(bare), seed, Purpose.CHECK, usual / 2, True)
    optimum = _between(min(earned.low, valued.upper), valued.upper)
    diagnosis = _diagnosis(paths, policies, deterministic, valued, optimum, visits)
    warn_of_doubts(policy, problem, diagnosis.score)
    return diagnosis


def diagnose_briefly(
    policies: Sequence[Predictor], source: Any, paths: Paths, optimum: Optimum, deterministic: bool
) -> Diagnosis | None:
    """For a comparison, with the values that it has found already. None if it has none."""
    problem, (seed, steps), solution = paths.problem, paths.asked, optimum.solution
    rough, valued = has_rough_values(problem), None
    if solution is not None and isinstance(solved := solution.policy, Greedy):
        valued = Valued(Critic.of(problem, solved.values), solution.upper, solved.work)
    elif rough or solution is not None or problem.has(Fact.HIDDEN_ORDER):
        with suppress(ValueError):
            valued = critic_of(problem, not rough)
    if valued is None:
        return None
    steps = min(steps, 1 + _affordable(_STEPS_IN_A_COMPARISON, valued) // len(policies))
    own = Paths.of(source, policies, seed, steps)
    lower = optimum.upper if problem.has(Fact.HIDDEN_ORDER) else optimum.lower
    return _diagnosis(own, policies, deterministic, valued, _between(lower, optimum.upper), 0)


def _affordable(steps: int, valued: Valued) -> int:
    return effort.scaled(int(steps * min(1, _USUAL_WORK / valued.work)))


def _between(lower: float, upper: float) -> Estimate:
    return Estimate((lower + upper) / 2, (upper - lower) / 2)


def _diagnosis(
    paths: Paths,
    policies: Sequence[Predictor],
    deterministic: bool,
    valued: Valued,
    optimum: Estimate,
    visits: Any,
) -> Diagnosis:
    paths, played = paths.play_all(policies, deterministic, valued.critic)
    score, problem = paths.score([each.rates for each in played], played), paths.problem
    parts = np.stack([each.parts for each in played], axis=1)  # [part, policy, sample path]
    rest = Estimate.of(score.rates.gains(problem.model.switch_cost) + parts.sum(axis=0))
    unseen = score.gain.halfwidth - score.rates.gain(problem.model.switch_cost).halfwidth
    maps = np.sum([each.maps for each in played], axis=0)
    return Diagnosis(
        Estimate(optimum.value - score.gain.value, optimum.halfwidth + score.gain.halfwidth),
        {name: _widened(Estimate.of(x), unseen) for name, x in zip(PARTS, parts, strict=True)},
        Estimate(optimum.value - rest.value, optimum.halfwidth + rest.halfwidth + unseen),
        score,
        maps[:3] / max(maps[3].sum() * problem.dt, 1e-300),
        _boundary(*(maps + visits)[3:]),
    )


def _widened(estimate: Estimate, unseen: float) -> Estimate:
    return Estimate(estimate.value, estimate.halfwidth + unseen)


def _boundary(slots: NDArray, advantages: NDArray) -> NDArray:
    """In each row, the cut that loses least if one stays below it and moves above it.

    The other channels' beliefs matter a little too, so this is where it lies on average.
    """
    below = np.cumsum(np.pad(advantages, [(0, 0), (1, 0)]), axis=1)
    best = below == below.min(axis=1, keepdims=True)
    cuts = best @ np.linspace(0, 1, best.shape[1]) / best.sum(axis=1)  # unvisited cells tie
    fewer_side = np.minimum(*((slots * (sign * advantages > 0)).sum(axis=1) for sign in (1, -1)))
    return np.where(fewer_side >= _FEWEST_VISITS, cuts, np.nan)
