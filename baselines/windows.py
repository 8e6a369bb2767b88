"""The window curve of each rung of the ladders. It takes about a quarter of an hour."""

from pathlib import Path

import pandas as pd

from channel_gym import SUITES
from channel_gym.evaluation import Reference, window_curve

RESULTS = Path(__file__).with_name("results")
SEED = 1  # the rules were designed on seed 0
WINDOWS = sorted({*(2**k for k in range(12)), *(3 * 2**k for k in range(10))})
LONGEST = {
    **{"timer-5": 32, "timer-20": 96, "timer-80": 256},
    **{"noise-10": 32, "noise-25": 48, "noise-35": 64},
    **{"order-3": 16, "order-5": 24, "order-8": 32},
    **{"recall-64": 192, "recall-256": 512, "recall-1024": 2048},
}

if __name__ == "__main__":
    curves = []
    for rung in SUITES["ladders-v2"]:
        curve = window_curve(rung, [k for k in WINDOWS if k <= LONGEST[rung]], seed=SEED)
        scores = Reference.of(rung).score(curve[["gain", "low", "high"]].to_numpy())
        curve[["score", "score_low", "score_high"]] = scores
        curves.append(curve.assign(rung=rung).set_index("rung"))
        print(curves[-1].round(4), flush=True)
    pd.concat(curves).to_csv(RESULTS / "windows.csv", float_format="%.6f")
