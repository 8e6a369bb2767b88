"""Telling whether stored runs were made by this very `train`."""

import ast
import hashlib
import inspect
import textwrap
import warnings
from collections.abc import Hashable
from types import FunctionType, ModuleType
from typing import Any

from channel_gym.benchmark.digests import Digester
from channel_gym.benchmark.user_code import UserCode, global_names, names_in

_LENGTH = 16

# What training has changed in this process, such as a log or a counter. It maps an owner's id, a
# key and the digest afterwards to the digest before, which is None if there was no such entry.
_before_training: dict[tuple[int, Hashable, str], str | None] = {}


class Fingerprint:
    """Of a function's code and of every value that it is bound to or reads."""

    def __init__(self, train: Any) -> None:
        self._train, self._user = train, UserCode(train)
        self._first = _Snapshot(self._user)
        self.code = self._first.take(train)

    def excuse_changes(self) -> None:
        """Call this after training. What `train` itself has changed makes it no other function."""
        _Snapshot(self._user, self._first).take(self._train)

    def matches(self, code: str) -> bool:
        return code == self.code or (self.matches_text(code) and self._text_tells_all())

    def matches_text(self, code: str) -> bool:
        """Some folders hold a digest of the function's text alone, or else of its name."""
        train = self._train
        try:
            text = inspect.getsource(getattr(train, "func", train))
        except (OSError, TypeError):
            text = getattr(train, "__qualname__", type(train).__qualname__)
        return code == hashlib.sha256(text.encode()).hexdigest()[:_LENGTH]

    def _text_tells_all(self) -> bool:
        """Whether it is a plain `def` that has no setting outside its own text."""
        train = self._train
        if type(train) is not FunctionType or vars(train):
            return False
        try:
            [definition] = ast.parse(textwrap.dedent(inspect.getsource(train))).body
            if not isinstance(definition, ast.FunctionDef):
                return False
            for default in filter(None, definition.args.defaults + definition.args.kw_defaults):
                ast.literal_eval(default)
        except (OSError, SyntaxError, ValueError):
            return False
        return not self._reads_values(train, set())

    def _reads_values(self, function: FunctionType, seen: set[Any]) -> bool:
        """Whether it, or a helper of the user's, reads anything but code from outside itself."""
        if function in seen or not self._user.owns_function(function):
            return False
        seen.add(function)
        code, space = function.__code__, function.__globals__
        read = [space[name] for name in global_names(code) if name in space]
        for module in [x for x in read if isinstance(x, ModuleType) and self._user.owns_module(x)]:
            read += [vars(module)[name] for name in names_in(code) if name in vars(module)]
        return bool(function.__closure__) or any(
            self._reads_values(each, seen)
            if isinstance(each, FunctionType)
            else not (isinstance(each, type | ModuleType) or inspect.isroutine(each))
            for each in read
        )


class _Snapshot(Digester):
    """Counts each part as it was before training changed it. Given an earlier snapshot, it takes
    whatever differs from that to be such a change."""

    def __init__(self, user: UserCode, earlier: "_Snapshot | None" = None) -> None:
        super().__init__(user)
        self._parts: dict[tuple[int, Hashable], str | None] = {}
        self._earlier = earlier._parts if earlier else {}

    def take(self, train: Any) -> str:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # such as that an object should not be pickled
            return self.of(train)[:_LENGTH]

    def _part(self, owner: Any, key: Hashable, digest: str) -> str | None:
        place = id(owner), key
        is_new_entry = isinstance(key, tuple) and (id(owner), None) in self._earlier
        if (place in self._earlier or is_new_entry) and self._earlier.get(place) != digest:
            _before_training[*place, digest] = self._earlier.get(place)
        self._parts[place] = _before_training.get((*place, digest), digest)
        return self._parts[place]
