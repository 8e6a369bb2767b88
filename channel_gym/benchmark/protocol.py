"""What is fixed for every algorithm. A change to any of it takes a new `VERSION`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym.evaluation.scoring import evaluate
from channel_gym.rollouts.score import Score
from channel_gym.tasks import LADDERS, TASKS, TRACKS, Task

VERSION = 1
#: The steps of training that the standard suite allows for one task and seed, over all
#: sub-environments together. Inside `benchmark`, `env.unwrapped.budget` has that of any suite.
BUDGET = 2**19
COPIES = 128
SCORING_SEED, SCORING_STEPS = 0, 10_000_000
TUNING_SEED = 1  # of the reference policies
BLOCKS = 20


class Suite(NamedTuple):
    tasks: dict[str, Task]
    tracks: tuple[str, ...]
    budget: int
    scoring_share: float  # of `SCORING_STEPS`
    from_floor: bool  # whether a score of 0 is the floor, or else the best fixed channel

    def score(self, policy: Any, source: Any, deterministic: bool = True) -> Score:
        steps = round(self.scoring_share * SCORING_STEPS)
        return evaluate(policy, source, seed=SCORING_SEED, steps=steps, deterministic=deterministic)

    @property
    def scale(self) -> str:
        zero = "policy found without memory" if self.from_floor else "fixed channel"
        return (
            f"A score of 0 is the best {zero}, and 1 the optimum where that is solved and "
            "otherwise the planner."
        )


STANDARD = "standard"
SUITES = {
    STANDARD: Suite(TASKS, TRACKS, BUDGET, scoring_share=1, from_floor=False),
    "ladders": Suite(LADDERS, ("memory",), 2**21, scoring_share=0.4, from_floor=True),
}


def gains_by_block(score: Score) -> NDArray:
    """One policy's gain on each block of the scoring paths. Their mean is its gain.

    Everybody meets the same blocks, so a stored score can be paired with a later one. A short trace
    has fewer than `BLOCKS`.
    """
    [gains] = score.rates.gains(score.problem.model.switch_cost)
    if score.rates.exact:
        return np.full(BLOCKS, gains.item())
    blocks = np.array([gains[k::BLOCKS].mean() for k in range(min(BLOCKS, len(gains)))])
    return blocks + (gains.mean() - blocks.mean())  # blocks may differ in size by one path
