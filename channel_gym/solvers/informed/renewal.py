"""An estimated bound for equal channels whose spells are not exponential."""

from channel_gym import limits
from channel_gym.problem import Problem
from channel_gym.progress import track
from channel_gym.solvers.informed import slots
from channel_gym.solvers.informed.signals import Signals, revealed_ages
from channel_gym.solvers.informed.tables import arrange, count_rows
from channel_gym.solvers.solution import Bound, TooLargeError
from channel_gym.theory.ages import spells

_FINENESSES = (3, 4, 5, 6, 8, 10, 12, 16, 24, 32)
_ITERATIONS = 600
_LONGEST_SPELL = 200  # slots
_TOLERANCE = 2e-4


def ages_revealed(problem: Problem) -> Bound:
    """Solve on the finest grid that fits, and on up to two coarser ones to show the convergence."""
    model, dt, results = problem.model, problem.dt, []
    for signals in _grids(problem)[::-2][2::-1]:
        informed = arrange([signals], model.width)
        with track(f"Estimating a bound on {informed.states:,} states") as report:
            limit = 3 * _ITERATIONS
            outcome = slots.long_run(informed, model.switch_cost, _TOLERANCE * dt, limit, report)
        results.append((informed.states, outcome.upper / dt))
    return Bound(results[-1][1], False, "each spell's age revealed while it is in use", results)


def _grids(problem: Problem) -> list[Signals]:
    model, n = problem.model, problem.model.width
    longest = max(each.mean for each in spells(model, model.availabilities[0], model.speeds[0]))
    if longest > _LONGEST_SPELL * problem.dt:
        raise TooLargeError(
            f"revealing the ages of spells needs slots of at least {longest / _LONGEST_SPELL:.3g}"
        )
    grids = []
    for fineness in _FINENESSES:
        signals = revealed_ages(model, problem.dt, fineness)
        updates = count_rows([signals], n) * len(signals.stationary) * (n - 1)
        if updates * _ITERATIONS > limits.BOUND_UPDATES // 2:
            break
        grids.append(signals)
    if len(grids) < 3:
        raise TooLargeError(
            f"revealing the ages of {n} channels' spells is past the limits; fewer channels or "
            "longer slots would fit"
        )
    return grids
