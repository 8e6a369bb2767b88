"""Theorems VII to IX and their two bounds, against exact gains and simulation."""

import math

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from channel_gym import ChannelModel, Problem, theory
from channel_gym.baselines import CoolOff
from channel_gym.evaluation import Estimate, best_possible

MANY, CHEAP = "many channels", "cheap switches"
ROUNDING = 1e-12


def cool_off(model, sigma, switches=1_000_000, dt=0.0):
    """Its simulated gain, with an interval of about four standard errors."""
    problem = Problem(model, continuous=not dt, dt=dt or None)
    gain = CoolOff(problem, sigma).simulate(switches, seed=0).gain(model.switch_cost)
    return Estimate(gain.value, 2 * gain.halfwidth)


def printed_bounds(n, gamma, cost):
    """Inequality (1) of each theorem as the manual prints it, in high precision."""
    with mp.workdps(60):
        g, c, m = mp.mpf(gamma), mp.mpf(cost), n - 1
        chi, r, rho = 1 - c / g**2, 2 * (1 - g) / (2 - g), 3 * (1 - g) / (3 - g)
        ell = c * r**m - c**2 * (rho + r**2) * rho**m / (chi * g * (1 - g) * (rho - r**2))
        many = 1 - c * (1 - g) / g**2 - ((1 - g) * ell / (g**2 + ell / chi) if ell > 0 else 0)
        cheap = 1 - (1 - g) ** n * (1 + m * max(mp.sqrt(2 * c) - (n + 1 / g - 1) * c, 0))
        return [float(many), float(cheap)]


def new_bounds(model, dt=0.0):
    bounds = theory.upper_bounds(model, dt)
    return [bounds[MANY], bounds[CHEAP]]


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@settings(max_examples=30)
@given(
    st.integers(1, 9),
    st.floats(0.001, 0.999),
    powers_of_ten(-10, 0.5),
    st.sampled_from([0, 0, 1e-4, 0.05]),
)
def test_the_best_call_gapping_stays_below_the_bounds(n, gamma, share, dt):
    model = ChannelModel(n, gamma, share * gamma**2)
    assert theory.best_call_gapping_gain(model, dt) <= min(new_bounds(model, dt)) + ROUNDING


@settings(max_examples=30)
@given(
    powers_of_ten(0.5, 3).map(round),
    st.floats(0.02, 0.98),
    powers_of_ten(-5, 0.2),
    st.floats(0.5, 2),
    st.sampled_from([0, 0, 0.002]),
)
def test_cool_off_stays_below_the_bounds(n, gamma, share, stretch, dt):
    model = ChannelModel(n, gamma, share * gamma**2)
    gain = cool_off(model, stretch * math.sqrt(2 * model.switch_cost), 200_000, dt)
    unseen = 10 / 200_000  # the interval misses the cost of events too rare for the run to meet
    assert gain.low - unseen <= min(new_bounds(model, dt))


@pytest.mark.parametrize(
    ("n", "gamma"), [(1_000, 1e-5), (1_000, 0.003), (1_000, 0.02), (1_000, 0.4), (2, 1 - 1e-6)]
)
def test_the_bounds_are_accurate_at_the_extremes(n, gamma):
    for cost in (0, 1e-12, 1e-3 * gamma**2, (1 - 1e-9) * gamma**2):
        expected = printed_bounds(n, gamma, cost)
        assert new_bounds(ChannelModel(n, gamma, cost)) == pytest.approx(expected, abs=1e-14)


def test_the_bounds_where_nothing_is_left_to_lose():
    assert new_bounds(ChannelModel(math.inf, 0.4, 0.04)) == pytest.approx([0.85, 1])
    assert new_bounds(ChannelModel(3, 0.4, 0.16))[0] == 0.4
    assert new_bounds(ChannelModel(3, 0.4, 1e6)) == pytest.approx([0.4, 1 - 0.6**3])


@pytest.mark.parametrize(
    ("name", "model", "limit", "loss"),
    [
        (MANY, ChannelModel(15, 0.4, 0.04), 0.85, 7.991e-4),
        (MANY, ChannelModel(10, 0.8, 0.16), 0.95, 1.219e-6),
        (CHEAP, ChannelModel(4, 0.4, 1e-4), 1 - 0.6**4, 5.2846e-3),
        (CHEAP, ChannelModel(3, 0.7, 1e-6), 1 - 0.3**3, 7.6182e-5),
    ],
)
def test_the_bounds_give_the_values_of_a_separate_implementation(name, model, limit, loss):
    assert limit - theory.upper_bounds(model)[name] == pytest.approx(loss, rel=5e-4)


@pytest.mark.parametrize(("name", "gamma", "cost"), [(MANY, 0.4, 0.04), (CHEAP, 0.02, 1e-6)])
def test_the_bounds_narrow_the_bracket(name, gamma, cost):
    problem = Problem(n_channels=45, availability=gamma, switch_cost=cost, continuous=True)
    optimum, bounds = best_possible(problem), theory.upper_bounds(problem.model)
    assert optimum.guaranteed and name in optimum.method
    assert optimum.upper == bounds.pop(name) < min(bounds.values())


def test_the_expansion_for_many_channels_is_off_by_the_order_of_rho_to_the_n():
    """The optimal loss lies between the bound's and cool-off's, so it is as close as they are."""
    gamma, cost, limit, r, rho = 0.8, 0.16, 0.95, 1 / 3, 3 / 11
    for n, switches in (5, 500_000), (7, 2_000_000), (9, 12_000_000):
        model, expansion = ChannelModel(n, gamma, cost), (1 - limit) * r ** (n - 1)
        gain, bound = cool_off(model, gamma / 2, switches), theory.upper_bounds(model)[MANY]
        assert limit - expansion - 0.8 * rho**n < gain.low < gain.high < bound
        assert bound < limit - expansion + 0.8 * rho**n
    assert 0.8 * rho**n < expansion  # so by then the expansion says something


@pytest.mark.parametrize(("n", "gamma", "cost"), [(14, 0.8, 0.16), (6, 0.95, 0.3)])
def test_cool_off_earns_what_the_theorem_for_many_channels_promises(n, gamma, cost):
    m, r, rho = n - 1, 2 * (1 - gamma) / (2 - gamma), 3 * (1 - gamma) / (3 - gamma)
    stale = r**m + math.exp(gamma) * r * (1 - r) * rho**m / (rho - r**2)
    bad = gamma / 3 * (m / (1 - gamma)) ** 3 * (4 * (1 - gamma) / (4 - gamma)) ** m
    waste = ((1 - cost / gamma**2) * bad + cost * stale) / (1 - stale)
    gain = cool_off(ChannelModel(n, gamma, cost), gamma * math.log(m / (1 - gamma)))
    assert gain.low > 1 - (1 - gamma) * (cost + waste) / gamma**2 > gamma


@pytest.mark.parametrize("gamma", [0.1, 0.4, 0.9])
def test_the_bound_for_many_channels_holds_for_the_optimum_of_two(gamma):
    model = ChannelModel(2, gamma, 1e-3 * gamma**2)
    bounds = theory.upper_bounds(model)
    assert theory.best_call_gapping_gain(model) < bounds[MANY] < bounds["infinitely many channels"]


def promised_for_cheap_switches(n, gamma, cost, sigma):
    """Inequality (2) of Theorem VIII."""
    searching = (n - 1) * (sigma * math.exp(sigma) / 2 + cost / sigma)
    elsewhere = (n * sigma / gamma) ** 2 / 2 + 2 * n * (n - 1) * (1 - gamma) * cost
    return 1 - (1 - gamma) ** n * (1 + searching) - elsewhere


@pytest.mark.parametrize("gamma", [0.1, 0.4, 0.9])
@pytest.mark.parametrize("cost", [1e-4, 1e-8, 1e-12])
def test_the_expansion_for_cheap_switches_is_off_by_the_order_of_c_for_two_channels(gamma, cost):
    model, rest = ChannelModel(2, gamma, cost), math.sqrt(2 * cost)
    best, earned = theory.best_call_gapping_gain(model), theory.call_gapping_gain(model, rest)
    assert promised_for_cheap_switches(2, gamma, cost, rest) < earned
    assert best < theory.upper_bounds(model)[CHEAP]
    expansion = 1 - (1 - gamma) ** 2 * (1 + rest)
    assert [best, earned] == pytest.approx([expansion] * 2, abs=cost / gamma)


@pytest.mark.parametrize("n", [3, 4])
def test_the_expansion_for_cheap_switches_agrees_with_simulation(n):
    gamma, cost, all_bad = 0.4, 3e-4, 0.6**n
    model, rest = ChannelModel(n, gamma, cost), math.sqrt(2 * cost)
    gain, loss = cool_off(model, rest, 8_000_000), (n - 1) * all_bad * rest
    assert gain.halfwidth < loss / 8
    assert gain.value == pytest.approx(1 - all_bad - loss, abs=n * cost + gain.halfwidth)
    assert promised_for_cheap_switches(n, gamma, cost, rest) < gain.low
    assert gain.low < theory.upper_bounds(model)[CHEAP]


@pytest.mark.parametrize("n", [6, 10])
def test_cool_off_beats_call_gapping_with_many_channels(n):
    gamma, cost, limit = 0.8, 0.16, 0.95
    model = ChannelModel(n, gamma, cost)
    loss = limit - theory.best_call_gapping_gain(model)
    least = 2 * (1 - gamma) / gamma * math.sqrt(cost * (1 - cost / gamma**2) * (1 - gamma) ** n)
    assert least < loss < 1.2 * least
    assert limit - cool_off(model, gamma / 2).low < loss / 3


@pytest.mark.parametrize("n", [3, 4])
def test_cool_off_beats_call_gapping_with_cheap_switches(n):
    """The lead is a multiple of √c. Where simulation is too rough, Theorem VIII stands in."""
    model = ChannelModel(n, 0.4, 1e-3)
    earned = {1e-3: cool_off(model, math.sqrt(2e-3), 4_000_000).low}
    earned |= {c: promised_for_cheap_switches(n, 0.4, c, math.sqrt(2 * c)) for c in (1e-7, 1e-11)}
    for cost, gain in earned.items():
        lead = gain - theory.best_call_gapping_gain(ChannelModel(n, 0.4, cost))
        assert lead > 0.07 * math.sqrt(cost)


@pytest.mark.parametrize("n", [3, 5])
def test_cool_off_beats_call_gapping_with_costly_switches(n):
    """Cool-off gets the rest that the proof picks. The lead has to reach (n − 2)J only slowly."""
    gamma, m, r = 0.4, n - 1, 0.75
    jensen, leads = gamma**2 / (1 - gamma) + gamma * math.log(r), []
    for margin in (1e-2, 1e-3):
        model = ChannelModel(n, gamma, gamma**2 * (1 - margin))
        sigma = m * theory.best_tau(model) - (m - 1) * gamma * math.log(r)
        gains = np.array([theory.best_call_gapping_gain(model), cool_off(model, sigma).low])
        leads.append(m * gamma**2 * margin * np.subtract(*1 / (gains - gamma)))
    assert 0.6 * (n - 2) * jensen < leads[0] < leads[1]
