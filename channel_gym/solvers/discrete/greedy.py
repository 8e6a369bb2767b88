"""Acting greedily on relative values, and measuring what that earns.

*Values* are a named tuple with a `scratch_size` and a method `best(beliefs, current, scratch)`,
which returns the relative value of those beliefs and the channel to use.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import effort
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.jit import vectorised
from channel_gym._utils.parallel import in_shares, is_abandoned
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.envs.policy import Policy
from channel_gym.models.streams import uniform_at
from channel_gym.problem import Problem
from channel_gym.solvers.solution import Solution

_FEWEST_RUNS, _MOST_SLOTS = 64, 4_000_000
_ROUNDING = 1e-9


class Greedy(Policy):
    """`work` is roughly how many numbers one decision takes."""

    memoryless = True

    def __init__(self, problem: Problem, values: Any, work: int) -> None:
        super().__init__(problem)
        self.values, self.work = values, work

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        beliefs = np.ascontiguousarray(self.layout.state_beliefs(observations), float)
        channels = self.layout.current(observations)
        _choose(self.values, beliefs, channels, np.empty(self.values.scratch_size, np.float32))
        return channels, np.inf

    def simulate(self, seed: int, purpose: Purpose, share: float = 1.0) -> Estimate:
        """Estimate its gain, with its own values as a control variate.

        A slot is credited with its expected reward plus the expected rise in value. In the long run
        the rises add up to nothing, and the better the values, the less the credits vary.
        """
        model, tracker = self.problem.model, self.problem.model.filter(self.problem)
        warm_up = int(model.settling_time(self.layout.time_bound))
        work = self.work + 8 * model.step_work
        slots = share * min(2 * effort.updates() // work, effort.scaled(_MOST_SLOTS))
        runs = max(_FEWEST_RUNS, int(slots / (6 * warm_up)))
        keys = np.array(derive_seeds(seed, purpose, runs, part=2**31), np.uint64)
        gains = np.zeros(runs)

        def simulate_share(rows: slice) -> None:
            arrays = np.empty((4, model.belief_size)), np.empty(self.values.scratch_size, "f4")
            given = (model.width, model.switch_cost, warm_up, 5 * warm_up, *arrays)
            for k in range(runs)[rows]:
                if not is_abandoned():
                    gains[k] = _credit(keys[k], self.values, tracker, *given)

        in_shares(simulate_share, runs, 1)
        value, halfwidth = Estimate.of(gains)
        return Estimate(value, halfwidth + _ROUNDING)


def solution_of(policy: Greedy, upper: float, method: str, seed: int, **details: Any) -> Solution:
    """The lower end is from paths that had no part in making the policy."""
    earned = policy.simulate(seed, Purpose.EVALUATION)
    return Solution(
        earned.value,
        earned.low,
        upper,
        guaranteed=True,
        restricted=False,
        method=method,
        policy=policy,
        simulated=True,
        **details,
    )


@vectorised
def _choose(values: Any, beliefs: NDArray, channels: NDArray, scratch: NDArray) -> None:
    for k in range(len(beliefs)):
        channels[k] = values.best(beliefs[k], channels[k], scratch)[1]


@vectorised
def _credit(
    key: np.uint64,
    values: Any,
    tracker: Any,
    n: int,
    cost: float,
    warm_up: int,
    slots: int,
    arrays: NDArray,
    scratch: NDArray,
) -> float:
    """The mean credit of one run. The filter is exact, so it can draw the outcomes itself."""
    beliefs, failed, succeeded, spare = arrays[0], arrays[1], arrays[2], arrays[3]
    for s in range(len(beliefs)):
        beliefs[s] = tracker.start[s]
    current, total = np.int64(0), 0.0
    value, choice = values.best(beliefs, current, scratch)
    for slot in range(warm_up + slots):
        chance = tracker.chance(beliefs, choice)
        for s in range(len(beliefs)):
            failed[s] = succeeded[s] = beliefs[s]
        tracker.update(n, failed, choice, np.bool_(False), spare)
        tracker.update(n, succeeded, choice, np.bool_(True), spare)
        if_failed = values.best(failed, choice, scratch)
        if_succeeded = values.best(succeeded, choice, scratch)
        if slot >= warm_up:
            rise = chance * if_succeeded[0] + (1 - chance) * if_failed[0] - value
            total += chance - cost * (choice != current) + rise
        current, success = choice, uniform_at(key, slot) < chance
        value, choice = if_succeeded if success else if_failed
        for s in range(len(beliefs)):
            beliefs[s] = succeeded[s] if success else failed[s]
    return total / slots
