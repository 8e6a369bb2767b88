"""Power sweeps and long logs."""

import json

import numpy as np
import pandas as pd
import pytest
from measurements import BELOW, FREE, LONG, POWER, ROWS, TIMES, held, notes, sweep_lines


@pytest.mark.parametrize("hops", [(0,), (0, 1), (0, 2, 1)])
@pytest.mark.parametrize("tool", ["rtl_power", "hackrf_sweep", "soapy_power"])
def test_a_power_sweep_is_read_by_frequency_with_low_power_good(load, tool, hops):
    trace = load("".join(sweep_lines(tool, hops)), threshold=-30)
    assert trace.names == ("433MHz", *(f"433.{k}MHz" for k in range(1, 6)))
    assert np.array_equal(trace.states, FREE)
    assert trace.reading.row_seconds == pytest.approx(2)
    assert str(trace.reading).startswith("Read as a power sweep")
    assert trace.reading.rule == "a value below -30 is good"


@pytest.mark.parametrize("stamp", ["45366, {}", "{}", "2024-03-15 {}"])
def test_a_sweeps_frequencies_never_become_channels(load, stamp):
    lines = (line.split(", ", 2) for line in sweep_lines())
    content = "".join(f"{stamp.format(time)}, {rest}" for _, time, rest in list(lines)[30:])
    assert np.array_equal(load(content, threshold=-30).states, FREE[10:])


def test_hops_may_come_in_another_order_in_every_sweep(load):
    blocks = np.random.default_rng(0).permuted(np.reshape(sweep_lines(), (ROWS, 3)), axis=1)
    assert np.array_equal(load("".join(blocks.ravel()), threshold=-30).states, FREE)


@pytest.mark.parametrize("tool", ["rtl_power", "hackrf_sweep"])
@pytest.mark.parametrize("hop", [0, 1, 2])
def test_a_lost_hop_shifts_no_other(load, tool, hop):
    lines = sweep_lines(tool)
    del lines[3 * 9 + hop]
    trace = load("".join(lines), threshold=-30)
    assert np.array_equal(trace.states, held(FREE, (9, 2 * hop), (9, 2 * hop + 1)))
    assert trace.reading.held == 2


@pytest.mark.parametrize("cut", [13, 40, 70, 90])
def test_a_cut_off_last_sweep_is_left_out(load, cut):
    trace = load("".join(sweep_lines())[:-cut], threshold=-30)
    assert np.array_equal(trace.states, FREE[:-1])
    assert "left out" in notes(trace)


def test_nan_is_lost_and_minus_infinity_is_silence(load):
    power = POWER.copy()
    power[5, 1], power[~FREE[:, 0], 0] = np.nan, -np.inf
    trace = load("".join(sweep_lines(power=power)), threshold=-30)
    assert trace.states[:, 0].all()
    assert np.array_equal(trace.states[:, 1:], held(FREE, (5, 1))[:, 1:])
    assert trace.reading.held == 1


def test_bins_are_pooled_in_watts(load):
    trace = load("".join(sweep_lines()), threshold=-23, channel_width="300kHz")
    watts = (10 ** (POWER / 10)).reshape(ROWS, 2, 3).mean(axis=2)
    assert trace.names == ("433-433.3MHz", "433.3-433.6MHz")
    assert np.array_equal(trace.states, watts < 10**-2.3)
    assert not np.array_equal(trace.states, POWER.reshape(ROWS, 2, 3).mean(axis=2) < -23)


SECONDS = (LONG["time"] - TIMES[0]).dt.total_seconds()
LOGS = {
    "plain": LONG,
    "another order": LONG[["rssi", "channel", "time"]],
    "a channel at a time": LONG.sort_values(["channel", "time"]),
    "one time for a round": LONG.assign(time=LONG["time"].dt.floor("2s")),
    "a coarse clock": LONG.assign(time=LONG["time"].dt.floor("4s")),
    "times of day": LONG.assign(time=LONG["time"].dt.strftime("%H:%M:%S.%f")),
    "seconds": LONG.assign(time=SECONDS),
    "no times": LONG.drop(columns="time"),
    "other names": LONG.set_axis(["when", "kanal", "pegel"], axis=1),
    "no header": LONG.to_csv(index=False, header=False),
    "no header and seconds": LONG.assign(time=SECONDS).to_csv(index=False, header=False),
    "more words than numbers": LONG.assign(node="roof", unit="dBm", state="up", mode="rx"),
    "with metadata": LONG.assign(node_id=7, tx_count=100, remarks="fine"),
}


@pytest.mark.parametrize("log", LOGS.values(), ids=LOGS)
def test_a_long_log_becomes_a_row_for_each_round(load, log):
    trace = load(log, **BELOW)
    assert trace.names == tuple(map(str, range(11, 17)))
    assert np.array_equal(trace.states, FREE)
    assert trace.reading.format == "a long log"


@pytest.mark.parametrize("column", [0, 3, 5])
def test_a_lost_sample_in_a_long_log_shifts_no_other(load, column):
    trace = load(LONG.drop(LONG.index[6 * 7 + column]), **BELOW)
    assert np.array_equal(trace.states, held(FREE, (7, column)))
    assert "1 lost sample," in notes(trace)


def test_several_links_or_value_columns_are_asked_about(load):
    one = LONG.rename(columns={"time": "datetime", "rssi": "mean_rssi"}).assign(src=4, dst=2)
    one["pdr"] = np.where(one["mean_rssi"] < -30, 0.95, 0.4)
    both = pd.concat([one, one.assign(src=2, dst=4, pdr=0.0)]).sort_values("datetime")
    k7 = json.dumps({"channels": list(range(11, 27))}) + "\n" + both.to_csv(index=False)
    with pytest.raises(ValueError, match="2 links, 2-4 and 4-2; choose one with --link"):
        load(k7, threshold=0.9)
    for options in {"threshold": 0.9}, BELOW | {"value": "mean_rssi"}:
        trace = load(k7, link="4-2", **options)
        assert np.array_equal(trace.states, FREE)
        assert trace.reading.format == "a k7 log"
    with pytest.raises(ValueError, match="2 value columns, rssi and lqi; choose one with --value"):
        load(LONG.assign(lqi=LONG["rssi"] + 100), **BELOW)
