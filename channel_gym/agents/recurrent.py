"""Recurrent PPO in plain torch, with a memory that you can replace.

This file imports nothing from channel-gym, so you can copy it and change it. From top to bottom it
has the settings, the memories, the agent, the three steps of PPO, and `train_recurrent`.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from torch import Tensor, nn
from tqdm.auto import tqdm

State = Any  # None at first. Then a tensor, or a tuple of them, of shape [..., batch, features]
MakeMemory = Callable[[int, int], nn.Module]  # from the sizes of its input and of its state


@dataclass(frozen=True)
class Settings:
    """The names are Stable-Baselines3's, where it has the same setting."""

    hidden_size: int = 32  # of the memory
    head_size: int = 32  # of the layer between the memory and the outputs
    n_steps: int = 32  # of each sub-environment in a rollout, which is also the sequence length
    n_epochs: int = 3
    n_minibatches: int = 4
    learning_rate: float = 0.006  # falls linearly to 0
    gamma: float = 0.99
    gae_lambda: float = 0.7
    clip_range: float = 0.2
    ent_coef: float = 0.01  # falls linearly to 0
    vf_coef: float = 0.5
    max_grad_norm: float = 0.5

    def __post_init__(self) -> None:
        for each in fields(self):
            value, whole = getattr(self, each.name), each.type is int
            low, high = int(whole), 1 if each.name in ("gamma", "gae_lambda") else 10_000
            if not (isinstance(value, Integral if whole else Real) and low <= value <= high):
                kind = "an integer" if whole else "a number"
                raise ValueError(f"{each.name} must be {kind} from {low} to {high}, not {value!r}")


def settings_from(given: dict[str, Any]) -> Settings:
    names = [each.name for each in fields(Settings)]
    for name in given.keys() - names:
        raise ValueError(f"a setting must be one of {', '.join(names)}, not {name!r}")
    return Settings(**given)


# A memory is called as torch's own recurrent layers are: `outputs, state = memory(inputs, state)`,
# with inputs and outputs of shape [time, batch, features]. A state of None means one of zeros.


class FrameStack(nn.Module):
    """The last `frames` inputs, side by side."""

    def __init__(self, input_size: int, hidden_size: int, frames: int = 16) -> None:
        super().__init__()
        self.frames, self.layer = frames, nn.Linear(frames * input_size, hidden_size)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        if state is None:
            state = inputs.new_zeros(self.frames - 1, *inputs.shape[1:])
        history = torch.cat([state, inputs])
        stacks = history.unfold(0, self.frames, 1).flatten(2)
        return self.layer(stacks).tanh(), history[len(inputs) :]


class LSTM(nn.LSTM):
    """torch's LSTM, with a single step written out, since torch's kernel is slow to start."""

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:  # type: ignore[override]
        if len(inputs) > 1 or state is None or torch.is_grad_enabled():
            return super().forward(inputs, state)
        gates = torch.addmm(self.bias_ih_l0 + self.bias_hh_l0, inputs[0], self.weight_ih_l0.T)
        enter, keep, new, show = gates.addmm_(state[0][0], self.weight_hh_l0.T).chunk(4, dim=1)
        new.mul_(2)  # tanh(x) = 2 sigmoid(2x) − 1, so one call serves all four gates
        gates.sigmoid_()
        cell = (keep * state[1]).addcmul_(enter, new, value=2).sub_(enter)
        output = (2 * cell).sigmoid_().mul_(2).sub_(1).mul_(show)
        return output, (output, cell)


class MinGRU(nn.Module):
    """A linear recurrence, h ← (1 − z) h + z x, in which z and x depend on the input alone.

    This is the minGRU of Feng and others (arXiv:2410.01201).
    """

    def __init__(self, input_size: int, hidden_size: int) -> None:
        super().__init__()
        self.gate = nn.Linear(input_size, hidden_size)
        self.candidate = nn.Linear(input_size, hidden_size)
        with torch.no_grad():  # the units begin with memories of 1 to 100 steps
            self.gate.bias.copy_(torch.linspace(2, -4.6, hidden_size))

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        gates, candidates = self.gate(inputs).sigmoid(), self.candidate(inputs)
        if state is None:
            state = torch.zeros_like(gates[0])
        outputs = []
        for gate, candidate in zip(gates, candidates, strict=True):
            state = torch.lerp(state, candidate, gate)
            outputs.append(state)
        return torch.stack(outputs), state


class NoMemory(nn.Module):
    """Has no output, so that the agent acts on the present observation alone."""

    def __init__(self, input_size: int, hidden_size: int) -> None:
        super().__init__()

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        return inputs[..., :0], None


MEMORIES: dict[str, MakeMemory] = {
    "none": NoMemory,
    "frame-stack": FrameStack,
    "gru": nn.GRU,
    "lstm": LSTM,
    "min-gru": MinGRU,
}


def map_state(function: Callable[[Tensor], Tensor], state: State) -> State:
    if isinstance(state, tuple | list):
        return tuple(map_state(function, each) for each in state)
    return None if state is None else function(state)


class Agent(nn.Module):
    """The memory reads each observation and the action before it. The policy and the value read
    the memory's output and the observation."""

    def __init__(self, env: VectorEnv, memory: Any, settings: Settings) -> None:
        super().__init__()
        self.env, self.memoryless = env, memory == "none"
        self.observation_space = env.single_observation_space
        self.action_space = env.single_action_space
        self.observed, self.n_actions = sizes_of(env)
        input_size = self.observed + self.n_actions
        self.memory, output_size = build_memory(memory, input_size, settings.hidden_size)
        self.hidden = nn.Linear(output_size + self.observed, settings.head_size)
        self.output = nn.Linear(settings.head_size, self.n_actions + 1)
        self.register_buffer("reward_moments", torch.zeros(3, dtype=torch.float64))
        with torch.no_grad():  # begin with a uniform policy and a value of 0
            self.output.weight.mul_(0.01)
            self.output.bias.zero_()

    def forward(self, inputs: Tensor, starts: NDArray, state: State) -> tuple[Any, ...]:
        """Return the logits, the values, the memory's outputs and its last state.

        A sequence is cut where any episode starts, to clear that part of the state. No padding is
        needed, and most sequences are not cut at all.
        """
        cuts = [0, *(np.flatnonzero(starts[1:].any(axis=1)) + 1), len(inputs)]
        pieces = []
        for first, last in pairwise(cuts):
            if starts[first].any():
                state = map_state(torch.from_numpy(~starts[first, :, None]).mul, state)
            piece, state = self.memory(inputs[first:last], state)
            pieces.append(piece)
        remembered = pieces[0] if len(pieces) == 1 else torch.cat(pieces)
        features = torch.cat([remembered, inputs[..., : self.observed]], dim=-1)
        outputs = self.output(self.hidden(features).relu_())
        return outputs[..., :-1], outputs[..., -1], remembered, state

    def encode(self, observations: Any, actions: Any, starts: NDArray) -> Tensor:
        """The input of one step: the observation, and the previous action as a one-hot."""
        inputs = np.zeros((len(starts), self.observed + self.n_actions), np.float32)
        inputs[:, : self.observed] = np.asarray(observations).reshape(len(starts), -1)
        inputs[np.arange(len(starts)), self.observed + actions] = ~starts
        return torch.from_numpy(inputs)

    @torch.inference_mode()
    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Act as a Stable-Baselines3 model does. Pass the returned state to the next call."""
        observations = np.asarray(observation).reshape(-1, self.observed)
        starts = np.full(len(observations), state is None)
        if episode_start is not None:
            starts |= np.asarray(episode_start, bool).reshape(-1)
        previous, memory, _ = state or Recall(0, None, None)
        inputs = self.encode(observations, previous, starts)
        logits, _, outputs, memory = self(inputs[None], starts[None], memory)
        actions = (logits[0] if deterministic else with_gumbel_noise(logits[0])).numpy().argmax(1)
        state = None if self.memoryless else Recall(actions.copy(), memory, outputs[0])
        return actions[0] if np.shape(
            observation
        ) == self.observation_space.shape else actions, state

    def get_env(self) -> VectorEnv:
        """The environment that it was trained on, so that it is scored behind the same wrappers."""
        return self.env


class Recall(NamedTuple):
    """The state that `predict` returns. A linear probe would read `output`."""

    actions: Any
    memory: State
    output: Any


def with_gumbel_noise(logits: Tensor) -> Tensor:
    """The greatest of these is a sample from the softmax of the logits."""
    return logits - torch.rand_like(logits).log_().neg_().log_()


def sizes_of(env: VectorEnv) -> tuple[int, int]:
    if not isinstance(env, VectorEnv):
        raise TypeError(f"env must be a vector environment, as from gym.make_vec, not {env!r}")
    seen, actions = env.single_observation_space, env.single_action_space
    if not (isinstance(seen, gym.spaces.Box) and isinstance(actions, gym.spaces.Discrete)):
        raise ValueError(
            f"observations must be a Box and actions Discrete, not {seen} and {actions}. The ids "
            "of the tracks have these, such as ChannelGym/Paper3Memory-v0"
        )
    return int(np.prod(seen.shape)), int(actions.n)


def build_memory(memory: Any, input_size: int, hidden_size: int) -> tuple[nn.Module, int]:
    """Return the module and the size of its output, after trying it on a short sequence."""
    make = MEMORIES.get(memory) if isinstance(memory, str) else memory
    if not callable(make):
        raise ValueError(f"memory must be one of {', '.join(MEMORIES)} or a module, not {memory!r}")
    # An instance is copied, or what it learnt with one seed would be carried to the next.
    module = copy.deepcopy(make) if isinstance(make, nn.Module) else make(input_size, hidden_size)
    rule = (
        f"a memory must be a torch module that maps (inputs, state) to (outputs, state), as nn.GRU "
        f"does. Inputs are [time, batch, {input_size}] and outputs [time, batch, any]. The state "
        "is None at first, and then a tensor or a tuple of them, of shape [..., batch, any]"
    )
    inputs, shapes = torch.rand(3, 5, input_size), []
    try:
        with torch.no_grad():
            whole, state = module.eval()(inputs, None)
            map_state(lambda each: shapes.append(each.shape[-2]) or each, state)
            first, state = module(inputs[:1], map_state(torch.zeros_like, state))
            stepwise = torch.cat([first, module(inputs[1:], state)[0]])
    except (AttributeError, IndexError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{rule}. {type(module).__name__} raised {error!r}") from error
    if whole.ndim != 3 or whole.shape[:2] != (3, 5) or set(shapes) - {5}:
        raise ValueError(f"{rule}. {type(module).__name__} has other shapes")
    if not torch.allclose(whole, stepwise, atol=1e-4):
        raise ValueError(
            f"{type(module).__name__} gives other outputs when a sequence is fed in pieces, from a "
            "state of zeros. Its state must hold all that it remembers, and None must mean zeros"
        )
    return module, whole.shape[-1]


class Rollout(NamedTuple):
    """Sequences of shape [time, sub-environment, ...], and the memory's state before them."""

    inputs: Tensor
    starts: NDArray
    actions: Tensor
    log_probs: Tensor
    advantages: Tensor
    returns: Tensor
    state: State


def rollouts(agent: Agent, env: VectorEnv, seed: Any, settings: Settings) -> Iterator[Rollout]:
    """Step 1: play the present policy, for one rollout at a time."""
    steps, size = settings.n_steps, env.num_envs
    same_step = env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP
    start, ended, state = np.ones(size, bool), np.zeros(size, bool), None
    step_input = agent.encode(env.reset(seed=seed)[0], 0, start)
    while True:
        first_state, played = state, []
        noise = with_gumbel_noise(torch.zeros(steps, size, agent.n_actions)).numpy()
        with torch.inference_mode():
            for t in range(steps):
                logits, value, _, state = agent(step_input[None], start[None], state)
                logits, value = logits.numpy()[0], value.numpy()[0]
                action = (logits + noise[t]).argmax(axis=1)
                observation, reward, terminated, truncated, _ = env.step(action)
                played.append(
                    (step_input.numpy(), start, action, logits, value, reward, terminated)
                )
                start, ended = ended, np.asarray(terminated | truncated)
                start = ended if same_step else start
                step_input = agent.encode(observation, action, start)
            last_value = agent(step_input[None], start[None], state)[1].numpy()
        inputs, starts, actions, logits, values, rewards, terminations = map(
            np.array, zip(*played, strict=True)
        )
        mean, spread = running_moments(agent.reward_moments.numpy(), rewards)
        level = mean / spread / (1 - settings.gamma)
        advantages = estimate_advantages(
            rewards / spread * VS,
            np.concatenate([values, last_value]) + level * VS,
            terminations,
            np.concatenate([starts[1:], start[None]]),
            settings,
        )
        chosen = torch.from_numpy(actions[..., None])
        yield Rollout(
            torch.from_numpy(inputs),
            starts,
            chosen,
            torch.from_numpy(logits).log_softmax(-1).gather(-1, chosen)[..., 0],
            torch.from_numpy((advantages - advantages.mean()) / (advantages.std() + 1e-8)),
            torch.from_numpy(advantages + values),
            first_state,
        )


VS = 0.2


def running_moments(sums: NDArray, rewards: NDArray) -> tuple[float, float]:
    sums[:] = 0.9 * sums + [1, rewards.mean(), np.square(rewards).mean()]
    mean, square = sums[1:] / sums[0]
    return mean, np.sqrt(max(square - mean**2, 0)) + 1e-8


def estimate_advantages(
    rewards: NDArray, values: NDArray, terminated: NDArray, restarts: NDArray, settings: Settings
) -> NDArray:
    """Step 2: generalised advantage estimation. `values` has one more row than the others.

    A step into a new episode says nothing about the old one's future, so it has no advantage,
    unless that episode terminated.
    """
    errors = rewards + settings.gamma * values[1:] * ~terminated - values[:-1]
    advantages = (errors * (terminated | ~restarts)).astype(np.float32)
    decays = settings.gamma * settings.gae_lambda * ~(terminated | restarts)
    for t in reversed(range(len(rewards) - 1)):
        advantages[t] += decays[t] * advantages[t + 1]
    return advantages


def update(agent: Agent, optimiser: Any, rollout: Rollout, settings: Settings, left: float) -> None:
    """Step 3: PPO's epochs, on minibatches of whole sequences. `left` falls from 1 to 0."""
    group = optimiser.param_groups[0]
    group["lr"], size = settings.learning_rate * left, rollout.starts.shape[1]
    agent.train()
    for _ in range(settings.n_epochs):
        for rows in torch.randperm(size).chunk(settings.n_minibatches):
            state = map_state(lambda each, rows=rows: each.index_select(-2, rows), rollout.state)
            inputs, actions, old_log_probs, advantages, returns = (
                each.index_select(1, rows) for each in (rollout.inputs, *rollout[2:6])
            )
            logits, values, *_ = agent(inputs, rollout.starts[:, rows.numpy()], state)
            log_probs = logits.log_softmax(-1)
            ratios = (log_probs.gather(-1, actions)[..., 0] - old_log_probs).exp()
            clipped = ratios.clamp(1 - settings.clip_range, 1 + settings.clip_range)
            objective = torch.minimum(ratios * advantages, clipped * advantages).mean()
            entropy = -(log_probs.exp() * log_probs).sum(-1).mean()
            value_loss = nn.functional.mse_loss(values, returns)
            loss = settings.vf_coef * value_loss - objective - settings.ent_coef * left * entropy
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(group["params"], settings.max_grad_norm, foreach=True)
            optimiser.step()
    agent.eval()
    if not loss.isfinite():
        raise FloatingPointError("the loss is not finite; check the memory, or learn more slowly")


def make_optimiser(agent: Agent) -> torch.optim.Optimizer:
    return torch.optim.Adam(agent.parameters(), eps=1e-5, fused=True)


@contextmanager
def seeded_on_one_thread(seed: int) -> Iterator[None]:
    """Networks this small gain nothing from threads, and sums would depend on their number."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            yield
    finally:
        torch.set_num_threads(threads)


def train_recurrent(
    env: VectorEnv, seed: int, memory: Any = "lstm", *, steps: int | None = None, **settings: Any
) -> Agent:
    """Train recurrent PPO with a memory of your choice."""
    chosen = settings_from(settings)
    with seeded_on_one_thread(seed):
        agent = Agent(env, memory, chosen).eval()
        budget = getattr(env.unwrapped, "budget", None)
        count = (steps or budget or 2**21) // (env.num_envs * chosen.n_steps)
        optimiser, played = make_optimiser(agent), rollouts(agent, env, seed * 2**20, chosen)
        for done in tqdm(range(count), "Training", leave=False, disable=True if budget else None):
            update(agent, optimiser, next(played), chosen, 1 - done / count)
    return agent
