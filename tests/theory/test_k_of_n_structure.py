"""Theorem X: the best value over all actions is the best value over the ordered ones."""

import importlib
from functools import cache
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from support import ROOT

from channel_gym import ChannelModel, GilbertElliott, theory

ROUNDING = 1e-12


class Probing:
    """Exact values in probing slots. A state is the number of good channels in use, and the sorted
    idle beliefs. Each round allows one more switch in the slot.
    """

    def __init__(self, used, p01, p11, cost, discount, ordered):
        self.used, self.q, self.p, self.cost = used, p01, p11, cost
        self.discount, self.ordered = discount, ordered
        self.stay, self.best = cache(self.stay), cache(self.best)

    def look(self, t, beliefs, idle):
        chances = [1.0]
        for belief in beliefs:
            chances = np.convolve(chances, [1 - belief, belief])
        return chances @ [self.best(t, good, idle, len(idle) + 2) for good in range(self.used + 1)]

    def stay(self, t, good, idle):
        later = tuple(sorted(self.q + (self.p - self.q) * y for y in idle))
        beliefs = [self.p] * good + [self.q] * (self.used - good)
        return good + (self.discount * self.look(t - 1, beliefs, later) if t > 1 else 0)

    def best(self, t, good, idle, rounds):
        options = [self.stay(t, good, idle)]
        moves = [(0, len(idle) - 1)] if self.ordered else product((0, 1), range(len(idle)))
        for x, j in moves:
            if rounds and (good if x else self.used - good):
                after = tuple(sorted((x, *idle[:j], *idle[j + 1 :])))
                if_bad, if_good = (self.best(t, good - x + y, after, rounds - 1) for y in (0, 1))
                options.append(if_bad + idle[j] * (if_good - if_bad) - self.cost)
        return max(options)


def probing_gain(used, idle, slot, ordered, gamma=0.4, cost=0.04):
    """Relative value iteration for the paper's channels, acted on only at multiples of `slot`.

    `values[good in use, ...]` has an axis for each idle channel, over (state when left, age).
    """
    ages = round(9 * gamma / slot) + 1
    fading = np.append(np.exp(-slot / gamma * np.arange(ages - 1)), 0)
    beliefs = np.concatenate([gamma * (1 - fading), gamma + (1 - gamma) * fading])
    older = np.minimum(np.arange(ages) + 1, ages - 1)
    older = np.concatenate([older, ages + older])
    grids = np.array(np.meshgrid(*[beliefs] * idle, indexing="ij"))
    moves = np.zeros((used + 1, used + 1))
    for good in range(used + 1):
        chances = [1.0]
        for belief in [beliefs[ages + 1]] * good + [beliefs[1]] * (used - good):
            chances = np.convolve(chances, [1 - belief, belief])
        moves[good] = chances
    rewards = used * gamma * slot + (np.arange(used + 1) - used * gamma) * beliefs[1]
    values = np.zeros((used + 1, *grids.shape[1:]))
    while True:
        aged = values[np.ix_(range(used + 1), *[older] * idle)]
        new = (np.tensordot(moves, aged, 1).T + rewards).T
        for _, j, x in product(range(idle + 1), range(idle), [0] if ordered else [0, 1]):
            after = new.take([x * ages], axis=j + 1)
            worth = after[:-1] + grids[j] * (after[1:] - after[:-1]) - cost
            allowed = grids[j] == grids.max(axis=0) if ordered else True
            np.maximum(new[x : x + used], worth, out=new[x : x + used], where=allowed)
        change, values = (new - values) / slot, new - new.flat[0]
        if np.ptp(change) < 1e-9:
            return change.mean()


@pytest.fixture
def blind(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "baselines")
    return importlib.import_module("blind_slots")


def test_ordered_actions_lose_nothing_in_probing_slots():
    generator, switching_pays = np.random.default_rng(0), 0
    for n, used in [(2, 1), (3, 1), (3, 2), (4, 2), (5, 3)] * 6:
        p01, p11 = np.sort(generator.random(2))
        cost, discount = generator.exponential(0.4), generator.choice([1, 0.8])
        start = 4, generator.random(used), tuple(np.sort(generator.random(n - used)))
        every, ordered, never = (
            Probing(used, p01, p11, price, discount, rule).look(*start)
            for price, rule in [(cost, False), (cost, True), (100, True)]
        )
        assert ordered == pytest.approx(every, abs=ROUNDING)
        switching_pays += every > never + 1e-6
    assert 15 < switching_pays < 30  # so both cases of the proof are met


def test_ordered_actions_do_lose_on_channels_that_tend_to_flip():
    every, ordered = (Probing(2, 0.9, 0.1, 0.3, 1, rule) for rule in (False, True))
    start = 4, (0.5, 0.5), (0.8, 0.9)
    assert every.look(*start) > ordered.look(*start) + 1e-3


def test_ordered_actions_lose_nothing_in_blind_slots_with_one_idle_channel(blind):
    generator = np.random.default_rng(0)
    for n in [2, 3, 4, 5] * 6:
        p01, p11 = np.sort(generator.random(2))
        cost = generator.choice([0, 0.5, 2]) * generator.random() * (p11 - p01)
        model = GilbertElliott(n, p01, p11, switch_cost=cost, n_used=n - 1)
        row = blind.row(model, tuple(generator.random(n)), slots=6)
        assert abs(row["ordered_loss"]) < ROUNDING
        assert row["swaps_that_gain"] == 0 < row["swaps"]


@pytest.mark.parametrize(("used", "idle", "slot"), [(2, 1, 0.05), (3, 1, 0.1), (2, 2, 0.2)])
def test_ordered_actions_lose_nothing_in_the_long_run_of_short_slots(used, idle, slot):
    every, ordered = (probing_gain(used, idle, slot, rule) for rule in (False, True))
    assert ordered == pytest.approx(every, abs=1e-8)
    assert every > 0.4 * used + 0.1


def test_ever_shorter_probing_slots_approach_continuous_time():
    slots = 0.1, 0.05, 0.025
    limit = np.polyfit(slots, [probing_gain(1, 1, slot, False) for slot in slots], 2)[-1]
    assert limit == pytest.approx(theory.best_call_gapping_gain(ChannelModel(2)), abs=3e-4)


def test_the_recursions_give_the_values_of_a_separate_implementation(blind):
    probing = Probing(2, 0.1, 0.9, 0.3, 1, ordered=False)
    assert probing.look(6, (0.5, 0.5), (0.5,)) == pytest.approx(7.489847263, abs=1e-9)
    assert probing_gain(2, 1, 0.1, ordered=False) == pytest.approx(0.941636, abs=1e-6)
    for n, used, value in [(3, 2, 6.895996276), (4, 3, 10.008571859), (4, 2, 7.479211919)]:
        model = GilbertElliott(n, 0.1, 0.9, switch_cost=0.3, n_used=used)
        assert blind.row(model, (0.5,) * n, slots=6)["value"] == pytest.approx(value, abs=1e-9)


def test_the_search_in_the_open_case_can_find_an_exception(blind):
    row = blind.row(GilbertElliott(4, 0.9, 0.1), (0.99, 0.98, 0.97, 0.97), slots=4)
    assert row["swaps_that_gain"] > 0 and row["ordered_loss"] > 0.1


def test_more_bad_channels_can_make_a_switch_less_attractive(blind):
    recursion = blind.Recursion(GilbertElliott(4, 0.3, 0.99, switch_cost=0.38, n_used=2))
    with_good, with_bad = (
        recursion.stay(3, (0.6, other), (0.3, 0.3))
        - 0.38
        - recursion.stay(3, (0.3, other), (0.3, 0.6))
        for other in (0.99, 0.3)
    )
    assert (with_good, with_bad) == pytest.approx((0.0444, -0.0213), abs=5e-5)


@pytest.mark.slow
def test_blind_slots_are_those_of_the_environment(blind):
    """With free switches, the two highest beliefs are what the recursion picks."""
    model, copies = GilbertElliott(4, 0.1, 0.9, n_used=2), 20_000
    env = gym.make_vec("ChannelGym/KOfN-v0", copies, model=model)
    observations, totals = env.reset(seed=0)[0], np.zeros(copies)
    for _ in range(6):
        observations, rewards, *_ = env.step(observations[:, :4])
        totals += rewards
    value = blind.row(model, (0.5,) * 4, slots=6)["value"]
    assert abs(totals.mean() - value) < 4 * totals.std() / np.sqrt(copies) < 0.1
