import ast
import warnings
from collections import namedtuple
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from torch import nn

from channel_gym import Problem
from channel_gym.agents import (
    LEARNERS,
    Recipe,
    load_run,
    memories,
    recurrent,
    train,
    train_recurrent,
)
from channel_gym.agents.learners import episode_steps
from channel_gym.cli.options import LEARNER_NAMES
from channel_gym.evaluation import Reference, evaluate

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


def small(name="Paper3", **keywords):
    return gym.make_vec(f"ChannelGym/{name}Memory-v0", 8, **keywords)


class Leaky(nn.Module):
    """A user's memory, whose state has no axis of layers and whose output has its own size."""

    def __init__(self, input_size, hidden_size):
        super().__init__()
        self.layer = nn.Linear(input_size, 5)

    def forward(self, inputs, state):
        outputs = []
        for step in self.layer(inputs):
            state = step if state is None else step + 0.5 * state
            outputs.append(state)
        return torch.stack(outputs), state


Pair = namedtuple("Pair", "values steps")


@dataclass
class Cache:
    values: torch.Tensor
    steps: torch.Tensor


class Published(nn.Module):
    """It has a learnt first state, a matrix and a counter for each sequence, and a fixed number."""

    def __init__(self, input_size, hidden_size, kind=Pair):
        super().__init__()
        self.kind, self.rnn = kind, nn.RNN(input_size, 10)
        self.first = nn.Parameter(torch.randn(10))

    def forward(self, inputs, state):
        size = inputs.shape[1]
        if state is None:
            values, steps = self.first.expand(size, 10), torch.zeros(size, dtype=torch.long)
        else:
            held = Pair(**state["held"]) if self.kind is dict else state["held"]
            values, steps = held.values.flatten(1), held.steps
        outputs, values = self.rnn(inputs, values[None].contiguous())
        clock = steps + torch.arange(len(inputs))[:, None]
        state = {"scale": torch.tensor(0.3), "name": "rnn"} if state is None else state
        state["held"] = self.kind(values=values[0].view(size, 5, 2), steps=steps + len(inputs))
        return outputs + (state["scale"] * clock).sin()[..., None], state


class BatchFirst(nn.Module):
    """Nothing but its behaviour tells that it takes the batch first."""

    def __init__(self, input_size, hidden_size):
        super().__init__()
        self.layer = nn.Linear(input_size, 3)

    def forward(self, inputs, state):
        sums = self.layer(inputs).cumsum(1) + (0 if state is None else state[:, None])
        return sums.tanh(), sums[:, -1]


MEMORIES = [
    *(*recurrent.MEMORIES, Leaky, nn.RNN, partial(nn.LSTM, num_layers=2), BatchFirst),
    *(partial(Published, kind=kind) for kind in (Pair, Cache, dict)),
    partial(nn.LSTM, num_layers=5, batch_first=True),
]


@pytest.mark.parametrize("memory", MEMORIES)
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_whole_sequences_give_what_was_played_a_step_at_a_time(memory, mode):
    env, settings = (
        small("Paper8Event", episode_time=0.5, autoreset_mode=mode),
        recurrent.Settings(),
    )
    agent = recurrent.Agent(env, memory, settings)
    agent.output.weight.data.normal_()
    played = recurrent.rollouts(agent, env, 0, settings)
    _, rollout = next(played), next(played)
    assert 0 < rollout.starts.mean() < 0.5
    assert len(set(map(tuple, rollout.starts.T))) > 1
    whole = agent(rollout.inputs, rollout.starts, recurrent.map_state(rollout.state, torch.clone))
    log_probs = whole.logits.log_softmax(-1).gather(-1, rollout.actions)
    assert torch.allclose(log_probs, rollout.log_probs, atol=1e-4)
    first, row = np.argwhere(rollout.starts)[-1]  # an episode owes nothing to the one before
    alone = agent(rollout.inputs[first:, [row]], np.zeros((32 - first, 1), bool), None)
    assert torch.allclose(alone.logits[:, 0], whole.logits[first:, row], atol=1e-4)
    assert rollout.inputs[first, row, -8:].sum() == 0


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_starts_mark_the_first_observation_of_each_episode(mode):
    env, settings = small(episode_steps=10, autoreset_mode=mode), recurrent.Settings()
    rollout = next(recurrent.rollouts(recurrent.Agent(env, "none", settings), env, 0, settings))
    stride = 11 if mode == "NextStep" else 10
    assert np.flatnonzero(rollout.starts[:, 0]).tolist() == list(range(0, 32, stride))


def test_advantages_match_their_definition():
    rewards, values = np.arange(1.0, 6)[:, None], np.array([[3.0, 1, 4, 1, 5, 9]]).T
    terminated, restarts = np.arange(5)[:, None] == 4, np.arange(5)[:, None] == 2
    settings = recurrent.Settings(gamma=0.9, gae_lambda=0.5)
    found = recurrent.gae(rewards, values, terminated, restarts, settings).ravel()
    second, last = 2 + 0.9 * 4 - 1, 5 - 5
    assert found == pytest.approx([1 + 0.9 - 3 + 0.45 * second, second, 0, 4 + 4.5 - 1, last])


@pytest.mark.parametrize(("memory", "low", "high"), [("lstm", 0.9, 1.02), ("none", -3, 0.03)])
def test_it_takes_a_memory_to_pass_the_floor(memory, low, high):
    agent = train_recurrent(gym.make_vec("ChannelGym/Order3Memory-v0", 128), 0, memory, steps=2**18)
    gain = evaluate(agent, "order-3", steps=300_000, deterministic=False).gain
    assert low < Reference.of("order-3").score(gain.value) < high + gain.halfwidth / 0.225


def test_a_seed_gives_one_agent_and_an_instance_is_left_untouched():
    module, generator = nn.GRU(7, 4), torch.get_rng_state()
    before = module.weight_hh_l0.clone()
    agents = [train_recurrent(small(), seed, module, steps=512) for seed in (0, 0, 1)]
    first, again, other = (each.memory.weight_hh_l0 for each in agents)
    assert torch.equal(first, again)
    assert not torch.equal(first, other)
    assert torch.equal(module.weight_hh_l0, before)
    assert torch.equal(torch.get_rng_state(), generator)
    single = gym.make("ChannelGym/Paper3Memory-v0")
    assert single.action_space.contains(agents[0].predict(single.reset(seed=0)[0])[0])


@pytest.mark.parametrize("gradients", [True, False])
@pytest.mark.parametrize("name", recurrent.MEMORIES)
def test_a_step_of_a_memory_can_be_traced_and_exported(name, gradients):
    memory = recurrent.MEMORIES[name](7, 4).eval()

    def step():
        with torch.no_grad():
            return torch.rand(1, 2, 7), memory(torch.rand(3, 2, 7), None)[1]

    # torch warns that tracing is deprecated, and that it unrolls loops.
    with torch.set_grad_enabled(gradients), warnings.catch_warnings(action="ignore"):
        given = step()
        for copy in torch.jit.trace(memory, step()), torch.export.export(memory, step()).module():
            torch.testing.assert_close(copy(*given), memory(*given), atol=1e-5, rtol=0)


@torch.no_grad()
def test_the_lru_is_a_diagonal_recurrence_in_complex_numbers():
    memory, inputs = memories.LRU(3, 8), torch.rand(30, 2, 3)
    modes = torch.polar((-memory.log_decays.exp()).exp(), memory.log_turns.exp())
    state = torch.zeros(2, 4, dtype=torch.complex64)
    for step in inputs:
        state = modes * state + torch.complex(*memory(step[None], None)[1].chunk(2, dim=1))
    expected = torch.cat([state.real, state.imag], dim=1)
    torch.testing.assert_close(memory(inputs, None)[0][-1], expected)


def test_the_transformer_sees_its_window_and_nothing_else():
    inputs = torch.rand(20, 1, 3, requires_grad=True)
    memories.Transformer(3, 8, window=5)(inputs, None)[0][12].sum().backward()
    assert inputs.grad.abs().sum(dim=(1, 2)).nonzero().flatten().tolist() == [8, 9, 10, 11, 12]


def broken(change):
    class Broken(Leaky):
        def forward(self, inputs, state):
            return change(self, super().forward, inputs, state)

    return {"memory": Broken}


def with_one_clock(_, forward, inputs, state):
    steps = state or 0
    return inputs + torch.arange(steps, steps + len(inputs))[:, None, None], steps + len(inputs)


def test_one_counter_may_serve_episodes_that_all_start_together():
    env, settings = small(episode_steps=10), recurrent.Settings()
    agent = recurrent.Agent(env, broken(with_one_clock)["memory"], settings)
    rollout = next(recurrent.rollouts(agent, env, 0, settings))
    clocks = agent(rollout.inputs, rollout.starts, None).remembered - rollout.inputs
    assert clocks[:, 0, 0].round().tolist() == [step % 11 for step in range(32)]


def test_a_first_state_is_learnt():
    module = Published(7, 4)
    agent = train_recurrent(small(episode_steps=20), 0, module, steps=512)
    assert (agent.memory.first != module.first).all()


def test_a_callback_sees_each_update_and_changes_nothing_unless_it_stops_training():
    seen = []

    def watch(agent, progress):
        seen.append(progress)
        agent.predict(np.zeros(4), deterministic=False)

    plain, watched = (train_recurrent(small(), 0, steps=768, callback=x) for x in (None, watch))
    assert torch.equal(plain.output.weight, watched.output.weight)
    assert [each["steps"] for each in seen] == [256, 512, 768]
    assert -0.6 < seen[0]["reward"] < 0.4
    seen.clear()
    train_recurrent(small(), 0, steps=768, callback=lambda _, x: seen.append(x) or len(seen) < 2)
    assert len(seen) == 2


def test_a_memory_may_have_complex_weights():
    class Rotating(nn.Module):
        def __init__(self, input_size, hidden_size):
            super().__init__()
            self.weights = nn.Parameter(torch.ones(input_size, 3, dtype=torch.cfloat))

        def forward(self, inputs, state):
            sums = (inputs.cfloat() @ self.weights).cumsum(0) + (0 if state is None else state)
            return sums.real.tanh(), sums[-1]

    assert (train_recurrent(small(), 0, Rotating, steps=512).memory.weights != 1).any()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"memory": "lsmt"},
            "frame-stack, gru, lstm, min-gru, lru, transformer or a module, not 'lsmt'",
        ),
        ({"memory": nn.GRUCell}, r"GRUCell fails as a memory.*\[time, batch, 7\]"),
        ({"memory": nn.GRU(3, 3)}, r"\[time, batch, 7\]"),
        ({"memory": lambda *sizes: None}, "must make a torch module, not None"),
        (broken(lambda _, f, x, state: f(x, None)), "does not hold all that it remembers"),
        (broken(lambda _, f, x, state: f(x - x.mean(1, True), state)), "mixes the sequences"),
        (broken(lambda _, f, x, state: f(nn.functional.dropout(x), state)), "random even in"),
        (broken(lambda _, f, x, state: (x, x)), r"grows from \[\(1, 5, 7\)\] to"),
        (broken(lambda _, f, x, state: (x, x[-1].flatten())), r"a state of \(35,\)"),
        (broken(with_one_clock) | {"env": small("Paper8Event", episode_time=0.5)}, "axis for the"),
        ({"device": "abacus"}, "not 'abacus'"),
        ({"callback": []}, "callback must be a function"),
        ({"hidden": 3}, "must be one of hidden_size"),
        ({"gamma": 1}, "gamma must be a number from 0 to 0.9999, not 1"),
        ({"steps": 100}, "steps must be a whole number from 256"),
        ({"env": gym.make("ChannelGym/Paper3Memory-v0")}, "gym.make_vec"),
        ({"env": gym.make_vec("ChannelGym/Paper8Event-v0")}, "actions Discrete"),
    ],
)
def test_misuse_is_explained(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        train_recurrent(**{"env": small(), "seed": 0, "steps": 256} | options)


def test_the_file_can_be_copied():
    nodes = ast.walk(ast.parse(Path(recurrent.__file__).read_text(encoding="utf-8")))
    imports = [ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)]
    assert "import torch" in imports
    assert not any("channel_gym" in line or "stable_baselines3" in line for line in imports)


def test_a_run_is_stored_and_scored_from_the_command_line(cli):
    cli("train --task timer-5 --agents lstm --steps 4096 --out runs")
    rows = {x["policy"]: x for x in cli("evaluate runs --sampled --json")["rows"]}
    assert rows["lstm"]["parameters"] == {"deterministic": False}
    assert rows["lstm"]["switch_rate"]["value"] > 1  # it has hardly left the uniform policy
    run = load_run("runs/lstm-seed0")
    assert run.weights["memory.weight_hh_l0"].shape == (128, 32)
    assert run.curve[-1][0] == 4096
    with pytest.raises(FileExistsError, match="other learner"):
        train({"runs/lstm-seed0": Recipe("timer-5", "gru", steps=4096)})
    with pytest.raises(ValueError, match="not 'batch_size'"):
        Recipe("timer-20", "lstm", settings={"batch_size": 64})
    assert LEARNER_NAMES.split(", ") == list(LEARNERS)


def test_a_stored_run_trains_on_episodes_as_long_as_its_scoring():
    assert [episode_steps(Problem.of(x)) for x in ("paper-3", "timer-80")] == [1_000, 6_400]
