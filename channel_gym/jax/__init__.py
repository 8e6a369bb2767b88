"""The memory track in JAX, as gymnax environments, and a learner that is compiled with them.

`make` gives an environment, `agent` makes a pure function ready for scoring, and `train_recurrent`
is recurrent PPO with a memory that you can replace.

This package needs the `jax` extra, and does not need torch. The manual's page on JAX is the guide.
"""

from importlib.util import find_spec

if not all(map(find_spec, ("jax", "flax", "gymnax", "optax"))):
    raise ModuleNotFoundError("channel_gym.jax needs the jax extra: pip install 'channel-gym[jax]'")

from channel_gym.jax.adapter import agent
from channel_gym.jax.environment import make
from channel_gym.jax.recurrent import train_recurrent

__all__ = ["agent", "make", "train_recurrent"]
