"""Call-gapping: its exact gain for any n, its best threshold, and what follows from them.

At n = 2 and n = ∞ the gain is Theorem 2's g(τ). With q the chance of arriving at a good channel and
W the length of a visit,

    g = γ + (γq − c) / E[W],    E[W] = τ + p(τ; q) / μ.

q/γ is the chance that a certain chain on masks of n − 1 bits is killed before it reaches the mask
0. Following that chain forwards only adds positive terms, so nothing cancels at any τ.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import gammainc

from channel_gym._utils import checks, limits
from channel_gym._utils.estimate import Rates
from channel_gym.models.channel_model import ChannelModel
from channel_gym.theory.full import failure_rate, full_observation_gain, per_time

_TOLERANCE = 1e-12
_MOST_ROUNDS = 10_000


def call_gapping_gain(model: ChannelModel, tau: float, dt: float = 0.0) -> float:
    """Return the exact gain of call-gapping with a given threshold.

    Call-gapping goes round the channels in order. It leaves a channel as soon as that is bad and
    the time τ has passed since the last switch. With q the probability of arriving at a good
    channel, its gain in continuous time is::

        g(τ) = γ + (γq − c) / (τ + p(τ; q)/μ),    p(t; x) = γ + (x − γ) exp(−t/γ)

    With infinitely many channels q = γ. Otherwise q comes from a linear system in 2^(n − 1)
    unknowns, which the manual's page on theory derives.

    Args:
        model: The paper's model, with at most 20 channels or infinitely many.
        tau: The threshold τ. In slots it is rounded up to a whole number of them, and at least
            one. In continuous time 0 gives the limit as τ falls to 0. `math.inf` never switches.
        dt: The length of a slot, or 0 for continuous time.

    Returns:
        The gain.

    Raises:
        ValueError: The model is not the paper's or has too many channels, or `tau` or `dt` is out
            of range. `CallGapping.simulate` takes any number of channels.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> model = ChannelModel(3, availability=0.4, switch_cost=0.04)
        >>> [round(theory.call_gapping_gain(model, tau), 3) for tau in (0.05, 0.2, 1.0)]
        [0.52, 0.594, 0.494]

    References:
        Theorem 2 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888, has the cases n = 2 and
        n = ∞.
    """
    return call_gapping_rates(model, tau, dt).gain(model.switch_cost).value


def call_gapping_rates(model: ChannelModel, tau: float, dt: float = 0.0) -> Rates:
    """Return the exact share of good time and the switch rate of call-gapping.

    Neither depends on the switching cost, so one result gives the gain at every cost. In the
    notation of `call_gapping_gain`, a visit to a channel has the mean length W = τ + p(τ; q)/μ,
    and::

        switch rate = 1 / W
        good time   = γ + γq / W

    Args:
        model: The paper's model, with at most 20 channels or infinitely many.
        tau: The least time between two switches, as for `call_gapping_gain`.
        dt: The length of a slot, or 0 for continuous time.

    Returns:
        The share of time on a good channel, and the switches per unit of time.

    Raises:
        ValueError: The model is not the paper's or has too many channels, or `tau` or `dt` is out
            of range.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> rates = theory.call_gapping_rates(ChannelModel(3, availability=0.4), tau=0.2)
        >>> [round(rates.gain(cost).value, 3) for cost in (0, 0.04, 0.1)]
        [0.687, 0.594, 0.455]

    References:
        Theorem 2 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888, has the cases n = 2 and
        n = ∞.
    """
    n, gamma, _ = model.paper_parameters()
    failures = float(failure_rate(gamma, dt))
    tau = whole_slots(checks.number("tau", tau, 0, math.inf), dt)
    if n == 1 or tau == math.inf:
        return Rates.exactly(gamma, 0.0)
    if not has_formula(model):
        raise ValueError(
            f"the exact call-gapping gain takes 2^n work, so n_channels must be at most "
            f"{limits.FORMULA_CHANNELS} or inf, not {n}; CallGapping(...).simulate() takes any n"
        )
    if tau < 1e-200 and not model.infinite:  # it finds any good channel at once
        return Rates.exactly(-math.expm1(n * math.log1p(-gamma)), math.inf)
    arrival = gamma if model.infinite else gamma * _chance_of_killing(model, tau, dt)
    visit = tau + float(model.belief(tau, arrival)) / failures
    return Rates.exactly(gamma + gamma * arrival / visit, 1 / visit)


def whole_slots(time: float, dt: float) -> float:
    """Round a threshold up to the slot's end at which it takes effect."""
    return max(1, math.ceil(time / dt - 1e-9)) * dt if dt and time < math.inf else time


def has_formula(model: ChannelModel) -> bool:
    """For the paper's model: whether it has few enough channels."""
    return model.width <= limits.FORMULA_CHANNELS


def _chance_of_killing(model: ChannelModel, tau: float, dt: float) -> float:
    n, gamma, _ = model.paper_parameters()
    # For a mask with k bits set: 1 − φ₀(k) kills it, α(k) shifts in a 0, and −β(k) shifts in a 1.
    rate = np.arange(n) / gamma
    fading = per_time(rate, dt)
    lost_in_period = fading / (fading + failure_rate(gamma, dt) * np.exp(-rate * dt))
    lost_if_good = np.exp(-rate * tau) * lost_in_period
    kill = -np.expm1(-rate * tau) + model.belief(tau, 0) * lost_if_good
    shift_one = gamma * math.exp(-tau / gamma) * lost_if_good
    bits = np.bitwise_count(np.arange(2 ** (n - 1)))
    kill, shift_zero, shift_one = kill[bits], (1 - kill - shift_one)[bits], shift_one[bits]

    top = len(bits) // 2
    mass, killed, previous = np.zeros(len(bits)), 0.0, math.inf
    mass[top] = 1
    for _ in range(_MOST_ROUNDS):
        for _ in range(n):
            just_killed = float(np.einsum("i,i", mass, kill))
            killed += just_killed
            low, high = mass * shift_zero, mass * shift_one
            mass[:top], mass[top:] = low[::2] + low[1::2], high[::2] + high[1::2]
            just_absorbed, mass[0] = mass[0], 0
        # Once the survivors have settled into their shape, they share the fate of the latest step.
        total = killed + mass.sum() * just_killed / (just_killed + just_absorbed or 1)
        if abs(total - previous) <= _TOLERANCE * total:
            return float(total)
        previous = total
    raise ArithmeticError(f"the call-gapping series did not converge for {model} at tau={tau}")


def break_even_cost(model: ChannelModel, observation: str = "partial") -> float:
    """Return the switching cost at and above which it is optimal never to switch.

    It is γ under full observation and γ² under partial observation, for any n ≥ 2.

    Args:
        model: The paper's model. Only its availability γ plays a part.
        observation: "partial" or "full".

    Returns:
        The cost, in units of good time.

    Raises:
        ValueError: The model is not the paper's, or `observation` is neither of the two.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> model = ChannelModel(availability=0.4)
        >>> round(theory.break_even_cost(model), 6), theory.break_even_cost(model, "full")
        (0.16, 0.4)

    References:
        Theorems 1 and 2 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888. The manual's
        proofs cover any n under partial observation.
    """
    checks.one_of("observation", observation, ("partial", "full"))
    _, gamma, _ = model.paper_parameters()
    # In floating point 0.4² is a hair above 0.16, which is meant to be on the threshold.
    return gamma if observation == "full" else gamma**2 * (1 - 1e-15)


def best_tau(model: ChannelModel, dt: float = 0.0) -> float:
    """Return the threshold τ with which call-gapping earns the most.

    For two channels in continuous time, and 0 < c < γ², it is γu, where u solves::

        (γ² − c) [2(1 − γ)(1 − (1 + u)e^(−u)) + γ(1 − e^(−u))²] = 2c e^(−u) (1 + (1 − γ)u)

    For more channels, and in slots, it is found by maximising `call_gapping_gain` numerically.

    Args:
        model: The paper's model, with at most 20 channels or infinitely many.
        dt: The length of a slot, or 0 for continuous time.

    Returns:
        The best threshold, which in slots is a multiple of `dt`. It is infinite if no switch pays.
        With free switches or infinitely many channels it is one slot, or in continuous time the
        limit 0.

    Raises:
        ValueError: The model is not the paper's, or has too many channels.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> round(theory.best_tau(ChannelModel(2, availability=0.4, switch_cost=0.04)), 3)
        0.362
        >>> theory.best_tau(ChannelModel(2, availability=0.4, switch_cost=0.2))
        inf

    References:
        Theorem 2 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888.
    """
    n, gamma, cost = model.paper_parameters()
    if n == 1 or cost >= break_even_cost(model):
        return math.inf
    if model.infinite or cost == 0:
        return whole_slots(0.0, dt)
    tau = _two_channel_tau(gamma, cost)
    if dt or n > 2:
        search = minimize_scalar(
            lambda log_tau: -call_gapping_gain(model, math.exp(log_tau)),
            bounds=(math.log(tau) - 25, math.log(tau)),  # more channels never lengthen it
            method="bounded",
        )
        tau = math.exp(search.x)
    if not dt:
        return tau
    slots = range(max(1, int(tau / dt) - 2), int(tau / dt) + 3)
    return max((k * dt for k in slots), key=lambda time: call_gapping_gain(model, time, dt))


def best_call_gapping_gain(model: ChannelModel, dt: float = 0.0) -> float:
    """Return the gain of call-gapping with its best threshold.

    This is the maximum over τ of the g(τ) of `call_gapping_gain`, which `best_tau` attains. It is γ
    if c ≥ γ². Otherwise, for infinitely many channels in continuous time, it is 1 − c(1 − γ)/γ².

    Args:
        model: The paper's model, with at most 20 channels or infinitely many.
        dt: The length of a slot, or 0 for continuous time.

    Returns:
        The gain.

    Raises:
        ValueError: The model is not the paper's, or has too many channels.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> model = ChannelModel(2, availability=0.4, switch_cost=0.04)
        >>> round(theory.best_call_gapping_gain(model), 6)
        0.516702
        >>> round(theory.best_call_gapping_gain(model, dt=0.05), 6)
        0.514853

    References:
        Theorem 2 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888, has the cases n = 2 and
        n = ∞.
    """
    return call_gapping_gain(model, best_tau(model, dt), dt)


def value_of_information(model: ChannelModel) -> float:
    """Return what seeing every channel adds to the gain of the best call-gapping policy.

    In continuous time, it is::

        full_observation_gain(model) − best_call_gapping_gain(model)

    Where call-gapping is not optimal, as with three channels, this is more than the difference
    between the optimal gains under full and under partial observation.

    Args:
        model: The paper's model, with at most 20 channels or infinitely many.

    Returns:
        The difference in gain.

    Raises:
        ValueError: The model is not the paper's, or has too many channels.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> model = ChannelModel(2, availability=0.4, switch_cost=0.04)
        >>> round(theory.value_of_information(model), 3)
        0.099

    References:
        Theorems 1 and 2 of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888.
    """
    return full_observation_gain(model) - best_call_gapping_gain(model)


def robustness_ratio(model: ChannelModel, perceived_availability: float) -> float:
    """Return the share of call-gapping's best gain that is left if the availability is misjudged.

    Let g(τ) be `call_gapping_gain` on the true model in continuous time, and τ(x) be `best_tau` at
    the availability x. The ratio is::

        g(τ(perceived availability)) / g(τ(γ))

    Args:
        model: The paper's model with the true availability γ, and at most 20 channels or
            infinitely many.
        perceived_availability: The availability for which the threshold is tuned.

    Returns:
        The ratio, which is 1 if the two availabilities agree.

    Raises:
        ValueError: The model is not the paper's or has too many channels, or the perceived
            availability is not between 0 and 1.

    Example:
        >>> from channel_gym import ChannelModel, theory
        >>> model = ChannelModel(2, availability=0.4, switch_cost=0.04)
        >>> [round(theory.robustness_ratio(model, guess), 3) for guess in (0.2, 0.3, 0.4)]
        [0.774, 0.998, 1.0]

    References:
        The robustness study of Wang, Nazarathy and Taimre (2021), arXiv:2101.03888.
    """
    best = best_call_gapping_gain(model)
    tau = best_tau(replace(model, availability=perceived_availability))
    return call_gapping_gain(model, tau) / best


def _two_channel_tau(gamma: float, cost: float) -> float:
    """Solve Theorem 2's equation for u = τ/γ, rearranged into sums of positive terms."""

    def excess(log_u: float) -> float:
        u = math.exp(log_u)
        rising = 2 * (1 - gamma) * gammainc(2, u) + gamma * math.expm1(-u) ** 2
        falling = 2 * math.exp(-u) * (1 + u * (1 - gamma))
        return (gamma**2 - cost) * rising / falling - cost

    return gamma * math.exp(brentq(excess, -400, 5, xtol=1e-14, maxiter=1000))
