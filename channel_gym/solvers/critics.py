"""Which relative values a problem's critic gets.

A control variate is unbiased with any values, so scores use *rough* ones, which take a fraction of
a second. A diagnosis reads the values themselves, so it gets *fine* ones.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from channel_gym._utils import effort
from channel_gym.methods import Method, Table, suitable
from channel_gym.models.base import Fact
from channel_gym.models.gilbert_elliott import GilbertElliott
from channel_gym.problem import Problem
from channel_gym.rollouts.critic import Critic
from channel_gym.solvers.discrete.arms import arm_of
from channel_gym.solvers.discrete.grid import points_that_fit, values_on_grid
from channel_gym.solvers.discrete.point_based import rough_vectors, solve_point_based, steadied
from channel_gym.solvers.equivalent import LEAST_CORRELATION, Equivalent
from channel_gym.solvers.partial import solve_partial, values_of_ages
from channel_gym.solvers.solution import TooLargeError

_ROUGH_SHARE, _FINE_SHARE = 0.04, 0.2  # of the work of a bound
_MOST_ON_A_GRID, _MOST_STATES = 4, 16  # with more, reading rough values costs what it saves
_ROUGH_POINTS = 40
_TOLERANCE = 1e-4  # on the gain


class Valued(NamedTuple):
    critic: Critic
    upper: float  # a guaranteed bound on the best gain
    work: int  # roughly how many numbers it takes to read one value


def has_rough_values(problem: Problem) -> bool:
    """Whether they are cheap, both to find and to read. This does not find them."""
    if not suitable(CRITICS, problem) or problem.model.infinite or problem.model.width == 1:
        return False
    if problem.has(Fact.INDEPENDENT) and not problem.has(Fact.HIDDEN_MARKOV):
        return bool(problem.model.width <= _MOST_ON_A_GRID and _remembers(problem))
    return bool(max(problem.model.belief_size, problem.model.width) <= _MOST_STATES)


@effort.cached(16)
def critic_of(problem: Problem, fine: bool) -> Valued:
    """Refuse a problem that no method suits, or that is too large."""
    require_values(problem, "a diagnosis")
    return suitable(CRITICS, problem)[0](problem, fine)


def require_values(problem: Problem, user: str) -> None:
    problem.require_one_in_use(user)
    if not suitable(CRITICS, problem) or problem.model.infinite or not _remembers(problem):
        raise ValueError(
            f"{user} uses relative values. These need a Gilbert–Elliott, hidden Markov or hopping "
            "model, or finitely many Markov channels of a known availability that are partially "
            f"observed, in slots of at most 6 relaxation times; not {_in_words(problem)}. evaluate "
            "and compare take any problem"
        )


def _remembers(problem: Problem) -> bool:
    return bool(problem.model.slot_decays(problem.dt).max() <= 1 - LEAST_CORRELATION)


def _in_words(problem: Problem) -> str:
    clock = "continuous time" if problem.continuous else f"slots of {problem.dt:g}"
    return f"{problem.channels} with {problem.observation} observation in {clock}"


def two_states(problem: Problem, fine: bool) -> Valued:
    """Markov channels in slots are Gilbert–Elliott ones, whose outcome is the state at the end."""
    model, n = problem.model, problem.model.width
    if problem.has(Fact.DISCRETE):
        twin, critic = model, Critic.of(problem, None)
    else:
        kept, shares = 1 - model.slot_decays(problem.dt), model.availabilities
        p01, fading = shares * (1 - kept), model.relaxation_times
        twin = GilbertElliott(n, p01, p01 + kept, switch_cost=model.switch_cost)
        # The good time is γ dt + (belief at the start − state at the end) × relaxation time.
        rewards = np.column_stack(
            [shares * problem.dt - fading * p01 / kept, fading / kept, -fading]
        )
        critic = Critic.of(Problem(twin), None)._replace(rewards=rewards, ranges=twin.good_next)
    as_paper = Equivalent.of(problem) if Problem(twin).has(Fact.LIKE_PAPER) else None
    if as_paper and n > _MOST_ON_A_GRID:  # a grid would be coarse, where a table of ages is exact
        with suppress(TooLargeError):
            scale = as_paper.scale * problem.dt / as_paper.paper.dt
            values, upper = values_of_ages(as_paper.paper, twin.good_next[0], scale)
            return Valued(critic._replace(values=values), as_paper.gain(upper), 8 * n)
    size = points_that_fit(twin, _FINE_SHARE if fine else _ROUGH_SHARE)
    size = size if fine else min(size, _ROUGH_POINTS)
    arms = [arm_of(twin, i, size, Fact.NOISELESS in twin.facts) for i in range(n)]
    for arm, (constant, *slopes) in zip(arms, critic.rewards, strict=True):
        arm.used.rewards[:] = constant + sum(slopes) * twin.chance_of_success(arm.points)
    grid = values_on_grid(twin, arms, _TOLERANCE * problem.dt, 10**6)
    upper = grid.upper / problem.dt
    if as_paper and fine:  # whose own solver has the tighter bound
        with suppress(TooLargeError):
            upper = min(upper, as_paper.gain(solve_partial(as_paper.paper, True, 10**6, 0.1).upper))
    return Valued(critic._replace(values=grid.values), upper, n * n * 2**n)


def hidden_states(problem: Problem, fine: bool) -> Valued:
    if fine:
        solution = solve_point_based(problem, 10**6, 0)
        values = steadied(problem, solution.policy.values)  # type: ignore[attr-defined]
        upper = solution.upper
    else:
        values, upper = rough_vectors(problem), problem.model.ceiling
    return Valued(Critic.of(problem, values), upper, values.work)


def told(problem: Problem) -> Problem:
    """All known orders are one problem, renumbered."""
    return problem.replace(order=None) if problem.has(Fact.HIDDEN_ORDER) else problem


def told_the_order(problem: Problem, fine: bool) -> Valued:
    return critic_of(told(problem), fine)


# Each takes whether the values are to be fine.
CRITICS: Table[[bool], Valued] = (
    Method(two_states, Fact.MARKOV | Fact.SLOTTED | Fact.PARTIAL),
    Method(two_states, Fact.GILBERT_ELLIOTT | Fact.ONE_IN_USE),
    Method(hidden_states, Fact.HIDDEN_MARKOV),
    Method(told_the_order, Fact.HIDDEN_ORDER),
)
