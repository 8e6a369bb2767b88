"""Seeds for separate purposes, which never meet on the same channel paths."""

from enum import IntEnum

import numpy as np

from channel_gym._utils import checks


class Purpose(IntEnum):
    TRAINING = 1
    TUNING = 2
    EVALUATION = 3
    LEARNING_CURVE = 4
    POLICY = 5
    CHECK = 6


def check_seed(seed: int) -> int:
    return checks.integer("seed", seed, 0, 2**32 - 1)


def derive_seeds(seed: int, purpose: Purpose, count: int, part: int = 0) -> list[int]:
    """Return `count` unrelated 64-bit seeds. Adding a copy's index to `seed` would not do: the
    runs with seeds 0 and 1 would then share all their paths but one."""
    sequence = np.random.SeedSequence(check_seed(seed), spawn_key=(purpose, part))
    return [int(word) for word in sequence.generate_state(count, np.uint64)]
