"""Which solver and which upper bounds a problem gets."""

import warnings

from channel_gym._utils import checks, effort
from channel_gym._utils.checks import warn
from channel_gym._utils.seeding import check_seed
from channel_gym.methods import Method, Table, first_answer, suitable
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.solvers.critics import told
from channel_gym.solvers.discrete.arms import whittle_bound
from channel_gym.solvers.discrete.grid import grid_bound, solve_on_grid
from channel_gym.solvers.discrete.point_based import solve_point_based
from channel_gym.solvers.equivalent import solve_as_paper
from channel_gym.solvers.full import solve_full
from channel_gym.solvers.partial import solve_partial
from channel_gym.solvers.relaxation.bounds import (
    ages_revealed,
    known_availability,
    unknown_availability,
)
from channel_gym.solvers.relaxation.whittle import markov_bound, renewal_bound
from channel_gym.solvers.solution import Bracket, Solution, TooLargeError

# Each takes `restrict` and the most iterations. None leaves the problem to the next table.
SOLVERS: Table[[bool | None, int], Solution | None] = (
    Method(solve_partial, Fact.PAPER | Fact.PARTIAL),
    Method(solve_full, Fact.PAPER | Fact.FULL),
    Method(solve_as_paper, Fact.LIKE_PAPER),
)
# Each takes the most iterations and a seed. The solution's lower end is simulated.
DISCRETE_SOLVERS: Table[[int, int], Solution] = (
    Method(solve_on_grid, Fact.GILBERT_ELLIOTT | Fact.ONE_IN_USE),
    Method(solve_point_based, Fact.HIDDEN_MARKOV),
)
_IN_WORDS = {
    Fact.IDENTICAL: "equal channels",
    Fact.EXPONENTIAL: "exponential holding times",
    Fact.KNOWN: "a known availability",
    Fact.PARTIAL: "partial observation",
    Fact.SLOTTED: "slots",
}
NO_RESTRICTION = (
    "restrict is for equal Markov channels, and in discrete time needs p11 > p01 and outcomes "
    "without noise; leave it out for this model"
)


def solve(
    problem: ProblemLike,
    *,
    restrict: bool | None = None,
    max_iterations: int = 10**6,
    seed: int = 0,
) -> Solution:
    """Find the optimal gain and an optimal policy by dynamic programming.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name. It must be the
            paper's model, or one in discrete time whose order is not hidden.
        restrict: Consider only policies that leave only a bad channel, and only for the highest
            belief. On identical Markov channels some optimal policy is proved to do so, and this
            finds the same optimum much faster. By default it is in force from four channels on.
            Other models refuse it.
        max_iterations: After this many the solver stops, warns, and returns wider bounds.
        seed: In discrete time, decides the beliefs that are sampled and the simulation of the
            policy. The upper bound holds for any seed.

    Returns:
        The optimal gain, bounds on it, the policy and the relative values.

    Raises:
        ValueError: No solver covers the model, or `restrict` does not apply to it.
            `best_possible` brackets the optimal gain of any model.
        TooLargeError: The problem is past the limits. This is raised at once.

    Example:
        >>> from channel_gym import GilbertElliott
        >>> from channel_gym.solvers import solve
        >>> round(solve(GilbertElliott(2, p01=0.2, p11=0.8)).upper, 3)
        0.65
    """
    problem, seed = Problem.of(problem), check_seed(seed)
    checks.one_of("restrict", restrict, (None, False, True))
    checks.integer("max_iterations", max_iterations, 1, 10**9)
    problem.require_one_in_use("solve", "; best_possible brackets the optimal gain")
    if not suitable(SOLVERS, problem) and not suitable(DISCRETE_SOLVERS, problem):
        raise ValueError(
            "the solvers cover only equal channels of speed 1 with exponential holding times and a "
            "known availability, and Gilbert–Elliott or hidden Markov models of a known order; not "
            f"{problem.channels}. best_possible brackets the gain of any model or trace"
        )
    if restrict and not suitable(SOLVERS, problem):
        raise ValueError(NO_RESTRICTION)
    solution = first_answer(SOLVERS, problem, restrict, max_iterations)
    if solution is None:
        solution = suitable(DISCRETE_SOLVERS, problem)[0](problem, max_iterations, seed)
    if not solution.converged:
        warnings.warn(
            f"the solver did not converge in {solution.iterations:,} iterations; the best gain is "
            f"between {solution.lower:.6f} and {solution.upper:.6f}",
            RuntimeWarning,
            stacklevel=2,
        )
    if solution.unsettled:
        warn(f"the solver's simulated lower end may not be a long-run gain: {solution.unsettled}")
    return solution


def order_revealed(problem: Problem) -> Bracket:
    """Tell the controller a hidden order."""
    return Bracket("revealing the order", upper=solve(told(problem)).upper)


# Each gives an upper end or raises `TooLargeError`. All that suit are computed.
BOUNDS: Table[[], Bracket] = (
    Method(known_availability, Fact.MARKOV),
    Method(unknown_availability, Fact.RENEWAL | Fact.EXPONENTIAL, unless=Fact.KNOWN),
    Method(
        ages_revealed,
        Fact.RENEWAL | Fact.IDENTICAL | Fact.KNOWN | Fact.PARTIAL | Fact.SLOTTED,
        unless=Fact.EXPONENTIAL,
    ),
    Method(markov_bound, Fact.RENEWAL | Fact.EXPONENTIAL),
    Method(renewal_bound, Fact.RENEWAL | Fact.KNOWN, unless=Fact.EXPONENTIAL),
    Method(whittle_bound, Fact.GILBERT_ELLIOTT),
    Method(grid_bound, Fact.GILBERT_ELLIOTT, unless=Fact.ONE_IN_USE),
    Method(order_revealed, Fact.HIDDEN_ORDER | Fact.SINGLE),
)


@effort.cached(32)
def relaxation_bound(problem: Problem) -> Bracket:
    """The tightest bound that covers the problem. If none does, raise `TooLargeError` at once."""
    bounds: list[Bracket] = []
    refusals = []
    for method in suitable(BOUNDS, problem):
        try:
            bounds.append(method(problem))
        except TooLargeError as refusal:
            refusals.append(refusal)
    if not bounds:
        raise refusals[0] if refusals else TooLargeError(_what_is_lacking(problem))
    tightest = min(bounds, key=lambda each: each.upper)
    return tightest._replace(caveat=str(refusals[0])) if refusals else tightest


def _what_is_lacking(problem: Problem) -> str:
    """Say what would make some bound suit the problem."""
    if problem.has(Fact.REPLAYED):
        return "a trace has no true model"
    lacking = [[fact for fact in row.needs if not problem.has(fact)] for row in BOUNDS]
    options = [
        " and ".join(_IN_WORDS[fact] for fact in facts)
        for facts in lacking
        if facts and set(facts) <= _IN_WORDS.keys()
        if not any(other and set(other) < set(facts) for other in lacking)
    ]
    if not options:
        return "no narrower method covers this model"
    return f"a narrower method would need {', or '.join(options)}"
