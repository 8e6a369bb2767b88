"""The memory track as a gymnax environment: each kind of channel, and then what they share.

A kind of channel is a pytree of the model's numbers with two methods. `start` draws the hidden
state and says what is seen first. `play` takes one slot on a channel, and returns the next hidden
state, what the channel earned and what is seen. Both may use any of their key's draws.

Single precision tells small chances apart, but not those near 1. So each kind keeps the chance of
a change, and not that of staying.
"""

from dataclasses import dataclass
from typing import Any, Self

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
from flax import struct
from gymnax.environments import environment, spaces
from jax import Array

from channel_gym._utils import checks, limits
from channel_gym.envs.tracks import make_single
from channel_gym.methods import Method, Table, suitable
from channel_gym.models.base import Fact
from channel_gym.models.hopping import HIDDEN
from channel_gym.problem import Episode, Problem
from channel_gym.tasks import TRACK_IDS

Slot = tuple[Array, Array, Array]

# From version 1, gymnax applies the time limit itself and reports it apart from termination.
_TELLS_TRUNCATION = hasattr(environment.Environment, "is_truncated")
_IDS = {task: env_id for env_id, (task, track) in TRACK_IDS.items() if track == "memory"}


def _words(key: Array, index: Any) -> Array:
    """The key's random words at these indices. Different indices never give the same word.

    gymnax draws a new episode at every step, and `jax.random` would take most of that step's time.
    So the key is stretched by a hash instead, which is MurmurHash3's finaliser.
    """
    words = jnp.asarray(index, jnp.uint32) * np.uint32(0x9E3779B9)
    for part in jax.random.key_data(key):
        words += part
        words = (words ^ words >> 16) * np.uint32(0x85EBCA6B)
        words = (words ^ words >> 13) * np.uint32(0xC2B2AE35)
        words ^= words >> 16
    return words


def _uniform(key: Array, index: Any) -> Array:
    """Draws from the open interval (0, 1), in steps of 2⁻³² near 0."""
    return jnp.minimum((_words(key, index).astype(jnp.float32) + 0.5) * 2.0**-32, 1 - 2.0**-24)


def _floats(*values: Any) -> list[Array]:
    return [jnp.asarray(each, jnp.float32) for each in values]


class TwoStateChannels(struct.PyTreeNode):
    """Independent channels. `hidden` says which are good."""

    good_shares: Array
    to_good: Array  # the chance that a bad channel is good one slot later
    to_bad: Array

    def draw(self, key: Array) -> Array:
        return _uniform(key, np.arange(len(self.good_shares))) < self.good_shares

    def advance(self, key: Array, good: Array) -> Array:
        """This uses as many of the key's first draws as there are channels."""
        chances = jnp.where(good, self.to_bad, self.to_good)
        return good ^ (_uniform(key, np.arange(len(good))) < chances)


class GilbertElliottChannels(TwoStateChannels):
    success: Array  # [is good]
    rates: Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        model = problem.model
        p01, p11 = model.good_next.T
        return cls(*_floats(model.good_shares, p01, 1 - p11, model.success, model.channel_rates))

    def start(self, key: Array) -> tuple[Array, Any]:
        return self.draw(key), False

    def play(self, key: Array, good: Array, channel: Array) -> Slot:
        chance = jnp.where(good[channel], self.success[1], self.success[0])
        success = _uniform(key, len(good)) < chance
        return self.advance(key, good), self.rates[channel] * success, success


class ContinuousChannels(TwoStateChannels):
    """Markov channels in continuous time, which earn their good time within a slot."""

    mean_periods: Array  # [is good, channel]
    dt: Array

    @classmethod
    def of(cls, problem: Problem) -> Self:
        model, dt = problem.model, problem.dt
        shares, faded = model.availabilities, -np.expm1(-dt / model.relaxation_times)
        periods = model.relaxation_times / np.array([shares, 1 - shares])
        return cls(*_floats(shares, shares * faded, (1 - shares) * faded, periods, dt))

    def start(self, key: Array) -> tuple[Array, Any]:
        good = self.draw(key)
        return good, good[0]

    def play(self, key: Array, good: Array, channel: Array) -> Slot:
        """Only the channel in use needs its flips one by one. Its periods have no memory."""
        if_bad, if_good = self.mean_periods[:, channel]

        def next_period(so_far: tuple[Any, ...]) -> tuple[Any, ...]:
            left, is_good, good_time, draw = so_far
            period = -jnp.log1p(-_uniform(key, draw)) * jnp.where(is_good, if_good, if_bad)
            good_time += is_good * jnp.minimum(period, left)
            return left - period, is_good ^ (period < left), good_time, draw + 1

        first = next_period((self.dt, good[channel], 0.0, len(good)))
        _, seen, good_time, _ = jax.lax.while_loop(lambda x: x[0] > 0, next_period, first)
        in_use = jnp.arange(len(good)) == channel
        return jnp.where(in_use, seen, self.advance(key, good)), good_time, seen


class HoppingChannels(struct.PyTreeNode):
    """The channels have places on a circle, and the good one hops to the next place.

    `hidden` is how far each lies ahead of the good one, which has 0. A hidden order is then drawn
    without a shuffle, by giving every channel a random place.
    """

    places: Array
    p: Array
    success: Array  # [is good]
    order_is_hidden: bool = struct.field(pytree_node=False)

    @classmethod
    def of(cls, problem: Problem) -> Self:
        model = problem.model
        order = model.order if isinstance(model.order, tuple) else range(model.width)
        places, (p, success) = np.argsort(order), _floats(model.p, model.success)
        return cls(jnp.asarray(places, jnp.uint32), p, success, model.order == HIDDEN)

    def start(self, key: Array) -> tuple[Array, Any]:
        n = len(self.places)
        places = _words(key, np.arange(n)) if self.order_is_hidden else self.places
        return places - places[_words(key, n) % n], False

    def play(self, key: Array, ahead: Array, channel: Array) -> Slot:
        chance = jnp.where(ahead[channel] == 0, self.success[1], self.success[0])
        success, hops = _uniform(key, 0) < chance, _uniform(key, 1) < self.p
        to_next = (ahead - 1).min() + 1  # unsigned numbers wrap, so 0 counts as a whole lap
        return ahead - hops * to_next, success, success


class HiddenMarkovChannels(struct.PyTreeNode):
    """`hidden` is the state of the chain."""

    targets: Array  # [state, move], from the least likely on. The last row is for the start
    sums: Array  # [state, move]: the chance of this move or an earlier one
    success: Array  # [state, channel]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        transition, success, start = problem.model.chain()
        chances = np.vstack([transition, start])
        sums = np.sort(chances).cumsum(axis=1)
        return cls(jnp.asarray(chances.argsort(), jnp.int32), *_floats(sums, success))

    def move(self, key: Array, state: Any) -> Array:
        return self.targets[state, (self.sums[state, :-1] <= _uniform(key, 0)).sum()]

    def start(self, key: Array) -> tuple[Array, Any]:
        return self.move(key, -1), False

    def play(self, key: Array, state: Array, channel: Array) -> Slot:
        success = _uniform(key, 1) < self.success[state, channel]
        return self.move(key, state), success, success


CHANNELS: Table[[], Any] = (
    Method(ContinuousChannels.of, Fact.MARKOV | Fact.SLOTTED | Fact.PARTIAL),
    Method(GilbertElliottChannels.of, Fact.GILBERT_ELLIOTT | Fact.ONE_IN_USE),
    Method(HoppingChannels.of, Fact.HOPPING),
    Method(HiddenMarkovChannels.of, Fact.HIDDEN_MARKOV),
)


@struct.dataclass
class Params(environment.EnvParams):
    """A reward is `scale * (earned - switch_cost * switched - centre)`."""

    switch_cost: float = 0.0
    centre: float = 0.0
    scale: float = 1.0
    channels: Any = None
    actions: str = struct.field(pytree_node=False, default="")  # of the environments that it suits


@struct.dataclass
class State(environment.EnvState):
    hidden: Array
    channel: Array  # the one in use
    seen: Array  # the last outcome, or the state of that channel


@dataclass(unsafe_hash=True)  # not frozen, since a wrapper of gymnax replaces its methods
class MemoryEnv(environment.Environment):
    """Equal environments share their compiled code, since gymnax makes `self` a static argument."""

    env_id: str
    problem: Problem
    episode_steps: int
    centring: tuple[float, float]

    @property
    def default_params(self) -> Params:
        (gain, scale), problem = self.centring, self.problem
        channels = suitable(CHANNELS, problem)[0](problem)
        cost = problem.model.switch_cost
        return Params(self.episode_steps, cost, gain * problem.dt, scale, channels, self._actions)

    @property
    def _actions(self) -> str:
        order = "a hidden" if self.problem.has(Fact.HIDDEN_ORDER) else "no hidden"
        return f"{self.num_actions} channels with {order} order"

    def reset_env(self, key: Array, params: Params) -> tuple[Array, State]:
        """gymnax calls this at every step too."""
        if params.actions != self._actions:
            raise ValueError(
                f"these params are for {params.actions}, and {self.name} has {self._actions}"
            )
        hidden, seen = params.channels.start(key)
        state = State(jnp.int32(0), hidden, jnp.int32(0), jnp.asarray(seen))
        return self.get_obs(state), state

    def step_env(self, key: Array, state: State, action: Any, params: Params) -> tuple[Any, ...]:
        """Compiled code cannot raise, so an action that is out of range earns NaN."""
        n, choice = self.num_actions, jnp.asarray(action, jnp.int32).reshape(())
        origin = 0 if self.problem.has(Fact.HIDDEN_ORDER) else state.channel
        channel = (origin + choice) % n
        hidden, earned, seen = params.channels.play(key, state.hidden, channel)
        switched, state = channel != state.channel, State(state.time + 1, hidden, channel, seen)
        reward = params.scale * (earned - params.switch_cost * switched - params.centre)
        is_allowed = (choice == jnp.reshape(action, ())) & (choice >= 0) & (choice < n)
        observation = self.get_obs(state)
        info = {
            "switched": switched,
            "discount": self.discount(state, params),
            # gymnax 1 adds these three itself.
            "terminated": self.is_terminated(state, params),
            "truncated": state.time >= params.max_steps_in_episode,
            "final_observation": observation,
        }
        done = self.is_terminal(state, params)
        return observation, state, jnp.where(is_allowed, reward, jnp.nan), done, info

    def get_obs(self, state: State, params: Any = None, key: Any = None) -> Array:
        in_use = jnp.arange(-1, self.num_actions) == state.channel
        return jnp.where(np.arange(len(in_use)) == 0, state.seen, in_use).astype(jnp.float32)

    def is_terminated(self, state: State, params: Params) -> Array:
        return jnp.array(False)

    def is_terminal(self, state: State, params: Params) -> Array:
        """In gymnax 0.0.9 this is the only way to end an episode."""
        if _TELLS_TRUNCATION:
            return self.is_terminated(state, params)
        return jnp.asarray(state.time >= params.max_steps_in_episode)

    def discount(self, state: State, params: Params) -> Array:
        """The channels go on after the end of an episode, so it is never 0."""
        return jnp.float32(1)

    @property
    def name(self) -> str:
        return self.env_id

    @property
    def num_actions(self) -> int:
        return int(self.problem.model.width)

    def action_space(self, params: Any = None) -> spaces.Discrete:
        return spaces.Discrete(self.num_actions)

    def observation_space(self, params: Any = None) -> spaces.Box:
        return spaces.Box(0.0, 1.0, (1 + self.num_actions,), jnp.float32)

    def in_gymnasium(self) -> gym.Env:
        """The same environment in its other form."""
        keywords = self.problem.keywords() | {"episode_steps": self.episode_steps}
        return make_single("memory", self.centring, **keywords)


def make(id: str, **keywords: Any) -> tuple[MemoryEnv, Params]:
    """Make a gymnax environment that behaves as a Gymnasium id of the memory track does.

    It has the same observations, actions, rewards and episodes, but sample paths of its own.

    Args:
        id: Such as "ChannelGym/Noise25Memory-v0", or the task's name, such as "noise-25". For a
            model of your own it is "ChannelGym/GilbertElliottMemory-v0", or the same with `Hopping`
            or `HiddenMarkov`.
        **keywords: Those of the Gymnasium id, such as `model`, `switch_cost` or `episode_steps`.

    Returns:
        The environment and its parameters. Those are a pytree with `switch_cost`,
        `max_steps_in_episode`, the `centre` and `scale` of the rewards, and the `channels`.

    Raises:
        TypeError: `id` is not a string.
        ValueError: The id or the model has no form in JAX, or a value is out of range.

    Example:
        >>> import jax
        >>> from channel_gym.jax import make
        >>> env, params = make("ChannelGym/Order3Memory-v0")
        >>> observation, state = env.reset(jax.random.key(0), params)
        >>> observation, state, *_ = env.step(jax.random.key(1), state, 2, params)
        >>> observation[1:].tolist(), params.max_steps_in_episode
        ([0.0, 0.0, 1.0], 1000)
    """
    if not isinstance(id, str):
        raise TypeError(
            f"id must be a string, not {checks.brief(id)}. A model of your own is given as in "
            "make('ChannelGym/GilbertElliottMemory-v0', model=model)"
        )
    covered = {task: x for task, x in _IDS.items() if suitable(CHANNELS, Problem.of(x))}
    if id not in (*covered, *covered.values()):
        raise ValueError(
            f"{checks.brief(id)} has no form in JAX. The id must be one of "
            f"{', '.join(covered.values())}, or the name of its task, such as 'noise-25'"
        )
    spec = gym.spec(covered.get(id, id))
    twin: Any = make_single(**spec.kwargs | keywords)
    bare, problem = twin.unwrapped, twin.unwrapped.problem
    if not suitable(CHANNELS, problem) or problem.model.infinite:
        raise ValueError(
            f"{id} with {checks.brief(keywords)} has no form in JAX, which has slots, partial "
            "observation, and finitely many channels of a known Markov model"
        )
    slots = Episode(bare.episode_steps, bare.episode_time).slots(problem.dt)
    steps = checks.integer("in JAX, episode_steps", slots, 1, limits.JAX_EPISODE_STEPS)
    env = MemoryEnv(spec.id, problem, steps, (twin.centring.fixed_gain, twin.centring.scale))
    return env, env.default_params
