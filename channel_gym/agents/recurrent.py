"""Recurrent PPO in plain torch, with a memory that you can replace.

This file imports nothing from channel-gym, so you can copy it and change it. From top to bottom it
has the settings, the memories, the agent, the three steps of PPO, and `train_recurrent`.
"""

import copy
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields, is_dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode, VectorEnv
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional
from tqdm.auto import tqdm

# 1. Settings

DEFAULT_STEPS = 2**21
REWARD_SCALE = 0.2  # the standard deviation to which rewards are scaled, so that values are near 1


@dataclass(frozen=True)
class Settings:
    """The names are Stable-Baselines3's, where it has the same setting."""

    hidden_size: int = 32  # of the memory
    head_size: int = 64  # of the layer between the memory and the outputs
    n_steps: int = 32  # of each sub-environment in a rollout, and so the length of a sequence
    n_epochs: int = 2
    n_minibatches: int = 2
    learning_rate: float = 0.008  # falls linearly to 0
    gamma: float = 0.997
    gae_lambda: float = 0.8
    clip_range: float = 0.2
    ent_coef: float = 0.025  # falls linearly to 0
    vf_coef: float = 0.7
    reward_coef: float = 6.0  # of the loss in predicting each reward, which teaches the memory
    max_grad_norm: float = 0.5

    def __post_init__(self) -> None:
        for each in fields(self):
            high = 0.9999 if each.name == "gamma" else 1 if each.name == "gae_lambda" else 4096
            check_number(
                each.name, getattr(self, each.name), each.type, int(each.type is int), high
            )


def settings_from(given: dict[str, Any]) -> Settings:
    names = [each.name for each in fields(Settings)]
    for name in given.keys() - names:
        raise ValueError(f"a setting must be one of {', '.join(names)}, not {name!r}")
    return Settings(**given)


def check_number(name: str, value: Any, kind: Any, low: float, high: float) -> None:
    kinds = int | np.integer if kind is int else int | float | np.number
    if isinstance(value, bool) or not isinstance(value, kinds) or not low <= value <= high:
        wanted = "a whole number" if kind is int else "a number"
        raise ValueError(f"{name} must be {wanted} from {low:,} to {high:,}, not {value!r}")


# 2. Memories
#
# A memory is called as torch's own recurrent layers are: `outputs, state = memory(inputs, state)`.
# Inputs and outputs have the shape [time, batch, features], or all have the batch first. The state
# is None when an episode starts. After that it is any nest of tensors that each have a batch axis.

State = Any


def forget_bias(size: int) -> Tensor:
    """Begin with memories of 1 to 100 steps (Tallec and Ollivier, arXiv:1804.11188)."""
    return torch.linspace(-1, 4.5, size)


class NoMemory(nn.Module):
    """Has no output, so that the agent acts on the present observation alone."""

    def __init__(self, input_size: int, hidden_size: int) -> None:
        super().__init__()

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        return inputs[..., :0], inputs[-1, :, :0]  # a trace cannot return None


class FrameStack(nn.Module):
    """One layer over the last `frames` inputs."""

    def __init__(self, input_size: int, hidden_size: int, frames: int = 16) -> None:
        super().__init__()
        self.frames, self.layer = frames, nn.Linear(frames * input_size, hidden_size)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        size = inputs.shape[-1]
        if state is None:
            state = inputs.new_zeros(inputs.shape[1], (self.frames - 1) * size)
        history = torch.cat([state, inputs.transpose(0, 1).flatten(1)], dim=1)
        stacks = history.unfold(1, self.frames * size, size).transpose(0, 1)
        return self.layer(stacks).tanh(), history[:, inputs.shape[0] * size :]


class GRU(nn.GRU):
    """torch's GRU, begun with long memories and a strong response to its input."""

    def __init__(self, input_size: int, hidden_size: int) -> None:
        super().__init__(input_size, hidden_size)
        input_weight, _, _, bias = (each.data for each in self.parameters())
        input_weight *= 2
        bias[hidden_size : 2 * hidden_size] = forget_bias(hidden_size)


class LSTM(nn.LSTM):
    """torch's LSTM, begun in the same way. A single step is written out, which is twice as fast."""

    def __init__(self, input_size: int, hidden_size: int) -> None:
        super().__init__(input_size, hidden_size)
        input_weight, _, _, bias = (each.data for each in self.parameters())
        input_weight *= 4
        bias[: 2 * hidden_size] = torch.cat([-forget_bias(hidden_size), forget_bias(hidden_size)])

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:  # type: ignore[override]
        # A trace or an export gets torch's own operation, which any runtime knows.
        recorded = torch.jit.is_tracing() or torch.compiler.is_compiling()
        if recorded or torch.is_grad_enabled() or state is None or len(inputs) > 1:
            return super().forward(inputs, state)
        input_weight, state_weight, input_bias, state_bias = self.parameters()
        gates = functional.linear(inputs[0], input_weight, input_bias + state_bias)
        enter, keep, new, show = gates.addmm_(state[0][0], state_weight.T).chunk(4, dim=1)
        new += new  # tanh(x) = 2 sigmoid(2x) − 1, and torch's sigmoid is the quicker by far
        gates.sigmoid_()
        cell = (keep * state[1]).addcmul_(enter, new, value=2).sub_(enter)
        output = (cell + cell).sigmoid_().mul_(show)
        output.add_(output).sub_(show)
        return output, (output, cell)


class MinGRU(nn.Module):
    """A linear recurrence, h ← (1 − z) h + z x, in which z and x depend on the input alone.

    This is the minGRU of Feng and others (arXiv:2410.01201).
    """

    def __init__(self, input_size: int, hidden_size: int) -> None:
        super().__init__()
        self.gate = nn.Linear(input_size, hidden_size)
        self.candidate = nn.Linear(input_size, hidden_size)
        self.gate.bias.data = -forget_bias(hidden_size)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        gates, candidates, outputs = self.gate(inputs).sigmoid(), self.candidate(inputs), []
        if state is None:
            state = torch.zeros_like(gates[0])
        for gate, candidate in zip(gates, candidates, strict=True):
            state = torch.lerp(state, candidate, gate)
            outputs.append(state)
        return torch.stack(outputs), state


MEMORIES: dict[str, Callable[[int, int], nn.Module]] = {
    "none": NoMemory,
    "frame-stack": FrameStack,
    "gru": GRU,
    "lstm": LSTM,
    "min-gru": MinGRU,
}


def map_state(state: State, function: Callable[..., Any], *others: State) -> State:
    """Call `function` on each tensor of a state, with what the `others` have in its place."""
    if isinstance(state, tuple | list):
        parts = [map_state(x, function, *rest) for x, *rest in zip(state, *others, strict=True)]
        return getattr(state, "_make", type(state))(parts)
    if isinstance(state, Mapping):
        mapped: Any = copy.copy(state)
        for key, part in state.items():
            mapped[key] = map_state(part, function, *(each[key] for each in others))
        return mapped
    if is_dataclass(state) and not isinstance(state, type):
        return replace(state, **map_state(vars(state), function, *map(vars, others)))
    return function(state, *others) if isinstance(state, Tensor) else state


class Habits(NamedTuple):
    """How a memory is to be called, as found by trying it."""

    batch_first: bool
    axes: State = None  # of the batch in each tensor of a state, or None if it has no such axis
    starts_at_zero: bool = False  # whether a state of None is the same as one of zeros
    shares_state: bool = False  # among the sequences of a batch, as with one counter for all
    output_size: int = 0

    def call(self, memory: nn.Module, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        if not self.batch_first:
            return memory(inputs, state)
        outputs, state = memory(inputs.transpose(0, 1).contiguous(), state)
        return outputs.transpose(0, 1), state

    def restart(
        self, memory: nn.Module, inputs: Tensor, state: State, starts: Tensor
    ) -> tuple[Tensor, State]:
        """`call`, where the sequences that `starts` marks begin a new episode."""
        if self.starts_at_zero:
            zeros = map_state(state, torch.zeros_like)
            return self.call(memory, inputs, self.choose(starts, zeros, state))
        fresh = self.call(memory, inputs, None)  # only the memory knows its own first state
        if starts.all():
            return fresh
        if self.shares_state:
            raise ValueError(
                "these episodes start at different steps, so each tensor or counter in the "
                "memory's state needs an axis for the batch"
            )
        outputs, state = self.call(memory, inputs, state)
        return torch.where(starts[:, None], fresh[0], outputs), self.choose(starts, fresh[1], state)

    def choose(self, marks: Tensor, marked: State, unmarked: State) -> State:
        def merge(second: Tensor, first: Tensor, axis: int | None) -> Tensor:
            if axis is None:
                return second
            return torch.where(marks.view(-1, *[1] * (second.ndim - axis - 1)), first, second)

        return map_state(unmarked, merge, marked, self.axes)

    def select(self, state: State, rows: Tensor) -> State:
        def take(tensor: Tensor, axis: int | None) -> Tensor:
            return tensor.clone() if axis is None else tensor.index_select(axis, rows)

        return map_state(state, take, self.axes)


def build_memory(memory: Any, input_size: int, hidden_size: int) -> tuple[nn.Module, Habits]:
    make = MEMORIES.get(memory) if isinstance(memory, str) else memory
    if not callable(make):
        raise ValueError(f"memory must be one of {', '.join(MEMORIES)} or a module, not {memory!r}")
    # An instance is copied, or what it learnt with one seed would be carried to the next.
    module = copy.deepcopy(make) if isinstance(make, nn.Module) else make(input_size, hidden_size)
    if not isinstance(module, nn.Module):
        raise ValueError(f"memory must make a torch module, not {module!r}")
    inputs, errors = torch.rand(3, 5, input_size), []
    likely = any(getattr(each, "batch_first", False) for each in module.modules())
    for batch_first in (likely, not likely):
        try:
            with nudged(module.cpu().eval()):
                return module, try_memory(module, inputs, batch_first)
        except Exception as error:
            errors.append(error)
    raise ValueError(
        f"{type(module).__name__} fails as a memory: {errors[0]}. A memory is a torch module that "
        "maps (inputs, state) to (outputs, state), as nn.GRU does. Inputs have the shape "
        f"[time, batch, {input_size}] and outputs [time, batch, any], or both have the batch "
        "first. The state is None at first, and then a tensor, or a tuple, list, dict or dataclass "
        "of them. Each has an axis for the batch, and keeps its shape from step to step"
    ) from errors[0]


@contextmanager
def nudged(module: nn.Module) -> Iterator[None]:
    """A learnt first state may be zeros, but only until training moves it."""
    weights = [(each.data, each.data.clone()) for each in module.parameters()]
    for each, _ in weights:
        each += 0.01
    try:
        with torch.no_grad():
            yield
    finally:
        for each, original in weights:
            each.copy_(original)


def try_memory(module: nn.Module, inputs: Tensor, batch_first: bool) -> Habits:
    def run(sequences: Tensor, state: State = None) -> tuple[Tensor, State]:
        return Habits(batch_first).call(module, sequences, map_state(state, torch.clone))

    def batch_axis(of_five: Tensor, of_two: Tensor) -> int | None:
        sizes = list(zip(of_five.shape, of_two.shape, strict=True))
        if [(a, b) for a, b in sizes if a != b] not in ([], [(5, 2)]):
            raise ValueError(f"a batch of 5 gives a state of {tuple(of_five.shape)}")
        return sizes.index((5, 2)) if (5, 2) in sizes else None

    def is_whole(outputs: Tensor) -> bool:
        return torch.allclose(whole, outputs, rtol=1e-3, atol=1e-4)

    (whole, state), (first, early) = run(inputs), run(inputs[:1])
    if whole.ndim != 3 or whole.shape[:2] != inputs.shape[:2]:
        raise ValueError(f"inputs of {tuple(inputs.shape)} give outputs of {tuple(whole.shape)}")
    shapes: tuple[list[Any], list[Any]] = [], []
    for each, found in zip((early, state), shapes, strict=True):
        map_state(each, lambda tensor, found=found: found.append(tuple(tensor.shape)))
    if shapes[0] != shapes[1]:
        raise ValueError(f"its state grows from {shapes[0]} to {shapes[1]}")
    (left, _), (right, narrow) = run(inputs[:, :3]), run(inputs[:, 3:])
    habits = Habits(batch_first, map_state(state, batch_axis, narrow), output_size=whole.shape[-1])
    for fault, outputs in {
        "it is random even in evaluation mode": run(inputs)[0],
        "it looks ahead, or its state does not hold all that it remembers": torch.cat(
            [first, run(inputs[1:], early)[0]]
        ),
        "it mixes the sequences of a batch": torch.cat([left, right], dim=1),
    }.items():
        if not is_whole(outputs):
            raise ValueError(fault)
    every = torch.ones(5, dtype=torch.bool)  # `choose` leaves alone what has no batch axis
    zeros = habits.choose(every, map_state(state, torch.zeros_like), state)
    rewound = habits.choose(every, early, state)
    shares_state = not is_whole(torch.cat([first, run(inputs[1:], rewound)[0]]))
    starts_at_zero = not shares_state and is_whole(run(inputs, zeros)[0])
    return habits._replace(starts_at_zero=starts_at_zero, shares_state=shares_state)


# 3. The agent


@contextmanager
def one_thread() -> Iterator[None]:
    """Small networks gain nothing from threads, which on a busy machine wait for each other."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class Outputs(NamedTuple):
    logits: Tensor
    values: Tensor
    rewards: Tensor  # as predicted for each action
    remembered: Tensor  # the memory's outputs
    state: State


class Recall(NamedTuple):
    """The state that `predict` returns. A linear probe would read `output`."""

    actions: Any
    memory: State
    output: Any


class Agent(nn.Module):
    """The memory reads each observation and the action before it. One hidden layer then reads the
    memory's output and the observation, and gives the policy, the value and the rewards."""

    reward_sums: Tensor

    def __init__(self, env: VectorEnv, memory: Any, settings: Settings) -> None:
        super().__init__()
        self.env, self.memoryless = env, memory == "none"
        self.observation_space, self.action_space = spaces_of(env)
        self.observed, self.n_actions = self.observation_space.low.size, int(self.action_space.n)
        input_size = self.observed + self.n_actions
        self.memory, self.habits = build_memory(memory, input_size, settings.hidden_size)
        self.settings, self.memory_name = settings, memory if isinstance(memory, str) else None
        output_size = self.habits.output_size
        self.hidden = nn.Linear(output_size + self.observed, settings.head_size)
        self.output = nn.Linear(settings.head_size, 2 * self.n_actions + 1)
        self.hidden.weight.data[:, output_size:].normal_(0, 0.5)  # the observation matters at once
        self.output.weight.data *= 0.01  # and the first policy is nearly uniform
        self.output.bias.data.zero_()
        self.register_buffer("reward_sums", torch.zeros(3, dtype=torch.float64))
        self.eval()

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "habits" not in state:  # an older pickle
            self.habits = build_memory(self.memory, self.observed + self.n_actions, 0)[1]

    def forward(self, inputs: Tensor, starts: NDArray, state: State) -> Outputs:
        """A sequence is cut where any episode starts, to clear that part of the state.

        So nothing is padded, and most sequences go through the memory in one call. The layers and
        the state may be on any device, and all else is on the CPU.
        """
        cuts, pieces, inputs = [0, len(inputs)], [], inputs.to(self.output.bias.device)
        if starts.any():
            cuts = [0, *(np.flatnonzero(starts[1:].any(axis=1)) + 1), len(inputs)]
        for first, last in pairwise(cuts):
            if state is not None and starts[first].any():
                marks = torch.tensor(starts[first], device=inputs.device)
                piece, state = self.habits.restart(self.memory, inputs[first:last], state, marks)
            else:
                piece, state = self.habits.call(self.memory, inputs[first:last], state)
            pieces.append(piece)
        remembered = pieces[0] if len(pieces) == 1 else torch.cat(pieces)
        features = torch.cat([remembered, inputs[..., : self.observed]], dim=-1)
        outputs = self.output(functional.leaky_relu_(self.hidden(features), 0.1)).cpu()
        logits, rewards, values = outputs.split_with_sizes([self.n_actions, self.n_actions, 1], -1)
        return Outputs(logits, values, rewards, remembered, state)

    def encode(self, observations: Any, actions: Any, starts: NDArray) -> Tensor:
        """One step's input: the observation, and the previous action as a one-hot."""
        inputs = np.zeros((1, len(starts), self.observed + self.n_actions), np.float32)
        inputs[0, :, : self.observed] = np.asarray(observations).reshape(len(starts), -1)
        if self.observation_space.low.flat[0] == 0:  # the memory track's outcome, as −1 or 1
            inputs[0, :, 0] += inputs[0, :, 0] - 1
        inputs[0, np.arange(len(starts)), self.observed + actions] = ~starts
        return torch.from_numpy(inputs)

    @torch.no_grad()
    @one_thread()
    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Act as a Stable-Baselines3 model does. Pass the returned state to the next call."""
        given, shape = np.shape(observation), self.observation_space.shape
        if shape not in (given, given[1:]):
            raise ValueError(f"the agent takes observations of shape {shape}, not {given}")
        starts = np.full(1 if given == shape else given[0], state is None)
        if episode_start is not None:
            starts |= np.asarray(episode_start, bool).reshape(-1)
        previous, memory, _ = state or Recall(0, None, None)
        out = self(self.encode(observation, previous, starts), starts[None], memory)
        logits = out.logits[0] if deterministic else out.logits[0] + gumbel(*out.logits.shape[1:])
        actions = logits.numpy().argmax(axis=1)
        state = None if self.memoryless else Recall(actions.copy(), out.state, out.remembered[0])
        return actions[0] if given == shape else actions, state

    @torch.no_grad()
    def signature(self) -> list[float]:
        """Some outputs on fixed inputs, by which an agent that was rebuilt can be checked."""
        inputs = torch.arange(16.0 * (self.observed + self.n_actions)).sin().view(8, 2, -1)
        return list(self(inputs, np.zeros((8, 2), bool), None).logits[-1, 0].tolist())

    def get_env(self) -> VectorEnv:
        """The environment that it was trained on, so that it is scored behind the same wrappers."""
        return self.env


def restored(
    env: VectorEnv, seed: int, memory: Any, settings: Settings, weights: dict[str, NDArray]
) -> Agent:
    """With the seed of training, any random tensors that are not weights are drawn as they were."""
    with seeded_on_one_thread(seed):
        agent = Agent(env, memory, settings)
    try:
        agent.load_state_dict({name: torch.tensor(each) for name, each in weights.items()})
    except RuntimeError as error:
        raise ValueError(f"the weights do not fit this memory and these sizes. {error}") from None
    return agent


def gumbel(*shape: int) -> Tensor:
    """With this noise added, the greatest logit is a sample from their softmax."""
    return torch.rand(shape).log_().neg_().log_().neg_()


def spaces_of(env: VectorEnv) -> tuple[gym.spaces.Box, gym.spaces.Discrete]:
    if not isinstance(env, VectorEnv):
        raise TypeError(f"env must be a vector environment, as from gym.make_vec, not {env!r}")
    seen, actions = env.single_observation_space, env.single_action_space
    if not (isinstance(seen, gym.spaces.Box) and isinstance(actions, gym.spaces.Discrete)):
        raise ValueError(
            f"observations must be a Box and actions Discrete, not {seen} and {actions}. The ids "
            "of the tracks have these, such as ChannelGym/Paper3Memory-v0"
        )
    return seen, actions


# 4. PPO


class Rollout(NamedTuple):
    """The memory's first state, and sequences of the shape [time, sub-environment, ...]."""

    state: State
    starts: NDArray
    inputs: Tensor
    actions: Tensor
    log_probs: Tensor
    advantages: Tensor
    returns: Tensor
    rewards: Tensor


def rollouts(agent: Agent, env: VectorEnv, seed: Any, settings: Settings) -> Iterator[Rollout]:
    """First, play the present policy. Episodes and memories go on from one rollout to the next."""
    same_step = env.metadata.get("autoreset_mode") == AutoresetMode.SAME_STEP
    start, ended, state = np.ones(env.num_envs, bool), np.zeros(env.num_envs, bool), None
    step_input = agent.encode(env.reset(seed=seed)[0], 0, start)
    while True:
        first_state, played = map_state(state, torch.clone), []  # a memory may write into its own
        with torch.inference_mode():
            for noise in gumbel(settings.n_steps, env.num_envs, agent.n_actions).numpy():
                out = agent(step_input, start[None], state)
                logit, value, state = out.logits.numpy()[0], out.values.numpy()[0], out.state
                action = (logit + noise).argmax(axis=1)
                observation, reward, terminated, truncated, _ = env.step(action)
                played.append(
                    (step_input.numpy()[0], start, action, logit, value, reward, terminated)
                )
                just_ended = np.asarray(terminated | truncated)
                start, ended = just_ended if same_step else ended, just_ended
                step_input = agent.encode(observation, action, start)
            last_value = agent(step_input, start[None], state).values.numpy()
        columns = map(np.array, zip(*played, strict=True))
        inputs, starts, actions, logits, values, rewards, terminations = columns
        values = np.concatenate([values, last_value])[..., 0]

        # The network learns only how far a value is from that of earning the mean reward for ever.
        mean, spread = running_moments(agent.reward_sums.numpy(), rewards)
        scale, restarts = REWARD_SCALE / spread, np.concatenate([starts[1:], start[None]])
        whole_values = values + scale * mean / (1 - settings.gamma)
        advantages = gae(scale * rewards, whole_values, terminations, restarts, settings)
        chosen = torch.from_numpy(actions[..., None])
        log_probs = torch.from_numpy(logits).log_softmax(-1).gather(-1, chosen)
        standardised = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        targets = (standardised, advantages + values[:-1], (rewards - mean) / spread)
        as_tensors = (torch.tensor(each[..., None], dtype=torch.float32) for each in targets)
        yield Rollout(first_state, starts, torch.from_numpy(inputs), chosen, log_probs, *as_tensors)


def running_moments(sums: NDArray, rewards: NDArray) -> tuple[float, float]:
    """The mean and the standard deviation of the rewards of the last ten rollouts or so."""
    sums[:] = 0.9 * sums + [1, rewards.mean(), np.square(rewards).mean()]
    mean, square = sums[1:] / sums[0]
    return mean, np.sqrt(max(square - mean**2, 0)) + 1e-3 * abs(mean) + 1e-8


def gae(
    rewards: NDArray, values: NDArray, terminated: NDArray, restarts: NDArray, settings: Settings
) -> NDArray:
    """Second, estimate the advantages. `values` has one more row than the others.

    A step into a new episode says nothing about the old one's future, so it has no advantage,
    unless that episode terminated.
    """
    errors = rewards + settings.gamma * values[1:] * ~terminated - values[:-1]
    advantages: NDArray = errors * (terminated | ~restarts)
    decays = settings.gamma * settings.gae_lambda * ~(terminated | restarts)
    for t in reversed(range(len(rewards) - 1)):
        advantages[t] += decays[t] * advantages[t + 1]
    return advantages


def update(
    agent: Agent, optimiser: Any, rollout: Rollout, settings: Settings, left: float
) -> float:
    """Third, learn from minibatches of whole sequences, and return the last one's loss.

    `left` falls from 1 to 0 in a run.
    """
    [group], variance = optimiser.param_groups, rollout.returns.var(correction=0).item()
    group["lr"] = settings.learning_rate * left
    agent.train()
    for _ in range(settings.n_epochs):
        for rows in torch.randperm(rollout.starts.shape[1]).chunk(settings.n_minibatches):
            inputs, actions, old_log_probs, advantages, returns, rewards = (
                each.index_select(1, rows) for each in rollout[2:]
            )
            state = agent.habits.select(rollout.state, rows.to(agent.output.bias.device))
            out = agent(inputs, rollout.starts[:, rows.numpy()], state)
            log_probs = out.logits.log_softmax(-1)
            ratios = (log_probs.gather(-1, actions) - old_log_probs).exp()
            clipped = ratios.clamp(1 - settings.clip_range, 1 + settings.clip_range)
            loss = (
                -torch.minimum(ratios * advantages, clipped * advantages).mean()
                + settings.ent_coef * left / ratios.numel() * (log_probs.exp() * log_probs).sum()
                + settings.vf_coef / (variance + 1e-3) * functional.mse_loss(out.values, returns)
                + settings.reward_coef
                * functional.mse_loss(out.rewards.gather(-1, actions), rewards)
            )
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(group["params"], settings.max_grad_norm, foreach=True)
            optimiser.step()
    agent.eval()
    if not loss.isfinite():
        raise FloatingPointError("the loss is not finite; check the memory, or lower learning_rate")
    return float(loss.item())


# 5. Training


def move(agent: Agent, device: Any) -> None:
    try:
        torch.zeros(1, device=device).cpu()
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise ValueError(
            f'device must be "cpu" or one that works here, not {device!r}: {reason}'
        ) from None
    for layers in agent.children():
        layers.to(device)


def make_optimiser(agent: Agent) -> torch.optim.Optimizer:
    fused = not any(each.is_complex() for each in agent.parameters())  # which is quicker
    return torch.optim.Adam(agent.parameters(), betas=(0.9, 0.99), eps=1e-5, fused=fused)


@contextmanager
def seeded_on_one_thread(seed: int) -> Iterator[None]:
    with one_thread(), torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)  # a GPU's generator is left alone
        yield


def train_recurrent(
    env: VectorEnv,
    seed: int,
    memory: Any = "lstm",
    *,
    steps: int | None = None,
    device: str | torch.device = "cpu",
    callback: Callable[[Agent, dict[str, float]], bool | None] | None = None,
    **settings: Any,
) -> Agent:
    """Train recurrent PPO with a memory of your choice. `benchmark` takes this function as it is.

    Args:
        env: A vector environment on a track. The settings suit 128 sub-environments.
        seed: Decides the first weights, the actions that are sampled and the sample paths.
        memory: "none", "frame-stack", "gru", "lstm" or "min-gru", or "lru" or "transformer" from
            `memories.py`. Or a module of your own that is called as `nn.GRU` is: a class or
            function of `(input_size, hidden_size)`, or an instance, which is copied.
        steps: Over all sub-environments, rounded down to whole rollouts. By default the benchmark's
            budget, or outside a benchmark 2,097,152.
        device: Where the network runs, such as "cuda". The environment stays on the CPU.
        callback: Called as `callback(agent, progress)` after each update. `progress` is a dict of
            the `steps` so far, the mean `reward` that `env` gave in the last ten rollouts or so,
            and the `loss`. If it returns False, training stops.
        **settings: Replacements for some of the settings, such as `hidden_size=64`. The class
            `Settings` in this file has their names and defaults.

    Returns:
        The agent, a torch module with `predict`. `evaluate` plays it behind the wrappers of `env`.

    Raises:
        TypeError: `env` is not a vector environment, or `callback` is not callable.
        ValueError: The memory does not keep to its interface, a setting or `steps` is out of range,
            torch has no such device, or the spaces are not a `Box` and a `Discrete`.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.agents import train_recurrent
        >>> env = gym.make_vec("ChannelGym/Order3Memory-v0", 128)
        >>> agent = train_recurrent(env, seed=0, memory="gru", steps=8_192)
        >>> actions, state = agent.predict(env.reset(seed=0)[0])
        >>> actions.shape, tuple(state.output.shape)
        ((128,), (128, 32))
    """
    chosen = settings_from(settings)
    check_number("seed", seed, int, 0, 2**32 - 1)
    if not (callback is None or callable(callback)):
        raise TypeError(f"callback must be a function of (agent, progress), not {callback!r}")
    with seeded_on_one_thread(seed):
        agent = Agent(env, memory, chosen)
        move(agent, device)
        budget, per_rollout = getattr(env.unwrapped, "budget", None), env.num_envs * chosen.n_steps
        steps = (budget or DEFAULT_STEPS) if steps is None else steps
        check_number("steps", steps, int, per_rollout, budget or 10**10)
        # Sub-environment k is seeded with this plus k, so that no two runs share a path.
        played = rollouts(agent, env, int(seed) * 2**24, chosen)
        optimiser, count = make_optimiser(agent), steps // per_rollout
        updates = range(count) if budget else tqdm(range(count), "Training", leave=False, delay=1)
        for done in updates:
            loss = update(agent, optimiser, next(played), chosen, 1 - done / count)
            if callback is not None:
                reward = float(agent.reward_sums[1] / agent.reward_sums[0])
                progress = {"steps": (done + 1) * per_rollout, "reward": reward, "loss": loss}
                with torch.random.fork_rng(devices=[]):  # so that watching changes nothing
                    answer = callback(agent, progress)
                if isinstance(answer, bool | np.bool_ | Tensor) and not answer:
                    break
    return agent
