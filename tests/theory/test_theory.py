import math
from fractions import Fraction

import mpmath as mp
import numpy as np
import pytest

from channel_gym import ChannelModel, theory
from channel_gym.solvers import one_arm_indices

mp.mp.dps = 80


def printed_gain(g, c, t):
    """Theorem 2 as the paper prints it, in high precision."""
    g, c, t = map(mp.mpf, (g, c, t))
    e = mp.exp(t / g)
    a1 = e**2 * ((t - 1) * g**3 - (3 * t - 2) * g**2 + 2 * t * g) - 2 * e * g**2 * (1 - g) ** 2
    a1 += 2 * g**4 + (t - 3) * g**3 - t * g**2
    a2 = (g - 1) * (e**2 * (g - 2) + g)
    a3 = g**3 + (t - 2) * g**2 - t * g - e**2 * (g**3 - (t + 2) * g**2 + 3 * t * g - 2 * t)
    return (a1 - c * a2) / a3


def printed_equation(g, c, t):
    g, c, t = map(mp.mpf, (g, c, t))
    e = mp.exp(t / g)
    return e**2 * (g**2 - c) * (g - 2) + 2 * e * g * (g - t * (g - 1)) - g * (g**2 - c)


def moment_system_gain(n, g, c, t):
    """The any-n formula as one linear system, solved directly in high precision."""
    g, c, t = map(mp.mpf, (g, c, t))
    mu, size = 1 / g - 1, 2 ** (n - 1)

    def p(x):
        return g + (x - g) * mp.exp(-t / g)

    def phi(x, k):
        return mp.exp(-k * t / g) * (1 - p(x) + p(x) * mu / (mu + k / g))

    system = mp.eye(size)
    for mask in range(1, size):
        k = mask.bit_count()
        beta = g * (phi(1, k) - phi(0, k))
        system[mask, mask >> 1] -= phi(0, k) + beta
        system[mask, mask >> 1 | size // 2] += beta
    q = g * (1 - mp.lu_solve(system, mp.matrix([1] + [0] * (size - 1)))[size // 2])
    return (g * t + g * (q - p(q)) + p(q) / mu - c) / (t + p(q) / mu)


@pytest.mark.parametrize("gamma", [0.001, 0.4, 0.999])
@pytest.mark.parametrize("tau", [1e-12, 1e-4, 0.3, 50, 1e6])
@pytest.mark.parametrize("share", [0, 0.25])
def test_the_gain_is_accurate_at_the_extremes(gamma, tau, share):
    cost = share * gamma**2
    for n, exact in (
        (2, printed_gain(gamma, cost, tau)),
        (5, moment_system_gain(5, gamma, cost, tau)),
    ):
        gain = theory.call_gapping_gain(ChannelModel(n, gamma, cost), tau)
        assert gain == pytest.approx(float(exact), rel=1e-9)


@pytest.mark.parametrize("gamma", [0.001, 0.4, 0.999])
@pytest.mark.parametrize("share", [1e-14, 0.25, 1 - 1e-7])
def test_the_best_tau_solves_the_papers_equation(gamma, share):
    cost = share * gamma**2
    tau = theory.best_tau(ChannelModel(2, gamma, cost))
    assert (
        printed_equation(gamma, cost, tau * (1 - 1e-8))
        > 0
        > printed_equation(gamma, cost, tau * (1 + 1e-8))
    )


@pytest.mark.parametrize(
    ("n", "tau", "gapping", "lagrangian", "full"),
    [
        (2, 0.361591, 0.516702, 0.5530, 0.616),
        (3, 0.15944, 0.596449, 0.7059, 0.7456),
        (4, 0.09387, 0.654676, 0.8117, 0.8234),
        (8, 0.02335, 0.776494, 0.8485, 0.9249),
        (16, 0.00269, 0.839324, 0.8500, 0.9397),
        (math.inf, 0, 0.85, 0.85, 0.94),
    ],
)
def test_values_from_a_separate_implementation(n, tau, gapping, lagrangian, full):
    model = ChannelModel(n)
    assert theory.best_tau(model) == pytest.approx(tau, abs=1e-5)
    assert theory.best_call_gapping_gain(model) == pytest.approx(gapping, abs=1e-6)
    bounds = theory.upper_bounds(model)
    names = "full observation", "infinitely many channels", "Lagrangian"
    assert [bounds[name] for name in names] == pytest.approx([full, 0.85, lagrangian], abs=5e-5)
    assert theory.value_of_information(model) == pytest.approx(full - gapping, abs=5e-5)


@pytest.mark.parametrize(
    ("n", "slots", "gain"), [(2, 7, 0.514853), (3, 3, 0.591722), (4, 2, 0.646922)]
)
def test_slotted_values_from_a_separate_implementation(n, slots, gain):
    assert theory.best_tau(ChannelModel(n), 0.05) == pytest.approx(0.05 * slots)
    assert theory.best_call_gapping_gain(ChannelModel(n), 0.05) == pytest.approx(gain, abs=1e-6)


@pytest.mark.parametrize("gamma", [0.001, 0.4, 0.999])
@pytest.mark.parametrize("n", [1, 2, 6, math.inf])
def test_the_ends_of_the_cost_range(n, gamma):
    free = ChannelModel(n, gamma, 0)
    assert theory.best_call_gapping_gain(free) == pytest.approx(1 - (1 - gamma) ** n)
    assert theory.full_observation_gain(free) == pytest.approx(1 - (1 - gamma) ** n)
    assert theory.best_tau(ChannelModel(n, gamma, theory.break_even_cost(free))) == math.inf
    assert theory.full_observation_gain(
        ChannelModel(n, gamma, theory.break_even_cost(free, "full"))
    ) == pytest.approx(gamma)
    for share in (0, 1e-9, 0.5, 1 - 1e-6, 3):
        model = ChannelModel(n, gamma, share * gamma**2)
        gain = theory.best_call_gapping_gain(model)
        assert gain > gamma if n > 1 and share < 1 else gain == gamma
        assert gain <= min(theory.upper_bounds(model).values()) + 1e-12


@pytest.mark.parametrize("gamma", [0.1, 0.4, 0.9])
@pytest.mark.parametrize("share", [0, 0.1, 0.97, 1.5])
def test_the_whittle_indices_solve_the_one_arm_problem(gamma, share):
    model = ChannelModel(3, gamma, share * gamma)
    assert theory.whittle_indices(model) == pytest.approx(one_arm_indices(model), abs=1e-9)


def test_robustness_is_best_at_the_truth_and_flat_where_nothing_seems_to_pay():
    model = ChannelModel(2)
    ratios = [theory.robustness_ratio(model, guess) for guess in (0.1, 0.19, 0.3, 0.4, 0.7)]
    assert ratios[:2] == pytest.approx([0.4 / 0.516702] * 2, abs=1e-6)
    assert ratios[2] < ratios[3] == 1 > ratios[4]


@pytest.mark.parametrize("n", [2, 3, 9, 25])
@pytest.mark.parametrize(
    ("gamma", "cost"), [(Fraction(2, 5), Fraction(1, 25)), (Fraction(7, 9), Fraction(3, 4))]
)
def test_the_identity_in_the_proof_that_pi_star_is_optimal(n, gamma, cost):
    """In exact arithmetic, waiting on a bad channel while another is good loses 1 − c/γ."""
    mu = 1 / gamma - 1
    gain = 1 - (1 - gamma) ** n - cost * (1 - gamma - (1 - gamma) ** n) / gamma
    # Poisson's equations give h one step at a time. The last has nothing left to choose.
    h = [Fraction(0), (gain + (n - 1) * cost) / n]
    for m in range(1, n + 1):
        rest = 1 - gain - mu * cost * (m > 1) + m * mu * (h[m - 1] - h[m])
        h.append(h[m] - rest / (n - m) if m < n else rest)
    assert h.pop() == 0

    def on_bad(m):
        return h[m] - cost * (m > 0)

    for m in range(1, n):
        changes = [(1, h[m + 1]), (n - m - 1, on_bad(m + 1)), (m * mu, on_bad(m - 1))]
        assert sum(rate * (value - on_bad(m)) for rate, value in changes) - gain == cost / gamma - 1


@pytest.mark.parametrize(
    "other",
    [
        {"availability": (0.3, 0.4, 0.5)},
        {"speed": 2},
        {"holding": "gamma", "shape": 2},
        {"availability_spread": 0.1},
    ],
)
def test_closed_forms_refuse_other_models(other):
    second_argument = {
        "call_gapping_gain": [0.1],
        "call_gapping_rates": [0.1],
        "robustness_ratio": [0.3],
    }
    for name in theory.__all__:
        with pytest.raises(ValueError, match="cover only"):
            getattr(theory, name)(ChannelModel(**other), *second_argument.get(name, []))


def test_the_formula_states_its_limits():
    with pytest.raises(ValueError, match=r"at most 20.*simulate"):
        theory.call_gapping_gain(ChannelModel(21), 0.1)
    for tau in (-1, np.nan):
        with pytest.raises(ValueError, match="tau"):
            theory.call_gapping_gain(ChannelModel(), tau)
