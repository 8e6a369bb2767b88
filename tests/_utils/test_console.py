"""Printing on consoles that are not UTF-8."""

import io
import sys

import pytest

from channel_gym._utils import progress
from channel_gym._utils.text import paragraph, table
from channel_gym.baselines import NeverSwitch
from channel_gym.evaluation import Entry, Estimate, compare, leaderboard, show_progress, standings


def console(monkeypatch, encoding, name="stdout"):
    """Return a function that gives what has been written."""
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, name, stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.fixture(scope="module")
def results():
    entry = leaderboard("standard", "beliefs")["ppo"].on(["paper-2"])
    entry = Entry(**vars(entry) | {"name": "λ-学"})
    comparison = compare("paper-2", {"λ-学": NeverSwitch("paper-2")}, steps=1)
    return entry, comparison


@pytest.mark.slow
@pytest.mark.parametrize(
    ("encoding", "sign", "name"),
    [
        ("utf-8", "±", "λ-学"),
        ("cp1252", "±", r"lambda-\u5b66"),
        ("cp437", "±", r"lambda-\u5b66"),
        ("ascii", "+/-", r"lambda-\u5b66"),
    ],
)
def test_results_print_on_any_console(results, monkeypatch, encoding, sign, name):
    entry, comparison = results
    shown = console(monkeypatch, encoding)
    print(Estimate(0.5, 0.1), *comparison.scores.values(), comparison.optimum)
    print(entry, comparison, standings(entry, []), sep="\n")
    assert shown().startswith(f"0.50000 {sign} 0.10000 ")
    assert f"\n{name} on the beliefs track" in shown()
    assert f"{name} is worse than" in " ".join(shown().split())


def test_substitutes_keep_columns_in_line_and_values_with_their_half_widths(monkeypatch):
    console(monkeypatch, "ascii")
    monkeypatch.setenv("COLUMNS", "40")
    lines = table(["name", "gain"], [["γ", "1 ± 2"], ["b", "3"]]).splitlines()
    assert len(set(map(len, lines))) == 1
    assert set(lines[1]) == {"-"}
    assert paragraph("x" * 36 + " 1 ± 2").endswith("\n1 +/- 2")
    assert paragraph("1 µs", line=100) == "1 µs"  # for a picture


@pytest.mark.parametrize("terminal", ["0", "1"])
def test_progress_shows_any_name(monkeypatch, terminal):
    shown = console(monkeypatch, "ascii", "stderr")
    monkeypatch.setenv("TTY_COMPATIBLE", terminal)
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    with show_progress(), progress.track("Running λ") as report:
        report(0.5)
        progress.note("1 ± 2")
    assert "1 +/- 2" in shown()
    assert terminal == "1" or "Running lambda: 50%" in shown()


def test_progress_never_runs_backwards(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", -1)
    with show_progress(), progress.track("Whole") as whole:
        for done in (0.5, 0.2, 0.7):
            whole(done)
            with progress.track("Part") as part:
                part(0.9), part(0.1)
    shares = [int(line[-3:-1]) for line in capsys.readouterr().err.splitlines()]
    assert shares == [50] * 6 + [70] * 3
