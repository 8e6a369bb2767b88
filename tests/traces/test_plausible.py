"""A log that can be read in several ways is asked about, and only if the ways differ."""

import csv
import io
import re

import numpy as np
import pandas as pd
import pytest
from support import markov_states

from channel_gym._utils.question import Question

ROWS, HOSTS = 120, ["cable", "dsl", "lte"]
UP = markov_states(ROWS, [0.85, 0.6, 0.35], [0.2] * 3).astype(bool)
NOISE = np.random.default_rng(1).uniform(size=UP.shape)
FAST = (8 + 30 * NOISE).round(1)
DELAY, RSSI = np.where(UP, FAST, FAST + 60), np.where(UP, -50, -75) - (15 * NOISE).round()
TIMES = pd.date_range("2026-05-14 10:00", periods=ROWS, freq="s")
QUICK, SIGNAL = {"threshold": 50, "good_when": "below"}, {"threshold": -70}


def table(values, pattern="{}", names=HOSTS, **first):
    columns = dict(zip(map(pattern.format, names), np.transpose(values), strict=True))
    return pd.DataFrame((first or {"time": TIMES}) | columns)


def log(**columns):
    frame = pd.DataFrame({"time": TIMES.repeat(3), "host": HOSTS * ROWS})
    return frame.assign(**{name: np.ravel(cells) for name, cells in columns.items()})


def failing(filler, values=FAST):
    return np.where(UP, values, filler)


def availabilities(trace):
    return np.average(trace.states, axis=0, weights=np.diff(trace.edges))


@pytest.fixture
def answered(load):
    """Read a file that must be asked about, with the first answers."""

    def read(content, **options):
        with pytest.raises(Question) as asked:
            load(content, **options)
        return load(content, **options | asked.value.settled)

    return read


BUSY = ["{}_util_pct", "{} airtime (%)", "{}DutyCycle", "cca_{}", "Auslastung {}", "ocupación {}"]
BUSY += ["{}_traffic_mbps", "{}_not_free", "{}_miss_rate", "{}_clients", "{}_attenuation_db"]
STATUSES = {
    "words": ("status", "ok", "timeout", 0),
    "a quick refusal": ("result", "reply", "connection refused", FAST / 2),
    "another language": ("antwort", "ja", "keine", 0),
    "another language, and a stale value": ("estado", "ok", "caído", FAST),
    "a flag": ("success", True, False, FAST),
    "a flag for losses": ("lost", 0, 1, FAST),
    "web codes": ("http_status", 200, 504, FAST),
    "no web code": ("code", 200, 0, FAST),
    "a checksum": ("crc", "ok", "bad", FAST),
    "letters": ("link_up", "Y", "N", FAST),
    "a message": ("msg", "fine", "down", FAST),
    "an exit code": ("exit_code", 0, 1, 0),
    "a remark": ("error", "", "host unreachable", FAST),
}
DOUBTFUL = {
    **{name: (table(DELAY, name), {"threshold": 50}) for name in BUSY},
    "a measure in the title": (
        "Channel load\n" + table(DELAY).to_csv(index=False),
        {"threshold": 50},
    ),
    "a measure in a column": (log(metric=["busy"] * UP.size, value=DELAY), {"threshold": 50}),
    "an unknown measure": (table(100 - DELAY, "{}_laatu"), {"threshold": 50}),
    "ones that mean down": (table(1 - UP, "{}_down"), {}),
    "ones that mean another user": (log(pu_detected=1 - UP), {}),
    "100 among levels": (log(rssi=failing(100, RSSI)), SIGNAL),
    "interference": (log(interference_dbm=-140 - RSSI), SIGNAL),
    "zero among milliseconds": (table(failing(0), "{}_ms"), QUICK),
    "zero among steady delays": (table(failing(0, 12), "{}_ms"), QUICK),
    "zero under plain names": (table(failing(0)), QUICK),
    "zero among seconds": (log(rtt_s=failing(0, FAST / 1000)), QUICK | {"threshold": 0.05}),
    "zero among tiny delays": (log(latenz=failing(0, (FAST - 7.8).round(1))), QUICK),
    "a negative code": (table(failing(-2)), QUICK),
    "two negative codes": (table(failing(np.where(NOISE < 0.5, -2, -3))), QUICK),
    "-999 among delays": (table(failing(-999)), QUICK),
    "two codes": (log(rtt=failing(np.where(NOISE < 0.5, 0, -1))), QUICK),
    "65535 among rates": (log(mbps=failing(65_535)), {"threshold": 5}),
    "99 among levels": (table(failing(99, RSSI)), SIGNAL),
    **{
        f"a status in {kind}": (log(**{name: np.where(UP, good, bad)}, rtt=failing(filler)), QUICK)
        for kind, (name, good, bad, filler) in STATUSES.items()
    },
    "a status for each column": (
        table(FAST, "{}_ms").merge(table(np.where(UP, "ok", "lost"), "{}_status")),
        QUICK,
    ),
    "a flag for each column": (table(FAST, "rtt_{}").merge(table(UP * 1, "ok_{}")), QUICK),
    "a distance and no time": (table(RSSI, metres=(NOISE[:, 0] + UP[:, 2]).cumsum()), SIGNAL),
    "a shuffled index": (table(RSSI, n=NOISE[:, 0].argsort()), SIGNAL),
}


@pytest.mark.parametrize(("content", "options"), DOUBTFUL.values(), ids=DOUBTFUL)
def test_the_first_answers_read_a_doubtful_log_rightly(answered, content, options):
    trace = answered(content, **options)
    assert np.array_equal(trace.states, UP)
    assert availabilities(trace) == pytest.approx(UP.mean(axis=0))


METRES, SECONDS = (NOISE[:, 0] + UP[:, 2]).cumsum().round(2), np.arange(ROWS) / 2
ADDRESSES = {
    "IPv4": ["192.0.2.1", "198.51.100.7", "203.0.113.20"],
    "IPv6": ["2001:db8::1", "2001:4860:4860::8888", "2606:4700::1111"],
    "MAC": ["00:11:22:33:44:55", "a4:2b:b0:10:20:30", "00-11-22-33-44-66"],
    "ports": ["gw1:80", "gw2:443", "example.org"],
}
CLEAR = {
    **{name: (table(DELAY, names=names), QUICK) for name, names in ADDRESSES.items()},
    "addresses alone": (table(DELAY, names=ADDRESSES["IPv4"]).drop(columns="time"), QUICK),
    "a distance before the time": (table(RSSI, distance_m=METRES, time=SECONDS), SIGNAL),
    "a distance after the time": (
        table(100 - DELAY, t=SECONDS, odometer=METRES),
        {"threshold": 50},
    ),
    "a distance in German": (table(RSSI, Weg=METRES, Zeit=np.arange(ROWS)), SIGNAL),
    "a shuffled index before the time": (
        table(RSSI, index=NOISE[:, 0].argsort(), t=SECONDS),
        SIGNAL,
    ),
    "links after the values": (
        log(rtt=DELAY).rename(columns={"host": "link"}).iloc[:, ::-1],
        QUICK,
    ),
    "shuffled identifiers": (table(RSSI, id=NOISE[:, 0].argsort()), SIGNAL),
    "steps before the time": (table(100 - DELAY, step=METRES, secs=SECONDS), {"threshold": 50}),
    "a loop that takes over a second": (
        table(DELAY, "{}_ms", time=1.78e9 + 1.25 * np.arange(ROWS) // 1),
        QUICK,
    ),
    "a loop that takes under a second": (
        table(DELAY, time=1.78e9 + 0.9 * np.arange(ROWS) // 1),
        QUICK,
    ),
    "another device's status": (
        table(RSSI).assign(gps_status=np.where(UP[:, 1], "3D", "2D")),
        SIGNAL,
    ),
    "a state of motion": (log(state=np.where(NOISE < 0.5, "moving", "parked"), rtt=DELAY), QUICK),
    "the top of a scale": (table(np.where(UP, 255, FAST.round()), "{}_lqi"), {"threshold": 150}),
    "a top rate": (table(np.where(UP, 200, FAST.round()), "{}_mbps"), {"threshold": 50}),
    "settings in the title": ("Every 100 ms\n" + table(RSSI).to_csv(index=False), SIGNAL),
    "free airtime": (table(100 - DELAY, "{}_free_airtime"), {"threshold": 50}),
    "throughput": (log(download_mbps=100 - DELAY), {"threshold": 50}),
    "an idle channel": (table(np.where(UP, 0, DELAY), "{}_util"), QUICK),
    "delays that round to 0": (log(rtt=np.where(UP, (5 * NOISE).round(), DELAY)), QUICK),
    "a status that changes nothing": (log(status=np.where(UP, "ok", "late"), rtt=DELAY), QUICK),
    "a remark that is no status": (table(DELAY).assign(fan=np.where(UP[:, 0], "on", "off")), QUICK),
    "two value columns that agree": (log(rtt_min=DELAY - 1, rtt_max=DELAY + 1), QUICK),
}


@pytest.mark.parametrize(("content", "options"), CLEAR.values(), ids=CLEAR)
def test_nothing_is_asked_if_one_reading_is_plausible_or_all_agree(load, content, options):
    trace = load(content, **options)
    assert np.array_equal(trace.states, UP)
    assert availabilities(trace) == pytest.approx(UP.mean(axis=0))


SAVED = {
    "semicolons and decimal commas": {
        "sep": ";",
        "decimal": ",",
        "date_format": "%d.%m.%Y %H:%M:%S",
    },
    "tabs in UTF-16": {"sep": "\t", "encoding": "utf-16", "date_format": "%m/%d/%Y %I:%M:%S %p"},
    "Windows": {"encoding": "cp1252", "lineterminator": "\r\n", "date_format": "%d %b %Y %H:%M:%S"},
    "all quoted": {"quoting": csv.QUOTE_ALL, "date_format": "%Y-%m-%dT%H:%M:%S+02:00"},
}
ROUNDED = TIMES[0] + pd.to_timedelta(
    np.sort(np.arange(ROWS)[:, None] + 1.3 * NOISE, 0).ravel() // 1, "s"
)
KINDS = {
    "busy": (table(DELAY, "ocupación {}"), {"threshold": 50}),
    "zero": (table(failing(0), "{}_ms"), QUICK),
    "status": (log(estado=np.where(UP, "ok", "caído"), rtt=failing(0)), QUICK),
    "whole seconds": (
        log(rtt=DELAY, time=ROUNDED)
        .sort_values("time", kind="stable")
        .rename(columns={"host": "link"}),
        QUICK,
    ),
    "addresses": (table(DELAY, names=ADDRESSES["IPv4"]), QUICK),
    "distance": (table(RSSI, distance_m=METRES, time=TIMES), SIGNAL),
}


@pytest.mark.parametrize("saved", SAVED.values(), ids=SAVED)
@pytest.mark.parametrize(("frame", "options"), KINDS.values(), ids=KINDS)
def test_a_log_means_the_same_however_it_is_saved(load, frame, options, saved):
    frame.to_csv(file := io.BytesIO(), index=False, **saved)
    try:
        trace = load(file.getvalue(), **options)
    except Question as question:
        trace = load(file.getvalue(), **options | question.settled)
    assert np.array_equal(trace.states, UP)
    assert trace.reading.row_seconds == pytest.approx(1, abs=0.02)


def test_a_separator_of_thousands_is_not_read_as_a_decimal_comma(load):
    with pytest.raises(ValueError, match="'1,200' in data row"):
        load(log(rtt=np.where(UP, FAST.astype(int).astype(str), "1,200")), **QUICK)
    assert np.array_equal(load(log(rtt=np.where(UP, "1,200", "60,500")), **QUICK).states, UP)


def test_readings_that_agree_only_on_average_are_asked_about(load):
    with pytest.raises(Question):
        load(pd.DataFrame({"load": [10, 10, 90, 90] * 10}), threshold=50)


def test_a_damaged_first_row_is_not_taken_for_the_header(load):
    frame = log(status=np.where(UP & (NOISE < 0.3), "ok", "timeout"), rtt=FAST)
    frame.loc[0, ["status", "rtt"]] = "ok", np.nan
    trace = load(frame, missing="bad", lost_values="none", **QUICK)
    assert trace.states.sum(axis=0).tolist() == [ROWS - 1, ROWS, ROWS]
    with pytest.raises(Question, match="--header"):
        load(table(RSSI).to_csv(index=False, header=False).replace(str(TIMES[0]), "?"), **SIGNAL)


def test_a_channel_with_units_in_its_cells_is_not_passed_over(load):
    frame = table(DELAY, "{}_ms")
    with pytest.raises(ValueError, match="bare numbers"):
        load(frame.assign(dsl_ms=frame["dsl_ms"].astype(str) + " ms"), **QUICK)


def test_lost_values_say_which_numbers_were_measured(load, answered):
    frame = table(failing(0), "{}_ms")
    assert load(frame, lost_values="none", missing="bad", **QUICK).states.all()
    trace = load(frame, lost_values="dsl_ms=0", missing="bad", **QUICK)
    assert availabilities(trace) == pytest.approx([1, UP[:, 1].mean(), 1])
    with pytest.raises(ValueError, match="not 'state=down'"):
        load(frame, lost_values="state=down", **QUICK)
    frame["cable_ms"] = (5 * NOISE[:, 0]).round()  # so near that its zeros are real
    assert availabilities(answered(frame, **QUICK)) == pytest.approx([1, *UP.mean(axis=0)[1:]])


@pytest.mark.parametrize(("period", "jitter"), [(1, 1.3), (1.3, 0), (1.5, 1), (2, 1.5), (5, 2)])
@pytest.mark.parametrize("missing", [None, "bad"])
def test_times_in_whole_seconds_lose_no_sample(load, period, jitter, missing):
    seconds = np.sort(period * np.arange(ROWS)[:, None] + jitter * NOISE, axis=0) // 1
    frame = log(rssi=RSSI, time=1.78e9 + seconds).sort_values("time", kind="stable")
    options = SIGNAL | {"missing": missing} | ({} if jitter else {"row_time": period})
    trace = load(frame, channel_column="host", **options)
    assert np.array_equal(trace.states, UP)
    assert availabilities(trace) == pytest.approx(UP.mean(axis=0), abs=0.03)


def test_real_losses_still_show_under_times_in_whole_seconds(load):
    seconds = (np.arange(ROWS)[:, None] + 0.85 + 0.5 * NOISE) // 1
    arrived = np.ones_like(UP)
    arrived[[10, 11, 12, 40, 70, 71, 90, 100], 1] = False
    frame = log(rtt=FAST, time=1.78e9 + seconds)[arrived.ravel()].sort_values("time", kind="stable")
    trace = load(frame, channel_column="host", missing="bad", **QUICK)
    assert availabilities(trace) == pytest.approx(arrived.mean(axis=0), abs=0.01)


def test_even_skips_may_be_rounding_or_losses(load, answered):
    frame = table(DELAY, "{}_ms", time=1.78e9 + 1.25 * np.arange(ROWS) // 1)
    trace = answered(frame, missing="bad", **QUICK)
    assert np.array_equal(trace.states, UP)
    assert trace.reading.row_seconds == pytest.approx(1.25, abs=0.02)
    assert len(load(frame, missing="bad", row_time="1s", **QUICK)) == 149


def test_rounding_is_suspected_beside_a_few_real_losses(answered):
    arrived = np.arange(600) % 50 > 0
    frame = pd.DataFrame({"time": 1.78e9 + 1.3 * np.arange(600) // 1, "rtt": 9.5})[arrived]
    assert availabilities(answered(frame, missing="bad", **QUICK)) == pytest.approx(0.98, abs=0.015)


def test_an_uneven_clock_shows_no_skipped_rows_and_the_reading_says_so(load):
    frame = table(DELAY, time=(0.2 + NOISE[:, 0]).cumsum())
    trace = load(frame, missing="bad", **QUICK)
    assert np.array_equal(trace.states, UP)
    assert "too uneven" in str(trace.reading)


def scanned(names, run, key="channel"):
    """The channels are measured one at a time."""
    rssi = RSSI.reshape(-1, run, 3).transpose(0, 2, 1).ravel()
    channels = np.tile(np.repeat(names, run), ROWS // run)
    return pd.DataFrame({"t_ms": 10 * np.arange(UP.size), "rssi": rssi, key: channels})


@pytest.mark.parametrize("run", [2, 20, ROWS])
@pytest.mark.parametrize("names", [[1, 6, 11], [5180, 5200, 5220], HOSTS], ids=str)
def test_channels_that_are_measured_in_runs_keep_their_own_samples(load, answered, names, run):
    named = load(scanned(names, run), missing="hold", **SIGNAL)
    for trace in named, answered(scanned(names, run, "tuned"), **SIGNAL):
        assert np.array_equal(trace.states, UP)
        assert trace.reading.row_seconds == pytest.approx(0.01)


def test_unequal_runs_are_read_one_channel_at_a_time(load):
    frame = scanned(HOSTS, 20)[:-20]
    with pytest.raises(Question, match="runs of 20 rows"):
        load(frame, **SIGNAL)
    assert np.array_equal(load(frame, channels=["lte"], **SIGNAL).states, UP[:-20, 2:])


PRINTOUTS = [
    ("ping", "[1778752800.{k:03}] 64 bytes from 192.0.2.1: icmp_seq={k} ttl=57 time=9.{k} ms"),
    ("ping", "Antwort von 192.0.2.1: Bytes=32 Zeit={k}ms TTL=57"),
    ("fping", "192.0.2.1 : [{k}], 64 bytes, 9.{k} ms (9.5 avg, 0% loss)"),
    ("iperf", "[  5]  {k}.00-{k}.99  sec  11.2 MBytes  9{k} Mbits/sec    0    411 KBytes"),
]


@pytest.mark.parametrize(("program", "line"), PRINTOUTS)
def test_a_programs_own_output_is_named(load, program, line):
    lines = [line.format(k=k) for k in range(ROWS)]
    with pytest.raises(ValueError, match=f"output of {program},"):
        load("\n".join(lines), **QUICK)
    assert np.array_equal(load(table(DELAY).assign(raw=lines), **QUICK).states, UP)


def test_the_command_that_is_offered_for_ping_counts_the_missing_replies(load):
    up = np.r_[True, UP[:, 1], True]
    line = "64 bytes from 192.0.2.1: icmp_seq={} ttl=57 time=9.5 ms"
    text = "\n".join(map(line.format, np.flatnonzero(up)))
    with pytest.raises(ValueError, match="sed") as refusal:
        load(text, **QUICK)
    _, pattern, row, _ = str(refusal.value).rpartition(";s")[2].split("/")
    trace = load("seq,rtt_ms\n" + re.sub(pattern, row, text), missing="bad", **QUICK)
    assert np.array_equal(trace.states[:, 0], up)


def assert_as_available(trace):
    assert trace.states.mean(axis=0) == pytest.approx(UP.mean(axis=0))


@pytest.mark.parametrize(
    "write",
    [lambda x: x.to_csv(sep=" ", index=False), lambda x: x.to_string(na_rep="", index=False)],
)
def test_an_empty_cell_between_spaces_stays_in_its_column(load, write):
    frame = table(np.where(UP, FAST, np.nan), time_s=range(ROWS))
    assert_as_available(load(write(frame), missing="bad", **QUICK))


def test_an_empty_cell_that_spaces_do_not_place_is_refused(load):
    text = table(np.where(UP, FAST, np.nan), time_s=range(ROWS)).to_csv(sep=" ", index=False)
    with pytest.raises(ValueError, match="which of its cells is empty"):
        load(text.replace(" ", "  "), missing="bad", **QUICK)


@pytest.mark.parametrize("names", [["EU", "NA", "SA"], ["i2p", "none", "tor"]])
def test_a_channel_may_be_named_like_a_blank(load, names):
    assert_as_available(load(log(rtt_ms=DELAY).assign(host=names * ROWS), **QUICK))


def test_a_dot_for_thousands_is_refused(load):
    cells = np.where(UP, FAST.round(), (1_000 + 10 * FAST).round() / 1_000)
    with pytest.raises(ValueError, match="separator of thousands"):
        load(table(cells), **QUICK)


def test_the_quickest_replies_are_not_lost(load):
    assert_as_available(load(table(np.where(DELAY < 12, "<1", DELAY.astype(str))), **QUICK))


@pytest.mark.parametrize("name", ["exit_code", "alarm", "rc"])
def test_a_flag_that_may_mean_failure_is_asked_about(load, name):
    with pytest.raises(Question, match="low or high"):
        load(log(**{name: 1 - UP}))


@pytest.mark.parametrize(
    ("spelling", "seconds"),
    [
        *[(each, 10) for each in ("%Y%m%d%H%M%S", "%Y%m%d.%H%M%S", "%y%m%d%H%M%S", "%H%M%S")],
        *[(each, 60) for each in ("%Y%m%d%H%M", "%y%m%d%H%M", "%H%M", "%I:%M")],
        *[(each, 3_600) for each in ("%Y%m%d%H", "%y-%m-%d %H:%M", "%d-%m-%y %H:%M")],
        ("%Y%m%d", 86_400),
    ],
)
def test_a_time_may_be_written_as_one_number_or_in_short(load, spelling, seconds):
    times = pd.date_range("2026-05-14 23:50", periods=ROWS, freq=f"{seconds}s").strftime(spelling)
    trace = load(table(RSSI, time=times), **SIGNAL)
    assert (trace.reading.row_seconds, np.ptp(np.diff(trace.edges))) == (seconds, 0)


def test_a_count_with_a_pause_is_no_clock(load):
    times = np.r_[0:31, 100:131, 200:231]
    trace = load(pd.DataFrame({"time_ms": times, "up": times // 3 % 2}))
    assert trace.reading.row_seconds == 0.001


def test_a_log_of_changes_keeps_its_long_periods(load):
    up = np.arange(ROWS) % 2 == 0
    lengths = np.where(up & (np.arange(ROWS) % 40 == 0), 9_000, 2 + (10 * NOISE[:, 0]).round())
    trace = load(pd.DataFrame({"time_s": lengths.cumsum() - lengths, "up": up * 1}))
    found = np.average(trace.states[:, 0], weights=np.diff(trace.edges))
    assert found == pytest.approx(np.average(up, weights=lengths), abs=0.001)
