"""Seeds for separate purposes, which never meet on the same sample paths."""

import os
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum

import numpy as np

from channel_gym._utils import checks

# It is kept in the environment, so that the threads and processes that a trainer starts see it too.
_IN_TRAINING = "CHANNEL_GYM_IN_TRAINING"


class Purpose(IntEnum):
    TRAINING = 1
    TUNING = 2
    EVALUATION = 3
    LEARNING_CURVE = 4
    POLICY = 5
    CHECK = 6
    VALIDATION = 7


def check_seed(seed: int) -> int:
    return checks.integer("seed", seed, 0, 2**32 - 1)


def derive_seeds(seed: int, purpose: Purpose, count: int, part: int = 0) -> list[int]:
    """Return `count` unrelated 64-bit seeds.

    Adding a sub-environment's index to `seed` would not do: the runs with seeds 0 and 1 would then
    share all their sample paths but one.
    """
    sequence = np.random.SeedSequence(check_seed(seed), spawn_key=(allowed(purpose), part))
    return sequence.generate_state(count, np.uint64).tolist()


def allowed(purpose: Purpose) -> Purpose:
    """While the benchmark trains an agent, other paths take the place of those of evaluation."""
    hidden = purpose is Purpose.EVALUATION and os.environ.get(_IN_TRAINING)
    return Purpose.VALIDATION if hidden else purpose


@contextmanager
def in_training(training: bool = True) -> Iterator[None]:
    before = os.environ.get(_IN_TRAINING)
    os.environ[_IN_TRAINING] = "1" if training else ""
    try:
        yield
    finally:
        os.environ.pop(_IN_TRAINING, None)
        if before is not None:
            os.environ[_IN_TRAINING] = before


@contextmanager
def own_generators(seed: int | None = None) -> Iterator[None]:
    """Give the global generators of Python, NumPy and torch their states back afterwards.

    Other people's agents draw from these, so a `seed` makes what they do repeatable.
    """
    with ExitStack() as undo:
        undo.callback(random.setstate, random.getstate())
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        seeders: list[Callable[[int], object]] = [random.seed, np.random.seed]
        if torch := sys.modules.get("torch"):
            # Asking for a GPU's state would start CUDA, which takes memory and may fail.
            in_use = torch.cuda.device_count() if torch.cuda.is_initialized() else 0
            undo.enter_context(torch.random.fork_rng(devices=range(in_use)))
            seeders.append(torch.manual_seed)
        if seed is not None:
            for seeder in seeders:
                seeder(derive_seeds(seed, Purpose.POLICY, 1)[0] % 2**32)
        yield
