"""Noticing that a run began with what an earlier run in this process had learnt."""

import random
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np

from channel_gym.benchmark.digests import Digester
from channel_gym.benchmark.user_code import UserCode

_CARRIED = (
    "train began from values that an earlier run had changed, and that its agent is made of. So it "
    "may carry learning from one run to the next; build the agent inside train"
)
_NOT_LEARNT = (random.Random, np.random.Generator, np.random.BitGenerator, np.random.RandomState)

Place = tuple[int, Hashable]  # the id of an object, and None or one of its keys

# Values that outlive a run, which training has changed and put into its agent, as it left them.
_left_behind: set[tuple[Place, str]] = set()


class CarryOver:
    """Make it before training, and ask it afterwards.

    A log or a counter also outlives a run, but the agent holds neither it nor a copy of it.
    """

    def __init__(self, train: Any) -> None:
        self._train, self._user = train, UserCode(train)
        self._before = _Parts(self._user, train)

    def warnings(self, agent: Any) -> list[str]:
        before, after = self._before.digests, _Parts(self._user, self._train).digests
        changed = {place: now for place, now in after.items() if before.get(place, now) != now}
        if not changed:
            return []
        held = set(_Parts(self._user, agent).digests.values())
        learnt = {place: now for place, now in changed.items() if now in held}
        carried = any((place, before[place]) in _left_behind for place in learnt)
        _left_behind.update(learnt.items())
        return [_CARRIED] if carried else []


class _Parts(Digester):
    """The digest of each object that a value leads to, and of each float that one of them holds."""

    def __init__(self, user: UserCode, value: Any) -> None:
        super().__init__(user)
        self.digests: dict[Place, str] = {}
        with warnings.catch_warnings(action="ignore"):
            self.of(value)

    def of(self, value: Any) -> str:
        if isinstance(value, _NOT_LEARNT) or hasattr(type(value), "unwrapped"):
            return "a generator or an environment"
        return super().of(value)

    def _part(self, owner: Any, key: Hashable, digest: str) -> str:
        is_float = "." in digest and digest[0] in "-0123456789"
        if key is None or is_float:
            self.digests[id(owner), key] = digest
        return digest
