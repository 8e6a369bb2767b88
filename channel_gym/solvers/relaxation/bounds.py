"""Bounds from the relaxed problem, on grids as fine as the limits allow.

They are guaranteed for Markov channels, and estimates where the periods are not exponential.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import effort, limits
from channel_gym._utils.progress import track
from channel_gym.models.age_chain import periods
from channel_gym.models.channel_model import ChannelModel
from channel_gym.problem import Problem
from channel_gym.solvers.relaxation import solving
from channel_gym.solvers.relaxation.tables import (
    RelaxedChannel,
    always_seen,
    arrange,
    belief_levels,
    count_rows,
    revealed_ages,
)
from channel_gym.solvers.solution import Bracket, TooLargeError

_SWEEPS = 150  # that continuous time needs, on channels that are alike
_SHORT_SLOT = 1 / 40  # of the relaxation time. Below it, the continuous-time bound is the narrower
_MOST_CHANNELS = 40
_TOLERANCE = 2e-6
_DRAWS = (400, 100, 25)
_FINENESSES = (2, 3, 4, 6, 8, 12, 16, 24)
_PERIODS_TO_SETTLE = 16
_LONGEST_PERIOD = 200  # slots


class Plan(NamedTuple):
    """The solved relaxed problem in slots, on which a policy can act."""

    channels: list[RelaxedChannel]
    staying: NDArray
    upper: float


def known_availability(problem: Problem) -> Bracket:
    model, budget = problem.model, effort.updates()
    if problem.dt >= _SHORT_SLOT * float(np.median(model.relaxation_times)):
        plan = plan_in_slots(problem)
        return Bracket(_describe(problem, plan.channels), upper=plan.upper)
    # A slotted policy is a continuous-time policy too.
    sweeps = _SWEEPS * (1 if model.alike else 8)
    channels = _finest(problem, 0.0, 0.0, budget // sweeps)
    relaxation = arrange(channels, model.width)
    with track(f"Bounding on {relaxation.states:,} states") as report:
        limit = _limit(channels, model.width, 3 * budget)
        upper = solving.in_continuous_time(relaxation, model.switch_cost, limit, report).upper
    clock = "" if problem.continuous else ", in continuous time"
    return Bracket(_describe(problem, channels) + clock, upper=upper)


def planning_problem(problem: Problem, slotted: bool) -> Problem:
    """The model without any trace, and with no slots so short that they would only add work."""
    if problem.continuous and not slotted:
        planned = Problem(problem.model, observation=problem.observation, continuous=True)
        return planned.with_episodes(problem.episode_steps, problem.episode_time)
    relaxation_time = float(np.median(problem.model.relaxation_times))
    dt = problem.dt if problem.dt >= relaxation_time / 40 else relaxation_time / 20
    dt = float(np.clip(dt, *limits.DT))
    planned = Problem(problem.model, observation=problem.observation, dt=dt)
    if problem.episode_steps is None:
        return planned
    return planned.with_episodes(math.ceil(problem.episode_steps * (problem.dt / dt or 1)), None)


@effort.cached(2)
def plan_in_slots(problem: Problem) -> Plan:
    model, budget = problem.model, effort.updates()
    channels = _finest(problem, problem.dt, 0.0, budget // _slots_to_settle(model, problem.dt))
    relaxation = arrange(channels, model.width)
    with track(f"Bounding on {relaxation.states:,} states") as report:
        limit, tolerance = _limit(channels, model.width, 2 * budget), _TOLERANCE * problem.dt
        upper, staying = solving.in_slots(relaxation, model.switch_cost, tolerance, limit, report)
    return Plan(channels, staying, upper / problem.dt)


def unknown_availability(problem: Problem) -> Bracket:
    """Reveal the draw, and bound one episode for each.

    The best gain rises with the availability, so the top of each interval of draws bounds it all.
    """
    model, dt, episode = problem.model, problem.dt, problem.episode
    rounds = 8 * _SWEEPS if dt == 0 else min(_slots_to_settle(model, dt), episode.steps)
    # As many draws as leave each a grid of some use.
    updates = effort.updates() // rounds // 4
    enough = _updates(_relaxed(problem, dt, 0.0, 12), model.width)
    draws = next((each for each in _DRAWS if each * enough <= updates), _DRAWS[-1])
    uppers = []
    with track(f"Bounding for {draws} availabilities") as report:
        for shift in model.availability_spread * np.linspace(-1, 1, draws + 1)[1:]:
            channels = _finest(problem, dt, shift, updates // draws)
            relaxation, cost = arrange(channels, model.width), model.switch_cost
            if problem.continuous:
                upper, head_start = solving.in_continuous_time(
                    relaxation, cost, 2 * rounds, lambda _: None
                )
                uppers.append(upper + head_start / episode.time)
            else:
                uppers.append(
                    solving.in_an_episode(relaxation, cost, episode.steps, 2e-5 * dt) / dt
                )
            report(len(uppers) / draws)
    method = f"the draw revealed, at {draws} values"
    if problem.partial:
        method += f", and {_describe(problem, channels)}"
    return Bracket(method, upper=float(np.minimum(uppers, 1).mean()))


def _slots_to_settle(model: ChannelModel, dt: float) -> int:
    good_periods = model.relaxation_times / (1 - model.availabilities)
    return int(np.clip(16 * good_periods.max() / dt, 100, 4_000))


def _finest(problem: Problem, dt: float, shift: float, updates: int) -> list[RelaxedChannel]:
    """The most levels with which one iteration takes no more than `updates`."""
    n = problem.model.width
    if n > _MOST_CHANNELS or _updates(_relaxed(problem, dt, shift, 2), n) > updates:
        raise TooLargeError(_what_would_fit(problem, dt, updates))
    low, high = 2, 4_000
    while high - low > 1:
        middle = math.ceil(math.sqrt(low * high) - 0.5)
        middle = min(max(middle, low + 1), high - 1)
        if _updates(_relaxed(problem, dt, shift, middle), n) <= updates:
            low = middle
        else:
            high = middle
    return _relaxed(problem, dt, shift, low)


def _relaxed(problem: Problem, dt: float, shift: float, levels: int) -> list[RelaxedChannel]:
    model = problem.model
    laws = list(zip(model.availabilities + shift, model.speeds, strict=True))
    if not problem.partial:
        return [always_seen(gamma, speed, dt) for gamma, speed in laws]
    if model.alike:  # leaving a good channel hardly pays, so its belief needs no levels
        return [belief_levels(*laws[0], dt, levels, 1)]
    channels = []
    for gamma, speed in laws:
        # A fast channel's belief spends little time away from γ.
        share = max((gamma / speed / (model.relaxation_times.max())) ** 0.3, 0.2)
        below = max(1, round(levels * share))
        channels.append(belief_levels(gamma, speed, dt, below, math.ceil(below / 2)))
    return channels


def _updates(channels: list[RelaxedChannel], n: int) -> int:
    return count_rows(channels, n) * 4 * (n - 1)


def _limit(channels: list[RelaxedChannel], n: int, budget: int) -> int:
    return int(np.clip(budget // _updates(channels, n), 100, 20_000))


def _describe(problem: Problem, channels: list[RelaxedChannel]) -> str:
    states = 2 * count_rows(channels, problem.model.width)
    if not problem.partial:
        return f"value iteration on all {states:,} states"
    return f"an information relaxation, solved on a grid of {states:,} states"


def _what_would_fit(problem: Problem, dt: float, updates: int) -> str:
    model, most = problem.model, 1
    while most < min(_MOST_CHANNELS, model.width):
        first = slice(most + 1)
        fewer = problem.replace(
            n_channels=most + 1, availability=model.availabilities[first], speed=model.speeds[first]
        )
        if _updates(_relaxed(fewer, dt, 0.0, 2), most + 1) > updates:
            break
        most += 1
    return (
        f"a bound from extra information on {model.n_channels} channels is past the limits; "
        f"at most {most} would fit"
    )


def ages_revealed(problem: Problem) -> Bracket:
    """Solve on the three finest grids that fit. Finer grids tell the controller less, so results
    should fall. The bound is the last, raised by the greatest rise if there is one.
    """
    model, dt, results = problem.model, problem.dt, []
    longest = max(
        each.mean for each in periods(model.distribution, model.availabilities[0], model.speeds[0])
    )
    if longest > _LONGEST_PERIOD * dt:
        raise TooLargeError(
            f"revealing the ages of periods needs slots of at least {longest / _LONGEST_PERIOD:.3g}"
        )
    iterations = max(100, round(_PERIODS_TO_SETTLE * longest / dt))
    for relaxed in _grids(problem, iterations)[-3:]:
        relaxation = arrange([relaxed], model.width)
        with track(f"Estimating a bound on {relaxation.states:,} states") as report:
            gain = solving.estimate(relaxation, model.switch_cost, iterations, report) / dt
        results.append((relaxation.states, gain))
    coarse, middle, fine = (gain for _, gain in results)
    bound = fine + max(0, fine - middle, middle - coarse)
    method = "each period's age revealed while it is in use"
    return Bracket(method, upper=bound, guaranteed=False, grids=results)


def _grids(problem: Problem, iterations: int) -> list[RelaxedChannel]:
    model, n = problem.model, problem.model.width
    grids = []
    for fineness in _FINENESSES:
        relaxed = revealed_ages(model, problem.dt, fineness)
        updates = count_rows([relaxed], n) * len(relaxed.stationary) * (n - 1)
        if updates * iterations > effort.updates() // 3:
            break
        grids.append(relaxed)
    if len(grids) < 3:
        raise TooLargeError(
            f"revealing the ages of {n} channels' periods is past the limits; fewer channels or "
            "longer slots would fit"
        )
    return grids
