"""What an entry keeps beside its scores, and entries of agents that were trained elsewhere."""

import io
import json
from dataclasses import replace
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from simple_agents import Coin, Gap
from support import assert_within

import channel_gym
from channel_gym import GilbertElliott
from channel_gym.agents import train_recurrent
from channel_gym.evaluation import (
    Entry,
    diagnose,
    leaderboard,
    plot_learning_curves,
    standings,
)

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The budget")]


def words(entry):
    return " ".join(str(entry).split())


def stay_then_switch(env, seed, scale=1):
    """Whatever it does to the rewards, the curve has the task's own."""
    env = gym.wrappers.vector.TransformReward(env, lambda rewards: scale * rewards)
    env.reset(seed=seed)
    calls = env.unwrapped.budget // env.num_envs
    for call in range(calls):
        env.step(np.full(env.num_envs, int(call >= calls // 2)))
    return Gap()


@pytest.mark.parametrize("seeds", [1, 4])
def test_a_curve_has_the_gain_of_each_stretch_of_training(once, tmp_path, seeds):
    once(partial(stay_then_switch, scale=-9), budget=2**15, seeds=seeds, folder=tmp_path)
    entry = Entry.load(tmp_path)
    curve = entry.curve("paper-2")
    assert curve["steps"].tolist() == list(range(1_024, 2**15 + 1, 1_024))
    known = np.repeat([0.4, 0.4 - 0.04 / 0.05], 16)  # staying, and then a switch in every slot
    assert ((curve["low"] < known) & (known < curve["high"])).sum() >= 26
    assert (curve["high"] - curve["low"]).median() < 0.2
    assert (entry.settings, entry.version) == ({"scale": -9}, channel_gym.__version__)
    plot_learning_curves([entry]).savefig(io.BytesIO())


def test_a_curve_that_does_not_exist_is_explained(once):
    with pytest.raises(ValueError, match="took no steps"):
        once(lambda env, seed: Gap()).curve("paper-2")
    with pytest.raises(ValueError, match="stored none"):
        plot_learning_curves(leaderboard("ladders"))


@pytest.mark.parametrize(
    ("memory", "stored"), [("lstm", True), ("none", True), (torch.nn.RNN, False)]
)
def test_an_agent_is_reloaded_as_it_was_trained(once, tmp_path, memory, stored):
    train = partial(train_recurrent, memory=memory, hidden_size=4)
    entry = once(train, budget=4_096, folder=tmp_path if stored else None, deterministic=False)
    entry = Entry.load(tmp_path) if stored else entry
    own = {} if isinstance(memory, str) else {"memory": memory}
    agent = entry.agent("paper-2", 0, **own)
    assert entry.parameters == {"paper-2": sum(each.numel() for each in agent.parameters())}
    assert entry.settings == {"memory": getattr(memory, "__name__", memory), "hidden_size": 4}
    options = {"suite": "standard", "track": "memory", "steps": 4_096, "deterministic": False}
    assert Entry.of({"paper-2": [agent]}, **options).gains == entry.gains
    if own:
        with pytest.raises(ValueError, match="memory="):
            entry.agent("paper-2", 0)
        with pytest.raises(ValueError, match="do not fit"):
            entry.agent("paper-2", 0, memory="gru")


def test_an_agent_of_ones_own_problem_is_reloaded_and_diagnosed(once, tmp_path):
    model = GilbertElliott(2, 0.1, 0.8, switch_cost=0.2)
    once(train_recurrent, tasks={"mine": model}, budget=4_096, folder=tmp_path)
    entry = Entry.load(tmp_path)
    assert_within(diagnose(entry.agent("mine", 0), model).score.gain, entry.gain("mine").value)


def test_an_agent_that_cannot_be_reloaded_is_explained(once, tmp_path):
    with pytest.raises(ValueError, match="no other can be reloaded"):
        once(lambda env, seed: Gap()).agent("paper-2", 0)
    once(train_recurrent, budget=4_096).save(tmp_path / "alone.json")
    with pytest.raises(FileNotFoundError, match="not at hand"):
        Entry.load(tmp_path / "alone.json").agent("paper-2", 0)


def test_agents_from_elsewhere_score_as_in_a_benchmark(once, tmp_path):
    agents = [Gap(3), Gap(7)]
    entry = Entry.of({"paper-2": agents}, suite="standard", track="memory", steps=1_000)
    assert (entry.gains == once(lambda env, seed: agents[seed], seeds=2).gains).all()
    assert "1,000 steps were declared" in words(entry)
    entry.save(tmp_path / "entry.json")
    assert Entry.load(tmp_path) == entry
    assert "Gap is" in standings(entry, leaderboard("standard"))
    with pytest.raises(ValueError, match="trained elsewhere"):
        entry.curve("paper-2")
    with pytest.warns(UserWarning, match="several seeds"):
        Entry.of({"paper-2": agents[:1] * 2}, suite="standard", track="memory", steps=0)


@pytest.mark.parametrize(
    ("agents", "message"),
    [
        ([Gap()], "a list of agents"),
        ({"timer-5": Gap()}, "a list of agents"),
        ({"timer-5": []}, "the number of agents"),
        ({}, "at least one task"),
        ({"timer-5": [Gap()], "order-3": [Gap(), Gap()]}, "the same number"),
        ({"paper-2": [Gap()]}, "a task of the ladders suite"),
    ],
)
def test_bad_lists_of_agents_are_refused(agents, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Entry.of(agents, suite="ladders", steps=0)


def test_runs_below_the_floor_are_counted(once):
    entry = once(lambda env, seed: Gap([6, 0, 60][seed]), seeds=3)
    assert "2 of 3 runs fell below the floor" in words(entry)


def test_an_agent_without_a_state_that_beats_the_floor_is_pointed_out(once):
    entry = once(lambda env, seed: Coin(), deterministic=False)
    assert "beats the floor" not in words(entry)
    too_low = replace(entry.reference("paper-2"), floor=entry.gain("paper-2").value - 0.02)
    assert "beats the floor on paper-2" in words(replace(entry, references={"paper-2": too_low}))


def test_the_leaderboard_is_in_order_and_names_a_track_only_where_it_must():
    means = [each.mean.value for each in leaderboard("ladders").values()]
    assert means == sorted(means, reverse=True)
    assert leaderboard("standard")["ppo on memory"] == leaderboard("standard", "memory")["ppo"]
    with pytest.raises(ValueError, match="not 'beliefs'"):
        leaderboard("ladders", "beliefs")


@pytest.mark.parametrize(
    "damage",
    [
        {"curve": {"steps": [1], "gain": [], "halfwidth": []}},
        {"curve": {"steps": [5, 5], "gain": [0, 0], "halfwidth": [0, 0]}},
        {"parameters": "many"},
        {"version": None},
    ],
)
def test_damage_to_what_format_3_adds_is_refused(once, tmp_path, damage):
    once(stay_then_switch, budget=256).save(path := tmp_path / "entry.json")
    stored = json.loads(path.read_bytes())
    stored["runs"][0] |= damage
    path.write_text(json.dumps(stored))
    with pytest.raises(ValueError, match="damaged"):
        Entry.load(path)


def test_an_entry_on_channels_with_rates_is_stored_and_scaled(once, tmp_path):
    model = GilbertElliott(2, 0.1, 0.9, rates=(40, 50), switch_cost=2)
    entry = once(lambda env, seed: Coin(), tasks={"fast": model}, folder=tmp_path)
    reference = Entry.load(tmp_path).reference("fast")
    assert reference.fixed == pytest.approx(25)
    assert entry.gain("fast").low < reference.floor < reference.upper < 50


def test_a_memory_with_tensors_outside_its_weights_is_rebuilt_or_refused(once):
    class Reservoir(torch.nn.RNN):
        def __init__(self, *sizes):
            super().__init__(*sizes)
            self.mixing = torch.randn(sizes[1], sizes[1])

        def forward(self, inputs, state):
            outputs, state = super().forward(inputs, state)
            return outputs @ self.mixing, state

    trained = []

    def train(env, seed):
        trained.append(train_recurrent(env, seed, Reservoir))
        return trained[0]

    entry = once(train, budget=4_096, seeds=[7])
    rebuilt = entry.agent("paper-2", 7, memory=Reservoir)
    assert torch.equal(rebuilt.memory.mixing, trained[0].memory.mixing)
    with pytest.raises(ValueError, match="not the agent"):
        entry.agent("paper-2", 7, memory=torch.nn.RNN)


@pytest.mark.parametrize("answer", [False, np.False_, torch.tensor(False)])
def test_a_callback_stops_training_with_any_false(answer):
    env, calls = gym.make_vec("ChannelGym/Order3Memory-v0", 4), []
    train_recurrent(env, 0, steps=512, callback=lambda *_: calls.append(1) or answer)
    assert calls == [1]


def test_standings_say_when_entries_had_different_settings():
    lstm, gru = (leaderboard("ladders")[name] for name in ("lstm", "gru"))
    lstm = replace(lstm, settings={"memory": "lstm", "ent_coef": 0.1})
    for settings, differs in [({"ent_coef": 0.1}, False), ({}, True)]:
        text = standings(lstm, [replace(gru, settings={"memory": "gru"} | settings)])
        assert ("ent_coef=0.1" in text) == differs


def test_entries_below_the_floor_are_not_equivalent_just_for_being_clipped():
    poor = leaderboard("ladders")["no-memory"].on(["timer-20"])
    runs = tuple(replace(run, gains=[gain - 0.05 for gain in run.gains]) for run in poor.runs)
    assert (poor.verdict(poor), poor.verdict(replace(poor, runs=runs))) == (
        "equivalent",
        "inconclusive",
    )


def test_on_a_narrow_scale_a_score_of_0_7_is_not_equivalent_to_1():
    entry = leaderboard("ladders-v2")["lstm"].on(["recall-1024"])
    top, span = np.array(entry.reference("recall-1024").top), entry.reference("recall-1024").span
    runs = tuple(replace(run, gains=list(top - 0.3 * span)) for run in entry.runs)
    assert replace(entry, runs=runs).task_verdict("recall-1024") == "worse"
