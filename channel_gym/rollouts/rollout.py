"""Playing a policy in the environment, and adding up the steps inside each window.

Beside good time, switches and time, the tally keeps two control variates, whose means are zero. The
dynamics supply them: one for each step, and one as its change over the window. A critic, which
reads the tally's log, supplies two more.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop.unwrap import UnwrappedPolicy
from channel_gym._utils import limits
from channel_gym._utils.estimate import MARGIN, Estimate, Rates
from channel_gym._utils.jit import inlined, kernel
from channel_gym._utils.parallel import in_shares, is_abandoned
from channel_gym._utils.progress import track
from channel_gym.envs.policy import Predictor, Trust, ask, check_policy, trust
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.models.base import Fact
from channel_gym.problem import Problem
from channel_gym.rollouts.critic import CONTROLS, PARTS, Critic, Review, note
from channel_gym.rollouts.windows import Windows

TOTALS = ("good_time", "switches", "time", "reward_control", "belief_control")
_COUNTS = np.dtype(
    [(name, "f8") for name in ("opens", "closes", "elapsed", "early_reward", "early_time", *TOTALS)]
    + [("logged", "i8"), ("opened_on", "i4"), ("closed_on", "i4"), ("running", "?")],
    align=True,
)
_SIGNS = ("early_reward", "early_time", "moved", "distance", "squares")
_FEW_PERIODS = 40  # with fewer, a drift between channels may not show
_LOGGED = 2**21  # slots of all sub-environments together, between two readings
_ROUNDING = 1e-7  # a window that opens at a slot's end opens there whatever the sum's last bit
# Fewer sub-environments than these would not repay a thread.
_COMPILED_SHARE, _STEPWISE_SHARE = 4, 1_024


class Tally(NamedTuple):
    counts: NDArray  # a record for each sub-environment
    usage: NDArray  # [sub-environment, channel]: time on each channel of a trace, if any
    log: NDArray  # [sub-environment, slot]: what a critic has yet to read, if there is one


def new_tally(opens: NDArray, closes: NDArray, channels: int = 0, slots: int = 0) -> Tally:
    """The time on each channel is kept only if `channels` is not 0, and a log if `slots` is not."""
    counts = np.zeros(len(opens), _COUNTS)
    counts["opens"], counts["closes"], counts["running"] = opens, closes, True
    return Tally(counts, np.zeros((len(opens), channels)), np.zeros((len(opens), slots), np.int32))


def extend(tally: Tally, closes: float) -> bool:
    """Move the windows' end, and say whether any sub-environment has yet to reach it."""
    counts = tally.counts
    counts["closes"], counts["running"] = closes, counts["elapsed"] < closes - _ROUNDING
    return bool(counts["running"].any())


@inlined
def count(tally: Tally, state: Any, k: int, reward: float, duration: float, switched: bool) -> None:
    """Take in the step that sub-environment `k` has just made."""
    counts, copy = tally.counts[k], state.copies[k]
    scored = counts.elapsed >= counts.opens - _ROUNDING
    if scored:
        good_time = reward + state.parameters[0].switch_cost * switched
        counts.good_time += good_time
        counts.switches += switched
        counts.time += duration
        counts.reward_control += state.reward_control(k, good_time, duration)
        early = 2 * counts.elapsed < counts.opens + counts.closes
        counts.early_reward += early * reward
        counts.early_time += early * duration
        if tally.usage.shape[1] > 0:
            tally.usage[k, copy.current] += duration
    counts.elapsed += duration
    counts.running = not copy.ended and counts.elapsed < counts.closes - _ROUNDING
    is_open = counts.elapsed >= counts.opens - _ROUNDING
    if is_open and not scored:
        counts.belief_control -= state.belief_control(k)
        counts.opened_on = copy.current
    if not counts.running:
        counts.belief_control += state.belief_control(k)
        counts.closed_on = copy.current
    if tally.log.shape[1] > 0:
        tally.log[k, counts.logged] = note(copy.current, state.succeeded(k), scored, is_open)
        counts.logged += 1


@kernel
def count_all(
    tally: Tally, state: Any, rewards: NDArray, durations: NDArray, switched: NDArray
) -> None:
    for k in range(len(rewards)):
        if tally.counts[k].running:
            count(tally, state, k, rewards[k], durations[k], switched[k])


class Played(NamedTuple):
    """`parts` and `maps` are there if a critic was asked to split the action gaps."""

    rates: Rates
    usage: Any = None  # the share of time on each channel of a trace
    had_memory: bool = False
    unsettled: str = ""  # what showed that the policy had not reached its long run
    parts: Any = None  # [part, sample path], for each unit of time
    maps: Any = None


def roll_out(policy: Predictor, problem: Problem, windows: Windows) -> Rates:
    """Score the steps that begin inside the windows."""
    return play(policy, problem, windows).rates


def play(
    policy: Any,
    problem: Problem,
    windows: Windows,
    deterministic: bool = True,
    critic: Critic | None = None,
    splits: bool = False,
) -> Played:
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
    totals = {name: np.zeros(windows.copies) for name in (*TOTALS, *_SIGNS, *CONTROLS, *PARTS)}
    maps: dict[int, Any] = defaultdict(float)

    def play_share(rows: slice) -> None:
        for draw in range(windows.draws):
            slots = 0 if critic is None else _LOGGED // windows.copies if compiled else 1
            tally = new_tally(windows.opens[rows], windows.closes[rows], slots=slots)
            env, observations = windows.start(problem, draw, rows)
            turns = begin(env, observations, tally)
            if critic is not None:
                review = Review(critic, env.num_envs, splits)
                review.begin(problem, env._batch.state, observations)
                turns = _reviewed(turns, tally, review)
            _finish(turns, tally, problem, lambda done, k=draw: report((k + done) / windows.draws))
            sums = _sums_of(tally.counts, problem)
            if critic is not None:
                sums |= {name: review.books[name] for name in (*CONTROLS, *PARTS)}
                maps[rows.start] += review.maps
            for name, each in sums.items():
                totals[name][rows] += each

    with track("Simulating") as report:
        in_shares(play_share, windows.copies, smallest)
    rates = windows.rates(totals[name] for name in (*TOTALS, *CONTROLS))
    parts = np.array([totals[name] for name in PARTS]) / totals["time"].mean()
    parts = windows.controlled(parts, (totals[name] for name in (*TOTALS[3:], *CONTROLS)))
    unsettled = _sign_of_a_start(totals, problem, windows) if problem.has(Fact.LONG_RUN) else ""
    return Played(rates, None, stepwise.had_memory, unsettled, parts, sum(maps.values()))


def _reviewed(turns: Iterator[int], tally: Tally, review: Review) -> Iterator[int]:
    for steps in turns:
        review.read(tally.log, tally.counts["logged"].copy())
        tally.counts["logged"] = 0
        yield steps


def _sums_of(counts: NDArray, problem: Problem) -> dict[str, NDArray]:
    means = problem.model.mean_rewards / problem.model.channel_rates.max()
    moved = means[counts["closed_on"]] - means[counts["opened_on"]]
    sums = {name: counts[name] for name in (*TOTALS, "early_reward", "early_time")}
    return sums | {"moved": moved, "distance": abs(moved), "squares": moved**2}


def _sign_of_a_start(totals: dict[str, NDArray], problem: Problem, windows: Windows) -> str:
    """A policy can be far slower than its model, and then the warm-up was too short for it."""
    early, late = totals["early_time"], totals["time"] - totals["early_time"]
    if early.min() > 0 and late.min() > 0:
        rewards = totals["good_time"] - problem.model.switch_cost * totals["switches"]
        early_rewards = totals["early_reward"]
        drift = Estimate.of((rewards - early_rewards) / late.mean() - early_rewards / early.mean())
        if abs(drift.value) > 2.5 * drift.halfwidth + MARGIN * problem.model.channel_rates.max():
            return f"the policy's gain changed by {drift:+.3f} between the halves of a path"
    # In the long run, as many paths move to a more available channel as to a less available one.
    moved, distance, squares = (totals[name].sum() for name in ("moved", "distance", "squares"))
    if abs(moved) > max(4 * np.sqrt(squares), distance / 5) and squares > MARGIN * distance:
        return "the policy was still drifting from some channels to others"
    seldom = totals["switches"].sum() * windows.opens.min() < totals["time"].sum()
    unequal = np.ptp(problem.model.mean_rewards) > MARGIN
    if seldom and unequal and windows.periods < _FEW_PERIODS and problem.has(Fact.DISCRETE):
        return "the policy seldom switches, and may do so in a state that the paths hardly met"
    return ""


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
