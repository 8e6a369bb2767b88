"""Generated measurements whose true states are known."""

import io

import numpy as np
import pandas as pd
from support import markov_states

ROWS = 40
FREE = markov_states(ROWS, [0.2, 0.4, 0.5, 0.6, 0.7, 0.8], [0.3] * 6).astype(bool)
POWER = np.where(FREE, -45, -20) + np.random.default_rng(0).uniform(-3, 3, FREE.shape).round(2)
TIMES = pd.date_range("2024-03-15 23:59:40", periods=ROWS, freq="2s")
FRAME = pd.DataFrame(POWER, columns=[f"ch{k}" for k in range(11, 17)]).assign(time=TIMES)
FRAME = FRAME[["time", *FRAME.columns[:-1]]]
BELOW = {"threshold": -30, "good_when": "below"}


def notes(trace):
    return " ".join(trace.reading.notes)


def held(states, *cells):
    expected = states.copy()
    for row, column in cells:
        expected[row, column] = expected[row - 1, column]
    return expected


def long_log():
    """The channels are sampled one after another."""
    log = FRAME.melt("time", var_name="channel", value_name="rssi")
    log["channel"] = log["channel"].str[2:].astype(int)
    log["time"] += pd.to_timedelta((log["channel"] - 11) * 300, "ms")
    return log.sort_values("time")


LONG = long_log()

CSV = FRAME.to_csv(index=False).encode()


def sweep_lines(tool="rtl_power", hops=(0, 1, 2), power=POWER):
    lines, bins = [], 6 // len(hops)
    for time, row in zip(TIMES, power, strict=True):
        for place, hop in enumerate(hops):
            low, cells = 433_000_000 + hop * bins * 100_000, row[hop * bins : (hop + 1) * bins]
            stamp, edges = f"{time:%Y-%m-%d, %H:%M:%S}", f"{low}, {low + bins * 100_000}"
            if tool == "rtl_power":
                cells = [*cells, cells[-1]]
            elif tool == "hackrf_sweep":
                stamp += f".{1000 * place:06}"
            else:
                stamp = f"{time + pd.Timedelta(seconds=place // 2):%Y-%m-%d, %H:%M:%S}"
                edges = f"{low}.0, {low + bins * 100_000}.0"
            lines.append(
                f"{stamp}, {edges}, 100000.00, 64, {', '.join(f'{x:.2f}' for x in cells)}\n"
            )
    return lines


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()
