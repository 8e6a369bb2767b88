"""The best policy that we can find among those that see only the last outcome and the channel."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.baselines.tuning import tune_quietly
from channel_gym.envs.policy import Policy
from channel_gym.envs.wrappers.hold import Pace
from channel_gym.models.base import Fact
from channel_gym.problem import Problem
from channel_gym.solvers.memoryless import best_memoryless, followers

_COARSE = (0.0, 0.03, 0.2, 0.6, 1.0)
_FINE = (0.0, *np.geomspace(0.002, 0.5, 19).round(4).tolist(), 0.6, 0.7, 0.8, 0.9, 1.0)


def best_without_memory(problem: Problem, seed: int) -> "Tabled | Coin":
    """The best table of chances, or where its chain is too large, a coin that is tuned."""
    if (searched := best_memoryless(problem)) is not None:
        return Tabled(problem, *searched)
    n, alike = problem.model.width, problem.has(Fact.IDENTICAL)
    grid: dict[str, Any] = {"failure": _COARSE, "success": _COARSE}
    grid["channels"] = [n] if alike else sorted({min(n, k) for k in (2, 3, 5, n)})
    grid["follows"] = [False, True] if _route(problem) is not None else [False]
    search = partial(tune_quietly, Coin, problem=problem, seed=seed)
    best: Any = search(grid)  # all the settings together, and then each in turn more finely
    for name in ["failure", "success"] + ["arrival", "failure"] * problem.continuous:
        best = search({key: [value] for key, value in best._tuned_point.items()} | {name: _FINE})
    return best


class _Tossing(Policy):
    _draws_at_random = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._generator = np.random.default_rng(derive_seeds(0, Purpose.POLICY, 1))

    def _seen(self, observations: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The channels in use, their outcomes, and a uniform draw for each."""
        outcomes = self.layout.last_outcome(observations).astype(int)
        return self.layout.current(observations), outcomes, self._generator.random(len(outcomes))


class Tabled(_Tossing):
    """Draws from `table[channel, outcome, next channel]`, whose exact gain is `gain`."""

    def __init__(self, problem: Problem, gain: float, table: NDArray) -> None:
        super().__init__(problem)
        self.gain, self._sums = gain, table.cumsum(axis=-1)[..., :-1]

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        current, outcomes, draws = self._seen(observations)
        return (draws[:, None] >= self._sums[current, outcomes]).sum(axis=1), np.inf


class Coin(_Tossing):
    """Goes round the most available `channels`, and leaves one with a chance for each outcome.

    If it `follows`, it goes round in the way that the good states do.
    In continuous time the track also shows whether a bad channel was found so on `arrival`.
    """

    def __init__(
        self,
        problem: Problem,
        failure: float,
        success: float,
        channels: int,
        follows: bool,
        arrival: float | None = None,
    ) -> None:
        super().__init__(problem)
        n, self._pace = problem.model.width, Pace(problem)
        self._chances = np.array([failure, success, failure if arrival is None else arrival])
        best = np.argsort(-problem.model.availabilities, kind="stable")[:channels]
        self._following = np.full(n, best[0])
        self._following[best] = np.roll(best, -1)
        self._outside = ~np.isin(np.arange(n), best)
        if follows:
            self._following, self._outside = _route(problem), np.zeros(n, bool)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        current, cases, draws = self._seen(observations)
        if self.problem.continuous:
            cases[(cases == 0) & (self.layout.since_switch(observations) == 0)] = 2
        leaves = (draws < self._chances[cases]) | self._outside[current]
        channels = np.where(leaves, self._following[current], current)
        return channels, self._pace.holds(observations, channels)


@lru_cache(maxsize=4)
def _route(problem: Problem) -> Any:
    """Where a good state tends to go from each channel. None if the model says nothing of that."""
    model = problem.model
    if not problem.has(Fact.KNOWN_CHAIN) or problem.has(Fact.INDEPENDENT):
        return None
    if hasattr(model, "successors"):  # then its chain, which may be huge, is not needed
        return model.successors
    transition, success, start = model.chain()
    outcomes = np.stack([1 - success.T, success.T], axis=1)
    return followers(outcomes * start @ transition @ success)
