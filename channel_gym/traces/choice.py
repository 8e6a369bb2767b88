"""Choosing channels and a policy for a trace, from its earlier part alone."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.estimate import MARGIN, Estimate
from channel_gym._utils.progress import hidden, track
from channel_gym._utils.seeding import Purpose
from channel_gym.baselines.belief_threshold import BeliefThreshold
from channel_gym.baselines.call_gapping import CallGapping
from channel_gym.baselines.cool_off import CoolOff
from channel_gym.baselines.forgetting import Forgetting
from channel_gym.baselines.staying import BestFixed
from channel_gym.baselines.switch_to_good import SwitchToGood
from channel_gym.baselines.threshold import tie
from channel_gym.envs.policy import Policy
from channel_gym.models.trace import FEWEST_ROWS, Trace
from channel_gym.problem import Problem
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import FEWEST_BLOCKS, STEPS, Windows

# Those that can be put in words. A tie goes to the first. Cool-off and forgetting come early since
# they leave dead channels behind, while beliefs go on trusting the rates that were fitted.
CANDIDATES: dict[str, type[Policy]] = {
    "cool-off": CoolOff,
    "switch-to-good": SwitchToGood,
    "forgetting": Forgetting,
    "best-fixed": BestFixed,
    "call-gapping": CallGapping,
    "belief-threshold": BeliefThreshold,
}
_TRUSTING = ("call-gapping", "belief-threshold")  # these must lead by more than the noise
_WIDEST_TIE = 0.03  # the most that is given up to noise against any other
_PARTS = 5  # each but the first is scored once, by policies that were tuned on all before it
MOST_CHANNELS, KEPT = 64, 16
_MOST_CELLS = 2**25


def choose(problem: Problem, trace: Trace, baselines: dict[str, Policy]) -> tuple[str, bool]:
    """Return the name, and whether it did better than staying and not merely as well."""
    rules = switching_rules(baselines)
    names = [name for name in CANDIDATES if name in rules or name == "best-fixed"]
    gains, rows = _held_out_gains(problem, trace, baselines, names)
    best = max(names, key=lambda name: gains[name].mean())

    def ties(name: str) -> bool:
        behind = Estimate.of(gains[best] - gains[name])
        noise = behind.halfwidth if best in _TRUSTING else min(behind.halfwidth, _WIDEST_TIE)
        return behind.value <= max(MARGIN, tie(problem, rows), noise)

    pays = not ties("best-fixed")
    if not pays and "forgetting" in names:  # it stays too, for as long as the channel lasts
        names.insert(0, "forgetting")
    return next(filter(ties, names)), pays


def switching_rules(baselines: dict[str, Policy]) -> list[str]:
    """The candidates among these that ever leave their channel."""
    rules = {x: baselines[x] for x in CANDIDATES if x in baselines and x != "best-fixed"}
    return [x for x, rule in rules.items() if getattr(rule, "switches", rule.layout.width > 1)]


def _held_out_gains(
    problem: Problem, trace: Trace, baselines: dict[str, Policy], names: list[str]
) -> tuple[dict[str, NDArray], int]:
    """Each one's gains on blocks of rows that its tuning had not seen, and how many rows."""
    splits = _parts(problem, trace)
    if not splits:  # too short to split again, so the tuning's own rows must do
        gains = {name: _gains(baselines[name], problem, Purpose.TUNING) for name in names}
        return gains, trace.split
    blocks: dict[str, list[float]] = {name: [] for name in names}
    rows = 0
    with track("Choosing a policy on") as report:
        for k, part in enumerate(splits):
            split = problem.replace(trace=part)
            report(k / len(splits), f"split {k + 1} of {len(splits)}")
            rows += len(part) - part.split
            with hidden():
                for name in names:
                    blocks[name] += list(_gains(CANDIDATES[name](split), split, Purpose.EVALUATION))
    return {name: np.array(each) for name, each in blocks.items()}, rows


def _parts(problem: Problem, trace: Trace) -> list[Trace]:
    channels, splits = range(len(trace.names)), []
    for parts in range(2, _PARTS + 1):
        rows = trace.split * parts // _PARTS
        if rows >= FEWEST_ROWS and rows // parts > FEWEST_BLOCKS * max(problem.dt, 1):
            splits.append(trace.part(rows, channels, 1 - 1 / parts))
    return splits


def _gains(policy: Policy, problem: Problem, purpose: Purpose) -> NDArray:
    """Equally many from every split, so that all count alike."""
    rates = roll_out(policy, problem, Windows(problem, 0, purpose, STEPS))
    gains = np.repeat(rates.gains(problem.model.switch_cost), FEWEST_BLOCKS)
    return gains.reshape(FEWEST_BLOCKS, -1).mean(axis=1)


def shortlist(trace: Trace) -> Trace:
    """Take the best channel of the earlier part, and then those that are good when it is not.

    Neighbouring bins are busy together, so the few best alone could all be one channel.
    """
    width = len(trace.names)
    if width <= MOST_CHANNELS or trace.reading.chosen:
        return trace
    stride = max(1, trace.split * width // _MOST_CELLS)
    states = trace.states[: trace.split : stride].astype(np.float32)
    needs = np.diff(trace.edges)[: trace.split : stride].astype(np.float32)
    kept: list[int] = []
    for _ in range(KEPT):
        merits = needs @ states
        merits[kept] = -1
        kept.append(int(merits.argmax()))
        needs *= 1 - states[:, kept[-1]] / 2  # a row counts half for each channel that covers it
    short = trace.part(len(trace), sorted(kept), trace.train_share)
    note = (
        f"Of its {width:,} channels, {KEPT} were picked as worth considering, on the earlier part: "
        f"{', '.join(short.names)}. To pick others, give --channels."
    )
    short.reading = replace(trace.reading, notes=(*trace.reading.notes, note))
    return short
