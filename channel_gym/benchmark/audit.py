"""Short plays that tell whether an agent was scored fairly. The manual states the rules."""

import warnings
from contextlib import suppress
from copy import copy, deepcopy
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop import inspection
from channel_gym._interop.unwrap import UnwrappedPolicy
from channel_gym._interop.wrapping import Wrapping
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.seeding import Purpose, derive_seeds, own_generators
from channel_gym._utils.text import listed
from channel_gym.benchmark.networks import parameters_of
from channel_gym.envs.policy import Trust, trust
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.problem import Problem
from channel_gym.rollouts.rollout import steps_of

_WATCHED, _OTHERS, _STEPS = 128, 128, 250
_HALFWIDTHS = 2.5  # about five standard errors
_LEARNS = (
    "the agent was not frozen: {}. It may have learnt from the scoring paths, which would flatter "
    "its score"
)


class Audit:
    """Make it before scoring, and ask it afterwards.

    A frozen agent acts on each sample path by what that path has shown. So it plays the watched
    paths alike before and after scoring, whichever other paths share the batch.
    """

    def __init__(self, policy: Any, problem: Problem, deterministic: bool) -> None:
        self._policy, self._problem, self._deterministic = policy, problem, deterministic
        self._agent = getattr(policy, "agent", policy)
        self._parameters = parameters_of(self._agent)
        self._before = None if trust(policy) is Trust.FULL else self._play(_untouched(policy))

    def learning(self) -> list[str]:
        now = parameters_of(self._agent)
        if any(not np.array_equal(now.get(k, ()), x, True) for k, x in self._parameters.items()):
            return [_LEARNS.format("its weights changed")]
        after = None if self._before is None else self._play(self._policy, others=1)
        if self._before is None or after is None or np.array_equal(self._before, after):
            return []
        again: Any = self._play(self._policy, others=1, seed=1)
        # One that draws at random never plays alike, so only a change in its averages tells.
        if np.array_equal(after, again) or _differ_on_average(self._before, after):
            return [_LEARNS.format("it played the same paths differently before and afterwards")]
        return []

    def lost_wrappers(self, trained_on: Any) -> list[str]:
        """Those that it was returned without count only if they change how it plays."""
        names = left_out(self._policy, trained_on)
        if not names or self._before is None:
            return []
        behind = None
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            behind = self._play(UnwrappedPolicy(self._agent, Wrapping(trained_on), False))
        return [] if behind is None or np.array_equal(self._before, behind) else [names]

    def _play(self, policy: Any, others: int = 0, seed: int = 0) -> NDArray | None:
        """[step, reward or switch, watched path]. If it fails here, scoring gives the reason."""
        seeds = derive_seeds(0, Purpose.CHECK, _WATCHED, 1)
        seeds += derive_seeds(0, Purpose.CHECK, _OTHERS, 2 + others)
        with suppress(Exception), own_generators(seed), warnings.catch_warnings(action="ignore"):
            env = ChannelVectorEnv(len(seeds), **self._problem.keywords())
            steps = steps_of(policy, env, env.reset(seed=seeds)[0], self._deterministic)
            played = [(each.rewards, each.switched) for each in islice(steps, _STEPS)]
            return np.array(played)[..., :_WATCHED]
        return None


def left_out(policy: Any, trained_on: Any) -> str:
    """Say which wrappers of its training an agent is not played behind, if there are any."""
    if trained_on is None or not isinstance(policy, UnwrappedPolicy):
        return ""
    with suppress(TypeError, ValueError):  # it may have stepped ours from inside another's
        used = map(inspection.name_of, Wrapping(trained_on).acting)
        if names := [name for name in used if name not in policy.wrapper_names]:
            return (
                f"the agent was trained behind {listed(names)} and is played without. Unless its "
                "predict does that work itself, return unwrap_policy(agent, wrapped_env)"
            )
    return ""


def _untouched(policy: Any) -> Any:
    """A copy where one can be made, since some agents expect all their batches to be one size."""
    with suppress(Exception):
        if not isinstance(policy, UnwrappedPolicy):
            return deepcopy(policy)
        twin = copy(policy)
        twin.agent = deepcopy(policy.agent)
        return twin
    return policy


def _differ_on_average(before: NDArray, after: NDArray) -> bool:
    changes = map(Estimate.of, (after - before).mean(axis=0))
    return any(abs(each.value) > _HALFWIDTHS * each.halfwidth + 1e-9 for each in changes)
