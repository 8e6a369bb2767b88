"""An unclear file is refused with a command that reads it rightly."""

import json
import shlex
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from measurements import FRAME, FREE, POWER, ROWS, TIMES, held, notes, sweep_lines

from channel_gym.cli import main
from channel_gym.traces import fit, read

UP = FREE[:, 1:4]
RSSI, DELAY = np.where(UP, -55, -88), np.where(UP, 12.5, 90.0)
HOSTS, UNIX = ["dsl", "fibre", "lte"], 1_773_482_400 + np.arange(ROWS)
TABLE = pd.DataFrame(RSSI, columns=HOSTS).assign(time=TIMES)[["time", *HOSTS]]
SIGNAL, QUICK = {"threshold": -70}, {"threshold": 50, "good_when": "below"}


def log(hosts=HOSTS, **columns):
    frame = pd.DataFrame({"time": np.repeat(UNIX, 3), "host": np.tile(hosts, ROWS)})
    return frame.assign(**{name: np.ravel(cells) for name, cells in columns.items()})


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a line as a shell would split it. Return its JSON, or its error."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        monkeypatch.setattr(sys, "argv", shlex.split(line))
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code or json.loads(capsys.readouterr().out)

    return command


LESS = "--threshold 50 --good-when below"
SENSORS = {"lux": np.linspace(900, 200, ROWS), "snr": POWER[:, 0] / 5 + 11}
UNCLEAR = {
    "empty delays": (log(rtt=np.where(UP, DELAY, np.nan)), LESS, "--missing bad"),
    "timeouts": (log(rtt=np.where(UP, "12", "timeout")), LESS, "--missing bad"),
    "a logger's own word": (log(rtt=np.where(UP, "12", "*")), LESS, "'*' in data row"),
    "minus one": (log(rtt=np.where(UP, DELAY, -1)), LESS, "--missing bad"),
    "status words": (log(status=np.where(UP, "OK", "LOSS"), rtt=DELAY), "--value status", "LOSS"),
    "a failure is no gap": (log(status=np.where(UP, "up", "timeout")), "", "--good-values up"),
    "a threshold for words": (log(status=np.where(UP, "up", "down")), LESS, "--good-values up"),
    "a table of words": (pd.DataFrame(np.where(UP, "up", "down"), columns=HOSTS), "", "'down'"),
    "sensors": (TABLE.assign(**SENSORS), "--threshold -70", "different scales"),
    "noise beside signal": (
        pd.DataFrame(np.c_[RSSI, RSSI * 0 - 97], columns=[f"{x}_{k}" for x in "sn" for k in "123"]),
        "--threshold -70",
        "--channels n_1,n_2,n_3",
    ),
    "awkward names": (
        TABLE.rename(columns={"dsl": "a,b", "fibre": "it's", "lte": "$x [red]"}).assign(**SENSORS),
        "--threshold -70",
        "$x [red]",
    ),
    "numbered channels": (log([1, 6, 11], lqi=RSSI + 120, rssi=RSSI), "--threshold -70", "labels"),
    "several values": (log(snr=RSSI + 95, rssi=RSSI), "--threshold -70", "2 value columns"),
    "a clock set back": (
        TABLE.assign(time=np.r_[UNIX[:25], UNIX[10:25]]),
        "--threshold -70",
        "must increase",
    ),
    "no side for delays": (log(delay_ms=DELAY), "--threshold 50", "--good-when below"),
    "noise": (log(noise_dbm=-140 - RSSI), "", "--good-when below"),
    "ones that mean lost": (log(lost=1 - UP), "", "--good-when below"),
    "ones that mean occupied": (log(occupied=1 - UP), "", "--good-when below"),
    "an uplink's delay": (log(uplink_rtt=DELAY), "--threshold 50", "--good-when below"),
    "a delay of zero": (log(rtt=np.where(UP, DELAY, 0)), LESS, "--missing bad"),
    "a level of 127": (log(rssi=np.where(UP, RSSI, 127)), "--threshold -70", "--missing bad"),
    "a slip in a word": (
        log(status=np.where(UP, ["up", "OK", "OK"], "down")),
        "--good-values okay,up",
        "'OK'",
    ),
    "delays beside a load": (
        pd.DataFrame(DELAY, columns=[f"{x}_rtt" for x in HOSTS]).assign(wind=POWER[:, 0] + 60),
        LESS,
        "--channels dsl_rtt,fibre_rtt,lte_rtt",
    ),
    "no threshold for delays": (log(delay_ms=DELAY), "", "--good-when below"),
}


@pytest.mark.parametrize(("frame", "flags", "said"), UNCLEAR.values(), ids=UNCLEAR)
def test_the_printed_command_reads_the_file_rightly(run, frame, flags, said):
    frame.to_csv("my log.csv", index=False)
    refusal = run(f"channel-gym fit 'my log.csv' {flags} --json")
    assert said in refusal
    assert all(name in refusal for name in frame.columns)
    channels = run(refusal.splitlines()[-1])["channels"]
    assert [each["availability"] for each in channels] == pytest.approx(UP.mean(axis=0))


def test_the_command_keeps_the_subcommand_and_the_other_flags(run):
    log(rtt=np.where(UP, DELAY, np.nan)).to_csv("log.csv", index=False)
    line = f"channel-gym compare --trace log.csv {LESS} --out 'a b' --agents none"
    assert run(line).splitlines()[-1].strip() == f"{line} --missing bad"
    assert "must be one of bad, hold, good, not 'skip'" in run(f"{line} --missing skip")
    assert "must be one of time, host and rtt" in run(f"{line} --value delay")
    assert not Path("a b").exists()


def test_python_is_given_keywords():
    frame = TABLE.assign(**SENSORS, lte=np.where(np.arange(ROWS) < 15, np.nan, RSSI[:, 2]))
    with pytest.raises(ValueError, match="keywords") as refusal:
        read(frame, **SIGNAL)
    assert str(refusal.value).endswith("channels=['dsl', 'fibre', 'lte'], missing='bad'")


GAPS = {
    "start": slice(0, 12),
    "middle": slice(14, 26),
    "end": slice(28, None),
    "most": slice(6, 40),
}


@pytest.mark.parametrize("gap", GAPS.values(), ids=GAPS)
@pytest.mark.parametrize("layout", ["table", "empty cells", "no rows"])
def test_a_long_gap_is_asked_about_and_filled_as_told(load, layout, gap):
    power = pd.DataFrame(RSSI, columns=HOSTS, dtype=float)
    power.iloc[gap, 1] = np.nan
    frame = power if layout == "table" else log(rssi=power)
    frame = frame.dropna() if layout == "no rows" else frame
    options = SIGNAL | ({"channel_column": "host"} if layout == "no rows" else {})
    with pytest.raises(ValueError, match=f"'fibre' lost {power['fibre'].isna().sum()} of 40"):
        load(frame, **options)
    filled = {"hold": power.ffill().bfill(), "bad": power.fillna(-99), "good": power.fillna(0)}
    for missing, expected in filled.items():
        trace = load(frame, missing=missing, **options)
        assert np.array_equal(trace.states, expected >= -70)
        assert [each.lost for each in fit(trace)] == power.isna().mean().tolist()


def test_rounds_in_which_nothing_arrived_are_lost_too(load):
    up = UP.copy()
    up[[0, -1]], up[[7, 8, 20]] = True, False
    trace = load(log(rtt=DELAY * 0 + 9)[up.ravel()], channel_column=1, missing="bad", **QUICK)
    assert np.array_equal(trace.states, up)


def test_one_timeout_is_asked_about_and_one_empty_cell_is_not(load):
    frame = log(rtt=DELAY.astype(object))
    frame.loc[30, "rtt"] = ""
    assert np.array_equal(load(frame, **QUICK).states, held(UP, (10, 0)))
    frame.loc[30, "rtt"] = "timeout"
    with pytest.raises(ValueError, match="missing='bad'"):
        load(frame, **QUICK)


def test_any_log_is_read_once_its_columns_are_named(load):
    frame = log([0, 1, 2], code=np.where(UP, 204, 503), index=np.arange(3 * ROWS) % 7)
    frame = frame.assign(time=5 * (frame["time"] - UNIX[0])).sample(frac=1, random_state=0)
    frame = frame[["code", "index", "host", "time"]].rename(columns={"time": "lap"})
    by_name = load(frame, time_column="lap", channel_column="host", value="code", good_values=204)
    bare = frame.to_csv(index=False, header=False)
    by_position = load(bare, time_column=3, channel_column="2", value=0, good_values="200,204")
    for trace in by_name, by_position:
        assert np.array_equal(trace.states, UP)
        assert trace.row_length == 5
    assert by_position.reading.rule == "only '200' or '204' is good"


def with_rows(frame, lines):
    rows = frame.to_csv(index=False).splitlines(keepends=True)
    return "".join(lines.get(k, "") + row for k, row in enumerate(rows))


BARE = TABLE.to_csv(index=False, header=False)
MARKERS = {4: f"{UNIX[0]},--,\n", 31: f"{UNIX[9]},restart,\n"}
LINKS = log(rx=["n"] * 3 * ROWS, freq=[2462, 2412, 5180] * ROWS, rssi=RSSI)
CLEAR = {
    "markers": (with_rows(log(rssi=RSSI), MARKERS), "2 rows, with '--' and 'restart'"),
    "a frequency for each link": (LINKS.rename(columns={"host": "tx"}), "by 'tx' and 'rx'"),
    "a slip in a name": (log(rssi=RSSI).to_csv(index=False).replace("dsl", "DSL.", 1), ""),
    "a name like a status": (log(["Bouygues", "Free", "Orange"], rssi=RSSI), "by 'host'"),
    "links alone": (log(rssi=RSSI).rename(columns={"host": "link"}), "by 'link'"),
    "addresses": (log(["1.1.1.1", "8.8.8.8", "10.1.12.5"], rssi=RSSI).drop(columns="time"), ""),
    "a shuffled log": (log(rssi=RSSI).sample(frac=1, random_state=0), "sorted by time"),
    "newest first": (TABLE[::-1], "sorted by time"),
    "a block out of place": (pd.concat([TABLE[25:], TABLE[:25]]), "sorted by time"),
    "a semicolon at each end": (BARE.replace("\n", ";\n"), ""),
    "a power cut": (with_rows(TABLE, {20: f"{TIMES[19]},-55,-8" + "\0" * 900}), "NUL bytes"),
    "a preamble": (f"{TIMES[9]},Site\n{TIMES[9]},2\n{BARE}", "above line 3"),
    "the weather": (TABLE.assign(sky=np.repeat(["sun", "fog"], ROWS // 2)), "'sky' (text)"),
}


@pytest.mark.parametrize(("content", "note"), CLEAR.values(), ids=CLEAR)
def test_what_is_clear_is_read_without_asking(load, content, note):
    trace = load(content, **SIGNAL)
    assert np.array_equal(trace.states, UP)
    assert note in notes(trace)


def test_a_second_receiver_is_not_mixed_with_the_first(load):
    one = log(rssi=RSSI).rename(columns={"host": "channel"})
    both = pd.concat([one.assign(aerial="A"), one.assign(aerial="B", rssi=-99)])
    with pytest.raises(ValueError, match="'aerial' tells apart"):
        load(both, **SIGNAL)
    trace = load(both, channel_column=["aerial", "channel"], **SIGNAL)
    assert np.array_equal(trace.states, np.c_[UP, UP * False])


def test_how_windows_prints_nan_is_a_lost_sample(load):
    power = POWER.copy()
    power[1::2, 0] = np.nan
    trace = load("".join(sweep_lines(power=power)).replace("nan", "-1.#J"), threshold=-30)
    assert np.array_equal(trace.states[:, 0], FREE[::2, 0].repeat(2))
    assert trace.reading.lost == {"433MHz": 0.5}
    assert "'433MHz' 50%" in notes(trace)


BLOCKS = "".join(
    f"{t}\n[433.1, 433.3, 433.5]\n{row.tolist()}\n" for t, row in zip(TIMES, RSSI, strict=True)
)
PINGS = "".join(
    f"64 bytes from gw: icmp_seq={k} ttl=57 time={k * k / 7:.1f} ms\n" for k in range(ROWS)
)
REFUSED = {
    "an error in the first row": (
        log(rssi=["#DIV/0!", *RSSI.ravel()[1:]]),
        {},
        "'#DIV/0!' in data row 1",
    ),
    "blocks": (BLOCKS, {}, "unknown layout.*long log"),
    "ping's own output": (PINGS, {}, "output of ping"),
    "one column for two jobs": (log(rssi=RSSI), {"channel_column": 2, "value": 2}, "both"),
    "two rules": (FRAME, {"good_values": "ok"}, "leave out --threshold"),
    "no such word": (
        log(status=np.where(UP, "up", "down")),
        {"good_values": "ok", "threshold": None},
        "'up'.*must be among",
    ),
}


@pytest.mark.parametrize(("content", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_what_cannot_be_read_is_named(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **SIGNAL | options)


def test_fit_says_what_its_model_leaves_out(run):
    generator, rows = np.random.default_rng(0), np.arange(2_000)
    slow = (generator.random((2_000, 4)) < 0.05).cumsum(axis=0) % 2
    echo = slow[:, 0] ^ (generator.random(2_000) < 0.1)
    lap = (rows % 90 < 30) & (generator.random(2_000) < 0.9)
    frame = pd.DataFrame(np.c_[slow, echo, lap], columns=[*"abcd", "echo", "lap"])
    frame.to_csv("log.csv", index=False)
    fitted = run("channel-gym fit log.csv --row-time 1s --json")
    channels = fitted["channels"]
    assert [each["partner"] for each in channels] == ["echo", None, None, None, "a", None]
    assert channels[0]["partner_correlation"] == pytest.approx(frame.corr().loc["a", "echo"], 1e-4)
    assert [each["period"] for each in channels] == [None] * 5 + [90]
    assert "'lap' every 90 s" in fitted["cautions"][1]
