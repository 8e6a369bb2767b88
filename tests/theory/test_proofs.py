"""Each step of the proofs in docs/research/proofs.md, and the misprints in the paper's proof."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest
from support import endless
from test_theory import printed_gain

from channel_gym import ChannelModel, Problem, theory


class TwoChannels:
    def __init__(self, gamma, beta):
        self.gamma, self.beta, self.mu = gamma, beta, 1 / gamma - 1
        self.theta = (1 - gamma) / (2 - gamma)
        alpha, (d0, d1) = 1 / gamma + 1 - self.theta, (self.d(0, 0), self.d(1, 0))
        self.k = gamma / (1 - gamma * (1 - self.theta) + alpha * (gamma * (gamma - beta) + d0 - d1))
        self.a = alpha * self.k
        self.rho, self.cost = (1 - gamma) * self.a * (gamma - beta), self.a * d0

    def p(self, time, belief):
        return self.gamma + (belief - self.gamma) * mp.exp(-time / self.gamma)

    def time_to_threshold(self, belief):
        return self.gamma * mp.log((self.gamma - belief) / (self.gamma - self.beta))

    def d(self, x, belief):
        if belief >= self.beta:
            return 0
        span = [0, self.time_to_threshold(belief)]
        return mp.quad(lambda t: (1 - self.p(t, x)) * (self.beta - self.p(t, belief)), span)

    def h(self, x, b):
        affine = self.k * b
        if x:
            affine = self.k * (self.gamma + self.theta * (b - self.gamma)) - self.rho / self.mu
        return affine - self.cost + self.a * self.d(x, b)

    def waiting(self, x, b, step=1e-8):
        slope = (self.h(x, b + step) - self.h(x, b - step)) / (2 * step)
        flips = (self.mu if x else 1) * (self.h(1 - x, b) - self.h(x, b))
        return (1 - b / self.gamma) * slope + flips - self.rho

    def leaving(self, x, b):
        return self.gamma * (b - x) - self.cost + b * self.h(1, x) + (1 - b) * self.h(0, x)


@pytest.mark.parametrize(("gamma", "share"), list(product([0.02, 0.4, 0.99], [0.05, 0.97])))
def test_the_optimality_equation_for_two_channels(gamma, share):
    with mp.workdps(25):
        proof = TwoChannels(mp.mpf(gamma), mp.mpf(gamma) * share)
        for b in [proof.beta * part for part in (0.01, 0.7, 1.02)] + [mp.mpf(gamma), mp.mpf(1)]:
            assert abs(proof.waiting(1, b)) < 1e-9
            assert abs(proof.waiting(0, b) + proof.a * max(b - proof.beta, 0)) < 1e-9
            assert abs(proof.h(0, b) - proof.leaving(0, b) - proof.a * proof.d(0, b)) < 1e-15
            assert proof.leaving(1, b) <= proof.h(1, b) - proof.cost + 1e-15
    model = ChannelModel(2, gamma, float(proof.cost))
    assert theory.best_tau(model) == pytest.approx(float(proof.time_to_threshold(0)), rel=1e-9)
    assert theory.best_call_gapping_gain(model) == pytest.approx(float(gamma + proof.rho), rel=1e-9)


@pytest.mark.parametrize("gamma", [0.1, 0.7])
def test_thresholds_reach_every_cost(gamma):
    with mp.workdps(25):
        ends = [TwoChannels(mp.mpf(gamma), gamma * mp.mpf(x)).cost for x in (1e-9, 1 - 1e-12)]
    assert list(map(float, ends)) == pytest.approx([0, gamma**2], abs=1e-9)


@pytest.mark.parametrize(("n", "gamma", "cost", "dt"), [(2, 0.4, 0.04, 0.05), (5, 0.7, 0.5, 0.9)])
def test_waiting_a_slot_loses_what_the_proof_says(n, gamma, cost, dt):
    """On all 2^n states, with relative values from a linear system and not from the proof."""
    q, states = 1 - np.exp(-dt / gamma), np.array(list(product([0, 1], repeat=n)))
    good_next = states + (gamma - states) * q
    moves = np.where(states[None], good_next[:, None], 1 - good_next[:, None]).prod(axis=2)

    def slot_on(channel):
        """The good time, less the cost of the switch that π^(a) makes at the slot's end."""
        switches = moves[np.arange(2**n)] * (states.T[channel] == 0) * states.any(axis=1)
        good_time = gamma * dt + gamma * q * (states[np.arange(2**n), channel] - gamma)
        return good_time - cost * switches.sum(axis=1)

    system = np.eye(2**n) - moves
    system[:, 0] = 1
    gain, *values = np.linalg.solve(system, slot_on(states.argmax(axis=1)))
    model = ChannelModel(n, gamma, cost)
    assert gain / dt == pytest.approx(theory.full_observation_gain(model, dt))
    ahead = moves @ [0, *values]
    on_good, on_bad = (slot_on(pick(states, axis=1)) + ahead for pick in (np.argmax, np.argmin))
    assert (on_good - cost - on_bad)[1:-1] == pytest.approx(q * (gamma - cost))


def test_the_misprints_in_the_proof_of_theorem_2():
    g, c, tau = mp.mpf("0.4"), mp.mpf("0.04"), mp.mpf("0.7")

    def f(t):
        e = mp.exp(t / g)
        return e**2 * (g**2 - c) * (g - 2) + 2 * e * g * (g - t * (g - 1)) - g * (g**2 - c)

    def h(sign):
        e = mp.exp(2 * tau / g)
        below = g * ((g - 2) * g + sign * tau * (1 - g)) + e * (2 - g) * (g**2 + tau - tau * g)
        return (g - 1) ** 2 * (e * (2 - g) + g) / below**2

    slope = mp.diff(lambda t: printed_gain(g, c, t), tau)
    assert abs(mp.diff(f, 0) - 2 * c * (2 - g) / g) < 1e-20
    assert abs(h(-1) * f(tau) - slope) < 1e-20 < 1e-4 < abs(h(1) * f(tau) - slope)


@pytest.mark.parametrize(("gamma", "tau"), list(product([0.05, 0.4, 0.9], [0.01, 0.1])))
def test_each_threshold_has_the_cost_and_the_gain_that_link_it_to_the_paper(gamma, tau):
    e = np.exp(tau / gamma)
    d = (2 - gamma) * e**2 + gamma
    cost = gamma**2 - 2 * gamma * e * (gamma + (1 - gamma) * tau) / d
    gain = gamma + 2 * gamma * (1 - gamma) * e / d
    proof = TwoChannels(mp.mpf(gamma), gamma * (1 - 1 / mp.mpf(e)))
    assert [float(proof.cost), float(gamma + proof.rho)] == pytest.approx([cost, gain], rel=1e-8)
    assert float(printed_gain(gamma, cost, tau)) == pytest.approx(gain, rel=1e-9)
    assert theory.best_tau(ChannelModel(2, gamma, cost)) == pytest.approx(tau, rel=1e-6)


@pytest.mark.slow
def test_the_identity_behind_never_switching():
    """A policy that moves at random leaves good channels too, and enters every kind of belief."""
    gamma, cost, n, copies = 0.4, 0.05, 3, 4_000
    env, generator = endless(Problem(switch_cost=cost, dt=0.2), copies), np.random.default_rng(0)
    observations, _ = env.reset(seed=0)
    rows, sums = np.arange(copies), np.zeros((3, copies))

    def potential(beliefs, channel):
        return np.maximum(beliefs - gamma, 0).sum(axis=1, where=np.arange(n) != channel[:, None])

    for _ in range(100):
        beliefs, old = observations[:, :n].astype(float), observations[:, n : 2 * n].argmax(axis=1)
        new = np.where(generator.random(copies) < 0.3, generator.integers(n, size=copies), old)
        x, b, switched = beliefs[rows, old], beliefs[rows, new], new != old
        earned = switched * (gamma * (b - x) - cost)
        capped = switched * (gamma * (np.minimum(b, gamma) - np.minimum(x, gamma)) - cost)
        jump = potential(beliefs, new) - potential(beliefs, old)
        assert abs(earned + gamma * jump - capped).max() < 1e-12
        assert capped.max() <= gamma**2 - cost
        before = potential(beliefs, new)
        observations, rewards, *_ = env.step(new)
        assert (potential(observations[:, :n], new) <= before + 1e-6).all()
        sums += [rewards - gamma * 0.2, earned, capped]
    # The last visit ends without a switch, so its own term is added.
    ends = gamma * (gamma - observations[rows, new])
    errors = sums[0] - sums[1] - ends
    assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(copies) < abs(sums[1].mean()) / 5
    assert sums[1].mean() < sums[2].mean()
