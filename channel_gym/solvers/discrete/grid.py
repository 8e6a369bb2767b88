"""A few Gilbert–Elliott channels, by relative value iteration on a grid of all their beliefs."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import effort
from channel_gym._utils.jit import vectorised
from channel_gym._utils.progress import track
from channel_gym.envs.policy import Policy
from channel_gym.models.base import Fact
from channel_gym.models.gilbert_elliott import GilbertElliott
from channel_gym.models.layout import subset_masks
from channel_gym.problem import Problem
from channel_gym.solvers.discrete.arms import Arm, Moves, arm_of, distinct_channels
from channel_gym.solvers.solution import Bracket, Solution, TooLargeError
from channel_gym.solvers.values import Greedy, interpolate, iterate, locate, solution_of

_FEWEST_POINTS, _MOST_POINTS, _MOST_STATES = 5, 400, 2_000_000
_MOST_FOR_SUBSETS = 5  # channels. With more, reading the values would be slow
_TOLERANCE = 1e-6
_TIE = 1e-10
_DEAR = 30  # slots of reward, for a switch


class GridValues(NamedTuple):
    """Using channel a is worth `staying[firsts[a] + strides[a] @ points]`, less any cost.

    Where several channels are in use, a is the number of a subset, and only `worth` applies.
    """

    staying: NDArray
    firsts: NDArray
    strides: NDArray
    points: NDArray  # [channel, point]
    cost: float
    scratch_size: int

    def best(self, beliefs: NDArray, current: int, scratch: NDArray) -> tuple[float, int]:
        self.place(beliefs, scratch)
        highest, choice = -np.inf, current
        for used in range(len(self.points)):
            worth = self.worth(used, scratch) + (_TIE if used == current else -self.cost)
            if worth > highest:
                highest, choice = worth, used
        return highest, choice

    def place(self, beliefs: NDArray, scratch: NDArray) -> None:
        n = len(self.points)
        for i in range(n):
            scratch[i], scratch[n + i] = locate(self.points[i], beliefs[i])

    def worth(self, used: int, scratch: NDArray) -> float:
        """At the beliefs that were last placed."""
        n, lowest, steps = len(self.points), self.firsts[used], self.strides[used]
        for i in range(n):
            lowest += steps[i] * np.int64(scratch[i])
        return interpolate(self.staying, lowest, steps, scratch[n:])


class Grid(NamedTuple):
    values: GridValues
    table: NDArray  # the relative values, as `[channel in use, point of each channel]`
    upper: float  # on the reward of a slot
    iterations: int


@effort.cached(4)
def solve_on_grid(problem: Problem, max_iterations: int, seed: int) -> Solution:
    model, n = problem.model, problem.model.width
    size = points_that_fit(model)
    arms = [arm_of(model, i, size) for i in range(n)]
    grid = values_on_grid(model, arms, _TOLERANCE, max_iterations)
    return solution_of(
        Greedy(problem, grid.values, work=2 * n * n * 2**n),
        grid.upper,
        f"an information relaxation, solved on a grid of {grid.table.size:,} states",
        seed,
        converged=grid.iterations < max_iterations,
        iterations=grid.iterations,
        values=grid.table,
        states=grid.values.points,
    )


@effort.cached(4)
def grid_of_subsets(problem: Problem) -> Grid:
    model, noiseless = problem.model, problem.has(Fact.NOISELESS)
    size = _points_within(model, model.width, 1.0) if model.width <= _MOST_FOR_SUBSETS else 0
    if size < _FEWEST_POINTS:
        raise TooLargeError(f"a grid of the beliefs of {model.width:,} channels is past the limits")
    arms = [arm_of(model, i, size, noiseless) for i in range(model.width)]
    return values_on_grid(model, arms, _TOLERANCE, 10**6)


def grid_bound(problem: Problem) -> Bracket:
    grid = grid_of_subsets(problem)
    source = f"an information relaxation, solved on a grid of {grid.table.size:,} states"
    return Bracket(source, upper=grid.upper)


class GreedySubsets(Policy):
    """Acts greedily on the grid's values, for K of n channels."""

    memoryless = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._values, self._masks = grid_of_subsets(problem).values, subset_masks(problem.model)
        self.work = self._masks.size * 2**problem.model.width

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        values, worths = self._values, np.empty((len(observations), len(self._masks)))
        beliefs = np.ascontiguousarray(self.layout.state_beliefs(observations), float)
        _write_worths(values, beliefs, np.empty(values.scratch_size), worths)
        kept = self.layout.in_use(observations) @ self._masks.T.astype(float)
        return self._masks[(worths + (values.cost + _TIE) * kept).argmax(axis=1)], np.inf


@vectorised
def _write_worths(values: GridValues, beliefs: NDArray, scratch: NDArray, out: NDArray) -> None:
    for k in range(len(out)):
        values.place(beliefs[k], scratch)
        for subset in range(out.shape[1]):
            out[k, subset] = values.worth(subset, scratch)


def values_on_grid(model: GilbertElliott, arms: list[Arm], tolerance: float, limit: int) -> Grid:
    masks = subset_masks(model).astype(float)
    operator = _Operator(arms, masks > 0, model.switch_cost, _are_alike(model))
    tolerance *= model.channel_rates.max()
    values, limit = np.zeros_like(operator.staying), min(limit, 2 * _usual_iterations(model))
    if model.switch_cost > _DEAR * max(each.used.rewards.max() for each in arms):
        # The iteration would take too long to learn that one move to the best channels pays.
        means = masks @ model.mean_rewards
        away = model.n_used - (masks @ masks[means >= means.max()].T).max(axis=1)
        values.T[...] = -model.switch_cost * away[: len(values)]
    # A channel that tends to alternate would make the iteration swing without more damping.
    step = 0.97 if (np.diff(model.good_next) >= 0).all() else 0.8
    with track(f"Solving {values.size:,} states") as report:
        upper, done = iterate(operator, values, step, tolerance, limit, report)
    return Grid(operator.values(), values - values.flat[0], upper, done)


def points_that_fit(model: GilbertElliott, share: float = 1.0) -> int:
    """For each channel, with a `share` of the work. Refuse a model too large for all of it."""
    if _points_within(model, model.width, 1) < _FEWEST_POINTS:
        most = max(
            n for n in range(1, 12) if n == 1 or _points_within(model, n, 1) >= _FEWEST_POINTS
        )
        raise TooLargeError(
            f"a grid of the beliefs of {model.width:,} channels is past the limits; at most {most} "
            "would fit"
        )
    return max(_points_within(model, model.width, share), _FEWEST_POINTS)


def _points_within(model: GilbertElliott, n: int, share: float) -> int:
    subsets = math.comb(n, model.n_used)
    sweeps = n + (subsets if model.n_used > 1 else 1)
    states = int(share * effort.updates()) // (_usual_iterations(model) * sweeps)
    each = min(states, _MOST_STATES) / (1 if _are_alike(model) else subsets)
    return min(int(each ** (1 / n)), _MOST_POINTS)


def _usual_iterations(model: GilbertElliott) -> int:
    return int(np.clip(2 * model.settling_time(0), 200, 4_000))


def _are_alike(model: GilbertElliott) -> bool:
    return len(distinct_channels(model)[0]) == 1


class _Operator:
    """The Bellman operator on `values[subset in use, point of each channel]`.

    If the channels are alike, only those with the first subset in use are kept. Any other is that
    one with its axes in another order.
    """

    def __init__(self, arms: list[Arm], masks: NDArray, cost: float, alike: bool) -> None:
        self._arms, self._masks, self._cost, self._alike = arms, masks, cost, alike
        shape = (len(arms[0].points),) * len(arms)
        self.staying, self._best = np.zeros((2, 1 if alike else len(masks), *shape))
        self._spare, self._axes = np.zeros((2, *shape)), np.tile(range(len(arms)), (len(masks), 1))
        for axes, mask in zip(self._axes, masks if alike else (), strict=False):
            left, entered = np.flatnonzero(masks[0] & ~mask), np.flatnonzero(mask & ~masks[0])
            axes[left], axes[entered] = entered, left

    def __call__(self, values: NDArray) -> NDArray:
        """What it returns is overwritten by the next call."""
        n, size = len(self._arms), len(self._arms[0].points)
        for own, ahead in enumerate(values):
            last = int(self._masks[own].argmax())
            for turn, i in enumerate([*range(last + 1, n), *range(last + 1)]):
                out = self.staying[own] if i == last else self._spare[turn % 2]
                moves = self._arms[i].used if self._masks[own, i] else self._arms[i].idle
                _expect(moves, ahead.reshape(size**i, size, -1), out.reshape(size**i, size, -1))
                ahead = out
        options = [
            self.staying[k * (not self._alike)].transpose(x) for k, x in enumerate(self._axes)
        ]
        leaving, single = self._spare[0], self._masks[0].sum() == 1
        if single:  # every move costs the same, so one pass serves all
            leaving[...] = options[0]
            for each in options[1:]:
                np.maximum(leaving, each, out=leaving)
            leaving -= self._cost
            return np.maximum(self.staying, leaving, out=self._best)
        self._best[...] = self.staying
        for best, mask in zip(self._best, self._masks, strict=False):
            for each, entered in zip(options, (self._masks & ~mask).sum(axis=1), strict=True):
                np.maximum(best, np.subtract(each, self._cost * entered, out=leaving), out=best)
        return self._best

    def values(self) -> GridValues:
        n, size = len(self._arms), len(self._arms[0].points)
        firsts = size**n * np.arange(len(self._masks)) * (not self._alike)
        points = np.array([arm.points for arm in self._arms])
        staying, strides = self.staying.ravel() - self.staying.flat[0], size ** (n - 1 - self._axes)
        return GridValues(staying, firsts, strides, points, self._cost, 2 * n)


@vectorised
def _expect(moves: Moves, values: NDArray, out: NDArray) -> None:
    """Take one channel back a slot. Its points lie along the middle axis."""
    for outer in range(len(values)):
        for point in range(values.shape[1]):
            if values.shape[2] == 1:
                total = moves.rewards[point]
                for move in range(moves.targets.shape[1]):
                    total += (
                        moves.chances[point, move] * values[outer, moves.targets[point, move], 0]
                    )
                out[outer, point, 0] = total
                continue
            row = out[outer, point]
            for inner in range(len(row)):
                row[inner] = moves.rewards[point]
            for move in range(moves.targets.shape[1]):
                chance = moves.chances[point, move]
                ahead = values[outer, moves.targets[point, move]]
                for inner in range(len(row)):
                    row[inner] += chance * ahead[inner]
