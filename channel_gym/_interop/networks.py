"""The torch networks inside an agent of any library. Nothing here imports torch."""

import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from types import ModuleType
from typing import Any

from numpy.typing import NDArray

Weights = dict[str, NDArray]
_DEPTH, _MOST_ITEMS = 4, 100


def weights_of(agent: Any) -> Weights:
    """Each network's `state_dict`, under the attribute that holds it."""
    weights: Weights = {}
    for place, found in _networks(agent).items():
        entries = found.state_dict(prefix=place) if _is_module(found) else {place[:-1]: found}
        weights |= {name: _array(x) for name, x in entries.items() if hasattr(x, "detach")}
    return weights


def parameters_of(agent: Any) -> Weights:
    """What is learnt. A buffer is left out, since it may hold the memory of an episode."""
    modules = {place: each for place, each in _networks(agent).items() if _is_module(each)}
    return {
        place + name: _array(each)
        for place, module in modules.items()
        for name, each in module.named_parameters()
    }


def count_parameters(agent: Any) -> int | None:
    """A weight that layers share counts once, and a target network not at all."""
    found = {
        id(each): each.numel()
        for place, network in _networks(agent).items()
        for name, each in (network.named_parameters() if _is_module(network) else [("", network)])
        if each.requires_grad and "target" not in place + name
    }
    return sum(found.values()) or None


@contextmanager
def in_evaluation_mode(agent: Any) -> Iterator[None]:
    """Turn off dropout, and stop batch normalisation from learning."""
    networks = list(filter(_is_module, _networks(agent).values()))
    modes = [(each, each.training) for network in networks for each in network.modules()]
    for module, _ in modes:
        module.training = False  # `eval` would call `train`, which many agents redefine
    try:
        yield
    finally:
        for module, training in modes:
            module.training = training


def _networks(agent: Any) -> dict[str, Any]:
    """Modules, and tensors that are learnt outside any, by the prefix of their names."""
    if "torch" not in sys.modules:
        return {}
    if hasattr(policy := getattr(agent, "policy", None), "set_training_mode"):
        return {"": policy}  # Stable-Baselines3's, under the names that it loads them by
    found, seen, level = {}, set(), {"": agent}
    for _ in range(_DEPTH + 1):
        fresh, level = level, {}
        for place, value in fresh.items():
            if id(value) in seen:
                continue
            seen.add(id(value))
            if _is_module(value) or getattr(value, "requires_grad", False) is True:
                found[place] = value
            else:
                level |= {f"{place}{name}.": each for name, each in _contents(value)}
    return found


def _contents(value: Any) -> list[tuple[Any, Any]]:
    if isinstance(value, dict | list | tuple):
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return list(items) if len(value) <= _MOST_ITEMS else []
    if isinstance(value, type | ModuleType | sys.modules["torch"].optim.Optimizer):
        return []
    if inspect.ismethod(value):
        return [("self", value.__self__)]
    if inspect.isfunction(value):
        with suppress(ValueError):  # a variable may have no value yet
            return list(inspect.getclosurevars(value).nonlocals.items())
    return list(getattr(value, "__dict__", {}).items())


def _is_module(value: Any) -> bool:
    return isinstance(value, sys.modules["torch"].nn.Module)


def _array(tensor: Any) -> NDArray:
    tensor = tensor.detach().cpu()
    is_known = "bfloat" not in str(tensor.dtype)  # to NumPy
    return (tensor if is_known else tensor.float()).numpy().copy()
