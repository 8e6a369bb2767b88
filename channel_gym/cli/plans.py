"""Which runs a command trains, and where it keeps them."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from channel_gym import Problem
from channel_gym._utils import checks, limits
from channel_gym.cli.options import split

if TYPE_CHECKING:
    from channel_gym.agents import Recipe


def plan(
    folder: Path, problem: Problem, agents: str, seed: int, seeds: int, steps: int | None
) -> "dict[Path, Recipe]":
    checks.integer("--seeds", seeds, 1, limits.TRAINING_SEEDS)
    from channel_gym.agents import Recipe

    return {
        folder / f"{learner}-seed{each}": Recipe(problem, learner, each, steps)
        for learner in split(agents)
        for each in range(seed, seed + seeds)
    }


def default_folder(label: str, *identity: Any) -> Path:
    """The same command finds its folder again, and a different one gets another."""
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()
    return Path("runs", f"{label}-{digest[:8]}")
