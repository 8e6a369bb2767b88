"""A pure function of one environment, as an agent with Stable-Baselines3's `predict`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from channel_gym._utils import checks
from channel_gym.envs.policy import episode_starts, unbatch_like
from channel_gym.envs.tracks import make_single
from channel_gym.problem import Problem

Step = Callable[[Any, Array, Array], tuple[Any, Any]]


class Agent:
    """Plays a batch of environments with one compiled call for each step.

    `step` is a pytree, so agents that differ only in its leaves share their compiled code.
    """

    def __init__(self, step: Step, initial_state: Any) -> None:
        self.step, self.initial_state = step, initial_state

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """The keys come from NumPy's global generator, which scoring seeds."""
        observations = np.atleast_2d(np.asarray(observation, np.float32))
        starts = episode_starts(len(observations), state, episode_start)
        seed = np.random.randint(2**32, size=2, dtype=np.uint32)  # noqa: NPY002
        step, first = self.step_for(bool(deterministic)), self.initial_state
        state = _batched(first, len(starts)) if state is None else state
        state, actions = _act(step, first, state, observations, starts, seed)
        has_memory = bool(jax.tree.leaves(state))
        return unbatch_like(observation, np.array(actions)), state if has_memory else None

    def usual_env(self, problem: Problem) -> gym.Env:
        """What it is played behind."""
        return make_single("memory", **problem.keywords())

    def step_for(self, deterministic: bool) -> Step:
        return self.step


@partial(jax.jit, static_argnums=1)
def _batched(first: Any, count: int) -> Any:
    return jax.vmap(lambda: first, axis_size=count)()


@jax.jit
def _act(
    step: Step, first: Any, states: Any, observations: Array, starts: Array, seed: Array
) -> tuple[Any, Array]:
    def act(state: Any, observation: Array, start: Array, key: Array) -> tuple[Any, Array]:
        return _checked(step(restart(start, first, state), observation, key), first)

    keys = jax.random.split(jax.random.wrap_key_data(seed, impl="threefry2x32"), len(starts))
    return jax.vmap(act)(states, observations, starts, keys)


def restart(start: Array, first: Any, state: Any) -> Any:
    """One environment's state, or the `first` state if an episode starts."""
    return jax.tree.map(lambda fresh, kept: jnp.where(start, fresh, kept), first, state)


def _checked(answer: Any, first: Any) -> tuple[Any, Array]:
    def shapes(tree: Any) -> Any:
        return jax.tree.map(jnp.shape, tree)

    if isinstance(answer, tuple | list) and len(answer) == 2:
        state, action = answer
        is_whole = isinstance(action, int | np.integer | Array) and jnp.size(action) == 1
        if is_whole and jnp.result_type(action).kind in "biu" and shapes(state) == shapes(first):
            return state, jnp.asarray(action, jnp.int32).reshape(())
    raise TypeError(
        "step must return (state, action), with a state that is shaped like initial_state, "
        f"{shapes(first)}, and an action that is one integer. It returned "
        f"{jax.tree.map(lambda leaf: jax.typeof(leaf).str_short(), answer)}"
    )


def agent(step: Step, initial_state: Any) -> Agent:
    """Turn a pure function into an agent for `evaluate`, `diagnose`, `compare` and `Entry.of`.

    It is played on the memory track, as in the environments of `make`. The function alone decides
    whether it samples, so `deterministic` changes nothing but the label of an entry.

    Args:
        step: `step(state, observation, key)` returns the next state and the action, for one
            environment. It is batched with `vmap` and compiled when it is first used, so bind any
            weights to it with `functools.partial`.
        initial_state: The state when an episode starts. It is any pytree, or None for no memory.

    Returns:
        The agent, which has `predict`.

    Raises:
        TypeError: `step` is not a function. When it is first used, its answer is checked too.

    Example:
        This agent moves on after two failures in a row:

        >>> from channel_gym.evaluation import evaluate
        >>> from channel_gym.jax import agent
        >>> def step(failures, observation, key):
        ...     failures = (failures % 2 + 1) * (observation[0] == 0)
        ...     return failures, failures == 2
        >>> round(evaluate(agent(step, 0), "noise-10", steps=300_000).gain.value, 1)
        0.6
    """
    if not callable(step):
        raise TypeError(
            f"step must be a function of (state, observation, key), not {checks.brief(step)}"
        )
    # A new `partial` is compiled anew, and so sees what the function's globals hold today.
    return Agent(jax.tree_util.Partial(partial(step)), initial_state)
