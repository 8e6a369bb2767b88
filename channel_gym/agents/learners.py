"""Building the learner of a recipe, and training it one segment at a time.

A segment is a pure function from a checkpoint to the next. It touches no disk and is seeded by its
place in the run, so it can run on any machine or be run again, and an interrupted run ends with the
same weights as an uninterrupted one.
"""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import torch
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed

from channel_gym import envs
from channel_gym._interop.networks import weights_of
from channel_gym._utils import effort
from channel_gym._utils.seeding import Purpose, derive_seeds, own_generators
from channel_gym.agents import recurrent
from channel_gym.agents.adapter import to_sb3
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.settings import MEMORY_OF, recurrent_settings, sb3_arguments
from channel_gym.envs.k_of_n import vector_env
from channel_gym.envs.policy import Predictor
from channel_gym.envs.tracks import on_track
from channel_gym.models.base import Fact
from channel_gym.problem import Problem
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import STEPS, Windows

Arrays = dict[str, NDArray]
Scalars = list[tuple[str, float, int]]  # (name, value, step), for TensorBoard

SEGMENT_STEPS = 2**17  # about one episode for each of 128 sub-environments
_CURVE_STEPS = 100_000
_CURVE_SLOTS = 5_000  # of a trace, which is replayed a step at a time
_FIRST_CURVE_POINT = 2**14
_ALGORITHMS: dict[str, Any] = {"ppo": PPO, "dqn": DQN, "recurrent-ppo": RecurrentPPO}
# By the names that a run folder stores.
_WRAPPERS: dict[str, Any] = {
    "centre_reward": envs.centre_reward,
    "discrete_hold": envs.discrete_hold,
    "exact_beliefs": envs.exact_beliefs,
    "rank_by_belief": envs.rank_by_belief,
    "raw_observation": envs.raw_observation,
    "subset_actions": envs.subset_actions,
    "timed_observation": envs.timed_observation,
}
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
_SHAPES_THE_NETWORK = ("policy", "policy_kwargs")


@dataclass
class Checkpoint:
    """`curve` has a row (steps, gain, half-width) for each score taken during training."""

    steps: int = 0
    cpu_seconds: float = 0.0
    curve: list[list[float]] = field(default_factory=list)
    state: Arrays = field(default_factory=dict)


class _Logbook:
    """Of one segment. It scores the policy at the end, and early in a run at every doubling."""

    def __init__(self, recipe: Recipe, before: Checkpoint, end: int) -> None:
        self._recipe, self._before, self.end = recipe, before, end
        self._next_score = min(end, max(2 * before.steps, _FIRST_CURVE_POINT))
        self._curve, self._started = list(before.curve), time.thread_time()
        self.scalars: Scalars = []

    def score_if_due(self, steps: int, policy: Callable[[], Predictor]) -> None:
        if steps < self._next_score:
            return
        paused, problem = time.thread_time(), self._recipe.problem
        work = _CURVE_SLOTS if problem.has(Fact.REPLAYED) else effort.scaled(_CURVE_STEPS)
        windows = Windows(problem, self._recipe.seed, Purpose.LEARNING_CURVE, work, True)
        gain = roll_out(policy(), problem, windows).gain(problem.model.switch_cost)
        self._curve.append([steps, *gain])
        self.scalars.append(("gain", gain.value, steps))
        self._next_score = min(self.end, 2 * steps)
        self._started += time.thread_time() - paused  # scoring is no part of training

    def close(self, state: Arrays) -> tuple[Checkpoint, Scalars]:
        seconds = self._before.cpu_seconds + time.thread_time() - self._started
        return Checkpoint(self.end, seconds, self._curve, state), self.scalars


def train_segment(recipe: Recipe, before: Checkpoint) -> tuple[Checkpoint, Scalars]:
    end = min(recipe.steps, before.steps + recipe.whole_rollouts(_segment_steps(recipe)))
    if recipe.learner in MEMORY_OF:
        return _recurrent_segment(recipe, before, end)
    with _lean_torch(), own_generators():
        model: Any = _untrained_model(recipe)
        if before.steps:
            _restore_training_state(model, before.state)
        [seed] = derive_seeds(recipe.seed, Purpose.POLICY, 1, part=1 + before.steps)
        set_random_seed(seed % 2**32)
        model.action_space.seed(seed)
        model.get_env().seed(recipe.seed, part=before.steps)
        model.num_timesteps = before.steps
        logbook = _Logbook(recipe, before, end)
        watcher = _Watcher(logbook, before.steps)
        # Asking for all the remaining steps keeps the schedules on their course.
        model.learn(recipe.steps - before.steps, watcher, None, reset_num_timesteps=False)
        if end == recipe.steps:
            watcher.record()
    return logbook.close(_training_state(model))


def load_policy(recipe: Recipe, weights: Arrays) -> Predictor:
    if recipe.learner in MEMORY_OF:
        agent = _untrained_agent(recipe, 1)
        _load_weights(agent, weights)
        return _agent_as_policy(agent)
    # Other stored settings could name files to write or memory to take, so they are not used.
    network = {k: v for k, v in recipe.settings.items() if k in _SHAPES_THE_NETWORK}
    bare = Recipe(recipe.problem, recipe.learner, settings=network)
    model = _untrained_model(bare if bare.wrappers == recipe.wrappers else bare.in_format_1())
    _load_weights(model.policy, weights)
    return _model_as_policy(model)


def _segment_steps(recipe: Recipe) -> int:
    """A segment begins new episodes, so it must be long enough for a problem's own to end."""
    steps = recipe.problem.episode_steps
    if recipe.learner in MEMORY_OF:
        steps = episode_steps(recipe.problem)
    return max(SEGMENT_STEPS, recipe.settings["n_envs"] * (steps or 0))


class _Watcher(BaseCallback):
    """Ends the segment of a Stable-Baselines3 model, and keeps its logbook."""

    def __init__(self, logbook: _Logbook, start: int) -> None:
        super().__init__()
        self._logbook, self._next_log = logbook, start + 1

    def _on_step(self) -> bool:
        return self.model.num_timesteps <= self._logbook.end

    def _on_rollout_start(self) -> None:
        self.record()

    def record(self) -> None:
        steps, scalars = self.model.num_timesteps, self._logbook.scalars
        if steps >= self._next_log:
            scalars += [(k, float(v), steps) for k, v in self.logger.name_to_value.items()]
            if episodes := self.model.ep_info_buffer:
                mean = sum(episode["r"] for episode in episodes) / len(episodes)
                scalars.append(("rollout/ep_rew_mean", mean, steps))
            self._next_log = steps + _FIRST_CURVE_POINT // 2
        self._logbook.score_if_due(steps, lambda: _model_as_policy(self.model))


@contextmanager
def _lean_torch() -> Iterator[None]:
    """Checking the arguments of every distribution changes no result, and takes time."""
    distribution, validates = torch.distributions.Distribution, _validates_arguments()
    distribution.set_default_validate_args(False)
    try:
        with recurrent.one_thread():
            yield
    finally:
        distribution.set_default_validate_args(validates)


def _validates_arguments() -> bool:
    """torch has no public way to read this setting, so see whether a bad argument is refused."""
    try:
        torch.distributions.Normal(0.0, -1.0)
    except ValueError:
        return True
    return False


def episode_steps(problem: Problem) -> int | None:
    """In slots, an episode is made as long as the agent will be played for in scoring."""
    if problem.continuous or not problem.has(Fact.LONG_RUN) or problem.has(Fact.REPLAYED):
        return problem.episode_steps
    played = Windows(problem, 0, Purpose.CHECK, STEPS).horizon
    return max(problem.episode.steps, math.ceil(played / problem.dt))


def _recurrent_segment(recipe: Recipe, before: Checkpoint, end: int) -> tuple[Checkpoint, Scalars]:
    settings, size = recurrent_settings(recipe.settings), recipe.settings["n_envs"]
    [seed] = derive_seeds(recipe.seed, Purpose.POLICY, 1, part=1 + before.steps)
    with recurrent.seeded_on_one_thread(seed):
        agent = _untrained_agent(recipe, size)
        optimiser = recurrent.make_optimiser(agent)
        if before.steps:
            _load_network(agent, optimiser, before.state)
        paths = derive_seeds(recipe.seed, Purpose.TRAINING, size, before.steps)
        played = recurrent.rollouts(agent, agent.env, paths, settings)
        logbook, stride = _Logbook(recipe, before, end), size * settings.n_steps
        for steps in range(before.steps, end, stride):
            recurrent.update(agent, optimiser, next(played), settings, 1 - steps / recipe.steps)
            logbook.score_if_due(steps + stride, partial(_agent_as_policy, agent))
    return logbook.close(_network_state(agent, optimiser))


def _untrained_agent(recipe: Recipe, size: int) -> recurrent.Agent:
    bare = vector_env(recipe.problem, size, episode_steps=episode_steps(recipe.problem))
    env: VectorEnv = on_track(bare, "memory")
    return recurrent.Agent(env, MEMORY_OF[recipe.learner], recurrent_settings(recipe.settings))


def _agent_as_policy(agent: recurrent.Agent) -> Predictor:
    return envs.unwrap_policy(agent, agent.env, agent.memoryless)


def _untrained_model(recipe: Recipe) -> BaseAlgorithm:
    """Build the model and its wrapped, batched environment. Then call `.learn(recipe.steps)`."""
    env = vector_env(recipe.problem, recipe.settings["n_envs"])
    for name in recipe.wrappers:
        env = _WRAPPERS[name](env)
    algorithm = _ALGORITHMS[recipe.learner]
    model = algorithm(env=to_sb3(env), seed=recipe.seed, **sb3_arguments(recipe.settings))
    model.set_logger(Logger(None, []))  # the default leaves a temporary folder behind every run
    return model


def _model_as_policy(model: BaseAlgorithm) -> Predictor:
    return envs.unwrap_policy(model, model.get_env(), not isinstance(model, RecurrentPPO))


# A learner's state as named arrays, which safetensors stores without pickling anything.


def _load_weights(network: torch.nn.Module, weights: Arrays) -> None:
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})


def _network_state(network: torch.nn.Module, optimiser: torch.optim.Optimizer) -> Arrays:
    state = nest("weights", weights_of(network))
    for index, moments in optimiser.state_dict()["state"].items():
        state |= nest(f"optimiser/{index}", {k: v.numpy().copy() for k, v in moments.items()})
    return state


def _load_network(
    network: torch.nn.Module, optimiser: torch.optim.Optimizer, state: Arrays
) -> None:
    _load_weights(network, part("weights", state))
    moments = optimiser.state_dict()
    for key, value in part("optimiser", state).items():
        index, name = key.split("/")
        moments["state"].setdefault(int(index), {})[name] = torch.tensor(value)
    optimiser.load_state_dict(moments)


def _training_state(model: Any) -> Arrays:
    """All that a Stable-Baselines3 model needs to go on: network, reward centring and replay."""
    state = _network_state(model.policy, model.policy.optimizer)
    state["centring"] = np.array(_centring(model).recent)
    if replay := getattr(model, "replay_buffer", None):
        state |= nest("replay", {name: getattr(replay, name) for name in _REPLAY})
        state["replay/position"] = np.array([replay.pos, replay.full])
    return state


def _restore_training_state(model: Any, state: Arrays) -> None:
    _load_network(model.policy, model.policy.optimizer, state)
    _centring(model).recent = tuple(state["centring"].tolist())
    if replay := getattr(model, "replay_buffer", None):
        for name in _REPLAY:
            getattr(replay, name)[:] = state[f"replay/{name}"]
        replay.pos, replay.full = state["replay/position"].tolist()


def nest(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": value for name, value in arrays.items()}


def part(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}/"
    return {k.removeprefix(start): value for k, value in arrays.items() if k.startswith(start)}


def _centring(model: Any) -> Any:
    return model.get_env().gymnasium_env.centring
