"""Playing a policy in the environment, to measure its good time and switch rate."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.estimate import Rates
from channel_gym._utils.parallel import in_shares, is_abandoned
from channel_gym._utils.progress import track
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.policies.base import Predictor, check_policy
from channel_gym.policies.trust import Trust, trust
from channel_gym.policies.unwrapping.policy import UnwrappedPolicy
from channel_gym.policies.unwrapping.stage import TimeStep
from channel_gym.problem import Problem
from channel_gym.rollouts.tally import TOTALS, Tally, count_all
from channel_gym.rollouts.windows import Windows

# Fewer copies than these would not repay a thread.
_COMPILED_SHARE, _STEPWISE_SHARE = 4, 1_024


class Played(NamedTuple):
    rates: Rates
    usage: NDArray  # the share of time on each channel of a trace
    had_memory: bool


def roll_out(policy: Predictor, problem: Problem, windows: Windows) -> Rates:
    """Score the steps that begin inside the windows."""
    return play(policy, problem, windows).rates


def play(policy: Any, problem: Problem, windows: Windows) -> Played:
    """Our own policies are played on all cores, and in compiled code if they have a rule for it.

    Another's is called from this thread alone, and with all the copies at once.
    """
    check_policy(policy, problem)
    windows = windows.warmed_up_for(problem.dt, getattr(policy, "settling_time", 0.0))
    total = windows.new_tally()
    ours = trust(policy) is Trust.FULL
    compiled = ours and hasattr(policy, "play_compiled")
    smallest = windows.copies
    if ours and not policy._draws_at_random:
        smallest = _COMPILED_SHARE if compiled else _STEPWISE_SHARE
    stepwise = _Stepwise(policy)

    def play_share(rows: slice) -> None:
        for draw in range(windows.draws):
            env, observations = windows.start(problem, draw, rows)
            tally = windows.new_tally(rows)
            if compiled:
                turns = policy.play_compiled(env._batch.state, observations, tally)
            else:
                turns = stepwise.turns(env, observations, tally)
            _finish(turns, tally, problem, lambda done, k=draw: report((k + done) / windows.draws))
            for name in TOTALS:
                total.counts[name][rows] += tally.counts[name]
            total.usage[rows] += tally.usage

    with track("Simulating") as report:
        in_shares(play_share, windows.copies, smallest)
    rates = windows.rates(total.counts[name] for name in TOTALS)
    return Played(rates, total.usage.sum(axis=0) / total.counts["time"].sum(), stepwise.had_memory)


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

    def __init__(self, policy: Predictor) -> None:
        self._policy, self.had_memory = policy, False

    def turns(self, env: ChannelVectorEnv, observations: NDArray, tally: Tally) -> Iterator[int]:
        copies, batch, state = env.num_envs, env._batch, None
        no_time = {"duration": np.zeros(copies), "switched": np.zeros(copies, bool)}
        time_step = TimeStep(observations, np.ones(copies, bool), np.zeros(copies), no_time)
        while True:
            actions, state = self._ask(time_step, state)
            self.had_memory |= state is not None
            observations, rewards, _, _, infos = env.step(actions)
            timing = {key: infos[key] for key in no_time}
            count_all(tally, batch.state, rewards, timing["duration"], timing["switched"])
            time_step = TimeStep(observations, np.zeros(copies, bool), rewards, timing)
            yield 1

    def _ask(self, time_step: TimeStep, state: Any) -> tuple[Any, Any]:
        if isinstance(self._policy, UnwrappedPolicy):  # its wrappers may show the agent its rewards
            return self._policy.respond(time_step, state)
        return self._policy.predict(
            time_step.observations, state=state, episode_start=time_step.starts, deterministic=True
        )
