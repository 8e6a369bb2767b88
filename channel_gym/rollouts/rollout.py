"""Playing a policy in the environment, and adding up the steps inside each window.

Beside good time, switches and time, the tally keeps two control variates, whose means are zero. The
dynamics supply them: one for each step, and one as its change over the window.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop.unwrap import UnwrappedPolicy
from channel_gym._utils import limits
from channel_gym._utils.estimate import Rates
from channel_gym._utils.jit import inlined, kernel
from channel_gym._utils.parallel import in_shares, is_abandoned
from channel_gym._utils.progress import track
from channel_gym.envs.policy import Predictor, Trust, ask, check_policy, trust
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.problem import Problem
from channel_gym.rollouts.windows import Windows

TOTALS = ("good_time", "switches", "time", "reward_control", "belief_control")
_COUNTS = np.dtype(
    [(name, "f8") for name in ("opens", "closes", "elapsed", *TOTALS)] + [("running", "?")],
    align=True,
)
_ROUNDING = 1e-7  # a window that opens at a slot's end opens there whatever the sum's last bit
# Fewer sub-environments than these would not repay a thread.
_COMPILED_SHARE, _STEPWISE_SHARE = 4, 1_024


class Tally(NamedTuple):
    counts: NDArray  # a record for each sub-environment
    usage: NDArray  # [sub-environment, channel]: time on each channel of a trace, if any


def new_tally(opens: NDArray, closes: NDArray, channels: int = 0) -> Tally:
    """The time on each channel is kept only if `channels` is not 0."""
    counts = np.zeros(len(opens), _COUNTS)
    counts["opens"], counts["closes"], counts["running"] = opens, closes, True
    return Tally(counts, np.zeros((len(opens), channels)))


def extend(tally: Tally, closes: float) -> bool:
    """Move the windows' end, and say whether any sub-environment has yet to reach it."""
    counts = tally.counts
    counts["closes"], counts["running"] = closes, counts["elapsed"] < closes - _ROUNDING
    return bool(counts["running"].any())


@inlined
def count(
    tally: Tally,
    state: Any,
    k: int,
    reward: float,
    duration: float,
    switched: bool,
) -> None:
    """Take in the step that sub-environment `k` has just made."""
    counts, copy = tally.counts[k], state.copies[k]
    scored = counts.elapsed >= counts.opens - _ROUNDING
    if scored:
        good_time = reward + state.parameters[0].switch_cost * switched
        counts.good_time += good_time
        counts.switches += switched
        counts.time += duration
        counts.reward_control += state.reward_control(k, good_time, duration)
        if tally.usage.shape[1] > 0:
            tally.usage[k, copy.current] += duration
    counts.elapsed += duration
    counts.running = not copy.ended and counts.elapsed < counts.closes - _ROUNDING
    if not scored and counts.elapsed >= counts.opens - _ROUNDING:
        counts.belief_control -= state.belief_control(k)
    if not counts.running:
        counts.belief_control += state.belief_control(k)


@kernel
def count_all(
    tally: Tally,
    state: Any,
    rewards: NDArray,
    durations: NDArray,
    switched: NDArray,
) -> None:
    for k in range(len(rewards)):
        if tally.counts[k].running:
            count(tally, state, k, rewards[k], durations[k], switched[k])


class Played(NamedTuple):
    rates: Rates
    usage: NDArray  # the share of time on each channel of a trace
    had_memory: bool


def roll_out(policy: Predictor, problem: Problem, windows: Windows) -> Rates:
    """Score the steps that begin inside the windows."""
    return play(policy, problem, windows).rates


def play(policy: Any, problem: Problem, windows: Windows, deterministic: bool = True) -> Played:
    """Our own policies are played on all cores, and in compiled code if they have a rule for it.

    Another's is called from this thread alone, and with all the sub-environments at once.
    """
    check_policy(policy, problem)
    ours = trust(policy) is Trust.FULL
    compiled = getattr(policy, "play_compiled", None) if ours else None
    if ours and windows.replay is not None:  # with one copy, even staying repays compilation
        compiled = getattr(policy, "_replay_compiled", compiled)
    stepwise = _Stepwise(policy, deterministic)

    def begin(env: ChannelVectorEnv, observations: NDArray, tally: Tally) -> Iterator[int]:
        if compiled:
            return iter(compiled(env._batch.state, observations, tally))
        return stepwise.turns(env, observations, tally)

    if windows.replay is not None:
        return Played(*_replay(begin, problem, windows), stepwise.had_memory)
    smallest = windows.copies
    if ours and not policy._draws_at_random:
        smallest = _COMPILED_SHARE if compiled else _STEPWISE_SHARE
    totals = np.zeros((len(TOTALS), windows.copies))

    def play_share(rows: slice) -> None:
        for draw in range(windows.draws):
            tally = new_tally(windows.opens[rows], windows.closes[rows])
            turns = begin(*windows.start(problem, draw, rows), tally)
            _finish(turns, tally, problem, lambda done, k=draw: report((k + done) / windows.draws))
            totals[:, rows] += [tally.counts[name] for name in TOTALS]

    with track("Simulating") as report:
        in_shares(play_share, windows.copies, smallest)
    return Played(windows.rates(totals), np.zeros(0), stepwise.had_memory)


def _replay(
    begin: Callable[..., Iterator[int]], problem: Problem, windows: Windows
) -> tuple[Rates, NDArray]:
    """Play a trace through once, and read the running totals at the end of each block."""
    assert windows.replay is not None
    start_row, cuts = windows.replay
    tally = new_tally(cuts[:1], cuts[1:2], problem.model.width)
    turns = begin(*windows.start(problem, 0, slice(1), start_row), tally)
    readings = [np.zeros(len(TOTALS))]
    with track("Replaying") as report:
        for end in cuts[1:]:
            if extend(tally, end):
                _finish(turns, tally, problem, lambda done, to=end: report(done * to / cuts[-1]))
            readings.append(np.array([tally.counts[name][0] for name in TOTALS]))
    return windows.rates(np.diff(readings, axis=0).T), tally.usage[0] / tally.counts["time"][0]


def _finish(
    turns: Iterator[int], tally: Tally, problem: Problem, report: Callable[..., None]
) -> None:
    """Take turns until every window has closed. Each turn says how many steps it made.

    A continuous-time policy that looks for ever and lets no time pass is stopped.
    """
    counts, patience = tally.counts, 2_000 + 20 * problem.model.width
    least = min(0.01 * float(problem.model.relaxation_times.min()), limits.DT[0])
    unchecked, unreported, before = 0, 0, counts["elapsed"].copy()
    for steps in turns:
        if not counts["running"].any() or is_abandoned():
            return
        unchecked, unreported = unchecked + steps, unreported + steps
        if unchecked >= patience:
            if np.any(counts["running"] & (counts["elapsed"] - before < least)):
                raise ValueError(
                    f"the policy let less than {least:g} of time pass in {patience:,} steps; "
                    "it must sometimes stay, with a longer hold"
                )
            unchecked, before = 0, counts["elapsed"].copy()
        if unreported >= 100:
            report(np.min(counts["elapsed"] / counts["closes"]))
            unreported = 0


class _Stepwise:
    """Plays anything with `predict`, a step at a turn."""

    def __init__(self, policy: Predictor, deterministic: bool) -> None:
        self._policy, self._deterministic, self.had_memory = policy, deterministic, False

    def turns(self, env: ChannelVectorEnv, observations: NDArray, tally: Tally) -> Iterator[int]:
        for step in steps_of(self._policy, env, observations, self._deterministic):
            self.had_memory |= step.state is not None
            count_all(tally, env._batch.state, step.rewards, step.durations, step.switched)
            yield 1


class Step(NamedTuple):
    rewards: NDArray
    durations: NDArray
    switched: NDArray
    state: Any  # the policy's


def steps_of(
    policy: Predictor, env: ChannelVectorEnv, observations: NDArray, deterministic: bool
) -> Iterator[Step]:
    """Play on from a reset, for as long as the caller asks."""
    copies, state = env.num_envs, None
    starts, rewards = np.ones(copies, bool), np.zeros(copies)
    timing = {"duration": np.zeros(copies), "switched": np.zeros(copies, bool)}
    while True:
        if isinstance(policy, UnwrappedPolicy):  # its wrappers may show the agent its rewards
            actions, state = policy.respond(
                observations, state, starts, deterministic, rewards, timing
            )
        else:
            actions, state = ask(policy, observations, state, starts, deterministic)
        observations, rewards, _, _, infos = env.step(actions)
        starts, timing = np.zeros(copies, bool), {key: infos[key] for key in timing}
        yield Step(rewards, infos["duration"], infos["switched"], state)
