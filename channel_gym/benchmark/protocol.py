"""What is fixed for every algorithm. A change to any of it takes a new `VERSION`."""

import numpy as np
from numpy.typing import NDArray

from channel_gym.evaluation.score import Score

VERSION = 1
BUDGET = 2**19  # steps of training for one task and seed, over all copies
COPIES = 128
SCORING_SEED, SCORING_STEPS = 0, 10_000_000
BLOCKS = 20


def gains_by_block(score: Score) -> NDArray:
    """One policy's gain on each block of the scoring paths. Their mean is its gain.

    Everybody meets the same blocks, so a stored score can be paired with a later one.
    """
    [gains] = score.rates.gains(score.problem.model.switch_cost)
    if score.rates.exact:
        return np.full(BLOCKS, gains.item())
    blocks = np.array([gains[k::BLOCKS].mean() for k in range(BLOCKS)])
    return blocks + (gains.mean() - blocks.mean())  # blocks may differ in size by one path
