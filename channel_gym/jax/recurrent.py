"""Recurrent PPO in JAX, compiled together with its environment, with a memory that you can replace.

You can copy this file and change it. From top to bottom it has the settings, the memory, the
network, the three steps of PPO, the program that repeats them, and `train_recurrent`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import flax.linen as nn
import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import optax
from flax import struct
from jax import Array

from channel_gym._utils import checks, limits, progress
from channel_gym._utils.seeding import check_seed
from channel_gym.jax.adapter import Agent, Step, restart
from channel_gym.jax.environment import MemoryEnv, make

# 1. Settings

DEFAULT_STEPS = 2**21
ITERATIONS_AT_ONCE = 32  # between these, progress is shown and Ctrl-C is heard
REWARD_SCALE = 0.2  # the standard deviation to which rewards are scaled, so that values are near 1


@dataclass(frozen=True)
class Settings:
    """The names are those of the torch learner."""

    n_envs: int = 64
    hidden_size: int = 32  # of the memory
    head_size: int = 64  # of the layer between the memory and the outputs
    n_steps: int = 32  # of each environment in a rollout, and so the length of a sequence
    n_epochs: int = 2
    n_minibatches: int = 2
    learning_rate: float = 0.008  # falls linearly to 0
    gamma: float = 0.997
    gae_lambda: float = 0.8
    clip_range: float = 0.2
    ent_coef: float = 0.06  # falls linearly to 0
    vf_coef: float = 0.7
    reward_coef: float = 6.0  # of the loss in predicting each reward, which teaches the memory
    max_grad_norm: float = 0.5

    def __post_init__(self) -> None:
        for each in fields(self):
            name, value = each.name, getattr(self, each.name)
            if each.type is int:
                checks.integer(name, value, 1, limits.COPIES if name == "n_envs" else 4096)
            else:
                checks.number(name, value, 0, 1 if name in ("gamma", "gae_lambda") else 4096)
        if self.n_envs % self.n_minibatches:
            raise ValueError(
                f"n_minibatches must divide n_envs={self.n_envs}, and {self.n_minibatches} does not"
            )


# 2. The memory
#
# A memory is a recurrent cell of Flax: `state, output = cell(state, inputs)` for one step of one
# environment, and `cell.initialize_carry(key, input_shape)` for the state when an episode starts.


def uniform(bound: float) -> Any:
    return lambda key, shape, dtype=float: jax.random.uniform(key, shape, dtype, -bound, bound)


class LSTM(nn.RNNCellBase):
    """It begins with memories of 1 to 100 steps (Tallec and Ollivier, arXiv:1804.11188)."""

    features: int

    @nn.compact
    def __call__(self, state: tuple[Array, Array], inputs: Array) -> tuple[Any, Array]:
        (cell, output), size = state, self.features
        spans = jnp.linspace(-1, 4.5, size)
        bias = self.param("bias", lambda _: jnp.concatenate([-spans, spans, jnp.zeros(2 * size)]))
        weights = self.param("weights", uniform(size**-0.5), (len(inputs) + size, 4 * size))
        gates = jnp.concatenate([4 * inputs, output]) @ weights + bias
        enter, keep, new, show = jnp.split(gates, 4)
        cell = nn.sigmoid(keep) * cell + nn.sigmoid(enter) * jnp.tanh(new)
        output = nn.sigmoid(show) * jnp.tanh(cell)
        return (cell, output), output

    def initialize_carry(self, rng: Array, input_shape: tuple[int, ...]) -> tuple[Array, Array]:
        return jnp.zeros(self.features), jnp.zeros(self.features)


MEMORIES = {"lstm": LSTM, "gru": nn.GRUCell}


def build_memory(memory: Any, hidden_size: int) -> nn.Module:
    cell = MEMORIES.get(memory) if isinstance(memory, str) else memory
    if callable(cell) and not isinstance(cell, nn.Module):
        cell = cell(hidden_size)
    if not (isinstance(cell, nn.Module) and hasattr(cell, "initialize_carry")):
        raise ValueError(
            f"memory must be one of {', '.join(MEMORIES)}, or a recurrent cell of flax.linen with "
            f"initialize_carry, such as flax.linen.GRUCell(32), not {checks.brief(memory)}"
        )
    return cell


# 3. The network


class Outputs(NamedTuple):
    logits: Array
    rewards: Array  # as predicted for each action
    value: Array


class Network(nn.Module):
    """The memory reads each observation and the action before it. One hidden layer then reads the
    memory's output and the observation, and gives the policy, the rewards and the value."""

    memory: nn.Module
    n_actions: int
    head_size: int

    @nn.nowrap
    def first_state(self) -> Any:
        return self.memory.initialize_carry(jax.random.key(0), (1 + 2 * self.n_actions,))

    @nn.nowrap
    def encode(self, observation: Array, previous: Array) -> Array:
        """The outcome becomes −1 or 1. When an episode starts, the previous action is −1."""
        outcome, in_use = 2 * observation[:1] - 1, observation[1:]
        action = nn.one_hot(previous, self.n_actions, dtype=observation.dtype)
        return jnp.concatenate([outcome, in_use, action])

    def remember(self, state: Any, inputs: Array) -> tuple[Any, Array]:
        starts = ~inputs[-self.n_actions :].any()
        return self.memory(restart(starts, self.first_state(), state), inputs)

    @nn.compact
    def decide(self, remembered: Array, inputs: Array) -> Outputs:
        n, size = self.n_actions, len(remembered)

        def first_weights(key: Array, shape: tuple[int, int], dtype: Any) -> Array:
            """The observation matters at once."""
            spreads = np.repeat([(3 * shape[0]) ** -0.5, 0.5], [size, 1 + n])
            return jnp.float32(spreads[:, None]) * jax.random.normal(key, shape, dtype)

        features = jnp.concatenate([remembered, inputs[: 1 + n]])
        hidden = nn.leaky_relu(nn.Dense(self.head_size, kernel_init=first_weights)(features), 0.1)
        # The first policy is nearly uniform.
        outputs = nn.Dense(2 * n + 1, kernel_init=nn.initializers.normal(0.001))(hidden)
        return Outputs(outputs[:n], outputs[n:-1], outputs[-1])

    def __call__(self, state: Any, inputs: Array) -> tuple[Any, Outputs]:
        """One step of one environment."""
        state, remembered = self.remember(state, inputs)
        return state, self.decide(remembered, inputs)


class Policy(struct.PyTreeNode):
    """A step of one environment. Its state is the memory's state and the previous action."""

    weights: Any
    network: Network = struct.field(pytree_node=False)
    deterministic: bool = struct.field(pytree_node=False)

    def __call__(self, state: Any, observation: Array, key: Array) -> tuple[Any, Array]:
        (memory, previous), network = state, self.network
        memory, out = network.apply(self.weights, memory, network.encode(observation, previous))
        noise = 0 if self.deterministic else jax.random.gumbel(key, out.logits.shape)
        action = (out.logits + noise).argmax()
        return (memory, action), action


class TrainedAgent(Agent):
    def __init__(self, env: MemoryEnv, network: Network, weights: Any) -> None:
        self.env, self.network, self.weights = env, network, weights
        super().__init__(self.step_for(False), (network.first_state(), jnp.int32(-1)))

    def step_for(self, deterministic: bool) -> Step:
        return Policy(self.weights, self.network, deterministic)

    def get_env(self) -> gym.Env:
        """Scoring reads the track and the length of an episode from this."""
        return self.env.in_gymnasium()


# 4. PPO


class Learner(NamedTuple):
    """What is fixed when the program is compiled."""

    env: MemoryEnv
    network: Network
    settings: Settings

    @property
    def optimiser(self) -> optax.GradientTransformation:
        clip = optax.clip_by_global_norm(self.settings.max_grad_norm)
        return optax.flatten(optax.chain(clip, optax.scale_by_adam(b2=0.99, eps=1e-5)))


class Players(NamedTuple):
    """Each environment's state, its memory's, and the network's next inputs."""

    env_states: Any
    states: Any
    inputs: Array


class Rollout(NamedTuple):
    """Sequences of the shape [time, environment, ...]."""

    inputs: Array
    actions: Array
    log_probs: Array
    values: Array
    rewards: Array
    ended: Array


def play(
    learner: Learner, params: Any, weights: Any, players: Players, key: Array
) -> tuple[Players, Rollout]:
    """First, play the present policy. Episodes and memories go on from one rollout to the next."""
    env, network, settings = learner

    def one_step(player: Players, draws: tuple[Array, Array]) -> tuple[Players, Rollout]:
        env_key, noise = draws
        state, out = network.apply(weights, player.states, player.inputs)
        action = (out.logits + noise).argmax()
        # gymnax 0.0.9 returns one flag after the reward, and later versions two.
        observation, env_state, reward, *_, info = env.step(
            env_key, player.env_states, action, params
        )
        inputs = network.encode(observation, jnp.where(info["truncated"], -1, action))
        log_prob = chosen(nn.log_softmax(out.logits), action)
        played = Rollout(player.inputs, action, log_prob, out.value, reward, info["truncated"])
        return Players(env_state, state, inputs), played

    (env_key, noise_key), shape = jax.random.split(key), (settings.n_steps, settings.n_envs)
    noise = jax.random.gumbel(noise_key, (*shape, env.num_actions))
    return jax.lax.scan(jax.vmap(one_step), players, (jax.random.split(env_key, shape), noise))


def chosen(for_each_action: Array, actions: Array) -> Array:
    return (for_each_action * nn.one_hot(actions, for_each_action.shape[-1])).sum(axis=-1)


def gae(rollout: Rollout, last_values: Array, settings: Settings) -> Array:
    """Second, estimate the advantages.

    The end of an episode is a truncation, and what follows says nothing about the old episode's
    future. So that one step has no advantage, and the steps before it bootstrap from its value.
    """

    def step_back(later: Array, step: tuple[Array, Array]) -> tuple[Array, Array]:
        error, ended = step
        advantage = ~ended * (error + settings.gamma * settings.gae_lambda * later)
        return advantage, advantage

    next_values = jnp.concatenate([rollout.values[1:], last_values[None]])
    errors = REWARD_SCALE * rollout.rewards + settings.gamma * next_values - rollout.values
    return jax.lax.scan(step_back, 0 * errors[0], (errors, rollout.ended), reverse=True)[1]


def loss(
    weights: Any, learner: Learner, states: Any, batch: Any, variance: Array, left: Array
) -> Array:
    """Third, learn from whole sequences. `left` falls from 1 to 0 in a run."""
    (_, network, settings), (rollout, advantages, returns) = learner, batch
    remember = partial(network.apply, weights, method="remember")
    decide = partial(network.apply, weights, method="decide")
    # Working out the gates again on the way back is quicker than storing them.
    remember_all = jax.checkpoint(jax.vmap(remember), prevent_cse=False)
    _, remembered = jax.lax.scan(remember_all, states, rollout.inputs)
    out = jax.vmap(jax.vmap(decide))(remembered, rollout.inputs)
    log_probs = nn.log_softmax(out.logits)
    ratios = jnp.exp(chosen(log_probs, rollout.actions) - rollout.log_probs)
    clipped = ratios.clip(1 - settings.clip_range, 1 + settings.clip_range)
    return jnp.mean(
        -jnp.minimum(ratios * advantages, clipped * advantages)
        + settings.ent_coef * left * (jnp.exp(log_probs) * log_probs).sum(axis=-1)
        + settings.vf_coef / (variance + 1e-3) * (out.value - returns) ** 2
        + settings.reward_coef * (chosen(out.rewards, rollout.actions) - rollout.rewards) ** 2
    )


# 5. The program


class Run(NamedTuple):
    """All that one seed's training changes."""

    key: Array
    weights: Any
    optimiser_state: Any
    players: Players
    reward_sums: Array  # of 1, the reward and its square, over the last ten rollouts or so


@partial(jax.jit, static_argnums=0)
def begin(learner: Learner, params: Any, seed: Array) -> Run:
    env, network, settings = learner

    def new_player(key: Array) -> Players:
        observation, env_state = env.reset(key, params)
        return Players(env_state, network.first_state(), network.encode(observation, jnp.int32(-1)))

    key, env_key, weights_key = jax.random.split(jax.random.key(seed), 3)
    players = jax.vmap(new_player)(jax.random.split(env_key, settings.n_envs))
    weights = network.init(weights_key, network.first_state(), players.inputs[0])
    return Run(key, weights, learner.optimiser.init(weights), players, jnp.zeros(3))


def iterate(learner: Learner, params: Any, run: Run, left: Array) -> Run:
    """One rollout, and the updates on it."""
    _, network, settings = learner
    key, play_key, order_key = jax.random.split(run.key, 3)
    players, rollout = play(learner, params, run.weights, run.players, play_key)
    _, last = jax.vmap(partial(network.apply, run.weights))(players.states, players.inputs)

    # The network learns only how far a value is from that of earning the mean reward for ever.
    rewards = rollout.rewards
    sums = 0.9 * run.reward_sums + jnp.array([1, rewards.mean(), jnp.square(rewards).mean()])
    mean, square = sums[1:] / sums[0]
    spread = jnp.sqrt(jnp.maximum(square - mean**2, 0)) + 1e-3 * abs(mean) + 1e-8
    rollout = rollout._replace(rewards=(rewards - mean) / spread)
    advantages = gae(rollout, last.value, settings)
    returns = advantages + rollout.values
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)

    def update(learnt: tuple[Any, Any], rows: Array) -> tuple[tuple[Any, Any], None]:
        weights, optimiser_state = learnt
        states = jax.tree.map(lambda each: each[rows], run.players.states)
        batch = jax.tree.map(lambda each: each[:, rows], (rollout, advantages, returns))
        gradients = jax.grad(loss)(weights, learner, states, batch, returns.var(), left)
        changes, optimiser_state = learner.optimiser.update(gradients, optimiser_state)
        rate = settings.learning_rate * left
        changes = jax.tree.map(lambda change: -rate * change, changes)
        return (optax.apply_updates(weights, changes), optimiser_state), None

    in_order = jnp.tile(jnp.arange(settings.n_envs), (settings.n_epochs, 1))
    shuffled = jax.random.permutation(order_key, in_order, axis=1, independent=True)
    minibatches = shuffled.reshape(-1, settings.n_envs // settings.n_minibatches)
    learnt, _ = jax.lax.scan(update, (run.weights, run.optimiser_state), minibatches)
    return Run(key, *learnt, players, sums)


@partial(jax.jit, static_argnums=0)
def train(learner: Learner, params: Any, run: Run, first: int, last: int, count: int) -> Run:
    """Make the iterations from `first` up to `last`, of `count` in all."""
    return jax.lax.fori_loop(
        first, last, lambda done, run: iterate(learner, params, run, 1 - done / count), run
    )


def seeds_of(seed: Any) -> tuple[list[int], bool]:
    """The seeds, and whether they were given as a collection."""
    if isinstance(seed, Array) and not jnp.issubdtype(seed.dtype, jnp.signedinteger):
        raise ValueError(f"seed must be one or more integers, and not a key such as {seed!r}")
    if hasattr(seed, "tolist"):
        seed = seed.tolist()
    several = isinstance(seed, Iterable) and not isinstance(seed, str)
    seeds = list(map(check_seed, islice(seed if several else [seed], limits.TRAINING_SEEDS + 1)))
    checks.integer("the number of seeds", len(seeds), 1, limits.TRAINING_SEEDS)
    return seeds, several


def env_of(id: Any) -> tuple[MemoryEnv, Any]:
    pair = make(id) if isinstance(id, str) else id
    if not (isinstance(pair, tuple) and len(pair) == 2 and hasattr(pair[0], "in_gymnasium")):
        raise TypeError(f"id must be a string or the pair from make, not {checks.brief(id)}")
    env, params = pair
    given, usual = (list(map(np.ndim, jax.tree.leaves(x))) for x in (params, env.default_params))
    if given != usual:
        raise ValueError(f"params must be one set for {env.name}, not a batch or another model's")
    return env, params


def train_recurrent(
    id: str | tuple[MemoryEnv, Any],
    seed: int | Iterable[int],
    steps: int | None = None,
    *,
    memory: Any = "lstm",
    **settings: Any,
) -> Any:
    """Train recurrent PPO, with playing and learning compiled into one program.

    The program is compiled once, and serves other seeds and other `steps` too.

    Args:
        id: An id or a task's name that `make` takes. For a model or keywords of your own, give the
            pair that `make` returns.
        seed: Decides the first weights, the actions that are sampled and the sample paths. Several
            seeds, such as `range(5)`, are trained in one call. Each gives the agent that it would
            give alone.
        steps: For each seed, over all its environments, rounded down to whole rollouts. By default
            2,097,152, which is the budget of the ladders.
        memory: "lstm", "gru", or a recurrent cell of `flax.linen`. That is an instance, or a class
            or function of `hidden_size`.
        **settings: Replacements for some of the settings, such as `hidden_size=64`. They are
            `n_envs`, `hidden_size`, `head_size`, `n_steps`, `n_epochs`, `n_minibatches`,
            `learning_rate`, `gamma`, `gae_lambda`, `clip_range`, `ent_coef`, `vf_coef`,
            `reward_coef` and `max_grad_norm`. The class `Settings` in this file has the defaults.

    Returns:
        An agent like those of `agent`, or for several seeds a list of them. It has its `weights`,
        and with `deterministic=False` it samples its actions.

    Raises:
        TypeError: `id` is neither a string nor such a pair.
        ValueError: The id has no form in JAX, the memory is no cell, or a value is out of range.
        FloatingPointError: The weights did not stay finite.

    Example:
        >>> from channel_gym.jax import train_recurrent
        >>> first, second = train_recurrent("noise-25", seed=[0, 1], steps=8_192)
        >>> actions, state = first.predict([[0, 1, 0, 0], [1, 1, 0, 0]])
        >>> actions.shape
        (2,)
    """
    env, params = env_of(id)
    for name in settings:
        checks.one_of("a setting", name, [each.name for each in fields(Settings)])
    chosen = Settings(**settings)
    cell = build_memory(memory, chosen.hidden_size)
    learner = Learner(env, Network(cell, env.num_actions, chosen.head_size), chosen)
    seeds, several = seeds_of(seed)
    per_rollout, steps = chosen.n_envs * chosen.n_steps, DEFAULT_STEPS if steps is None else steps
    count = checks.integer("steps", steps, per_rollout, limits.TRAINING_STEPS) // per_rollout

    agents: list[TrainedAgent] = []
    with progress.show_progress(), progress.track("Training") as report:
        for each in seeds:
            run = begin(learner, params, np.uint32(each))
            for first in range(0, count, ITERATIONS_AT_ONCE):
                last = min(first + ITERATIONS_AT_ONCE, count)
                run = jax.block_until_ready(train(learner, params, run, first, last, count))
                report((len(agents) + last / count) / len(seeds))
            if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(run.weights)):
                raise FloatingPointError(
                    "the weights are not finite; check the memory, or lower learning_rate"
                )
            agents.append(TrainedAgent(env, learner.network, run.weights))
    return agents if several else agents[0]
