"""A digest of a Python value and of all that it leads to, which is the same in every process.

The user's functions and classes count by their code and by the values that they read. Those of
libraries count by name. No address, file name, line number or order of a set enters.
"""

import copyreg
import hashlib
import sys
from collections.abc import Hashable, Iterable, Mapping
from enum import Enum
from functools import cached_property, partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from channel_gym.benchmark.user_code import UserCode, global_names, names_in

_ATOMS = (type(None), bool, int, float, complex, str)
_DEEPEST = 50
_UNSET = "unset"


class Digester:
    """Makes one digest. Each part of it that could change passes through `_part`."""

    def __init__(self, user: UserCode) -> None:
        self._user, self._depth = user, 0
        # The values are kept so that no other can take their id.
        self._seen: dict[int, tuple[Any, str]] = {}

    def of(self, value: Any) -> str:
        if isinstance(value, np.number | np.bool_ | np.str_):
            value = value.item()
        if type(value) in _ATOMS:
            return hex(value) if type(value) is int else ascii(value)
        if id(value) in self._seen:
            return self._seen[id(value)][1]
        if self._depth >= _DEEPEST:
            return _name(type(value))
        self._seen[id(value)] = value, "a cycle"
        self._depth += 1
        try:
            parts = self._describe(value)
        except Exception:  # it does not show its content, as a lock or a generator does not
            parts = [_name(type(value))]
        self._depth -= 1
        digest = self._part(value, None, _hash(ascii(parts).encode())) or ""
        self._seen[id(value)] = value, digest
        return digest

    def _part(self, owner: Any, key: Hashable, digest: str) -> str | None:
        """What counts for `owner[key]`, or with no key for `owner`. None leaves it out."""
        return digest

    def _describe(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind is FunctionType:
            return self._function(value)
        if kind is CodeType:
            arguments = [value.co_argcount, value.co_kwonlyargcount, value.co_varnames]
            return [value.co_code, value.co_names, *arguments, *map(self.of, value.co_consts)]
        if kind is MethodType:
            return ["method", self.of(value.__func__), self.of(value.__self__)]
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType):
            return self._module(value, [name for name in vars(value) if not _is_special(name)])
        if kind is partial:
            return ["partial", *map(self.of, (value.func, value.args, value.keywords))]
        if isinstance(value, staticmethod | classmethod):
            return [kind.__name__, self.of(value.__func__)]
        if isinstance(value, property):
            return ["property", self.of(value.fget)]
        if isinstance(value, cached_property):
            return ["property", self.of(value.func)]
        return self._data(value)

    def _data(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (bytes, bytearray):
            return [_hash(value)]
        if kind in (list, tuple):
            return [kind.__name__, *map(self.of, value)]
        if kind is dict:
            return self._entries(value, value.items())
        if kind in (np.ndarray, np.memmap):
            content = self.of(value.tolist()) if value.dtype.hasobject else _hash(value.tobytes())
            return [str(value.dtype), value.shape, content]
        if isinstance(value, set | frozenset):
            return [self.of(kind), *sorted(map(self.of, value))]
        if isinstance(value, Enum):
            return [_name(kind), value.name, self.of(value.value)]
        if self._user.owns_class(kind):
            return self._object(value)
        return self._library_object(value)

    def _library_object(self, value: Any) -> list[Any]:
        kind = type(value)
        home = vars(sys.modules[kind.__module__]) if kind.__module__ in sys.modules else {}
        if names := [name for name, each in home.items() if each is value]:
            return [kind.__module__, min(names)]  # the library's own, as behind `random.choice`
        if "__wrapped__" in getattr(value, "__dict__", {}):  # a cached or compiled function
            return [_name(kind), self.of(value.__wrapped__)]
        if isinstance(value, Mapping):
            return [_name(kind), *self._entries(value, value.items())]
        if hasattr(kind, "detach") and hasattr(kind, "cpu"):  # a tensor's pickle holds an address
            return [str(value.dtype), self.of(value.detach().cpu().tolist())]
        if hasattr(kind, "close"):  # a file, a log writer or a progress bar is no setting
            return [_name(kind)]
        return self._object(value)

    def _object(self, value: Any) -> list[Any]:
        """Its class, and the state that pickle would store."""
        kind = type(value)
        try:
            reducer = copyreg.dispatch_table.get(kind)
            reduced: Any = reducer(value) if reducer else value.__reduce_ex__(4)
        except Exception:
            reduced = (None, (), getattr(value, "__dict__", None))
        if isinstance(reduced, str):
            return [getattr(value, "__module__", None), reduced]
        _, arguments, state, items, entries = (*reduced, None, None, None)[:5]
        parts: list[Any] = [self.of(kind), self.of(arguments), *map(self.of, items or ())]
        parts += self._entries(value, entries or ())
        match state:
            case (None | dict() as plain, dict() as slots):  # a class with __slots__
                state = (plain or {}) | slots
        if state is not None and type(state) is not dict:
            return [*parts, self.of(state)]
        attributes = [
            (name, each)
            for name, each in (state or {}).items()
            if not isinstance(getattr(kind, str(name), None), cached_property)
        ]
        return parts + self._entries(value, attributes)

    def _function(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        parts: list[Any] = [self.of(function.__defaults__), self.of(function.__kwdefaults__)]
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            parts.append(self._variable(cell, name, _content(cell), code))
        if not self._user.owns_function(function):
            return [_name(function), *parts]
        parts += [self.of(code), self._entries(function, vars(function).items())]
        space = function.__globals__
        for name in global_names(code):
            parts.append(self._variable(space, name, space.get(name, _UNSET), code))
        return parts + [_hash(text) for text in self._user.imported_texts(code)]

    def _variable(self, owner: Any, name: str, value: Any, reader: CodeType) -> str | None:
        if isinstance(value, ModuleType):  # only the names that the reader mentions count
            return ascii(self._module(value, names_in(reader)))
        return self._part(owner, name, self.of(value))

    def _module(self, module: ModuleType, names: list[str], within: tuple = ()) -> list[Any]:
        if not self._user.owns_module(module) or module in within:
            return [module.__name__]
        parts: list[Any] = []
        for name in sorted(vars(module).keys() & names):
            value = vars(module)[name]
            if isinstance(value, ModuleType):
                parts.append((name, self._module(value, names, (*within, module))))
            else:
                parts.append((name, self._part(vars(module), name, self.of(value))))
        return parts

    def _class(self, kind: type) -> list[Any]:
        if not self._user.owns_class(kind):
            return [_name(kind)]
        members = [
            (name, each)
            for name, each in vars(kind).items()
            if isinstance(each, FunctionType | staticmethod) or not _is_special(name)
        ]
        return [kind.__name__, *map(self.of, kind.__bases__), *self._entries(kind, members)]

    def _entries(self, owner: Any, items: Iterable[tuple[Any, Any]]) -> list[Any]:
        keyed = sorted(((self.of(key), value) for key, value in items), key=lambda each: each[0])
        parts = [(key, self._part(owner, ("entry", key), self.of(value))) for key, value in keyed]
        return [(key, digest) for key, digest in parts if digest is not None]


def _content(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return _UNSET


def _is_special(name: str) -> bool:
    """Python's own bookkeeping, as in `__module__` or an enumeration's `_member_map_`."""
    return name.startswith("_") and name.endswith("_")


def _name(thing: Any) -> str:
    return f"{thing.__module__}.{thing.__qualname__}"


def _hash(content: bytes | bytearray) -> str:
    return hashlib.sha256(content).hexdigest()
