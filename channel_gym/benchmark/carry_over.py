"""Noticing that a run began with what an earlier run in this process had learnt."""

import random
import warnings
from collections.abc import Hashable
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from channel_gym.benchmark.digests import Digester
from channel_gym.benchmark.user_code import UserCode

_NOT_LEARNT = (random.Random, np.random.Generator, np.random.BitGenerator, np.random.RandomState)

Place = tuple[int, Hashable]  # the id of an array and None, or of an object and one of its keys

# Numbers that outlive a run, which training has set and put into its agent, as it left them.
_left_behind: set[tuple[Place, str]] = set()
# The last agent, for as long as something else keeps it. A cache can hide it from `train`'s digest.
_last: WeakValueDictionary[str, Any] = WeakValueDictionary()


class CarryOver:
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
