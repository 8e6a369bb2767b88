"""Every format and layout, on generated files whose true states are known."""

import bz2
import gzip
import io
import json
import lzma
import tempfile
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat
from support import markov_states

from channel_gym import Trace, limits
from channel_gym.traces import read
from channel_gym.traces.formats import delimited

ROWS = 40
FREE = markov_states(ROWS, [0.2, 0.4, 0.5, 0.6, 0.7, 0.8], [0.3] * 6).astype(bool)
POWER = np.where(FREE, -45, -20) + np.random.default_rng(0).uniform(-3, 3, FREE.shape).round(2)
TIMES = pd.date_range("2024-03-15 23:59:40", periods=ROWS, freq="2s")
FRAME = pd.DataFrame(POWER, columns=[f"ch{k}" for k in range(11, 17)]).assign(time=TIMES)
FRAME = FRAME[["time", *FRAME.columns[:-1]]]
BELOW = {"threshold": -30, "good_when": "below"}


@pytest.fixture
def load(tmp_path):
    def write_and_read(content, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(index=False)
        path = tmp_path / "measured"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path, **options)

    return write_and_read


def notes(trace):
    return " ".join(trace.reading.notes)


def held(states, *cells):
    expected = states.copy()
    for row, column in cells:
        expected[row, column] = expected[row - 1, column]
    return expected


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


@pytest.mark.parametrize("has_folder", [True, False])
def test_a_large_file_reads_alike_and_leaves_no_copy(load, tmp_path, monkeypatch, has_folder):
    folder = tmp_path / "temporary"
    if has_folder:
        folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(delimited, "_LARGE", 0)
    assert np.array_equal(load(FRAME, **BELOW).states, FREE)
    assert not list(folder.glob("*"))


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


def long_log():
    """The channels are sampled one after another."""
    log = FRAME.melt("time", var_name="channel", value_name="rssi")
    log["channel"] = log["channel"].str[2:].astype(int)
    log["time"] += pd.to_timedelta((log["channel"] - 11) * 300, "ms")
    return log.sort_values("time")


LONG = long_log()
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


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def zipped(**members):
    def write(file):
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, content in members.items():
                archive.writestr(name, content)

    return saved(write)


CSV = FRAME.to_csv(index=False).encode()
PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda content: zipped(only=content),
}
FORMATS = {
    **{name: lambda pack=pack: pack(CSV) for name, pack in PACKERS.items()},
    "NumPy": lambda: saved(lambda file: np.save(file, POWER)),
    "MATLAB": lambda: saved(lambda file: savemat(file, {"p": POWER.T, "t": 2.0 * np.arange(ROWS)})),
    "workbook": lambda: saved(lambda file: FRAME.to_excel(file, index=False, startrow=2)),
    "Parquet": lambda: saved(FRAME.set_index("time").to_parquet),
}


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_states_and_is_named(load, name):
    content = FORMATS[name]()
    trace = load(content, **BELOW)
    assert np.array_equal(trace.states, FREE)
    assert trace.row_length == (1 if name == "NumPy" else 2)
    assert name in trace.reading.format
    with pytest.raises(ValueError, match=r"damaged|cut off"):
        load(content[: len(content) // 2], **BELOW)


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index("time"), LONG])
def test_a_data_frame_is_read_and_left_as_it_was(frame):
    frame = frame.copy()
    frame.iloc[3, -1] = np.nan
    before = frame.copy()
    trace = read(frame, **BELOW)
    assert (trace.reading.held, trace.reading.row_seconds) == (1, 2)
    assert np.array_equal(trace.states[4:], FREE[4:])
    assert frame.equals(before)


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_the_size_limit_applies_to_what_is_unpacked(load, pack, monkeypatch):
    monkeypatch.setattr(limits, "TRACE_BYTES", 5_000)
    with pytest.raises(ValueError, match="unpacks to more than the limit of 5,000"):
        load(pack(b"0,1\n" * 2_000))


@pytest.mark.parametrize(("name", "package"), [("workbook", "openpyxl"), ("Parquet", "pyarrow")])
def test_a_missing_package_is_named(load, monkeypatch, name, package):
    for module in ("excel", "parquet"):
        monkeypatch.setattr(f"channel_gym.traces.formats.{module}.find_spec", lambda _: None)
    with pytest.raises(ModuleNotFoundError, match=f"pip install {package}"):
        load(FORMATS[name]())


def test_one_of_several_tables_is_chosen(load):
    for content in zipped(a=b"x", b=CSV), saved(lambda f: savemat(f, {"a": -POWER, "b": POWER})):
        with pytest.raises(ValueError, match="a and b; choose one with --table"):
            load(content, **BELOW)
        assert np.array_equal(load(content, table="b", **BELOW).states, FREE)


def with_line(number, line):
    lines = CSV.decode().splitlines(keepends=True)
    return "".join([*lines[:number], line, *lines[number:]])


BARE = FRAME.drop(columns="time")
PARTS = {
    name: getattr(TIMES, name) for name in ("year", "month", "day", "hour", "minute", "second")
}
UNTIDY = {
    "midnight": (FRAME.assign(time=TIMES.strftime("%H:%M:%S")), ""),
    "midnight on twelve hours": (FRAME.assign(time=TIMES.strftime("%I:%M:%S %p")), ""),
    "a coarse clock": (FRAME.assign(time=TIMES.floor("8s")), "4 rows share a timestamp"),
    "a pause": (FRAME.assign(time=TIMES + pd.to_timedelta(FRAME.index // 20, "h")), "1 pause"),
    "units": (with_line(1, "s" + ",dBm" * 6 + "\n"), "row of units"),
    "dashes for units": (with_line(1, ",-" * 6 + "\n"), "row of units"),
    "a Unicode minus": (CSV.decode().replace(",-", ",−"), ""),
    "remarks": (FRAME.assign(seen=np.where(FRAME.index % 9, "", "door, open")), "'seen' (text)"),
    "metadata": (FRAME.assign(lat=48.5, temperature=21), "'lat' (metadata)"),
    "milliseconds": (FRAME.assign(time=2000 * FRAME.index).rename(columns={"time": "t_ms"}), ""),
    "a spreadsheet's days": (FRAME.assign(time=45_366.4 + FRAME.index / 43_200), "days"),
    "wide empty rows": (with_line(9, "," * 20 + "\n"), ""),
    "a comment": (with_line(9, "# antenna moved, 3 m\n") + "# end", "2 lines of comment"),
    "a restart": (with_line(9, ",".join(FRAME) + "\n"), "1 line of comment or repeated header"),
    "a time in parts": (BARE.assign(**PARTS), "parts of a time"),
    "a date, and the rest in parts": (
        BARE.assign(date=TIMES.date, hh=TIMES.hour, min=TIMES.minute, sec=TIMES.second),
        "'hh', 'min' and 'sec'",
    ),
    "parts beside a time": (FRAME.assign(**PARTS), "parts of a time"),
    "one part beside a time": (FRAME.assign(hour=TIMES.hour), "'hour' (metadata)"),
    "Unix times": (FRAME.assign(time=1.7e9 + 2 * FRAME.index), "Unix times in s"),
}


@pytest.mark.parametrize(("content", "note"), UNTIDY.values(), ids=UNTIDY)
def test_untidiness_is_mended_and_reported(load, content, note):
    trace = load(content, **BELOW)
    assert trace.names == tuple(BARE.columns)
    assert np.array_equal(trace.states, FREE)
    assert np.diff(trace.edges) * trace.reading.row_seconds == pytest.approx(2, rel=1e-4)
    assert note in notes(trace)


def test_lost_cells_and_rows_hold_the_last_value_and_are_counted(load):
    frame = FRAME.astype(dict.fromkeys(BARE, object))
    frame.iloc[4, 2], frame.iloc[8, 3], frame.iloc[12, 1:] = "", "N/A", ""
    trace = load(frame, **BELOW)
    assert np.array_equal(trace.states, held(FREE, (4, 1), (8, 2), *((12, k) for k in range(6))))
    assert trace.reading.held == 8
    assert "skip 2 rows" in notes(load(FRAME.drop([7, 20]), **BELOW))


@pytest.mark.parametrize("names", [[2412, 2417, 2422, 2427, 2432, 2437], np.arange(6) / 5 + 868.1])
def test_frequencies_can_be_the_header(load, names):
    trace = load(BARE.set_axis(np.round(names, 1), axis=1), **BELOW)
    assert trace.names == tuple(map(str, np.round(names, 1)))
    assert np.array_equal(trace.states, FREE)


@pytest.mark.parametrize("frame", [FRAME, BARE], ids=["timed", "untimed"])
@pytest.mark.parametrize("column", ["ch11", "ch14"])
@pytest.mark.parametrize("slope", [-1, 1])
def test_a_channel_that_fades_or_grows_is_no_clock(load, frame, column, slope):
    ramp = -30.5 + slope * (np.arange(ROWS) - 20)
    trace = load(frame.assign(**{column: ramp}), **BELOW)
    assert np.array_equal(trace.states[:, trace.names.index(column)], ramp < -30)


def test_a_column_that_is_taken_for_a_clock_is_named_and_can_be_had_back(load):
    frame = pd.DataFrame({"rising": np.arange(ROWS) + 60, "flat": 90})
    assert "'rising' counts up" in notes(load(frame, threshold=80))
    trace = load(frame, threshold=80, channels=["rising", "flat"])
    assert trace.states.mean(axis=0).tolist() == [0.5, 1]


def test_what_only_looks_like_a_time_or_a_header_is_kept(load):
    states = pd.DataFrame(FREE[:, :2].astype(int))
    assert load(states.set_axis(["first", "second"], axis=1)).names == ("first", "second")
    assert np.array_equal(load(states, header=True).states, FREE[:, :2])  # the header is "0,1"


def test_a_marker_for_no_value_is_pointed_out(load):
    trace = load(BARE.assign(ch11=np.where(FREE[:, 0], -999, -20)), **BELOW)
    assert np.array_equal(trace.states, FREE)
    assert f"{FREE[:, 0].sum()} values of -999" in notes(trace)


def test_either_side_can_be_good():
    assert np.array_equal(Trace(~FREE, good_when="below").states, FREE)
    at_the_threshold = np.full((ROWS, 1), -30)
    assert Trace(at_the_threshold, threshold=-30).states.all()
    assert not Trace(at_the_threshold, **BELOW).states.any()


def test_the_suggested_threshold_parts_the_two_levels(load):
    with pytest.raises(ValueError, match="part best at --threshold") as refusal:
        load(FRAME)
    suggested = float(str(refusal.value).split("--threshold ")[1].split(",")[0])
    assert np.array_equal(suggested > POWER, FREE)


REFUSALS = {
    "one sweep": ("".join(sweep_lines()[:3]), {}, "too short: it has 1 sweep,"),
    "narrow channels": (
        "".join(sweep_lines()),
        {"channel_width": "1kHz"},
        "at least that of a bin",
    ),
    "no unit": (CSV, {"channel_width": "200"}, "as in 200kHz, not '200'"),
    "width on a table": (CSV, {"channel_width": "1MHz"}, "not a power sweep"),
    "link on a table": (CSV, {"link": "1-2"}, "no columns that name links"),
    "JSON": (FRAME.to_json(orient="records", lines=True, date_format="iso"), {}, "only JSON"),
    "side": (CSV, {"good_when": "low"}, "above, below, not 'low'"),
    "pickles": (saved(lambda file: np.save(file, np.array([{}]))), {}, "pickled"),
    "on its side": (saved(lambda file: np.save(file, POWER.T)), {}, "transpose"),
    "a cube": (saved(lambda file: np.save(file, np.ones((30, 2, 2)))), {}, r"shape \(30, 2, 2\)"),
    "soapy_power's binary": (b"SDRFF" + bytes(99), {}, "-F rtl_power"),
}


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS.values(), ids=REFUSALS)
def test_a_refusal_gives_the_true_cause(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **BELOW | options)
