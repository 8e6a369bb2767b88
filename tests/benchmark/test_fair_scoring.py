"""What the harness does about agents that sample, learn, fail or lose their wrappers."""

import traceback
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import NormalizeObservation, NumpyToTorch, RecordEpisodeStatistics
from support import ROOT, assert_within

from channel_gym import Problem, Trace
from channel_gym.baselines import NeverSwitch, Random
from channel_gym.benchmark import aggregates
from channel_gym.benchmark.networks import weights_of
from channel_gym.envs import ground_truth, unwrap_policy
from channel_gym.evaluation import BUDGET, Entry, compare, evaluate, standings

# A fair agent is never flagged.
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]


class Gap:
    """Leaves a bad channel once it has waited for `slots`."""

    def __init__(self, slots=5.0):
        self.slots = slots

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        waited = np.zeros(len(observation)) if state is None else state + 1
        leaves = (observation[:, 0] < 0.5) & (waited >= self.slots)
        return leaves.astype(int), np.where(leaves, 0, waited)


class Coin:
    """Leaves a bad channel with a chance below a half, so its likeliest action is to stay."""

    memoryless, chance = True, 0.193

    def __init__(self, draw=np.random.random):
        self.draw = draw

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        draws = 0.5 if deterministic else self.draw(len(observation))
        return (self.chance * (observation[:, 0] < 0.5) > draws).astype(int), None


def test_a_stochastic_policy_is_scored_by_its_samples_repeatably():
    env = gym.make("ChannelGym/Paper2Memory-v0")
    policy, before = unwrap_policy(Coin(), env, memoryless=True), np.random.get_state()[1].copy()  # noqa: NPY002
    first, second = (evaluate(policy, env, steps=400_000, deterministic=False) for _ in range(2))
    assert_within(first.gain, 0.48057)  # by the Markov chain of a separate implementation
    assert (first.gain, first.method) == (second.gain, "simulated")
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002
    assert evaluate(policy, env).gain == pytest.approx((0.4, 0))
    comparison = compare(env, {"coin": policy}, steps=400_000, deterministic=False)
    assert comparison.scores["coin"].gain == first.gain
    assert comparison.scores["cool-off"].method == "exact"
    assert "deterministic=False" in str(comparison)


@pytest.mark.parametrize("draw", [np.random.random, np.random.default_rng(0).random])
def test_an_entry_says_that_it_sampled(once, tmp_path, draw):
    entry = once(lambda env, seed: Coin(draw), deterministic=False, folder=tmp_path)
    assert_within(entry.gain("paper-2"), 0.48057)
    assert "sampled actions" in " ".join(str(Entry.load(tmp_path / "entry.json")).split())
    assert "sampled" in standings(entry, [once(lambda env, seed: Coin())])
    with pytest.raises(FileExistsError, match="deterministic False"):
        once(lambda env, seed: Coin(), folder=tmp_path)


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


def test_an_entry_remembers_that_its_runs_were_anothers(once, tmp_path):
    def train(slots, env, seed):
        return Gap(slots)

    once(partial(train, 3), folder=tmp_path)
    with pytest.warns(UserWarning, match="another version of train"):
        once(partial(train, 9), folder=tmp_path)
    assert "made by another version" in " ".join(str(Entry.load(tmp_path)).split())


def test_a_task_may_be_an_id_but_may_not_lose_a_wrapper(once):
    assert once(lambda env, seed: Gap(), tasks="ChannelGym/Paper2Memory-v0").tasks == ("paper-2",)
    stacked = gym.wrappers.FrameStackObservation(gym.make("ChannelGym/Paper2Memory-v0"), 2)
    with pytest.raises(ValueError, match="FrameStackObservation would be lost"):
        once(lambda env, seed: Gap(), tasks=[stacked])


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


class Logging(gym.vector.VectorWrapper):
    def step(self, actions):
        return self.env.step(actions)


def behind(wrapper, returned):
    def train(env, seed):
        wrapped = wrapper(env)
        wrapped.reset(seed=seed)
        for _ in range(20):
            wrapped.step(wrapped.action_space.sample())
        return returned(wrapped)

    return train


class Signs:
    def predict(self, observation, **_):
        return (observation[:, 0] < 0).astype(int), None


def test_a_wrapper_that_is_left_behind_is_flagged_if_it_matters(once):
    with pytest.warns(UserWarning, match="trained behind NormalizeObservation and is played wi"):
        once(behind(NormalizeObservation, lambda env: Signs()))
    once(behind(NormalizeObservation, lambda env: unwrap_policy(Signs(), env)))
    once(behind(Logging, lambda env: Gap()))
    once(behind(RecordEpisodeStatistics, lambda env: Gap()))
    with pytest.warns(UserWarning, match="shown the hidden states"):
        once(behind(ground_truth, lambda env: Gap()))


class Tensors:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        assert episode_start.dtype == torch.bool
        return (observation[:, 0] < 0.5).long(), None


@pytest.mark.parametrize(
    "make",
    [
        lambda name: NumpyToTorch(gym.make_vec(name, 16)),
        lambda name: NumpyToTorch(Logging(gym.make_vec(name, 16))),
        lambda name: RecordEpisodeStatistics(NumpyToTorch(gym.make_vec(name, 16))),
        lambda name: gym.wrappers.NumpyToTorch(gym.make(name)),
    ],
)
def test_an_agent_behind_numpy_to_torch_gets_tensors(make):
    name = "ChannelGym/Paper3Memory-v0"
    ours = evaluate(unwrap_policy(Tensors(), make(name)), name, steps=1)
    assert ours.gain == evaluate(unwrap_policy(Gap(0), name), name, steps=1).gain


def test_evaluating_inside_train_meets_other_paths(once):
    states = np.random.default_rng(0).random((4_000, 2)) < 0.5
    states[2_000:] = True
    measured, found = Problem(trace=Trace(states, train_share=0.5)), []

    def gains():
        return [evaluate(Random(x), x, steps=1).good_time.value for x in ("paper-2", measured)]

    def train(env, seed):
        with ThreadPoolExecutor() as threads:
            found.extend([gains(), threads.submit(gains).result()])
        return Gap()

    before = gains()
    once(train)
    assert found[0] == found[1]
    assert found[0][0] != before[0]
    assert (found[0][1], before[1]) == pytest.approx((0.5, 1), abs=0.05)
    assert gains() == before


def test_the_budget_and_the_autoreset_mode_reach_the_trainer(once):
    def train(env, seed):
        env = RecordEpisodeStatistics(env)
        assert env.unwrapped.budget == BUDGET
        env.reset()
        infos = [env.step(np.zeros(128, int))[-1] for _ in range(1_000)]
        assert "final_obs" in infos[-1]
        return Gap()

    once(train, autoreset_mode=gym.vector.AutoresetMode.SAME_STEP, raise_errors=True)


@pytest.mark.parametrize("answer", [np.zeros(2, int), None, (np.zeros(3, int), None)], ids=repr)
def test_a_broken_predict_stops_the_benchmark_after_one_run(once, answer):
    trained = []

    class Broken:
        def predict(self, observation, **_):
            return answer

    with pytest.raises(RuntimeError, match="agent's predict cannot be played"):
        once(lambda env, seed: trained.append(seed) or Broken(), seeds=5)
    assert trained == [0]


class Pruned(Exception):
    pass


def update_network(seed):
    if seed:
        raise Pruned(seed)


def fails_later(env, seed):
    update_network(seed)
    return Gap()


def test_a_failure_keeps_its_traceback(once, tmp_path):
    with pytest.warns(UserWarning, match="in update_network"):
        once(fails_later, seeds=2, folder=tmp_path)
    [failure] = Entry.load(tmp_path / "entry.json").failures
    assert "update_network(seed)" in failure.traceback
    with pytest.raises(RuntimeError, match="every run") as raised:
        once(fails_later, seeds=[1])
    assert "raise Pruned(seed)" in "".join(traceback.format_exception(raised.value))


@pytest.mark.parametrize("workers", [1, 2])
def test_the_users_own_error_can_be_raised(once, workers):
    with pytest.raises(ZeroDivisionError):
        once(lambda env, seed: 1 / 0, raise_errors=True, workers=workers)


def test_a_lost_task_shows_in_the_mean_and_the_verdict():
    ppo = Entry.load(ROOT / "agents" / "results" / "beliefs-ppo" / "entry.json")
    runs = [replace(x, gains=[0.0] * 20) if x.task == "unknown" else x for x in ppo.runs]
    broken = replace(ppo, runs=tuple(runs))
    assert broken.iqm.value == pytest.approx(ppo.iqm.value, abs=0.002)
    assert broken.mean.value == pytest.approx(broken.scores.clip(0, 1).mean())
    lost = ppo.on(["unknown"]).scores.mean() / 8
    assert broken.lead_over(ppo, by="mean").value == pytest.approx(-lost)
    assert (broken.verdict(ppo), ppo.verdict(broken)) == ("worse", "better")


def test_the_interval_of_the_mean_covers_with_five_seeds(monkeypatch):
    monkeypatch.setattr(aggregates, "_RESAMPLES", 300)
    generator, means, spreads = np.random.default_rng(0), np.linspace(0, 1, 9), [0.02, 0.1, 0.2] * 3
    truth = generator.normal(means, spreads, (100_000, 9)).clip(0, 1).mean()
    found = [aggregates.clipped_mean(generator.normal(means, spreads, (5, 9))) for _ in range(300)]
    coverage = np.mean([each.low <= truth <= each.high for each in found])
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / 300))


@pytest.mark.parametrize(
    ("env_id", "keywords"),
    [
        ("Paper3Memory", {"n_channels": 8}),
        ("GilbertElliottMemory", {}),
        ("Timer5Memory", {"dt": 0.1}),
    ],
)
def test_returns_on_a_track_differ_as_the_true_rewards_do(env_id, keywords):
    totals = []
    for agent in (Gap(60), Gap(1)):
        env = gym.make_vec(f"ChannelGym/{env_id}-v0", 16, **keywords)
        (seen, _), state, total = env.reset(seed=0), None, 0.0
        for _ in range(400):
            actions, state = agent.predict(seen, state)
            seen, rewards, *_ = env.step(actions)
            total += rewards.sum()
        totals.append([total / env.centring.scale, env.unwrapped._batch.copies["earned"].sum()])
    shown, true = np.diff(totals, axis=0)[0]
    assert shown == pytest.approx(true)
    assert true > 0


def test_a_baseline_is_scored_without_an_audit(once):
    with pytest.warns(UserWarning, match="a baseline and no entry"):
        assert once(lambda env, seed: NeverSwitch(env)).mean.value == pytest.approx(0, abs=1e-9)
