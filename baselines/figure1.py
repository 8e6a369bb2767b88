"""The paper's Figure 1: the gain against the switching cost, at availability 0.4."""

import math

import numpy as np
from matplotlib.figure import Figure
from rich.progress import track
from sweeps import RESULTS, best_sigmas, cool_off_gain, save_rows

from channel_gym import ChannelModel, theory

GAMMA = 0.4
CHANNELS = (2, 3, 4, math.inf)
COSTS = np.arange(0, 91) / 200
STYLES = {"full observation": ":", "call-gapping": "-", "cool-off": "--"}


def curves(n: float) -> list[dict]:
    # At the two ends cool-off is call-gapping: looks are free, or none is worth its cost.
    inner = COSTS[(COSTS > 0) & (COSTS < GAMMA**2 - 1e-9)]
    sigmas = {}
    if 2 < n < math.inf:
        sigmas = dict(zip(inner, best_sigmas(ChannelModel(n, GAMMA), inner)[0], strict=True))
    rows = []
    for cost in COSTS:
        model = ChannelModel(n, GAMMA, cost)
        gapping = theory.best_call_gapping_gain(model)
        gain, halfwidth = cool_off_gain(model, sigmas[cost]) if cost in sigmas else (gapping, 0.0)
        rows.append(
            {"n_channels": n, "switch_cost": cost}
            | {"full observation": theory.full_observation_gain(model), "call-gapping": gapping}
            | {"cool-off": gain, "cool-off halfwidth": halfwidth}
        )
    return rows


results = {n: curves(n) for n in track(CHANNELS, "Figure 1")}
save_rows("figure1.csv", [row for rows in results.values() for row in rows])

figure = Figure((11, 4.4), layout="constrained")
whole, detail = figure.subplots(1, 2)
for axes in whole, detail:
    for k, (n, rows) in enumerate(results.items()):
        for name, style in STYLES.items():
            axes.plot(COSTS, [row[name] for row in rows], f"C{k}{style}", lw=1.3)
        axes.plot([], [], f"C{k}s", label=f"n = {n}".replace("inf", "∞"))
    for name, style in STYLES.items():
        axes.plot([], [], f"k{style}", label=name)
    axes.set(xlabel="switching cost c", ylabel="gain")
whole.set(title="No switch pays from c = γ², or from c = γ with full observation", xlim=(0, 0.45))
detail.set(title="Detail", xlim=(0, 0.17))
whole.legend()
figure.savefig(RESULTS / "figure1.png", dpi=110)
