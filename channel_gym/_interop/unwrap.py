"""An agent and the wrappers that it was trained behind, as one policy for the bare problem.

The manual's page on wrapped agents has the rules for which wrappers those are.
"""

import inspect
import warnings
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from channel_gym._interop import inspection
from channel_gym._interop.per_path import PerPathStage
from channel_gym._interop.stages import Stage, TensorStage, TimeStep, ViewStage, known_stage
from channel_gym._interop.wrapping import Wrapping, describe, is_environment
from channel_gym._utils.checks import warn
from channel_gym.envs.k_of_n import single_env
from channel_gym.envs.policy import (
    Policy,
    Predictor,
    ask,
    check_policy,
    episode_starts,
    unbatch_like,
    warn_of_lost_memory,
)
from channel_gym.models.layout import Layout
from channel_gym.problem import Problem
from channel_gym.tasks import TRACK_IDS


class State(NamedTuple):
    """Where a wrapper has a memory, the policy's state holds it beside the agent's own."""

    memories: list[Any]
    agent: Any


class UnwrappedPolicy:
    def __init__(self, agent: Predictor, wrapping: Wrapping, memoryless: bool) -> None:
        self.agent, self.problem = agent, wrapping.problem
        self._layout = Layout(wrapping.problem)
        self._masked = _check_masks(agent, wrapping)
        self.views, self.stages = wrapping.views, _stages(wrapping)
        self.wrapper_names = wrapping.names
        self._stateless = all(stage.stateless for stage in self.stages)
        self.memoryless = memoryless and self._stateless
        self.symmetric = _hides_the_numbering(self.stages)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        observations = self._layout.as_batch(observation)
        if not self._stateless:
            warn_of_lost_memory(self._layout, observations, state)
        starts = episode_starts(len(observations), state, episode_start)
        actions, state = self.respond(observations, state, starts, deterministic)
        return unbatch_like(observation, actions), state

    def respond(
        self,
        observations: NDArray,
        state: Any,
        starts: NDArray,
        deterministic: bool,
        rewards: NDArray | None = None,
        infos: dict[str, NDArray] | None = None,
    ) -> tuple[Any, Any]:
        """`predict`, for a caller who can also give the rewards and infos."""
        if self._stateless:
            memories, agent_state = [None] * len(self.stages), state
        elif state is None:
            memories, agent_state = [stage.begin(len(starts)) for stage in self.stages], None
        else:
            memories, agent_state = state

        def decide(time_step: TimeStep, depth: int) -> Any:
            nonlocal agent_state
            if depth < len(self.stages):
                stage = self.stages[depth]
                _check_in_step(time_step, stage.stateless)
                return stage.play(
                    time_step, memories[depth], lambda above: decide(above, depth + 1)
                )
            masks = {"action_masks": time_step.masks} if self._masked else {}
            seen, starts = time_step.observations, time_step.starts
            actions, agent_state = ask(
                self.agent, seen, agent_state, starts, deterministic, **masks
            )
            _check_in_step(time_step, agent_state is None)
            return actions

        actions = decide(TimeStep(observations, starts, rewards, infos), 0)
        return actions, agent_state if self._stateless else State(memories, agent_state)


def _stages(wrapping: Wrapping) -> list[Stage]:
    """An unknown wrapper may read any other in its stack, so then the whole stack is copied."""
    stages: list[Stage] = []
    rewards_are_read = False
    for stack in reversed(wrapping.stacks):
        acting = stack.acting
        if acting and inspection.gives_tensors(acting[-1]):
            acting.pop()
        known = [None if each is stack.base_env else known_stage(each) for each in acting]
        unknown = [each for each, stage in zip(acting, known, strict=True) if stage is None]
        if rewards_are_read:
            unknown += filter(inspection.changes_only_rewards, stack.wrappers)
        if unknown:
            names = " and ".join(map(inspection.name_of, unknown))
            stages.insert(0, PerPathStage(stack, wrapping.problem, wrapping.base, names))
            rewards_are_read = True
        else:
            stages[:0] = [stage for stage in known if stage is not None]
    converting = next(filter(inspection.gives_tensors, wrapping.stacks[-1].wrappers), None)
    return stages if converting is None else [*stages, TensorStage(converting)]


def _hides_the_numbering(stages: list[Stage]) -> bool:
    for stage in stages:
        if not isinstance(stage, ViewStage):
            return False
        if stage.view.symmetric:
            return True
    return False


def _check_masks(agent: Predictor, wrapping: Wrapping) -> bool:
    """Return whether the agent is to be given masks."""
    parameters = inspect.signature(agent.predict).parameters.values()
    named = any(each.name == "action_masks" for each in parameters)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    offered = any(map(inspection.has_masks, wrapping.acting))
    if offered and not (named or takes_any):
        warn(
            "the environment has action masks but the agent's predict takes none, so it is played "
            "without them"
        )
    return offered and (named or takes_any)


def _check_in_step(time_step: TimeStep, stateless: bool) -> None:
    if not (time_step.in_step or stateless):
        raise ValueError(
            "a wrapper asks for actions at times that differ between copies, which an agent or an "
            "outer wrapper with a memory cannot follow in one batch"
        )


def unwrap_policy(agent: Predictor, env: Any, memoryless: bool = False) -> UnwrappedPolicy:
    """Turn an agent that was trained behind wrappers into a policy for the bare environment.

    The result passes each observation through the wrappers before the agent sees it, and each
    action back through them. If the wrappers or the agent have a memory, as a frame stack has, pass
    the `state` that `predict` returns to its next call.

    Args:
        agent: Anything with Stable-Baselines3's `predict`.
        env: The environment that it was trained on, with any library's wrappers. It may be a single
            or a vector environment, a Stable-Baselines3 `VecEnv`, or the id of a track.
        memoryless: Say that the agent's action is a function of its present observation, as for a
            feed-forward network, so that it can be scored exactly.

    Returns:
        A policy whose `predict` takes the bare environment's observations and returns its actions.

    Raises:
        TypeError: `env` is not a channel-gym environment.

    Example:
        This agent always takes action 1, which behind `raw_observation` moves one channel on:

        >>> import gymnasium as gym
        >>> import numpy as np
        >>> from channel_gym.envs import raw_observation, unwrap_policy
        >>> class MoveOn:
        ...     def predict(self, observation, state=None, episode_start=None, deterministic=True):
        ...         return np.ones(len(observation), int), None
        >>> policy = unwrap_policy(MoveOn(), raw_observation(gym.make("ChannelGym/Paper3-v0")))
        >>> on_channel_1 = [0.4, 0, 0.3, 0, 1, 0, 0.05]
        >>> int(policy.predict(on_channel_1)[0])
        2
    """
    wrapping = _wrapping_of(env)
    if hasattr(agent, "for_bare_problem"):
        check_policy(agent.for_bare_problem, wrapping.problem)
        return UnwrappedPolicy(agent.for_bare_problem, _wrapping_of(wrapping.problem), memoryless)
    if hasattr(agent, "usual_env"):
        wrapping = _on_its_track(agent, wrapping)
    own = _own_stack(agent, wrapping)
    if own is not None and own.problem == wrapping.problem and _is_part_of(wrapping, own):
        wrapping = own
    _warn_of_missing_layers(agent, wrapping, own)
    return UnwrappedPolicy(agent, wrapping, memoryless)


def as_trained(policy: Predictor, source: Any, memoryless: bool = False) -> Predictor:
    """Return a policy for the bare problem, given what a user has passed to `evaluate`.

    `memoryless` is what to assume of a policy that does not say.
    """
    policy = getattr(policy, "for_bare_problem", policy)
    check_policy(policy, Problem.of(source))
    if isinstance(policy, Policy | UnwrappedPolicy):
        return policy
    given = _wrapping_of(source)
    own = _own_stack(policy, given)
    if own is not None and _is_part_of(given, own):
        wrapping = own
    elif hasattr(policy, "usual_env"):
        wrapping = _on_its_track(policy, given)
    elif _is_meant_for(policy, given, own):
        wrapping = given
    else:
        wrapping = _wrapping_of(given.problem)
    _warn_of_missing_layers(policy, wrapping, own)
    if not wrapping.acting:
        _check_shape(policy, given.problem)
        return policy
    return UnwrappedPolicy(policy, wrapping, getattr(policy, "memoryless", memoryless))


def _wrapping_of(source: Any) -> Wrapping:
    if isinstance(source, str) and source in TRACK_IDS:
        source = gym.make(source)
    elif not is_environment(source):
        source = single_env(Problem.of(source))
    return Wrapping(source)


def _on_its_track(agent: Any, given: Wrapping) -> Wrapping:
    """An agent of `channel_gym.jax` is for the memory track, perhaps with more wrappers on top."""
    usual = Wrapping(agent.usual_env(given.problem))
    if given.acting and given.names[: len(usual.names)] != usual.names:
        raise ValueError(
            f"an agent of channel_gym.jax acts on the memory track, and not behind "
            f"{' and '.join(given.names)}. Give an id of that track, a task's name or a model"
        )
    return given if given.acting else usual


def _own_stack(agent: Any, given: Wrapping) -> Wrapping | None:
    """A Stable-Baselines3 model knows its environment, unless it was loaded without one."""
    env = agent.get_env() if hasattr(agent, "get_env") else None
    if env is None:
        return None
    try:
        return Wrapping(env)
    except (TypeError, ValueError) as error:
        if not given.acting:
            warn(f"the model is assumed to have had no wrappers. Its own cannot be read: {error}")
        return None


def _is_part_of(given: Wrapping, own: Wrapping) -> bool:
    """Whether `given` is the agent's own environment, or like some inner part of it."""
    layers, own_layers = given.acting, own.acting
    if len(layers) == len(own_layers):
        return all(a is b for a, b in zip(layers, own_layers, strict=True))
    return _described(layers) == _described(own_layers[: len(layers)])


def _is_meant_for(policy: Predictor, given: Wrapping, own: Wrapping | None) -> bool:
    """Whether to play behind the given wrappers, and not on the bare problem."""
    layers = given.acting
    if not layers:
        return False
    if own is not None and _described(layers) == _described(own.acting):
        return True
    layout = Layout(given.problem)
    spaces = getattr(policy, "observation_space", None), getattr(policy, "action_space", None)
    fits_wrapped = spaces == given.spaces
    fits_bare = spaces == (layout.observation_space(), layout.action_space())
    if fits_wrapped != fits_bare:
        return fits_wrapped
    names = " and ".join(_described(layers))
    bare = _wrapping_of(given.problem)
    if not fits_wrapped and not _can_play(policy, given) and _can_play(policy, bare):
        warn(f"the policy fails behind {names}, so it is assumed to be for the bare problem")
        return False
    if _is_a_track(given):
        return True
    warn(
        f"the policy is assumed to have been trained behind {names}, and is played behind that. "
        "To say so, pass unwrap_policy(policy, env); if it is for the bare problem, pass "
        "env.unwrapped"
    )
    return True


def _is_a_track(given: Wrapping) -> bool:
    """Whether it has only the wrappers that came with its id, which the user did not choose."""
    spec = given.base.spec
    return spec is not None and spec.id in TRACK_IDS and not given.foreign


def _can_play(policy: Predictor, wrapping: Wrapping) -> bool:
    env = single_env(wrapping.problem)
    with warnings.catch_warnings(action="ignore"):
        unwrapped = UnwrappedPolicy(policy, wrapping, False)
    try:
        env.step(unwrapped.predict(env.reset(seed=0)[0])[0])
    except (ValueError, TypeError, IndexError, KeyError, RuntimeError):
        return False
    return True


def _check_shape(policy: Any, problem: Problem) -> None:
    space, size = getattr(policy, "observation_space", None), Layout(problem).size
    if space is not None and getattr(space, "shape", (size,)) != (size,):
        raise ValueError(
            f"the agent takes observations of shape {space.shape}, and the bare problem's "
            f"have shape ({size},). Pass the wrapped environment that it was trained on, or "
            "unwrap_policy(agent, env)"
        )


def _warn_of_missing_layers(agent: Any, wrapping: Wrapping, own: Wrapping | None) -> None:
    layers = wrapping.acting
    if own is not None:
        if missing := set(_described(own.acting)) - set(_described(layers)):
            names = " and ".join(sorted(missing))
            warn(f"the agent was trained behind {names}, which is left out")
    elif _saw_vec_normalize(agent) and not any(hasattr(type(x), "normalize_obs") for x in layers):
        warn(
            "the model was trained behind VecNormalize, and is played without it. Pass "
            "VecNormalize.load(path, env) as the environment"
        )
    elif "action_masks" in inspect.signature(agent.predict).parameters and not any(
        map(inspection.has_masks, layers)
    ):
        warn("the agent takes action masks and the environment has none, so all are allowed")
    for layer in layers:
        if getattr(vars(layer).get("obs_rms"), "count", 1) < 1 and wrapping is not own:
            warn(
                f"{inspection.name_of(layer)} has no statistics yet; give the one used in training"
            )


def _saw_vec_normalize(model: Any) -> bool:
    """A saved model keeps its last observation, before and after normalising.

    These names are private to Stable-Baselines3. Without them, only a warning is lost.
    """
    original, last = getattr(model, "_last_original_obs", None), getattr(model, "_last_obs", None)
    if not isinstance(original, np.ndarray) or not isinstance(last, np.ndarray):
        return False
    if hasattr(model, "rollout_buffer"):  # on-policy, where only VecNormalize sets the original
        return True
    space = model.observation_space
    return bool(((last < space.low) | (last > space.high)).any())


def _described(layers: list[Any]) -> list[str]:
    return list(map(describe, layers))
