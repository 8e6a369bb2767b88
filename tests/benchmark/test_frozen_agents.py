"""Learning while being scored, and carrying it from one run to the next."""

from functools import cache, partial

import numpy as np
import pytest
import torch
from simple_agents import Coin, Gap

from channel_gym._interop.networks import weights_of
from channel_gym.envs import unwrap_policy
from channel_gym.evaluation import Entry

# A fair agent is never flagged.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


class Counting(Gap):
    """Gets better with every call, up to a point."""

    def predict(self, observation, **more):
        self.slots = max(self.slots - 0.2, 5)
        return super().predict(observation, **more)


class Pooling(Gap):
    """Keeps nothing between batches, but lets each path profit from the others."""

    def predict(self, observation, **more):
        return Gap(20 * observation[:, 0].mean()).predict(observation, **more)


class LearningCoin(Coin):
    def predict(self, observation, **more):
        self.chance += 0.001
        return super().predict(observation, **more)


class Network(Gap):
    def __init__(self, learns=False):
        super().__init__()
        self.layers = [torch.nn.Sequential(torch.nn.Dropout(0.5), torch.nn.Linear(3, 3))]
        self.learns = learns

    def predict(self, observation, **more):
        assert not self.layers[0][0].training
        self.layers[0][1].bias.data += 1e-3 * self.learns
        return super().predict(observation, **more)


@pytest.mark.parametrize(
    "agent", [Counting(60), Pooling(), LearningCoin(), Network(learns=True)], ids=type
)
def test_learning_in_scoring_is_flagged(once, agent):
    with pytest.warns(UserWarning, match="was not frozen"):
        entry = once(lambda env, seed: agent, deterministic=not isinstance(agent, Coin))
    assert "was not frozen" in " ".join(str(entry).split())


def test_an_agent_that_keeps_its_memory_and_a_count_in_itself_is_not_flagged(once):
    class Inward(Gap):
        waited, calls = None, 0

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            self.calls += 1
            actions, self.waited = super().predict(observation, self.waited)
            return actions, None

    assert once(lambda env, seed: Inward()).gains == once(lambda env, seed: Gap()).gains


def test_any_torch_agents_weights_are_kept(once, tmp_path):
    agent = Network()
    once(lambda env, seed: unwrap_policy(agent, env), folder=tmp_path)
    with np.load(tmp_path / "paper-2" / "seed0.npz") as kept:
        assert set(kept) == {"layers.0.1.weight", "layers.0.1.bias"}
        assert np.array_equal(kept["layers.0.1.bias"], agent.layers[0][1].bias.detach())
    assert agent.layers[0].training
    holder = Gap()
    holder.act = lambda observation: agent.predict(observation)
    assert set(weights_of(holder)) == {f"act.agent.layers.0.1.{x}" for x in ("weight", "bias")}


def shares_the_agent():
    agent = Gap(20.0)

    def train(env, seed):
        agent.slots -= 4
        return agent

    return train


def copies_a_table():
    table = np.array([20.0])

    def train(env, seed):
        table[:] -= 4
        return Gap(table.copy())

    return train


def keeps_a_number():
    slots = 20.5

    def train(env, seed):
        nonlocal slots
        slots -= 4
        return Gap(slots)

    return train


def caches_the_agent():
    build = cache(lambda: Gap(np.array([20.0])))

    def train(env, seed):
        build().slots -= 4
        return build()

    return train


def builds_a_network_once():
    networks = []

    def train(env, seed):
        networks[:] = networks or [torch.nn.Linear(1, 1)]
        networks[0].bias.data += 1
        agent = Gap()
        agent.network = networks[0]
        return agent

    return train


@pytest.mark.parametrize(
    "make",
    [shares_the_agent, copies_a_table, keeps_a_number, caches_the_agent, builds_a_network_once],
)
def test_learning_that_is_carried_to_the_next_seed_is_flagged(once, make):
    with pytest.warns(UserWarning, match="carry learning"):
        entry = once(make(), seeds=2)
    assert [bool(run.warnings) for run in entry.runs] == [False, True]


def test_a_log_of_agents_and_a_shared_generator_carry_nothing(once):
    agents, losses, generator = {}, np.zeros(3), np.random.default_rng(0)
    config = {"rate": 0.1, "losses": []}

    def train(env, seed):
        losses[seed] = generator.random()
        agents[seed] = agents["last"] = Gap(4.5 + seed)
        config["seed"] = seed
        config["losses"].append(losses[seed])
        agents[seed].generator, agents[seed].config = generator, config
        return agents[seed]

    assert not any(run.warnings for run in once(train, seeds=3).runs)


def test_an_entry_remembers_that_its_runs_were_anothers(once, tmp_path):
    def train(slots, env, seed):
        return Gap(slots)

    once(partial(train, 3), folder=tmp_path)
    with pytest.warns(UserWarning, match="another version of train"):
        once(partial(train, 9), folder=tmp_path)
    assert "made by another version" in " ".join(str(Entry.load(tmp_path)).split())
