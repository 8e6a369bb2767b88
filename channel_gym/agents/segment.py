"""Training, one segment at a time.

A segment is a pure function from a checkpoint to the next. It touches no disk and is seeded by its
place in the run, so it can run on any machine or be run again, and an interrupted run ends with the
same weights as an uninterrupted one.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import set_random_seed

from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.agents.learners import as_policy, make_learner, own_generators
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.tensors import Arrays, restore_training_state, training_state
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import Windows

SEGMENT_STEPS = 2**17  # about one episode for each of 128 copies
_CURVE_STEPS = 100_000
_FIRST_CURVE_POINT = 2**14


@dataclass
class Checkpoint:
    """`curve` has a row (steps, gain, half-width) for each score taken during training."""

    steps: int = 0
    cpu_seconds: float = 0.0
    curve: list[list[float]] = field(default_factory=list)
    state: Arrays = field(default_factory=dict)


Scalars = list[tuple[str, float, int]]  # (name, value, step), for TensorBoard


def train_segment(recipe: Recipe, before: Checkpoint) -> tuple[Checkpoint, Scalars]:
    end = min(recipe.steps, before.steps + recipe.whole_rollouts(_segment_steps(recipe)))
    with _lean_torch(), own_generators():
        model: Any = make_learner(recipe)
        if before.steps:
            restore_training_state(model, before.state)
        [seed] = derive_seeds(recipe.seed, Purpose.POLICY, 1, part=1 + before.steps)
        set_random_seed(seed % 2**32)
        model.action_space.seed(seed)
        model.get_env().seed(recipe.seed, part=before.steps)
        model.num_timesteps = before.steps
        watcher = _Watcher(recipe, before.steps, end)
        started = time.thread_time()
        # Asking for all the remaining steps keeps the schedules on their course.
        model.learn(recipe.steps - before.steps, watcher, None, reset_num_timesteps=False)
        if end == recipe.steps:
            watcher.record()
        seconds = before.cpu_seconds + time.thread_time() - started - watcher.seconds
    after = Checkpoint(end, seconds, before.curve + watcher.curve, training_state(model))
    return after, watcher.scalars


def _segment_steps(recipe: Recipe) -> int:
    """A segment begins new episodes, so it must be long enough for a problem's own to end."""
    return max(SEGMENT_STEPS, recipe.settings["n_envs"] * (recipe.problem.episode_steps or 0))


class _Watcher(BaseCallback):
    """Ends the segment. Scores the policy at its end, and early in a run at every doubling."""

    def __init__(self, recipe: Recipe, start: int, end: int) -> None:
        super().__init__()
        self._recipe, self._end = recipe, end
        self._next_score = min(end, max(2 * start, _FIRST_CURVE_POINT))
        self._next_log = start + 1
        self.curve: list[list[float]] = []
        self.scalars: Scalars = []
        self.seconds = 0.0

    def _on_step(self) -> bool:
        return self.model.num_timesteps <= self._end

    def _on_rollout_start(self) -> None:
        self.record()

    def record(self) -> None:
        steps, problem = self.model.num_timesteps, self._recipe.problem
        if steps >= self._next_log:
            self.scalars += [(k, float(v), steps) for k, v in self.logger.name_to_value.items()]
            if episodes := self.model.ep_info_buffer:
                mean = sum(episode["r"] for episode in episodes) / len(episodes)
                self.scalars.append(("rollout/ep_rew_mean", mean, steps))
            self._next_log = steps + _FIRST_CURVE_POINT // 2
        if steps >= self._next_score:
            started = time.thread_time()
            windows = Windows(
                problem, self._recipe.seed, Purpose.LEARNING_CURVE, _CURVE_STEPS, True
            )
            rates = roll_out(as_policy(self.model), problem, windows)
            gain = rates.gain(problem.model.switch_cost)
            self.curve.append([steps, *gain])
            self.scalars.append(("gain", gain.value, steps))
            self._next_score = min(self._end, 2 * steps)
            self.seconds += time.thread_time() - started


@contextmanager
def _lean_torch() -> Iterator[None]:
    """These networks gain nothing from threads, and sums would depend on their number.

    Checking the arguments of every distribution changes no result, and takes time.
    """
    distribution = torch.distributions.Distribution
    threads, validates = torch.get_num_threads(), _validates_arguments()
    torch.set_num_threads(1)
    distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        distribution.set_default_validate_args(validates)


def _validates_arguments() -> bool:
    """torch has no public way to read this setting, so see whether a bad argument is refused."""
    try:
        torch.distributions.Normal(0.0, -1.0)
    except ValueError:
        return True
    return False
