"""What the paper's figure and table share: the best thresholds for many costs from one sweep.

Good time and switch rate do not depend on the cost, so each is found once on a grid of thresholds
and interpolated. The gain at the chosen threshold is then worked out afresh.
"""

import csv
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.polynomial import Chebyshev

from channel_gym import ChannelModel, Problem, theory
from channel_gym.baselines import CoolOff
from channel_gym.evaluation import Estimate, Rates

RESULTS = Path(__file__).parent / "results"
TUNING_SEED, EVALUATION_SEED = 1, 2


def cool_off_rates(model: ChannelModel, sigma: float, switches: int, seed: int) -> Rates:
    return CoolOff(Problem(model, continuous=True), sigma).simulate(switches, seed)


def cool_off_gain(model: ChannelModel, sigma: float) -> Estimate:
    return cool_off_rates(model, sigma, 36_000_000, EVALUATION_SEED).gain(model.switch_cost)


def best_taus(model: ChannelModel, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the best threshold for each cost, and its interpolated gain."""
    shortest, longest = two_channel_range(model, costs)
    span = shortest / model.n_channels**3, longest
    return _sweep(lambda tau: theory.call_gapping_rates(model, tau), span, costs, 24, 23)


def best_sigmas(model: ChannelModel, costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shortest, longest = two_channel_range(model, costs)
    # σ* stays near the two-channel τ* at any n. The low degree smooths the simulation's noise.
    span = shortest / 2, longest * 1.3
    return _sweep(
        lambda sigma: cool_off_rates(model, sigma, 2_000_000, TUNING_SEED), span, costs, 16, 8
    )


def two_channel_range(model: ChannelModel, costs: np.ndarray) -> list[float]:
    return [theory.best_tau(replace(model, n_channels=2, switch_cost=c)) for c in costs[[0, -1]]]


def _sweep(
    rates_at: Callable[[float], Rates], span: tuple, costs: np.ndarray, points: int, degree: int
) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.log(span)
    nodes = low + (high - low) * (np.polynomial.chebyshev.chebpts2(points) + 1) / 2
    good_time, switch_rate = np.array([rates_at(t) for t in np.exp(nodes)]).mean(axis=2).T
    fine = np.linspace(low, high, 4000)
    good = Chebyshev.fit(nodes, good_time, degree)(fine)
    switches = np.exp(Chebyshev.fit(nodes, np.log(switch_rate), degree)(fine))
    gains = good - costs[:, None] * switches
    return np.exp(fine[gains.argmax(axis=1)]), gains.max(axis=1)


def save_rows(name: str, rows: list[dict]) -> None:
    RESULTS.mkdir(exist_ok=True)
    with (RESULTS / name).open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({k: f"{v:.7g}" if isinstance(v, float) else v for k, v in row.items()})
    print(f"Saved {RESULTS / name}")
