"""An agent and its wrappers, as one policy for the bare problem."""

import inspect
from typing import Any, NamedTuple

from channel_gym._utils.notices import warn
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.observations.layout import Layout
from channel_gym.policies.base import (
    Predictor,
    ask,
    episode_starts,
    unbatch_like,
    warn_of_lost_memory,
)
from channel_gym.policies.unwrapping.known import TensorStage, ViewStage, known_stage
from channel_gym.policies.unwrapping.per_path import PerPathStage
from channel_gym.policies.unwrapping.stage import Stage, TimeStep
from channel_gym.wrappers.inspection import kinds
from channel_gym.wrappers.inspection.wrapping import WrapperStack, Wrapping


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
        self.wrapper_names = [kinds.name_of(each) for each in acting_layers(wrapping)]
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
        actions, state = self.respond(TimeStep(observations, starts), state, deterministic)
        return unbatch_like(observation, actions), state

    def respond(
        self, time_step: TimeStep, state: Any, deterministic: bool = True
    ) -> tuple[Any, Any]:
        """`predict`, for a caller who can also give the rewards and infos."""
        if self._stateless:
            memories, agent_state = [None] * len(self.stages), state
        elif state is None:
            memories, agent_state = (
                [stage.begin(len(time_step.starts)) for stage in self.stages],
                None,
            )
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

        actions = decide(time_step, 0)
        return actions, agent_state if self._stateless else State(memories, agent_state)


def acting_layers(wrapping: Wrapping) -> list[Any]:
    """Those that may change what an agent sees or does, innermost first."""
    return [layer for stack in wrapping.stacks for layer in _acting(stack)]


def _acting(stack: WrapperStack) -> list[Any]:
    idle = (kinds.is_passive, kinds.only_forwards, kinds.changes_only_rewards)
    acting = [
        each
        for each in stack.wrappers
        if kinds.has_masks(each) or not any(test(each) for test in idle)
    ]
    base_env = stack.base_env
    if isinstance(base_env, ChannelEnv | ChannelVectorEnv):
        overridden = not kinds.kind_of(base_env).startswith("channel_gym.")
        if overridden or kinds.has_masks(base_env):
            return [base_env, *acting]
    return acting


def _stages(wrapping: Wrapping) -> list[Stage]:
    """An unknown wrapper may read any other in its stack, so then the whole stack is copied."""
    stages: list[Stage] = []
    rewards_are_read = False
    for stack in reversed(wrapping.stacks):
        acting = _acting(stack)
        if acting and kinds.gives_tensors(acting[-1]):
            acting.pop()
        known = [None if each is stack.base_env else known_stage(each) for each in acting]
        unknown = [each for each, stage in zip(acting, known, strict=True) if stage is None]
        if rewards_are_read:
            unknown += filter(kinds.changes_only_rewards, stack.wrappers)
        if unknown:
            names = " and ".join(map(kinds.name_of, unknown))
            stages.insert(0, PerPathStage(stack, wrapping.problem, wrapping.base, names))
            rewards_are_read = True
        else:
            stages[:0] = [stage for stage in known if stage is not None]
    converting = next(filter(kinds.gives_tensors, wrapping.stacks[-1].wrappers), None)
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
    offered = any(map(kinds.has_masks, acting_layers(wrapping)))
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
