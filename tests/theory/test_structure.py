"""The structure theorem, by exact recursion and with no use of the package."""

from functools import cache
from itertools import product

import numpy as np
import pytest

ROUNDING = 1e-12


class Recursion:
    """Q and V with t slots left, for our own belief a and a tuple of idle beliefs."""

    def __init__(self, p01, p11, cost, discount):
        self.q, self.p, self.cost, self.discount = p01, p11, cost, discount
        self.stay = cache(self.stay)

    def stay(self, t, a, idle):
        if t == 0:
            return 0.0
        later = tuple(sorted(self.q + (self.p - self.q) * y for y in idle))
        good, bad = (self.best(t - 1, own, later) for own in (self.p, self.q))
        return a + self.discount * (a * good + (1 - a) * bad)

    def move(self, t, a, idle, j):
        return self.stay(t, idle[j], (a, *idle[:j], *idle[j + 1 :])) - self.cost

    def best(self, t, a, idle):
        return max(self.stay(t, a, idle), *(self.move(t, a, idle, j) for j in range(len(idle))))

    def slope(self, t):
        return sum((self.discount * (self.p - self.q)) ** s for s in range(t))


def instances(count=150):
    """Half of the costs are low enough for switching to pay, and the rest may not be."""
    generator = np.random.default_rng(0)
    for k in range(count):
        p01, p11 = np.sort(generator.random(2))
        cost = generator.choice([0, 0.1, 0.5, 2]) * generator.random() * (p11 - p01)
        others = tuple(generator.random(k % 3))
        discount = generator.choice([1, generator.uniform(0.3, 1)])
        yield Recursion(p01, p11, cost, discount), 1 + k % 5, others, generator


def test_the_three_claims_of_the_lemma():
    switching_pays = 0
    for r, t, others, generator in instances():

        def q(a, b, r=r, t=t, others=others):
            return r.stay(t, a, (b, *others))

        most = 1 + r.discount * r.cost
        for b, a in np.sort(generator.random((4, 2))):
            assert -ROUNDING <= q(a, b) - q(b, a) <= most + ROUNDING  # (A)
        least = min(r.cost, (r.p - r.q) * r.slope(t))
        assert q(r.p, r.q) - q(r.q, r.p) >= least - ROUNDING  # (B)
        # (C): a convex function less its last tangent is the least such nonincreasing part.
        own, beliefs = generator.random(), np.append(np.linspace(0, 0.9, 7), [1 - 1e-6, 1])
        values = np.array([q(own, y) for y in beliefs])
        rest = values - values[-1] - (values[-1] - values[-2]) / 1e-6 * (beliefs - 1)
        assert np.diff(rest).max() <= 1e-8 and -1e-8 <= rest.min() <= rest.max() <= most + 1e-8
        if (r.p - r.q) * r.slope(t - 1) > r.cost:
            switching_pays += 1
            assert q(1, 0) - q(0, 1) == pytest.approx(most, abs=ROUNDING)  # equation (3)
    assert 50 < switching_pays < 130  # so both cases of the proof are met


def test_the_three_parts_of_the_theorem():
    thresholds_met = 0
    for r, t, others, _ in instances(60):
        # After the first slot, every belief lies from p01 to p11.
        others = tuple(sorted(r.q + (r.p - r.q) * y for y in others))
        leaves = []
        for highest in np.linspace(max(others, default=r.q), r.p, 8):
            idle = (*others, highest)
            assert r.best(t, r.p, idle) <= r.stay(t, r.p, idle) + ROUNDING
            moves = [r.move(t, r.q, idle, j) for j in range(len(idle))]
            assert moves[-1] >= max(moves) - ROUNDING
            leaves.append(moves[-1] >= r.stay(t, r.q, idle) - ROUNDING)
        assert leaves == sorted(leaves)
        thresholds_met += len(set(leaves)) == 2
    assert thresholds_met > 5


def test_the_swap_inequality_fails_for_negatively_correlated_channels():
    r, beliefs = Recursion(p01=0.9, p11=0.1, cost=0, discount=1), (0.99, 0.98, 0.97, 0.97)
    on_highest, on_second = (r.move(4, 0.97, beliefs[:3], j) for j in (0, 1))
    assert on_highest < on_second - 1e-4


@pytest.mark.parametrize(("gamma", "dt"), list(product([0.1, 0.4, 0.9], [0.01, 0.7])))
def test_a_slots_good_time_is_affine_in_the_belief_about_its_end(gamma, dt):
    kept, times = np.exp(-dt / gamma), np.linspace(0, dt, 20_001)
    worth = gamma * (1 - kept) / kept
    for belief in (0, 0.3, 1):
        chance = gamma + (belief - gamma) * np.exp(-times / gamma)
        expected = gamma * dt + worth * (chance[-1] - gamma)
        assert np.trapezoid(chance, times) == pytest.approx(expected, rel=1e-6)
