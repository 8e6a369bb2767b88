"""Partial observation: relative value iteration on grids of ages, and the bounds that it gives.

Rewards are counted as the excess over staying put: a switch from state x to a channel of belief b
earns γ(b − x) − c, and nothing else earns anything (see the manual). An old channel's belief is
known only to lie in a range. Letting the controller pick it gives an upper bound on the true
problem, and letting an opponent pick it gives a lower bound and a policy that earns at least that.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exprel

from channel_gym import theory
from channel_gym._utils import limits
from channel_gym._utils.jit import count_up_to, kernel, subroutine
from channel_gym._utils.progress import track
from channel_gym.envs.policy import Policy
from channel_gym.models.layout import pick
from channel_gym.problem import Problem
from channel_gym.solvers.ages import AgeStates
from channel_gym.solvers.solution import Solution, TooLargeError, require_order

# From the best to the least that is worth doing. A depth is the cap on ages in units of γ, and a
# resolution is the number of steps in γ on the finest of three continuous-time grids.
_DEPTHS = (12, 11, 10, 9, 8, 7, 6, 5, 4)
_RESOLUTIONS_AND_DEPTHS = (
    (128, 12), (64, 11), (48, 10), (32, 9), (24, 8), (20, 7), (16, 7), (12, 6), (8, 6), (8, 5)
)  # fmt: skip
_TIME_TO_CONVERGE = 12
_TOLERANCE = 1e-8  # on the gain
_DAMPING = 0.05  # keeps a nearly periodic rule from oscillating
_TIE = 1e-13
_UPDATES_PER_CALL = 20_000_000  # an interrupt waits for no more than this many


class Bounds(NamedTuple):
    lower: float
    upper: float
    iterations: int
    converged: bool


class BeliefMDP:
    """`choices[x, row]` is 0 to stay, and j to move to the jth highest belief."""

    def __init__(self, age_states: AgeStates, continuous: bool) -> None:
        model, step = age_states.model, age_states.step
        n, self._gamma, cost = model.paper_parameters()
        self.age_states, self.rows = age_states, age_states.sorted_rows.all()
        self.aged = age_states.sorted_rows.index(age_states.aged(self.rows))
        columns = range(n - 2, -1, -1)[: 1 if age_states.restricted else None]
        self._targets = np.ascontiguousarray(self.rows[:, columns])
        self._moved = np.empty((*self._targets.shape, 1 if age_states.restricted else 2), np.int32)
        for move, x in np.ndindex(self._moved.shape[1:]):
            rows = self.rows.copy()
            rows[:, columns[move]] = age_states.just_left(x)
            self._moved[:, move, x] = age_states.sorted_rows.index(np.sort(rows, axis=1))

        rises, stays = model.belief(step, [0, 1])
        lasts = 1.0
        if continuous:
            # A failure is seen at once. Sharing its time between the two nearest grid points
            # keeps the mean good period exact, and leaves an error of the order of step².
            failures = (1 / self._gamma - 1) * step
            lasts = float(exprel(-failures))
            rises, stays = rises * lasts, math.exp(-failures)
        self._law = (self._gamma, cost, float(rises), float(stays), lasts)
        # Looks take no time, so one may follow another. If each lowers the index, one pass does.
        self._passes = 0 if not continuous else 1 if age_states.restricted else n
        self.excess = np.zeros((len(self.rows), 2))
        self.choices = np.zeros((len(self.rows), 2), np.int8)

    def iterate(self, optimistic: bool, limit: int, report: Callable[[float], None]) -> Bounds:
        """Go on from the present values until the bounds meet."""
        age_states, iterations = self.age_states, 0
        old = (age_states.cap, *age_states.old_beliefs, optimistic)
        tables = (self.aged, self._targets, self._moved, age_states.beliefs)
        scratch = (np.empty_like(self.excess), np.empty_like(self.excess), self.choices)
        batch = int(np.clip(_UPDATES_PER_CALL // self.excess.size, 1, max(10, age_states.cap // 4)))
        while True:
            count = min(batch, limit - iterations)
            least, most = _iterate(
                self._law, old, tables, self._passes, count, self.excess, scratch
            )
            lower = self._gamma + least / age_states.step
            upper = self._gamma + most / age_states.step
            iterations += count
            converged = upper - lower <= _TOLERANCE
            if converged or iterations >= limit:
                return Bounds(lower, upper, iterations, converged)
            report(max(0, math.log(upper - lower) / math.log(_TOLERANCE)))

    @property
    def values(self) -> NDArray:
        """Relative values for the true rewards, as `values[x, row]`."""
        return (self.excess + self._gamma * np.arange(2)).T


def solve_partial(
    problem: Problem, restrict: bool | None, max_iterations: int, share: float = 1.0
) -> Solution:
    """With a smaller `share` of the work, ages are capped sooner and the bounds are wider."""
    if restrict is None:
        restrict = problem.paper_parameters()[0] > 3
    finest = _plan(problem, restrict, share)
    if finest is None:
        raise TooLargeError(_what_would_fit(problem, restrict))
    ranges = []
    for coarsening in (4, 2, 1) if problem.continuous else (1,):
        age_states = replace(finest, step=finest.step * coarsening, cap=finest.cap // coarsening)
        mdp = BeliefMDP(age_states, problem.continuous)
        affordable = max(10, 5 * limits.SOLVER_UPDATES // _updates(problem, age_states))
        limit = min(max_iterations, affordable)
        with track(f"Solving {2 * age_states.rows:,} states") as report:
            optimist = mdp.iterate(True, limit, report)
            pessimist = mdp.iterate(False, limit, report)
        iterations = optimist.iterations + pessimist.iterations
        converged = optimist.converged and pessimist.converged
        ranges.append(Bounds(pessimist.lower, optimist.upper, iterations, converged))
    gamma = float(problem.model.availabilities[0])
    lower, upper = _extrapolate(ranges, finest.step, gamma) if problem.continuous else ranges[0][:2]
    unclipped = (float(lower), float(upper))
    gain, lower, upper = _narrowed_by_closed_forms(problem, *unclipped)
    grid = f"ages capped at {finest.cap:,} slots"
    if problem.continuous:
        cap = finest.cap * finest.step
        grid = f"steps of {finest.step:.3g}, extrapolated to 0, ages capped at {cap:.3g}"
    return Solution(
        gain,
        lower,
        upper,
        guaranteed=not problem.continuous,
        restricted=restrict,
        converged=all(each.converged for each in ranges),
        iterations=sum(each.iterations for each in ranges),
        method=f"relative value iteration on {2 * finest.rows:,} states, {grid}",
        policy=_TablePolicy(problem, mdp),
        values=mdp.values,
        states=finest.beliefs.astype(np.float32)[mdp.rows],
        unclipped=unclipped,
    )


def _narrowed_by_closed_forms(problem: Problem, lower: float, upper: float) -> list[float]:
    """The gain and its bounds, where the solver's bracket and that of the closed forms overlap."""
    ceiling = min(theory.upper_bounds(problem.model, problem.dt).values())
    floor = theory.best_call_gapping_gain(problem.model, problem.dt)
    require_order("the solver's policy", lower, "the closed forms", ceiling)
    require_order("call-gapping", floor, "the solver", upper)
    narrowed = np.clip([(lower + upper) / 2, lower, upper], floor, ceiling)
    if problem.continuous and problem.model.switch_cost == 0:
        narrowed[1] = min(lower, ceiling)  # the floor is then a limit, which no threshold earns
    return list(map(float, narrowed))


def _extrapolate(ranges: list[Bounds], step: float, gamma: float) -> tuple[float, float]:
    """Richardson's step for an error in step², widened by three times that step's size."""
    coarse, middle, fine = ((each.lower + each.upper) / 2 for each in ranges)
    # Grids can agree by chance, when all round a threshold to the same point.
    rounding = (fine - gamma) * (step / gamma) ** 2 / 8
    shift, doubt = (fine - middle) / 3, max(abs(fine - middle), abs(middle - coarse) / 4, rounding)
    return ranges[-1].lower + shift - doubt, ranges[-1].upper + shift + doubt


def _plan(problem: Problem, restrict: bool, share: float = 1.0) -> AgeStates | None:
    """The best grid within the limits on memory and work."""
    model = problem.model
    n, gamma, _ = model.paper_parameters()
    if model.infinite or n > 100:
        return None
    if problem.continuous:
        grids = [(gamma / each, each * depth) for each, depth in _RESOLUTIONS_AND_DEPTHS]
    else:
        grids = [(problem.dt, math.ceil(depth * gamma / problem.dt)) for depth in _DEPTHS]
    for step, cap in grids:
        age_states = AgeStates(model, step, cap, restrict)
        work = _updates(problem, age_states) * (2 * cap + math.ceil(_TIME_TO_CONVERGE / step))
        memory = age_states.rows * (80 + n * (16 if restrict else 28))
        # More digits are not worth the whole budget. An answer at all is.
        budget = limits.SOLVER_UPDATES * (1 if (step, cap) == grids[-1] else share / 3)
        if work <= budget and memory <= limits.SOLVER_BYTES:
            return age_states
    return None


def _updates(problem: Problem, age_states: AgeStates) -> int:
    """How many pairs of a state and an action one iteration weighs."""
    n = problem.model.width
    moves = 1 if age_states.restricted else 2 * (n - 1) * (n if problem.continuous else 1)
    return age_states.rows * (2 + moves)


def _what_would_fit(problem: Problem, restrict: bool) -> str:
    most = next(n for n in count(2) if not _plan(problem.replace(n_channels=n), restrict)) - 1
    options = [f"at most {most} channel(s)", "longer slots" if problem.dt else "slots"]
    options += [] if restrict else ["restrict=True, which finds the same optimum"]
    return (
        f"the belief MDP of {problem.model.n_channels} channels needs more than "
        f"{limits.SOLVER_BYTES / 2**30:g} GiB or {limits.SOLVER_UPDATES:.0e} updates; "
        f"what would fit: {', or '.join(options)}"
    )


class _TablePolicy(Policy):
    """Looks up the nearest state of the grid."""

    memoryless = symmetric = True

    def __init__(self, problem: Problem, mdp: BeliefMDP) -> None:
        super().__init__(problem)
        self._age_states, self._choices = mdp.age_states, mdp.choices
        self._waits = _steps_until_a_move(mdp) * mdp.age_states.step if problem.continuous else None

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        beliefs = self.layout.beliefs(observations)
        order = self.layout.by_belief(observations)
        ranked = np.take_along_axis(beliefs, order, axis=1)
        others = self._age_states.sorted_rows.index(self._age_states.nearest(ranked[:, :0:-1]))
        state = others, ranked[:, 0].astype(int)
        return pick(order, self._choices[state]), 0 if self._waits is None else self._waits[state]


class AgeValues(NamedTuple):
    """The table as a critic reads it, by each channel's chance of ending the coming slot good."""

    values: NDArray  # [row, state of the channel in use]
    decisions: NDArray
    edges: NDArray  # the chances that part one age state from the next
    offsets: NDArray  # [place in a sorted row, age state]
    middle: float  # the channel in use is good if its chance is above this
    scratch_size: int

    def best(self, beliefs: NDArray, current: int, scratch: NDArray) -> tuple[float, int]:
        n, row, good = len(beliefs), 0, np.int64(beliefs[current] > self.middle)
        for place in range(n - 1):  # an insertion sort of the others, by age state
            i = place + (place >= current)
            key = n * count_up_to(self.edges, beliefs[i]) + i
            while place > 0 and scratch[place - 1] > key:
                scratch[place], place = scratch[place - 1], place - 1
            scratch[place] = key
        for place in range(n - 1):
            row += self.offsets[place, np.int64(scratch[place]) // n]
        rank = self.decisions[row, good]
        return self.values[row, good], int(scratch[n - 1 - rank]) % n if rank else current


def values_of_ages(problem: Problem, good_next: NDArray, scale: float) -> tuple[AgeValues, float]:
    """With an upper bound on the gain. If it fits, the table has channels that were left good."""
    solution = solve_partial(problem, _plan(problem, False) is None, 10**6, share=0.5)
    table, (p01, p11) = cast(_TablePolicy, solution.policy), good_next
    chances = p01 + (p11 - p01) * table._age_states.beliefs
    offsets = np.array(table._age_states.sorted_rows.offsets)
    arrays = scale * solution.values.T, table._choices, (chances[1:] + chances[:-1]) / 2, offsets
    return AgeValues(*arrays, (p01 + p11) / 2, problem.model.width), solution.upper


def _steps_until_a_move(mdp: BeliefMDP) -> NDArray:
    """If nothing flips meanwhile. Each round doubles how far ahead the count looks."""
    steps = (mdp.choices == 0).astype(np.float32)
    ahead = np.where(steps, mdp.aged[:, None], np.arange(len(steps))[:, None])
    for _ in range(mdp.age_states.cap.bit_length() + 1):
        steps = steps + np.take_along_axis(steps, ahead, axis=0)
        ahead = np.take_along_axis(ahead, ahead, axis=0)
    return steps


@kernel
def _iterate(
    law: tuple, old: tuple, tables: tuple, passes: int, count: int, values: NDArray, scratch: tuple
) -> tuple[float, float]:
    """Apply the Bellman operator `count` times. Return the range of the last change."""
    rises, stays = law[2:4]
    aged = tables[0]
    staying, best, choices = scratch
    least, most = 0.0, 0.0
    for _ in range(count):
        for row in range(len(values)):
            bad, good = values[aged[row], 0], values[aged[row], 1]
            best[row, 0] = staying[row, 0] = bad + rises * (good - bad)
            best[row, 1] = staying[row, 1] = bad + stays * (good - bad)
            choices[row, 0] = choices[row, 1] = 0
        for _ in range(max(passes, 1)):
            _try_moves(law, old, tables, best if passes else staying, best, choices)
        least, most, anchor = math.inf, -math.inf, best[0, 0] - values[0, 0]
        for row in range(len(values)):
            for x in range(2):
                change = best[row, x] - values[row, x]
                least, most = min(least, change), max(most, change)
                values[row, x] += (1 - _DAMPING) * (change - anchor)
    return least, most


@subroutine
def _try_moves(
    law: tuple, old: tuple, tables: tuple, on_arrival: NDArray, best: NDArray, choices: NDArray
) -> None:
    gamma, cost, _, _, lasts = law
    old_age_state, lowest, highest, optimistic = old
    _, targets, moved, beliefs = tables
    for row in range(len(best)):
        for move in range(moved.shape[1]):
            age_state = targets[row, move]
            for x in range(moved.shape[2]):
                bad, good = on_arrival[moved[row, move, x], 0], on_arrival[moved[row, move, x], 1]
                slope, belief = gamma + lasts * (good - bad), beliefs[age_state]
                if age_state == old_age_state:
                    belief = highest if (slope > 0) == optimistic else lowest
                # A good state on the grid holds 1/lasts of a period. Giving back less would make
                # leaving it and returning earn something.
                worth = bad + belief * slope - gamma * x / lasts - cost
                if worth > best[row, x] + _TIE:
                    best[row, x], choices[row, x] = worth, move + 1
