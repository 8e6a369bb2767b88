"""Write the manual's tables of results from the stored result files. `make tables` runs this.

Each table takes the place of the one in docs/ that has the same headings.
"""

import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from channel_gym.evaluation import Estimate

DOCS = Path(__file__).parent
sys.path.append(str(DOCS.parent / "agents"))

import summaries  # noqa: E402

Table = list[list[str]]  # the headings, and then the rows

CLAIMS = {
    "pi_star_is_optimal": "π\\* is optimal under full observation, for n up to 200",
    "call_gapping_is_optimal_for_two": "Call-gapping is optimal for n = 2 and 0 < c < γ²",
    "never_switching_is_optimal_from_break_even": "Never switching is optimal for c ≥ γ²",
    "leaving_a_good_channel_never_pays": "Leaving a good channel never pays, for n = 2 and 3",
    "cool_off_beats_call_gapping": "Cool-off beats call-gapping, for n from 3 to 16",
    "cool_off_is_optimal_for_three": "Cool-off is optimal for n = 3",
}


def results(name: str) -> pd.DataFrame:
    return pd.read_csv(DOCS.parent / "baselines" / "results" / f"{name}.csv")


def outwards(lower: float, upper: float, digits: int) -> list[str]:
    """Rounded so that they are still bounds."""
    scaled = np.round(np.array([lower, upper]) * 10**digits, 6)
    return [f"{end / 10**digits:.{digits}f}" for end in (np.floor(scaled[0]), np.ceil(scaled[1]))]


def brackets(name: str, heading: str) -> Table:
    rows = [
        [
            row.model,
            *outwards(row.lower, row.upper, 6 if row.upper - row.lower < 1e-4 else 4),
            row.lower_method,
            "guaranteed" if row.guaranteed else "estimated",
            str(row.seconds),
        ]
        for row in results(name).itertuples()
    ]
    return [[heading, "Lower", "Upper", "Lower end", "Upper end", "Seconds"], *rows]


def grids() -> Table:
    def cell(grid: str) -> str:
        states, gain = grid.split(":")
        return f"{float(gain):.4f} on {int(states):,} states"

    tasks = results("brackets").dropna(subset="grids").itertuples()
    rows = [[f"`{row.task}`", *map(cell, row.grids.split())] for row in tasks]
    return [["Task", "Coarse grid", "Middle", "Finest"], *rows]


def channels() -> Table:
    rows = []
    for n, clocks in results("channels").groupby("n_channels"):
        rows.append([str(n)])
        for row in clocks.itertuples():
            rows[-1] += [
                " to ".join(outwards(row.lower, row.upper, 4)),
                f"{row.upper / row.lower - 1:.2%}",
                outwards(0, row.shortfall_at_most, 4)[1],
            ]
    measures = ["Width", "Short by"]
    return [["n", "Continuous time", *measures, "Slots of 0.05", *measures], *rows]


def planner() -> Table:
    rows = [
        [f"`{row.task}`", f"`{row.rival}`", f"{row.lead:+.4f} ± {row.lead_halfwidth:.4f}"]
        for row in results("planner").itertuples()
    ]
    return [["Task", "Best other baseline", "The planner's lead"], *rows]


def several() -> Table:
    rows = []
    for used, own in results("several").set_index("policy").groupby("n_used"):
        gains = [own.loc[name] for name in ("best-fixed", "myopic", "whittle")]
        cells = [f"{Estimate(each.gain, each.halfwidth):.4f}" for each in gains]
        upper = own.gain.iloc[-1]
        rows.append(
            [str(used), *cells, outwards(0, upper, 4)[1], f"{1 - gains[2].low / upper:.1%}"]
        )
    headings = ["Channels in use", "Best fixed", "Myopic", "Whittle's index", "Upper bound"]
    return [[*headings, "The index is short by at most"], *rows]


def table_1() -> Table:
    rows = [
        [
            f"{row.availability:g}",
            str(row.n_channels),
            f"{row.gap:.5f} ± {row.halfwidth:.5f}",
            f"{row.switch_cost:.4f}",
            f"{row.gap_at_published_cost:.5f} ± {row.halfwidth_at_published_cost:.5f}",
            f"{row.published_gap:.5f} ± {row.published_halfwidth:.5f}",
            f"{row.published_cost:.4f}",
        ]
        for row in results("table1").itertuples()
    ]
    ours = ["Largest gap", "At cost", "Gap at the published cost"]
    return [["γ", "n", *ours, "Published gap", "At cost"], *rows]


def conjectures() -> Table:
    cases, rows = results("conjectures"), []
    for (claim, slotted), group in cases.groupby(["claim", cases.dt > 0], sort=False):
        worst = group.loc[group.excess.idxmax()]
        counts = map(str, (len(group), group.refutes.sum()))
        clock = "Slots" if slotted else "Continuous"
        rows.append([CLAIMS[claim], clock, *counts, f"{worst.excess:.1e}", f"{worst.doubt:.1e}"])
    headings = ["Claim", "Clock", "Cases", "Counterexamples", "Largest excess", "Its error bound"]
    return [headings, *rows]


def thresholds() -> Table:
    rows = [
        [
            str(n),
            f"γ/{(group.availability / group.dt).mean():.0f}",
            str(len(group)),
            *(f"{group[k].sum():,}" for k in ("states", "rises_with_another_age", "crosses_back")),
            f"{(group.greatest_threshold / group.least_threshold).max():.2f}",
        ]
        for n, group in results("thresholds").groupby("n_channels")
    ]
    headings = ["Channels", "Slot", "Problems", "Sets of ages", "Threshold rises", "Crossed twice"]
    return [[*headings, "Greatest over least threshold"], *rows]


def blind_slots() -> Table:
    rows = [
        [
            *map(str, (*size, len(group))),
            *(f"{group[k].sum():,}" for k in ("swaps", "swaps_that_gain")),
            f"{group.ordered_loss.max():.0e}".replace("0e+00", "0"),
        ]
        for size, group in results("blind_slots").groupby(["n_channels", "n_used", "slots"])
    ]
    headings = ["Channels", "In use", "Slots", "Problems", "Swaps tried", "Swaps that gain"]
    return [[*headings, "Largest loss of ordered actions"], *rows]


def tables() -> list[Table]:
    kinds = {"large": "Larger model", "discrete": "Model"}
    others = (grids, channels, planner, several, table_1, conjectures, thresholds, blind_slots)
    return [*map(brackets, kinds, kinds.values()), *(f() for f in others), *summaries.tables()]


def updated_pages() -> dict[Path, str]:
    """The new text of each page that is out of date."""
    old = {page: page.read_text(encoding="utf-8") for page in DOCS.rglob("*.md")}
    new = dict(old)
    for headings, *rows in tables():
        lines = [f"| {' | '.join(each)} |\n" for each in (headings, ["---"] * len(headings), *rows)]
        [page] = (page for page in old if lines[0] in old[page])
        before, _, after = new[page].partition(lines[0])
        new[page] = before + "".join(lines) + re.sub(r"\A(\|.*\n)*", "", after)
    return {page: text for page, text in new.items() if text != old[page]}


if __name__ == "__main__":
    for page, text in updated_pages().items():
        page.write_text(text, encoding="utf-8")
        print(f"Updated {page}")
