"""The experiment in the guide to diagnosis: does less entropy stop an LSTM leaving too soon?

It takes about three minutes on two cores, and draws the guide's picture.
"""

from functools import partial
from pathlib import Path

import numpy as np

from channel_gym.agents import train_recurrent
from channel_gym.evaluation import Estimate, benchmark, diagnose, plot_diagnosis

TASK, USUAL, LOWER = "noise-25", 0.025, 0.005


def main() -> None:
    losses = {}  # for each setting, [seed, figure]
    for setting in (USUAL, LOWER):
        train, folder = partial(train_recurrent, ent_coef=setting), f"runs/entropy/{setting}"
        entry = benchmark(train, tasks=[TASK], deterministic=False, folder=folder)
        agents = [entry.agent(TASK, seed) for seed in entry.seeds]
        found = [diagnose(each, TASK, deterministic=False) for each in agents]
        figures = [[each.regret, *each.parts.values()] for each in found]
        losses[f"`ent_coef={setting}`"] = np.array(figures)[..., 0]
        if setting == USUAL:
            print(together := diagnose(agents, TASK, deterministic=False), end="\n\n")
            picture = Path(__file__).with_name("results") / "diagnosis.png"
            plot_diagnosis(together).savefig(picture, dpi=100)
            greedy = [diagnose(each, TASK) for each in agents]
    before, after = losses.values()
    losses["The change"] = after - before
    figures = [[each.regret, *each.parts.values()] for each in greedy]
    losses["The first agents' most likely actions"] = np.array(figures)[..., 0]
    print(
        "| Agents | Regret | Stayed too long | Left too soon | Wrong channel |\n" + "|---" * 5 + "|"
    )
    for name, rows in losses.items():
        print(f"| {name} | {' | '.join(f'{Estimate.of(each):.4f}' for each in rows.T)} |")


if __name__ == "__main__":
    main()
