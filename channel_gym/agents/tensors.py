"""A model's state as named arrays, which safetensors stores without pickling anything."""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from channel_gym.benchmark.networks import weights_of

Arrays = dict[str, NDArray]
_REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def load_weights(network: torch.nn.Module, weights: Arrays) -> None:
    network.load_state_dict({name: torch.tensor(value) for name, value in weights.items()})


def network_state(network: torch.nn.Module, optimiser: torch.optim.Optimizer) -> Arrays:
    state = nest("weights", weights_of(network))
    for index, moments in optimiser.state_dict()["state"].items():
        state |= nest(f"optimiser/{index}", {k: v.numpy().copy() for k, v in moments.items()})
    return state


def load_network(network: torch.nn.Module, optimiser: torch.optim.Optimizer, state: Arrays) -> None:
    load_weights(network, part("weights", state))
    moments = optimiser.state_dict()
    for key, value in part("optimiser", state).items():
        index, name = key.split("/")
        moments["state"].setdefault(int(index), {})[name] = torch.tensor(value)
    optimiser.load_state_dict(moments)


def training_state(model: Any) -> Arrays:
    """All that a Stable-Baselines3 model needs to go on: network, reward centring and replay."""
    state = network_state(model.policy, model.policy.optimizer)
    state["centring"] = np.array(_centring(model).recent)
    if replay := getattr(model, "replay_buffer", None):
        state |= nest("replay", {name: getattr(replay, name) for name in _REPLAY})
        state["replay/position"] = np.array([replay.pos, replay.full])
    return state


def restore_training_state(model: Any, state: Arrays) -> None:
    load_network(model.policy, model.policy.optimizer, state)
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
