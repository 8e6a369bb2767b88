"""The floor: the best gain that we can find for a policy without memory, on the memory track."""

from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop.unwrap import unwrap_policy
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.baselines import BestFixed, Planner, SwitchToGood
from channel_gym.baselines.tuning import tune_quietly
from channel_gym.benchmark import protocol
from channel_gym.envs.policy import Predictor
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.tracks import on_track
from channel_gym.models.base import Fact
from channel_gym.problem import Problem
from channel_gym.solvers.memoryless import best_memoryless, followers

_COARSE = (0.0, 0.03, 0.2, 0.6, 1.0)
_FINE = (0.0, *np.geomspace(0.002, 0.5, 19).round(4).tolist(), 0.6, 0.7, 0.8, 0.9, 1.0)


class Floor(NamedTuple):
    gain: Estimate
    policy: str


def find_floor(problem: Problem) -> Floor:
    found = [_scored(BestFixed(problem), problem, "staying on the best channel")]
    if not problem.partial:
        found.append(_scored(SwitchToGood(problem), problem, "switch-to-good"))
        if problem.has(Fact.MARKOV):  # then the states are all that there is to know
            planner = Planner(problem, seed=protocol.TUNING_SEED)
            found.append(_scored(planner, problem, "the planner"))
    elif (searched := best_memoryless(problem)) is not None:
        found.append(Floor(Estimate(searched[0]), "a table of chances"))
    else:
        found.append(_scored(_tuned_coin(problem), problem, "tossing a coin"))
    return max(found, key=lambda each: each.gain.value)


def _scored(policy: Predictor, problem: Problem, name: str) -> Floor:
    return Floor(protocol.SUITES[protocol.STANDARD].score(policy, problem).gain, name)


def _tuned_coin(problem: Problem) -> Predictor:
    """A coarse search of all the settings together, and then a fine one of each in turn."""
    n, alike = problem.model.width, problem.has(Fact.IDENTICAL)
    grid: dict[str, Any] = {"failure": _COARSE, "success": _COARSE}
    grid["channels"] = [n] if alike else sorted({min(n, k) for k in (2, 3, 5, n)})
    grid["follows"] = [False, True] if _route(problem) is not None else [False]
    search = partial(tune_quietly, _coin_on_track, problem=problem, seed=protocol.TUNING_SEED)
    best = search(grid)
    for name in ["failure", "success"] + ["arrival", "failure"] * problem.continuous:
        best = search({key: [value] for key, value in best._tuned_point.items()} | {name: _FINE})
    return best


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


def _coin_on_track(problem: Problem, **settings: Any) -> Any:
    env = on_track(ChannelEnv(**problem.keywords()), "memory")
    coin: Any = _Coin(problem, **settings)
    return unwrap_policy(coin, env)


class _Coin:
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
        n, self._timed = problem.model.width, problem.continuous
        self._chances = np.array([failure, success, failure if arrival is None else arrival])
        best = np.argsort(-problem.model.availabilities, kind="stable")[:channels]
        following = np.full(n, best[0])
        following[best] = np.roll(best, -1)
        self._outside = ~np.isin(np.arange(n), best)
        if follows:
            following, self._outside = _route(problem), np.zeros(n, bool)
        origins = np.arange(n) * (not problem.has(Fact.HIDDEN_ORDER))
        self._actions = (np.array([np.arange(n), following]) - origins) % n  # to stay, to leave
        self._generator = np.random.default_rng(derive_seeds(0, Purpose.POLICY, 1))

    def predict(self, observations: NDArray, **_: Any) -> tuple[NDArray, None]:
        current = observations[:, 1 : 1 + len(self._outside)].argmax(axis=1)
        cases = observations[:, 0].astype(int)
        if self._timed:
            cases[(cases == 0) & (observations[:, -1] == 0)] = 2
        leaves = self._generator.random(len(cases)) < self._chances[cases]
        return self._actions[(leaves | self._outside[current]).astype(int), current], None
