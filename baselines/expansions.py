"""The expansions of Theorems VII and VIII, beside the guaranteed bound and what two policies earn.

Every figure is a loss: how far a gain is below its limit for infinitely many channels, or for free
switches. The optimal loss lies between that of the bound and that of cool-off.
"""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from rich.progress import track
from sweeps import EVALUATION_SEED, RESULTS, TUNING_SEED, save_rows

from channel_gym import Problem, theory
from channel_gym.baselines import CoolOff
from channel_gym.evaluation import Estimate

GAMMA, COST = 0.4, 0.04
CHANNELS = range(4, 33, 4)
COSTS = np.logspace(-5, -2, 7).tolist()
MOST_EXACT = 16  # channels, for call-gapping
SWITCHES = 100_000_000


def losses(policy: CoolOff, theorem: str, limit: float, expansion: float) -> dict:
    model = policy.problem.model
    rates = policy.closed_form() or policy.simulate(SWITCHES, EVALUATION_SEED)
    cool_off: Estimate = rates.gain(model.switch_cost)
    gapping = theory.best_call_gapping_gain(model) if model.n_channels <= MOST_EXACT else math.nan
    return {
        "theorem": theorem,
        "n_channels": model.n_channels,
        "switch_cost": model.switch_cost,
        "expansion": expansion,
        "bound": limit - theory.upper_bounds(model)[theorem],
        "sigma": policy.threshold,
        "cool_off": limit - cool_off.value,
        "halfwidth": cool_off.halfwidth,
        "call_gapping": limit - gapping,
    }


def many_channels(n: int) -> dict:
    problem = Problem(n_channels=n, availability=GAMMA, switch_cost=COST, continuous=True)
    price, r = COST * (1 - GAMMA) / GAMMA**2, 2 * (1 - GAMMA) / (2 - GAMMA)
    policy = CoolOff(problem, seed=TUNING_SEED)
    return losses(policy, "many channels", 1 - price, price * r ** (n - 1))


def cheap_switches(n: int, cost: float) -> dict:
    problem = Problem(n_channels=n, availability=GAMMA, switch_cost=cost, continuous=True)
    rest, all_bad = math.sqrt(2 * cost), (1 - GAMMA) ** n
    return losses(CoolOff(problem, rest), "cheap switches", 1 - all_bad, (n - 1) * all_bad * rest)


def draw(axes: Axes, x: pd.Series, rows: pd.DataFrame, unit: pd.Series | int, rest: str) -> None:
    gapping, cool_off = rows.call_gapping / unit, rows.cool_off / unit
    bound = rows.bound.where(rows.bound > 1e-12) / unit  # for few channels it says nothing
    axes.plot(x, gapping, "s-", color="C4", label="best call-gapping (exact)")
    axes.errorbar(x, cool_off, rows.halfwidth / unit, fmt="o-", color="C3", ms=4, label=rest)
    axes.plot(x, rows.expansion / unit, "k--", label="the expansion")
    axes.plot(x, bound, "^-", color="C0", label="the bound: no policy loses less")


def picture_of_many(rows: pd.DataFrame) -> Figure:
    figure = Figure((6.5, 4), layout="constrained")
    axes = figure.subplots()
    draw(axes, rows.n_channels, rows, 1, "tuned cool-off (simulated)")
    axes.set(title=f"Many channels, at γ = {GAMMA} and c = {COST}", yscale="log", xticks=CHANNELS)
    axes.set(xlabel="channels n", ylabel="loss against infinitely many channels")
    axes.legend(frameon=False)
    return figure


def picture_of_cheap(rows: pd.DataFrame) -> Figure:
    figure = Figure((9.5, 4), layout="constrained")
    figure.suptitle(f"Cheap switches, at γ = {GAMMA}")
    two, four = figure.subplots(1, 2, sharey=True)
    for axes, n, how in (two, 2, "exact"), (four, 4, "simulated"):
        own = rows[rows.n_channels == n]
        draw(axes, own.switch_cost, own, own.expansion, "cool-off with σ = √(2c)")
        axes.set(title=f"{n} channels: cool-off is {how}", xscale="log", xlabel="switching cost c")
    two.set_ylabel("loss against free switches,\ndivided by the expansion")
    two.legend(frameon=False, loc="upper left")
    return figure


if __name__ == "__main__":
    many = [many_channels(n) for n in track(CHANNELS, "Many channels")]
    cheap = [cheap_switches(n, cost) for n in (2, 4) for cost in track(COSTS, "Cheap switches")]
    save_rows("expansions.csv", many + cheap)
    picture_of_many(pd.DataFrame(many)).savefig(RESULTS / "many-channels.png", dpi=130)
    picture_of_cheap(pd.DataFrame(cheap)).savefig(RESULTS / "cheap-switches.png", dpi=130)
