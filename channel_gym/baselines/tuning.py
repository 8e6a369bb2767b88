"""Tuning any policy, on sample paths that training and evaluation never meet."""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from itertools import islice, product
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop.unwrap import as_trained
from channel_gym._utils import effort, limits
from channel_gym._utils.checks import warn
from channel_gym._utils.estimate import Estimate, Rates
from channel_gym._utils.progress import hidden, track
from channel_gym._utils.seeding import Purpose, check_seed
from channel_gym.envs.policy import Predictor
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import Windows
from channel_gym.solvers.exact import exact_claim

AnyPolicy = TypeVar("AnyPolicy", bound=Predictor)

ROUNDS = (1, 3, 9)  # their lengths. Each is on fewer or closer candidates than the last
_STEPS_IN_A_ROUND = 250_000  # of length 1
_FEWEST_KEPT = 7  # as many as the last round of a baseline's search has
_MOST_EXACT = 4


class _Candidate(NamedTuple):
    point: dict[str, Any]
    policy: Any
    played: Predictor  # the policy behind any wrappers


def tune(
    factory: Callable[..., AnyPolicy],
    grid: Mapping[str, Iterable[Any]],
    problem: ProblemLike,
    *,
    seed: int = 0,
) -> AnyPolicy:
    """Find the best settings of a policy of your own, as carefully as the baselines are tuned.

    All candidates are simulated with common random numbers, in three rounds of growing length. One
    that is clearly behind the best is dropped after each round. If the last few can all be
    evaluated exactly, that decides among them. Of a trace, only the earlier part is used.

    Args:
        factory: A class or function. `factory(problem, **point)` is given a `Problem`, and returns
            a policy.
        grid: For each keyword of the factory, the values to try. Every combination is tried.
        problem: A `Problem`, a model, an environment, an id or a task's name.
        seed: Decides the sample paths for tuning. Whatever it is, they differ from those of
            `evaluate` and `compare`.

    Returns:
        The best policy. A comparison reports its `parameters()`, which are the chosen point unless
        its class defines that method.

    Raises:
        TypeError: `factory` is not callable, or `grid` is not a dict of lists.
        ValueError: A keyword has no values, or the grid has more than 10,000 points.

    Example:
        >>> from channel_gym.baselines import CoolOff, tune
        >>> tune(CoolOff, {"sigma": [0.1, 0.35, 1.0]}, "paper-2").parameters()
        {'sigma': 0.35}
    """
    if not callable(factory):
        raise TypeError(f"factory must be a class or function that makes a policy, not {factory!r}")
    points = _points(grid)
    best = _best_of(factory, points, problem, check_seed(seed))
    _warn_of_edges(best.point, points)
    chosen: AnyPolicy = best.policy
    return chosen


def tune_quietly(factory: Any, grid: Any, problem: Problem, seed: int) -> Any:
    """`tune`, for a grid whose edges are those of what is possible."""
    return _best_of(factory, _points(grid), problem, seed).policy


def _best_of(factory: Any, points: list[dict], source: ProblemLike, seed: int) -> _Candidate:
    problem = Problem.of(source)
    candidates = [_build(factory, point, problem, source) for point in points]
    with track(f"Tuning {getattr(factory, '__name__', 'a policy')}") as report:
        for done, length in enumerate(ROUNDS):
            if len(candidates) == 1:
                break
            gains = []
            for k, each in enumerate(candidates):
                report((done + k / len(candidates)) / len(ROUNDS))
                with hidden():
                    rates = simulated_rates(each.played, problem, seed, length)
                gains.append(rates.gains(problem.model.switch_cost))
            candidates = [candidates[k] for k in _contenders(np.array(gains))]
        best = _exactly_best(candidates[:_MOST_EXACT], problem, seed) or candidates[0]
    with suppress(AttributeError):  # an object may take no new attributes
        best.policy._tuned_point = best.point
    return best


def simulated_rates(policy: Predictor, problem: Problem, seed: int, length: int) -> Rates:
    """One seed and length give every policy the same sample paths."""
    windows = Windows(
        problem, seed, Purpose.TUNING, length * effort.scaled(_STEPS_IN_A_ROUND), brief=True
    )
    return roll_out(policy, problem, windows)


def _points(grid: Any) -> list[dict[str, Any]]:
    if not isinstance(grid, Mapping) or not all(isinstance(name, str) for name in grid):
        raise TypeError(f"grid must be a dict of lists, as in {{'tau': [0.1, 0.2]}}, not {grid!r}")
    most, axes = limits.TUNING_POINTS, []
    for name, values in grid.items():
        if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
            raise TypeError(f"grid[{name!r}] must be a list of values to try, not {values!r}")
        taken = islice(values, most + 1)
        axes.append([each.item() if isinstance(each, np.generic) else each for each in taken])
        if not axes[-1]:
            raise ValueError(f"grid[{name!r}] must have at least one value, not none")
    if math.prod(map(len, axes)) > most:
        sizes = " × ".join(f"{len(x):,}" if len(x) <= most else f"over {most:,}" for x in axes)
        raise ValueError(f"a grid may have at most {most:,} points, not {sizes}")
    return [dict(zip(grid, values, strict=True)) for values in product(*axes)]


def _warn_of_edges(best: dict[str, Any], points: list[dict[str, Any]]) -> None:
    """Zero and infinity are natural ends, and with two values one end has to win."""
    for name, value in best.items():
        if all(type(point[name]) in (int, float) for point in points):
            tried = {point[name] for point in points}
            if len(tried) > 2 and value in {min(tried), max(tried)} - {0, math.inf}:
                warn(f"the best {name}, {value:g}, is at an edge of the grid; try a wider one")


def _build(factory: Any, point: dict[str, Any], problem: Problem, source: Any) -> _Candidate:
    try:
        policy = factory(problem, **point)
        return _Candidate(point, policy, as_trained(policy, source))
    except Exception as error:
        error.add_note(f"This was at the grid's point {point}.")
        raise


def _contenders(gains: NDArray) -> list[int]:
    """The rows that may yet be best, from the highest mean down. A tie goes to the first."""
    order = np.argsort(-gains.mean(axis=1), kind="stable").tolist()
    # Two half-widths, since the leader of many owes part of its lead to chance.
    behind = {k: Estimate.of(gains[order[0]] - gains[k]) for k in order}
    close = [k for k in order if behind[k].value <= 2 * behind[k].halfwidth]
    return close[: max(_FEWEST_KEPT, len(order) // 3)]


def _exactly_best(candidates: list[_Candidate], problem: Problem, seed: int) -> _Candidate | None:
    if len(candidates) == 1:
        return None
    gains = []
    for each in candidates:
        if (rates := exact_claim(each.played, problem, seed).rates) is None:
            return None
        gains.append(rates.gain(problem.model.switch_cost).value)
    return candidates[int(np.argmax(gains))]
