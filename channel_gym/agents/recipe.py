"""Everything that decides the outcome of one training run."""

import math
from copy import copy
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from channel_gym._utils import checks, limits
from channel_gym._utils.seeding import check_seed
from channel_gym.agents.settings import (
    MEMORY_OF,
    format_1_settings,
    format_1_wrappers,
    recurrent_settings,
    tuned_settings,
    wrapper_names,
)
from channel_gym.problem import Problem, ProblemLike


@dataclass(frozen=True, init=False)
class Recipe:
    """Everything that decides one training run, which is a problem, a learner and a seed.

    Pass recipes to `train`. One recipe gives one set of weights, however many workers there are and
    however often the run is interrupted. "ppo" and "dqn" learn on the beliefs track, and the other
    learners on the memory track.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
            The wrappers of an environment are not used.
        learner: One of `LEARNERS`. These are Stable-Baselines3's "ppo", "dqn" and "recurrent-ppo",
            and `train_recurrent` with a memory such as "lstm".
        seed: Seeds the network and the sample paths of training.
        steps: The steps of training over all sub-environments, which are rounded up to whole
            rollouts. By default the standard suite's budget, 524,288.
        settings: Replacements for some of the learner's tuned settings.

    Attributes:
        problem: The `Problem`.
        learner: The learner's name.
        seed: The seed.
        settings: All the learner's settings, with `n_timesteps` and `n_envs` among them.
        wrappers: The names of the wrappers through which it sees the problem, innermost first.

    Raises:
        ValueError: There is no such learner, `seed` or `steps` is out of range, or a setting of
            `train_recurrent` is unknown or out of range.

    Example:
        >>> from channel_gym.agents import Recipe
        >>> recipe = Recipe("paper-3", "ppo", seed=1, steps=10_000, settings={"gamma": 0.98})
        >>> recipe.steps, recipe.wrappers
        (12288, ['rank_by_belief', 'centre_reward'])
    """

    problem: Problem
    learner: str
    seed: int
    settings: dict[str, Any]
    wrappers: list[str]

    def __init__(
        self,
        problem: ProblemLike,
        learner: str = "ppo",
        seed: int = 0,
        steps: int | None = None,
        settings: dict[str, Any] | None = None,
    ) -> None:
        problem = Problem.of(problem)
        defaults = tuned_settings(learner)
        asked = _without_numpy(dict(settings or {}))
        if learner in MEMORY_OF:
            recurrent_settings(asked)  # a bad one is refused before any training
        if steps is not None:
            asked["n_timesteps"] = steps
        self.__dict__.update(problem=problem, learner=learner, seed=check_seed(seed), _asked=asked)
        self._complete(defaults, wrapper_names(learner, problem))

    def in_format_1(self) -> Self:
        """Internal: the recipe that the same arguments gave when run folders had format 1."""
        learner, problem, old = self.learner, self.problem, copy(self)
        old._complete(format_1_settings(learner, problem), format_1_wrappers(learner, problem))
        return old

    def _complete(self, defaults: dict[str, Any], wrappers: list[str]) -> None:
        settings = defaults | vars(self)["_asked"]
        self.__dict__.update(settings=settings, wrappers=wrappers)
        settings["n_timesteps"] = self.whole_rollouts(
            checks.integer("steps", settings["n_timesteps"], 1, limits.TRAINING_STEPS)
        )

    @property
    def steps(self) -> int:
        """The steps of training over all sub-environments, in whole rollouts."""
        return int(self.settings["n_timesteps"])

    def whole_rollouts(self, steps: int) -> int:
        settings = self.settings
        rollout = settings["n_envs"] * settings.get("n_steps", settings.get("train_freq", 1))
        return int(math.ceil(steps / rollout) * rollout)

    def to_json(self) -> dict[str, Any]:
        """The attributes as a run folder stores them, with the problem as its own `to_json`."""
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        return own | {"problem": self.problem.to_json()}


def _without_numpy(value: Any) -> Any:
    """JSON and Stable-Baselines3 both want Python's own numbers."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, dict):
        return {key: _without_numpy(each) for key, each in value.items()}
    if type(value) in (list, tuple):
        return type(value)(map(_without_numpy, value))
    return value
