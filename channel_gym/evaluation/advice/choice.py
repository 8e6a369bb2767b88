"""Choosing a policy for a trace, from its earlier part alone."""

import numpy as np

from channel_gym.baselines import (
    BeliefThreshold,
    BestFixed,
    CallGapping,
    CoolOff,
    Forgetting,
    SwitchToGood,
)
from channel_gym.baselines.threshold import tie
from channel_gym.envs.policy import Policy
from channel_gym.evaluation.score import STEPS
from channel_gym.evaluation.verdicts import MARGIN
from channel_gym.paths.trace import FEWEST_ROWS
from channel_gym.problem import Problem
from channel_gym.progress import hidden, track
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import FEWEST_BLOCKS, Windows
from channel_gym.seeding import Purpose

# Those that can be put in words. Among equals the first is taken, so a tie goes to a simple policy
# that leaves a dead channel.
CANDIDATES: dict[str, type[Policy]] = {
    "cool-off": CoolOff,
    "call-gapping": CallGapping,
    "switch-to-good": SwitchToGood,
    "forgetting": Forgetting,
    "belief-threshold": BeliefThreshold,
    "best-fixed": BestFixed,
}
_PARTS = 5  # each but the first is scored once, by policies that were tuned on all before it


def choose(problem: Problem, baselines: dict[str, Policy]) -> tuple[str, bool]:
    """Return the name, and whether it did better than staying and not merely as well."""
    names = [name for name in CANDIDATES if name in baselines and switches(baselines[name])]
    gains, rows = _held_out_gains(problem, baselines, [*names, "best-fixed"])
    close = max(MARGIN, tie(problem, rows))
    pays = max(gains.values()) > gains["best-fixed"] + close
    if not pays and "forgetting" in names:  # it stays too, for as long as the channel lasts
        names.insert(0, "forgetting")
    level = max(gains.values()) - (MARGIN if pays else close)
    return next((name for name in names if gains[name] >= level), "best-fixed"), pays


def switches(policy: Policy) -> bool:
    return not isinstance(policy, BestFixed) and getattr(
        policy, "switches", policy.layout.width > 1
    )


def _held_out_gains(
    problem: Problem, baselines: dict[str, Policy], names: list[str]
) -> tuple[dict[str, float], int]:
    """Each one's mean gain on rows that its tuning had not seen, and how many those were."""
    splits = _splits(problem)
    if not splits:  # too short to split again, so the tuning's own rows must do
        assert problem.trace is not None
        gains = {name: _gain(baselines[name], problem, Purpose.TUNING) for name in names}
        return gains, problem.trace.split
    table, rows = [], []
    with track("Choosing a policy on") as report:
        for k, split in enumerate(splits):
            assert split.trace is not None
            report(k / len(splits), f"split {k + 1} of {len(splits)}")
            with hidden():
                policies = [CANDIDATES[name](split) for name in names]
                table.append([_gain(each, split, Purpose.EVALUATION) for each in policies])
            rows.append(len(split.trace) - split.trace.split)
    return dict(zip(names, np.average(table, 0, rows).tolist(), strict=True)), sum(rows)


def _splits(problem: Problem) -> list[Problem]:
    trace = problem.trace
    assert trace is not None
    channels, splits = range(len(trace.names)), []
    for parts in range(2, _PARTS + 1):
        rows = trace.split * parts // _PARTS
        if rows >= FEWEST_ROWS and rows // parts > FEWEST_BLOCKS * max(problem.dt, 1):
            splits.append(problem.replace(trace=trace.part(rows, channels, 1 - 1 / parts)))
    return splits


def _gain(policy: Policy, problem: Problem, purpose: Purpose) -> float:
    rates = roll_out(policy, problem, Windows(problem, 0, purpose, STEPS))
    return rates.gain(problem.model.switch_cost).value
