"""The entry points of the tracks' ids. Stored specs name this module, so it stays here."""

from typing import Any

import gymnasium as gym
from gymnasium.vector import VectorEnv

from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.vector import ChannelVectorEnv
from channel_gym.wrappers.tracks import on_track


def make_single(track: str, **keywords: Any) -> gym.Env:
    return on_track(ChannelEnv(**keywords), track)


def make_vector(track: str, num_envs: int = 1, **keywords: Any) -> VectorEnv:
    return on_track(ChannelVectorEnv(num_envs, **keywords), track)


make_single.metadata = ChannelEnv.metadata  # type: ignore[attr-defined]  # gym.make reads it
