"""A model's state as named arrays, which safetensors stores without pickling anything."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

Arrays = dict[str, NDArray]
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def weights_of(model: Any) -> Arrays:
    return {name: value.numpy().copy() for name, value in model.policy.state_dict().items()}


def load_weights(model: Any, weights: Arrays) -> None:
    model.policy.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})


def training_state(model: Any) -> Arrays:
    """All that training needs in order to go on: weights, optimiser, reward centring and replay."""
    state = nest("weights", weights_of(model))
    for index, moments in model.policy.optimizer.state_dict()["state"].items():
        state |= nest(f"optimiser/{index}", {k: v.numpy().copy() for k, v in moments.items()})
    state["centring"] = np.array(_centring(model).recent)
    if replay := getattr(model, "replay_buffer", None):
        state |= nest("replay", {name: getattr(replay, name) for name in _REPLAY})
        state["replay/position"] = np.array([replay.pos, replay.full])
    return state


def restore_training_state(model: Any, state: Arrays) -> None:
    load_weights(model, part("weights", state))
    optimiser = model.policy.optimizer.state_dict()
    for key, value in part("optimiser", state).items():
        index, name = key.split("/")
        optimiser["state"].setdefault(int(index), {})[name] = torch.tensor(value)
    model.policy.optimizer.load_state_dict(optimiser)
    _centring(model).recent = tuple(state["centring"].tolist())
    if replay := getattr(model, "replay_buffer", None):
        for name in _REPLAY:
            getattr(replay, name)[:] = state[f"replay/{name}"]
        replay.pos, replay.full = state["replay/position"].tolist()


def nest(prefix: str, arrays: Arrays) -> Arrays:
    return {f"{prefix}/{name}": value for name, value in arrays.items()}


def part(prefix: str, arrays: Arrays) -> Arrays:
    start = f"{prefix}/"
    return {k.removeprefix(start): value for k, value in arrays.items() if k.startswith(start)}


def _centring(model: Any) -> Any:
    return model.get_env().gymnasium_env.centring
