"""An agent and its wrappers, as one policy for the bare problem."""

import inspect
from typing import Any, NamedTuple

from channel_gym._utils.notices import warn
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.observations.layout import Layout
from channel_gym.policies.base import Predictor, episode_starts, unbatch_like, warn_of_lost_memory
from channel_gym.policies.unwrapping.known import ViewStage, known_stage
from channel_gym.policies.unwrapping.per_path import LanesStage
from channel_gym.policies.unwrapping.stage import Moment, Stage
from channel_gym.wrappers.inspection import kinds
from channel_gym.wrappers.inspection.wrapping import Stack, Tier


class State(NamedTuple):
    """Where a wrapper has a memory, the policy's state holds it beside the agent's own."""

    memories: list[Any]
    agent: Any


class UnwrappedPolicy:
    def __init__(self, agent: Predictor, stack: Stack, memoryless: bool) -> None:
        self.agent, self.problem = agent, stack.problem
        self._layout = Layout(stack.problem)
        self._masked = _check_masks(agent, stack)
        self.views, self.stages = stack.views, _stages(stack)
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
        actions, state = self.respond(Moment(observations, starts), state, deterministic)
        return unbatch_like(observation, actions), state

    def respond(self, moment: Moment, state: Any, deterministic: bool = True) -> tuple[Any, Any]:
        """`predict`, for a caller who can also give the rewards and infos."""
        if self._stateless:
            memories, agent_state = [None] * len(self.stages), state
        elif state is None:
            memories, agent_state = [stage.begin(len(moment.starts)) for stage in self.stages], None
        else:
            memories, agent_state = state

        def decide(moment: Moment, depth: int) -> Any:
            nonlocal agent_state
            if depth < len(self.stages):
                stage = self.stages[depth]
                _check_in_step(moment, stage.stateless)
                return stage.play(moment, memories[depth], lambda above: decide(above, depth + 1))
            masks = {"action_masks": moment.masks} if self._masked else {}
            actions, agent_state = self.agent.predict(
                moment.observations,
                state=agent_state,
                episode_start=moment.starts,
                deterministic=deterministic,
                **masks,
            )
            _check_in_step(moment, agent_state is None)
            return actions

        actions = decide(moment, 0)
        return actions, agent_state if self._stateless else State(memories, agent_state)


def acting_layers(stack: Stack) -> list[Any]:
    """Those that may change what an agent sees or does, innermost first."""
    return [layer for tier in stack.tiers for layer in _acting(tier)]


def _acting(tier: Tier) -> list[Any]:
    idle = (kinds.is_bystander, kinds.only_forwards, kinds.changes_only_rewards)
    acting = [
        each
        for each in tier.wrappers
        if kinds.has_masks(each) or not any(test(each) for test in idle)
    ]
    floor = tier.floor
    if isinstance(floor, ChannelEnv | ChannelVectorEnv):
        overridden = not kinds.kind_of(floor).startswith("channel_gym.")
        if overridden or kinds.has_masks(floor):
            return [floor, *acting]
    return acting


def _stages(stack: Stack) -> list[Stage]:
    """An unknown wrapper may read any other in its tier, so then the whole tier is copied."""
    stages: list[Stage] = []
    rewards_are_read = False
    for tier in reversed(stack.tiers):
        acting = _acting(tier)
        known = [None if each is tier.floor else known_stage(each) for each in acting]
        unknown = [each for each, stage in zip(acting, known, strict=True) if stage is None]
        if rewards_are_read:
            unknown += filter(kinds.changes_only_rewards, tier.wrappers)
        if unknown:
            names = " and ".join(map(kinds.name_of, unknown))
            stages.insert(0, LanesStage(tier, stack.problem, stack.base, names))
            rewards_are_read = True
        else:
            stages[:0] = [stage for stage in known if stage is not None]
    return stages


def _hides_the_numbering(stages: list[Stage]) -> bool:
    for stage in stages:
        if not isinstance(stage, ViewStage):
            return False
        if stage.view.symmetric:
            return True
    return False


def _check_masks(agent: Predictor, stack: Stack) -> bool:
    """Return whether the agent is to be given masks."""
    parameters = inspect.signature(agent.predict).parameters.values()
    named = any(each.name == "action_masks" for each in parameters)
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters)
    offered = any(map(kinds.has_masks, acting_layers(stack)))
    if offered and not (named or takes_any):
        warn(
            "the environment has action masks but the agent's predict takes none, so it is played "
            "without them"
        )
    return offered and (named or takes_any)


def _check_in_step(moment: Moment, stateless: bool) -> None:
    if not (moment.in_step or stateless):
        raise ValueError(
            "a wrapper asks for actions at times that differ between copies, which an agent or an "
            "outer wrapper with a memory cannot follow in one batch"
        )
