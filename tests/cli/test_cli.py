import io
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import markov_states, run_python

from channel_gym import __version__

pytestmark = pytest.mark.slow


def gains(results):
    return {row["policy"]: row["gain"] for row in results["rows"]}


def test_compare_gives_the_reference_values_and_saves_them(cli):
    results = cli("compare --agents none --out here --json")
    expected = {
        "never-switch": 0.4,
        "call-gapping": 0.591722,
        "cool-off": 0.597963,
        "optimal": 0.598041,
    }
    assert {name: gains(results)[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert [row["halfwidth"] > 0 for row in results["rows"]] == [True, False, False, False, False]
    assert json.loads(Path("here/results.json").read_text()) == results
    assert Path("here/learning_curves.png").stat().st_size > 5_000
    assert "holds other results" in cli("compare --agents none --out here --n-channels 2")
    assert json.loads(Path("here/results.json").read_text()) == results


def test_compare_trains_and_evaluate_finds_the_same_scores(cli):
    compared = cli(
        "compare --observation full --agents ppo,dqn --seeds 2 --steps 4096 "
        "--workers 1 --out here --json"
    )
    assert list(gains(compared))[2:] == ["switch-to-good", "whittle", "ppo", "dqn", "optimal"]
    assert len(compared["curves"]["ppo"]) == 2
    assert gains(cli("evaluate here --json")) == gains(compared)
    assert "n_channels 3, not 4" in cli("evaluate here/ppo-seed0 --n-channels 4")


def test_train_takes_several_tasks(cli):
    runs = cli("train --task paper-2,paper-8-event --steps 1 --workers 1 --out both --json")["runs"]
    assert [Path(run["folder"]).parts[1] for run in runs] == ["paper-2", "paper-8-event"]
    assert "different problems" in cli("evaluate both")


def test_solve(cli):
    solved = cli("solve --task paper-2 --plot regions.png --json")
    assert [solved[key] for key in ("lower", "gain", "upper")] == pytest.approx(
        [0.514853] * 3, abs=1e-6
    )
    assert Path("regions.png").exists()
    assert "0.850000" in cli("solve --n-channels inf --continuous")


@pytest.mark.filterwarnings("ignore:a switch is taken to cost")
def test_fit_and_compare_on_a_file(cli):
    states = markov_states(400, [0.4, 0.6], [0.05, 0.05])
    np.savetxt("trace.csv", 50 + 40 * states, "%d", ",", header="[red]a,b", comments="")
    fitted = cli("fit trace.csv --threshold 70 --json")["channels"]
    assert [each["availability"] for each in fitted] == pytest.approx(states.mean(axis=0))
    assert "[red]a" in cli("fit trace.csv --threshold 70")
    assert "Advice:" in cli("compare --trace trace.csv --threshold 70 --agents none")


def test_fit_shows_no_column_of_rates_where_there_are_none(cli):
    np.savetxt("trace.csv", markov_states(400, [0.4, 0.6], [50, 50]), "%d", ",")
    shown = cli("fit trace.csv")
    assert "2 memoryless" in shown
    assert "failure rate" not in shown


def test_spells_in_real_units_describe_the_papers_model(cli):
    flags = "--n-channels 2 --good-spell 40ms --bad-spell 60ms --switch-time 2.4ms"
    solved = cli(f"solve {flags} --json")
    assert solved["gain"] == pytest.approx(0.514853, abs=1e-6)
    assert solved["advice"] == cli(f"compare {flags} --agents none --json")["advice"]
    assert solved["advice"]["rule"].endswith(" ms")


def test_a_power_sweep_leads_to_a_rule_in_a_narrow_terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    power = np.where(markov_states(300, [0.5] * 2, [0.05] * 2), -50, -20)
    Path("sweep.csv").write_text(
        "".join(
            f"2024-03-15, 10:{k // 30:02}:{2 * k % 60:02}, 1000000, 1200000, 100000, 9, {a}, {b}\n"
            for k, (a, b) in enumerate(power)
        )
    )
    fitted = cli("fit sweep.csv --threshold -35 --plot fit.png")
    compared = cli("compare --trace sweep.csv --threshold -35 --switch-time 500ms")
    for printed in fitted, compared:
        assert max(map(len, printed.splitlines())) <= 60
        assert "power sweep" in printed
        assert "a value below -35 is good" in " ".join(printed.split())
    assert "a switch costs 0.25 rows (500 ms)" in " ".join(compared.split())
    assert Path("fit.png").stat().st_size > 5_000


def test_small_things_read_rightly(cli):
    assert cli("--version") == f"channel-gym {__version__}\n"
    printed = cli("compare --agents none --n-channels 1")
    assert "\n1 channel," in printed
    assert "-0.0000" not in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare --availability 1", "availability must be a number from 1e-06 to 0.999999, not 1"),
        ("compare --availability nan", "availability must be"),
        ("compare --availability high", "'high'"),
        ("compare --switch-cost -1", "switch_cost must be"),
        ("compare --n-channels 2.5", "whole number"),
        ("compare --n-channels 1000000", "10,000"),
        ("compare --dt 0", "dt must be"),
        ("compare --continuous --dt 0.1", "no slots"),
        ("compare --agents sac", "transformer, not 'sac'"),
        ("compare --seeds 0", "--seeds must be"),
        ("compare --steps 0", "steps must be"),
        ("compare --workers 0", "workers must be"),
        ("compare --seed -1", "seed must be"),
        ("compare --task nine", "paper-2"),
        ("compare --threshold 3", "needs --trace"),
        ("solve --task regular --restrict", "equal Markov"),
        ("solve --observation full --plot a.png", "partial observation"),
        ("solve --switch-time 2ms", "needs --good-spell"),
        ("solve --good-spell 2ms", "go together"),
        ("solve --good-spell 2 --bad-spell 1s --switch-time 1ms", "as in 2ms, not '2'"),
        ("solve --good-spell 1s --bad-spell 1s", "give --switch-time"),
        ("solve --plot regions.doc", "png"),
        ("fit missing.csv", "no file missing.csv"),
        ("evaluate nowhere", "not a run folder"),
    ],
)
def test_bad_input_is_explained_and_leaves_nothing(cli, line, message):
    assert message in cli(line)
    assert not list(Path().iterdir())


def test_without_the_train_extra():
    printed = run_python("""
import sys, tempfile
sys.modules.update(sb3_contrib=None, stable_baselines3=None)
from channel_gym._utils import effort
from channel_gym.cli import main
for flags in ("--n-channels 1", "--agents none --n-channels 1"):
    sys.argv = ["channel-gym", "compare", "--out", tempfile.mkdtemp(), *flags.split()]
    try:
        with effort.at(0.02):
            main()
    except SystemExit as stop:
        print(stop.code)
""")
    assert "pip install 'channel-gym[train]'" in printed
    assert "never-switch" in printed


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("DefaultCPUAllocator: no memory")])
def test_a_lack_of_memory_is_told_in_one_line(cli, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr("channel_gym.evaluation.best_possible", fail)
    [line] = cli("solve").splitlines()
    assert line.startswith("Error: there is not enough memory")


@pytest.mark.parametrize("line", ["compare --out file/here", "solve --plot file/regions.png"])
def test_a_place_that_cannot_be_written_is_refused_at_once(cli, line):
    Path("file").touch()
    assert "file is not a writable folder" in cli(line)


def test_an_ascii_console_gets_readable_substitutes(cli, monkeypatch):
    states = markov_states(400, [0.4, 0.6], [0.05, 0.05])
    np.savetxt("trace.csv", states, "%d", ",", header="α,β", comments="", encoding="utf-8")
    console = io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    monkeypatch.setattr(sys, "stdout", console)
    cli("fit trace.csv")
    shown = console.buffer.getvalue().decode()
    assert "\nalpha " in shown
    assert "?" not in shown
