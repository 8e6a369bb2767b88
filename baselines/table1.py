"""The paper's Table 1: the most that cool-off gains over call-gapping, across 25 costs.

Call-gapping is exact. Cool-off is tuned on one seed and then simulated on another.
"""

import time

import numpy as np
from rich.progress import track
from sweeps import best_sigmas, best_taus, cool_off_gain, save_rows

from channel_gym import ChannelModel, theory

# From Wang, Nazarathy and Taimre, Table 1. For each availability and n = 3, 4, ...:
# the largest gap, its 95% half-width, and the cost at which it was found.
# fmt: off
PUBLISHED = {
    0.2: [
        (0.00385, 0.00029, 0.0048), (0.00823, 0.00033, 0.0048), (0.01295, 0.00045, 0.0056),
        (0.01767, 0.00045, 0.0056), (0.02188, 0.00044, 0.0056), (0.02619, 0.00047, 0.0064),
        (0.02879, 0.00051, 0.0072), (0.03136, 0.00057, 0.0072), (0.03277, 0.00047, 0.0072),
        (0.03414, 0.0006, 0.008), (0.03554, 0.00048, 0.008), (0.03609, 0.0006, 0.0088),
        (0.03611, 0.00072, 0.0096), (0.03611, 0.00061, 0.0104), (0.03532, 0.00064, 0.0112),
        (0.0339, 0.00066, 0.0112), (0.0332, 0.00064, 0.0112), (0.03208, 0.0007, 0.0128),
    ],
    0.3: [
        (0.00679, 0.00035, 0.009), (0.01318, 0.00044, 0.009), (0.01927, 0.00063, 0.018),
        (0.02351, 0.00055, 0.0144), (0.0268, 0.00074, 0.018), (0.02829, 0.00073, 0.0198),
        (0.03012, 0.00072, 0.0216), (0.02924, 0.00056, 0.0216), (0.0293, 0.00084, 0.0252),
        (0.02798, 0.00096, 0.0288), (0.026, 0.00078, 0.0288), (0.02524, 0.00078, 0.0306),
        (0.02216, 0.00074, 0.027),
    ],
    0.4: [
        (0.00899, 0.0005, 0.0224), (0.01606, 0.00066, 0.032), (0.02114, 0.00064, 0.0256),
        (0.02289, 0.00072, 0.032), (0.02426, 0.00071, 0.0416), (0.02294, 0.0007, 0.0352),
        (0.0213, 0.00074, 0.0448), (0.01849, 0.00076, 0.0544),
    ],
    0.6: [
        (0.01001, 0.00053, 0.0648), (0.01274, 0.00055, 0.0648), (0.01267, 0.00064, 0.1008),
    ],
    0.8: [
        (0.00452, 0.00042, 0.1792), (0.00389, 0.0005, 0.2432), (0.00236, 0.00035, 0.2048),
    ],
}
# fmt: on


def table_row(gamma: float, n: int, gap: float, halfwidth: float, cost: float) -> dict:
    costs = gamma**2 / 50 * np.arange(1, 26)
    taus, gapping = best_taus(ChannelModel(n, gamma), costs)
    sigmas, cool_off = best_sigmas(ChannelModel(n, gamma), costs)

    def measure(k: int) -> dict[str, float]:
        model = ChannelModel(n, gamma, costs[k])
        exact, simulated = theory.call_gapping_gain(model, taus[k]), cool_off_gain(model, sigmas[k])
        return {
            "switch_cost": costs[k],
            "tau": taus[k],
            "call_gapping": exact,
            "sigma": sigmas[k],
            "cool_off": simulated.value,
            "gap": simulated.value - exact,
            "halfwidth": simulated.halfwidth,
        }

    at_published = measure(np.abs(costs - cost).argmin())
    return {
        "availability": gamma,
        "n_channels": n,
        **measure(np.argmax(cool_off - gapping)),
        "published_cost": cost,
        "gap_at_published_cost": at_published["gap"],
        "halfwidth_at_published_cost": at_published["halfwidth"],
        "published_gap": gap,
        "published_halfwidth": halfwidth,
    }


if __name__ == "__main__":
    started = time.perf_counter()
    cases = [(g, n, *row) for g, rows in PUBLISHED.items() for n, row in enumerate(rows, 3)]
    rows = [table_row(*case) for case in track(cases, "Table 1")]
    print("| γ | n | Largest gap | At cost | Gap at the published cost | Published gap | At cost |")
    print("|---|---|---|---|---|---|---|")
    for row in rows:
        print(
            "| {availability} | {n_channels} | {gap:.5f} ± {halfwidth:.5f} | {switch_cost:.4f} "
            "| {gap_at_published_cost:.5f} ± {halfwidth_at_published_cost:.5f} "
            "| {published_gap:.5f} ± {published_halfwidth:.5f} | {published_cost:.4f} |".format(
                **row
            )
        )
    save_rows("table1.csv", rows)
    print(f"It took {time.perf_counter() - started:.0f} s.")
