"""Telling whether a run was trained and scored fairly. The manual states the rules."""

import random
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from copy import copy, deepcopy
from itertools import islice
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import NDArray

from channel_gym._interop.networks import parameters_of
from channel_gym._interop.unwrap import UnwrappedPolicy
from channel_gym._interop.wrapping import Wrapping
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.seeding import Purpose, derive_seeds, own_generators
from channel_gym._utils.text import listed
from channel_gym.benchmark._fairness.fingerprint import Digester, UserCode
from channel_gym.envs.policy import Trust, trust
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.envs.wrappers.ground_truth import is_revealed
from channel_gym.problem import Problem
from channel_gym.rollouts.rollout import steps_of

_WATCHED, _OTHERS, _STEPS = 128, 128, 250
_HALFWIDTHS = 2.5  # about five standard errors
_PRIVILEGED = "note that training was shown the hidden states, by ground_truth"
_LEARNS = (
    "the agent was not frozen: {}. It may have learnt from the scoring paths, which would flatter "
    "its score"
)
_NOT_LEARNT = (random.Random, np.random.Generator, np.random.BitGenerator, np.random.RandomState)

Place = tuple[int, Hashable]  # the id of an array and None, or of an object and one of its keys

# Numbers that outlive a run, which training has set and put into its agent, as it left them.
_left_behind: set[tuple[Place, str]] = set()
# The last agent, for as long as something else keeps it. A cache can hide it from `train`'s digest.
_last: WeakValueDictionary[str, Any] = WeakValueDictionary()


class Referee:
    """Watches one run, from before it is trained until it has been scored.

    Attributes:
        warnings: What it has found so far.
        keeps_a_state: Whether the agent's own arrays changed while it was scored.
    """

    def __init__(self, train: Any) -> None:
        self._carry_over = _CarryOver(train)
        self.warnings: list[str] = []
        self._policy = self._trained_on = None
        self._user, self.keeps_a_state = UserCode(train), False

    def after_training(self, policy: Any, agent: Any, trained_on: Any) -> None:
        """`trained_on` is the outermost of the wrappers through which training stepped."""
        self._policy, self._trained_on = policy, trained_on
        self.warnings += self._carry_over.warnings(agent) + [_PRIVILEGED] * is_revealed(trained_on)

    @contextmanager
    def scoring(self, problem: Problem, deterministic: bool) -> Iterator[None]:
        agent = getattr(self._policy, "agent", None)
        before = sorted(_Numbers(self._user, agent).digests.values())
        audit = _Audit(self._policy, problem, deterministic)
        yield
        self.keeps_a_state = sorted(_Numbers(self._user, agent).digests.values()) != before
        self.warnings += audit.learning() + audit.lost_wrappers(self._trained_on)

    def hint(self) -> str:
        """What may explain why the agent failed."""
        return _left_out(self._policy, self._trained_on)


class _Audit:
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
        names = _left_out(self._policy, trained_on)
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


def _left_out(policy: Any, trained_on: Any) -> str:
    """Say which wrappers of its training an agent is not played behind, if there are any."""
    if trained_on is None or not isinstance(policy, UnwrappedPolicy):
        return ""
    with suppress(TypeError, ValueError):  # it may have stepped ours from inside another's
        used = Wrapping(trained_on).names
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


class _CarryOver:
    """Make it before training, and ask it afterwards.

    Only arrays, tensors and floats count as learnt. A log of them also outlives a run, but the
    agent holds neither it nor a copy of it.
    """

    def __init__(self, train: Any) -> None:
        self._roots, self._user = (train, _last.get("agent")), UserCode(train)
        self._before = _Numbers(self._user, self._roots)
        _left_behind.update(_Numbers(self._user, self._roots[1]).digests.items())

    def warnings(self, agent: Any) -> list[str]:
        with suppress(TypeError):  # not every object can be referred to weakly
            _last["agent"] = agent
        before, after = self._before.digests, _Numbers(self._user, self._roots)
        changed = {place: now for place, now in after.digests.items() if before.get(place) != now}
        if not changed:
            return []
        held = set(_Numbers(self._user, agent).digests.values())
        learnt = {place: now for place, now in changed.items() if now in held}
        carried = [after.names[x] for x in learnt if (x, before.get(x)) in _left_behind]
        _left_behind.update(learnt.items())
        if not carried:
            return []
        return [
            f"train went on from {carried[0]}, as an earlier run had left it, and the agent holds "
            "it. So it may carry learning from one run to the next; make that afresh inside train"
        ]


class _Numbers(Digester):
    """The digest of each array, tensor and float that a value leads to."""

    def __init__(self, user: UserCode, value: Any) -> None:
        super().__init__(user)
        self.digests: dict[Place, str] = {}
        self.names: dict[Place, str] = {}
        with warnings.catch_warnings(action="ignore"):
            self.of(value)

    def of(self, value: Any) -> str:
        if isinstance(value, _NOT_LEARNT) or hasattr(type(value), "unwrapped"):
            return "a generator or an environment"
        return super().of(value)

    def _part(self, owner: Any, key: Hashable, digest: str) -> str:
        place = id(owner), key
        if key is None and (isinstance(owner, np.ndarray) or hasattr(type(owner), "detach")):
            self.digests[place] = digest
            self.names[place] = f"an array of shape {tuple(owner.shape)}"
        elif "." in digest and digest[0] in "-0123456789":
            self.digests[place] = digest
            self.names[place] = f"the number {key[1] if isinstance(key, tuple) else repr(key)}"
        return digest
