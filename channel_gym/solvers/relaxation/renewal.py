"""An estimated bound for equal channels whose periods are not exponential."""

from channel_gym._utils import limits
from channel_gym._utils.progress import track
from channel_gym.filters.age_chain import periods
from channel_gym.problem import Problem
from channel_gym.solvers.bracket import Bracket
from channel_gym.solvers.relaxation import slots
from channel_gym.solvers.relaxation.channels import RelaxedChannel, revealed_ages
from channel_gym.solvers.relaxation.tables import arrange, count_rows
from channel_gym.solvers.solution import TooLargeError

_FINENESSES = (2, 3, 4, 6, 8, 12, 16, 24)
_PERIODS_TO_SETTLE = 16
_LONGEST_PERIOD = 200  # slots


def ages_revealed(problem: Problem) -> Bracket:
    """Solve on the three finest grids that fit. Finer grids tell the controller less, so results
    should fall. The bound is the last, raised by the greatest rise if there is one.
    """
    model, dt, results = problem.model, problem.dt, []
    longest = max(each.mean for each in periods(model, model.availabilities[0], model.speeds[0]))
    if longest > _LONGEST_PERIOD * dt:
        raise TooLargeError(
            f"revealing the ages of periods needs slots of at least {longest / _LONGEST_PERIOD:.3g}"
        )
    iterations = max(100, round(_PERIODS_TO_SETTLE * longest / dt))
    for relaxed in _grids(problem, iterations)[-3:]:
        relaxation = arrange([relaxed], model.width)
        with track(f"Estimating a bound on {relaxation.states:,} states") as report:
            gain = slots.estimate(relaxation, model.switch_cost, iterations, report) / dt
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
        if updates * iterations > limits.BOUND_UPDATES // 3:
            break
        grids.append(relaxed)
    if len(grids) < 3:
        raise TooLargeError(
            f"revealing the ages of {n} channels' periods is past the limits; fewer channels or "
            "longer slots would fit"
        )
    return grids
