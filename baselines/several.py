"""The table and the picture in the guide to several channels at once. It takes two minutes."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from channel_gym import GilbertElliott
from channel_gym.baselines import UCB, Thompson
from channel_gym.evaluation import compare, cumulative_regret, plot_cumulative_regret, show_progress

RESULTS = Path(__file__).with_name("results")
# The channels of a numerical example of Liu and Zhao (arXiv:0810.4658).
MODEL = GilbertElliott(
    8, [0.2, 0.5, 0.8, 0.1, 0.6, 0.2, 0.3, 0.8], [0.4, 0.1, 0.3, 0.6, 0.2, 0.8, 0.7, 0.6], n_used=4
)

if __name__ == "__main__":
    with show_progress():
        frames = [compare(replace(MODEL, n_used=k)).to_frame().assign(n_used=k) for k in (2, 4, 6)]
        pd.concat(frames).to_csv(RESULTS / "several.csv", index=False, float_format="%.6f")
        forgetful = replace(MODEL, p01=MODEL.good_shares, p11=MODEL.good_shares)
        regrets = {
            f"{kind.__name__}{label}": cumulative_regret(kind(model), model, 10_000)
            for label, model in (("", MODEL), (", on channels without memory", forgetful))
            for kind in (UCB, Thompson)
        }
    plot_cumulative_regret(regrets).savefig(RESULTS / "several.png", dpi=100)
