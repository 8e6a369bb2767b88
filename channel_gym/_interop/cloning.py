"""Copying wrappers, with their closures, onto another environment.

`copy.deepcopy` shares functions, so a copied wrapper's lambda would go on reading the original.
Cloudpickle copies them.
"""

import io
import os
import pickle
import random
import threading
from collections.abc import Callable
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from channel_gym._interop import inspection

_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def pack(env: Any) -> bytes:
    """Pickle a wrapped environment for another process, without its passive wrappers."""
    return _dump(_Pickler, env)


class Template:
    """Makes copies of `original`, each with a base environment and random generators of its own.

    Args:
        original: A wrapper, or anything that holds one.
        base_env: The environment that each copy replaces.
        shared: More objects that the copies share, as they do classes and modules.
    """

    def __init__(self, original: Any, base_env: Any, shared: tuple[Any, ...] = ()) -> None:
        outside: list[Any] = []
        shared_ids = {id(each) for each in (base_env, *shared)}

        class Pickler(_Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if id(value) in shared_ids or isinstance(value, (type, ModuleType, *_GENERATORS)):
                    outside.append(value)
                    return len(outside) - 1
                return None

        self._pickled = _dump(Pickler, original)
        self._outside, self._base_env = outside, base_env

    @property
    def size(self) -> int:
        return len(self._pickled)

    def refers_to(self, value: Any) -> bool:
        return any(each is value for each in self._outside)

    def copy_onto(self, base_env: Any, generator: np.random.Generator) -> Any:
        replaced, outside = {id(self._base_env): base_env}, self._outside

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, index: Any) -> Any:
                value = outside[index]
                # Copies of one generator would give every copy the same noise.
                if isinstance(value, _GENERATORS) and id(value) not in replaced:
                    replaced[id(value)] = _reseeded(value, int(generator.integers(2**32)))
                return replaced.get(id(value), value)

        return Unpickler(io.BytesIO(self._pickled)).load()


class _Pickler(cloudpickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _LOCKS):
            return threading.RLock, ()
        if isinstance(value, io.IOBase) and (value.closed or value.writable()):
            return _sink, (isinstance(value, io.TextIOBase),)  # a copy must not add to a log
        if not inspection.is_wrapper(value):
            return super().reducer_override(value)
        if inspection.is_passive(value):
            return _same, (inspection.beneath(value),)
        state = dict(vars(value))
        # Stable-Baselines3's wrappers cannot be unpickled as they are, and VecNormalize drops its
        # environment. Their `class_attributes` only serve to forward attributes.
        if "class_attributes" in state:
            state["class_attributes"] = {}
        if inspection.kind_of(value).startswith("channel_gym."):
            state["guard"] = None
        return _blank, (type(value),), state, None, None, _fill


def _dump(pickler: Callable[[io.BytesIO], Any], value: Any) -> bytes:
    file = io.BytesIO()
    try:
        pickler(file).dump(value)
    except (TypeError, RuntimeError, AttributeError, pickle.PicklingError) as error:
        raise ValueError(f"it cannot be copied ({error})") from error
    return file.getvalue()


def _reseeded(generator: Any, seed: int) -> Any:
    if isinstance(generator, np.random.Generator):
        return np.random.default_rng(seed)
    return type(generator)(seed)


class _Sink(io.RawIOBase):
    name = os.devnull

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        return len(data)


def _sink(text: bool) -> Any:
    return io.TextIOWrapper(_Sink(), "utf-8") if text else _Sink()


def _same(value: Any) -> Any:
    return value


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _fill(wrapper: Any, state: dict[str, Any]) -> None:
    vars(wrapper).update(state)
