"""A few Gilbert–Elliott channels, by relative value iteration on a grid of all their beliefs."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import effort
from channel_gym._utils.jit import vectorised
from channel_gym._utils.progress import track
from channel_gym.models.gilbert_elliott import GilbertElliott
from channel_gym.problem import Problem
from channel_gym.solvers.discrete.arms import Arm, Moves, arm_of, distinct_channels
from channel_gym.solvers.discrete.greedy import Greedy, solution_of
from channel_gym.solvers.solution import Solution, TooLargeError
from channel_gym.solvers.values import interpolate, iterate, locate

_FEWEST_POINTS, _MOST_POINTS, _MOST_STATES = 5, 400, 2_000_000
_TOLERANCE = 1e-6
_TIE = 1e-10
_DEAR = 30  # slots of reward, for a switch


class GridValues(NamedTuple):
    """Using channel a is worth `staying[firsts[a] + strides[a] @ points]`, less any cost."""

    staying: NDArray
    firsts: NDArray
    strides: NDArray
    points: NDArray  # [channel, point]
    cost: float
    scratch_size: int

    def best(self, beliefs: NDArray, current: int, scratch: NDArray) -> tuple[float, int]:
        n = len(self.points)
        cells, shares = scratch[:n], scratch[n:]
        for i in range(n):
            cells[i], shares[i] = locate(self.points[i], beliefs[i])
        highest, choice = -np.inf, current
        for used in range(n):
            lowest, steps = self.firsts[used], self.strides[used]
            for i in range(n):
                lowest += steps[i] * np.int64(cells[i])
            worth = interpolate(self.staying, lowest, steps, shares)
            worth += _TIE if used == current else -self.cost
            if worth > highest:
                highest, choice = worth, used
        return highest, choice


class Grid(NamedTuple):
    values: GridValues
    table: NDArray  # the relative values, as `[channel in use, point of each channel]`
    upper: float  # on the reward of a slot
    iterations: int


@effort.cached(4)
def solve_on_grid(problem: Problem, max_iterations: int, seed: int) -> Solution:
    model, n = problem.model, problem.model.width
    size = points_that_fit(model)
    grid = values_on_grid(
        model, [arm_of(model, i, size) for i in range(n)], _TOLERANCE, max_iterations
    )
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


def values_on_grid(model: GilbertElliott, arms: list[Arm], tolerance: float, limit: int) -> Grid:
    operator = _Operator(arms, model.switch_cost, _are_alike(model))
    values, limit = np.zeros_like(operator.staying), min(limit, 2 * _usual_iterations(model))
    if model.switch_cost > _DEAR * max(each.used.rewards.max() for each in arms):
        # The iteration would take too long to learn that one move to the best channel pays.
        values[
            model.availabilities[: len(values)] < model.availabilities.max()
        ] = -model.switch_cost
    # A channel that tends to alternate would make the iteration swing without more damping.
    step = 0.97 if (np.diff(model.good_next) >= 0).all() else 0.8
    with track(f"Solving {values.size:,} states") as report:
        upper, done = iterate(operator, values, step, tolerance, limit, report)
    return Grid(operator.values(), values - values.flat[0], upper, done)


def points_that_fit(model: GilbertElliott, share: float = 1.0) -> int:
    """For each channel, with a `share` of the work. Refuse a model too large for all of it."""

    def points(n: int, share: float) -> int:
        states = int(share * effort.updates()) // (_usual_iterations(model) * (n + 1))
        each = min(states, _MOST_STATES) / (1 if _are_alike(model) else n)
        return min(int(each ** (1 / n)), _MOST_POINTS)

    if points(model.width, 1) < _FEWEST_POINTS:
        most = max(n for n in range(1, 12) if n == 1 or points(n, 1) >= _FEWEST_POINTS)
        raise TooLargeError(
            f"a grid of the beliefs of {model.width:,} channels is past the limits; at most {most} "
            "would fit"
        )
    return max(points(model.width, share), _FEWEST_POINTS)


def _usual_iterations(model: GilbertElliott) -> int:
    return int(np.clip(2 * model.settling_time(0), 200, 4_000))


def _are_alike(model: GilbertElliott) -> bool:
    return len(distinct_channels(model)[0]) == 1


class _Operator:
    """The Bellman operator on `values[channel in use, point of each channel]`.

    If the channels are alike, only those with the first in use are kept.
    """

    def __init__(self, arms: list[Arm], cost: float, alike: bool) -> None:
        self._arms, self._cost, self._alike = arms, cost, alike
        shape = (len(arms[0].points),) * len(arms)
        self.staying, self._best = np.zeros((2, 1 if alike else len(arms), *shape))
        self._spare = np.zeros((2, *shape))

    def __call__(self, values: NDArray) -> NDArray:
        """What it returns is overwritten by the next call."""
        n, size = len(self._arms), len(self._arms[0].points)
        for used, ahead in enumerate(values):
            # The channel in use comes last, so that its reward is not carried back a slot.
            for turn, i in enumerate([*range(used + 1, n), *range(used + 1)]):
                out = self.staying[used] if i == used else self._spare[turn % 2]
                moves = self._arms[i].used if i == used else self._arms[i].idle
                _expect(moves, ahead.reshape(size**i, size, -1), out.reshape(size**i, size, -1))
                ahead = out
        first, leaving = self.staying[0], self._spare[0]
        leaving[...] = first
        for other in range(1, n):
            np.maximum(
                leaving,
                first.swapaxes(0, other) if self._alike else self.staying[other],
                out=leaving,
            )
        leaving -= self._cost
        return np.maximum(self.staying, leaving, out=self._best)

    def values(self) -> GridValues:
        n, size = len(self._arms), len(self._arms[0].points)
        strides = np.tile(size ** np.arange(n)[::-1], (n, 1))
        firsts = size**n * np.arange(n)
        if self._alike:
            firsts[:] = 0
            for used in range(n):
                strides[used, [0, used]] = strides[used, [used, 0]]
        points = np.array([arm.points for arm in self._arms])
        staying = self.staying.ravel() - self.staying.flat[0]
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
                chance, ahead = (
                    moves.chances[point, move],
                    values[outer, moves.targets[point, move]],
                )
                for inner in range(len(row)):
                    row[inner] += chance * ahead[inner]
