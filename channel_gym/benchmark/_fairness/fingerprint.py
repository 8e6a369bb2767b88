"""Telling whether stored runs were made by this very `train`.

A fingerprint is a digest of a Python value and of all that it leads to, which is the same in every
process. The user's functions and classes count by their code and by the values that they read.
Those of libraries count by name. No address, file name, line number or order of a set enters.
"""

import ast
import builtins
import copyreg
import dis
import hashlib
import inspect
import json
import site
import sys
import sysconfig
import textwrap
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from enum import Enum
from functools import cache, cached_property, partial
from importlib.util import find_spec
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_ATOMS = (type(None), bool, int, float, complex, str)
_DEEPEST, _LENGTH = 50, 16
_UNSET, _OURS = "unset", "channel_gym"
# Stored fingerprints name our public functions and classes by the modules that first held them.
# Where a function has since gained an argument, they have the digests of its first defaults too.
_FIRST_HOMES = json.loads(Path(__file__).with_name("first-homes.json").read_bytes())

# What training has changed in this process, such as a log or a counter. It maps an owner's id, a
# key and the digest afterwards to the digest before, which is None if there was no such entry.
_before_training: dict[tuple[int, Hashable, str], str | None] = {}


class UserCode:
    """All that is not installed, and the package of `train` even if it is."""

    def __init__(self, train: Any) -> None:
        while isinstance(train, partial):
            train = train.func
        self._package = _top(getattr(train, "__module__", None))

    def owns_function(self, function: FunctionType) -> bool:
        space = function.__globals__  # a decorator may have copied another's __module__
        return self._owns(space.get("__name__"), space.get("__file__"))

    def owns_module(self, module: ModuleType) -> bool:
        space = vars(module)
        file = space.get("__file__") or next(iter(space.get("__path__", ())), None)
        return self._owns(module.__name__, file)

    def owns_class(self, kind: type) -> bool:
        if kind.__module__ == "builtins":  # so is a class that `exec` made in an empty namespace
            return "__weakref__" in dir(kind) and not hasattr(builtins, kind.__name__)
        module = sys.modules.get(kind.__module__)
        return self.owns_module(module) if module else self._owns(kind.__module__, None)

    def imported_texts(self, code: CodeType) -> Iterator[bytes]:
        """The user's modules that the code imports as it runs. They may not be loaded yet."""
        for name in _operands(code, ("IMPORT_NAME",)):
            top, *rest = name.split(".")
            try:
                origin = getattr(find_spec(top), "origin", None)
            except (ImportError, ValueError):
                continue
            if origin and self._owns(top, origin):
                file = Path(origin)
                file = file.parent.joinpath(*rest).with_suffix(".py") if rest else file
                if file.is_file():
                    yield file.read_bytes()

    def _owns(self, module: str | None, file: str | None) -> bool:
        top = _top(module)
        if top == _OURS:
            return False
        if file is None:
            return top not in sys.stdlib_module_names and (
                top in ("__main__", self._package) or not _is_installed_package(top)
            )
        if top == self._package and top not in sys.stdlib_module_names:
            return True
        return not _is_installed(file)


def _global_names(code: CodeType) -> list[str]:
    return _operands(code, ("LOAD_GLOBAL", "LOAD_NAME"))


def _names_in(code: CodeType) -> list[str]:
    """Those of attributes too."""
    return [name for each in _with_nested(code) for name in each.co_names]


def _operands(code: CodeType, operations: tuple[str, ...]) -> list[str]:
    steps = (step for each in _with_nested(code) for step in dis.get_instructions(each))
    return sorted({step.argval for step in steps if step.opname in operations})


def _with_nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_nested(constant)


def _top(module: str | None) -> str:
    return str(module).partition(".")[0]


def _is_installed_package(name: str) -> bool:
    file = getattr(sys.modules.get(name), "__file__", None)
    return file is not None and _is_installed(file)


@cache
def _is_installed(file: str) -> bool:
    path = Path(file).resolve()
    homes = [sysconfig.get_path("stdlib"), sysconfig.get_path("purelib")]
    homes.append(site.getusersitepackages())
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        path.is_relative_to(Path(home).resolve()) for home in homes
    )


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
            first = _FIRST_HOMES["first defaults"].get(function.__qualname__, parts)
            return [_name(function), *(first if _top(function.__module__) == _OURS else parts)]
        parts += [self.of(code), self._entries(function, vars(function).items())]
        space = function.__globals__
        for name in _global_names(code):
            parts.append(self._variable(space, name, space.get(name, _UNSET), code))
        return parts + [_hash(text) for text in self._user.imported_texts(code)]

    def _variable(self, owner: Any, name: str, value: Any, reader: CodeType) -> str | None:
        if isinstance(value, ModuleType):  # only the names that the reader mentions count
            return ascii(self._module(value, _names_in(reader)))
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
    module, name = thing.__module__, thing.__qualname__
    if _top(module) == _OURS:
        module = _FIRST_HOMES.get(_top(name), module)
    return f"{module}.{name}"


def _hash(content: bytes | bytearray) -> str:
    return hashlib.sha256(content).hexdigest()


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
        read = [space[name] for name in _global_names(code) if name in space]
        for module in [x for x in read if isinstance(x, ModuleType) and self._user.owns_module(x)]:
            read += [vars(module)[name] for name in _names_in(code) if name in vars(module)]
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
        with warnings.catch_warnings(action="ignore"):  # as that an object should not be pickled
            return self.of(train)[:_LENGTH]

    def _part(self, owner: Any, key: Hashable, digest: str) -> str | None:
        place = id(owner), key
        is_new_entry = isinstance(key, tuple) and (id(owner), None) in self._earlier
        if (place in self._earlier or is_new_entry) and self._earlier.get(place) != digest:
            _before_training[*place, digest] = self._earlier.get(place)
        self._parts[place] = _before_training.get((*place, digest), digest)
        return self._parts[place]
