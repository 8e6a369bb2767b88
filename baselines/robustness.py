"""The paper's robustness figure: two channels, with τ tuned for the wrong availability. Exact."""

import numpy as np
from matplotlib.figure import Figure
from sweeps import RESULTS, save_rows

from channel_gym import ChannelModel, theory

GAMMA = 0.4
PERCEIVED = np.arange(10, 191) / 200

figure, rows = Figure((6.5, 4.2), layout="constrained"), []
axes = figure.subplots(
    subplot_kw={"xlabel": "perceived availability", "ylabel": "share of the best gain"}
)
for cost in (0.04, 0.08, 0.12, 0.16):
    ratios = [theory.robustness_ratio(ChannelModel(2, GAMMA, cost), guess) for guess in PERCEIVED]
    axes.plot(PERCEIVED, ratios, label=f"c = {cost}")
    rows += [
        {"switch_cost": cost, "perceived_availability": guess, "ratio": ratio}
        for guess, ratio in zip(PERCEIVED, ratios, strict=True)
    ]
axes.axvline(GAMMA, color="grey", lw=0.8)
axes.legend(title=f"true availability {GAMMA}")
save_rows("robustness.csv", rows)
figure.savefig(RESULTS / "robustness.png", dpi=110)
