"""The manual and the scripts keep running."""

import csv
import importlib
import json
import re
import shlex
import sys

import pytest
import typer
from support import ROOT

from channel_gym import Problem, theory
from channel_gym.cli import app

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text(page), re.MULTILINE | re.DOTALL)


@pytest.fixture
def script(monkeypatch):
    for folder in ("agents", "baselines"):
        monkeypatch.syspath_prepend(ROOT / folder)
    return importlib.import_module


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    assert len(namespace) > 1


@pytest.mark.parametrize("page", PAGES)
def test_commands_parse_and_links_resolve(page):
    commands = typer.main.get_command(app).commands
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *words = shlex.split(line, comments=True) or [""]
        if program == "channel-gym":
            commands[words[0]].make_context(words[0], words[1:])
        elif program == "python" and words[0].endswith(".py"):
            assert (ROOT / words[0]).exists()
    for link in re.findall(r"\]\((?!http)([^)#]+)", text(page)):
        assert (PAGES[page].parent / link).exists()


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("ppo", "ppo"),
        ("dqn", "dqn"),
        ("recurrent_ppo", "recurrent-ppo"),
        ("other_library", "q-learning"),
    ],
)
def test_the_training_scripts_run(name, row, capsys):
    source = re.sub(
        r"STEPS = .*", "STEPS = 8192", (ROOT / "agents" / f"{name}.py").read_text(encoding="utf-8")
    )
    exec(source.replace("(env, {", "(env, steps=1, policies={"), {})
    assert re.search(rf"^{row} +-?\d\.\d+", capsys.readouterr().out, re.MULTILINE)


def test_the_published_leaderboard_is_the_committed_one(script):
    boards = json.loads((ROOT / "agents" / "results" / "leaderboard.json").read_text())
    headline, details = script("leaderboard").markdown(boards).split("\n\n")
    assert headline in text("README.md")
    assert details in text("leaderboard.md")


def test_the_leaderboard_script_runs(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("channel_gym.jobs.workers.cores", lambda: 1)  # spares importing torch
    flags = "--tasks paper-2 --seeds 1 --steps 1 --scoring-steps 100000 --results ."
    monkeypatch.setattr(sys, "argv", ["leaderboard.py", *flags.split()])
    script("leaderboard").main()
    assert (tmp_path / "leaderboard.md").read_text(encoding="utf-8").count("loses") == 6


def test_a_row_of_table_1_is_reproduced(script):
    row = script("table1").table_row(0.4, 7, 0.02426, 0.00071, 0.0416)
    # A separate implementation gave 0.02435, with a standard error of 0.00007.
    assert row["gap_at_published_cost"] == pytest.approx(0.02435, abs=4 * 0.00009)
    with (ROOT / "baselines" / "results" / "table1.csv").open() as file:
        [stored] = (
            r for r in csv.DictReader(file) if (r["availability"], r["n_channels"]) == ("0.4", "7")
        )
    assert row["gap"] == pytest.approx(float(stored["gap"]), abs=row["halfwidth"])


def test_the_search_for_counterexamples_can_tell_true_from_false(script, monkeypatch):
    conjectures = script("conjectures")
    monkeypatch.setattr(conjectures, "AVAILABILITIES", (0.4,))
    assert all(excess <= doubt for _, excess, doubt in conjectures.pi_star_is_optimal())
    monkeypatch.setattr(conjectures, "grid", lambda *_, **__: [Problem()])
    _, excess, doubt = next(conjectures.cool_off_is_optimal_for_three())
    assert excess > doubt
    # Were the theorem false, and its bound too low, the solver would still contradict it.
    monkeypatch.setattr(theory, "upper_bounds", lambda model, dt: {"false": model.availability})
    conjectures.optimum.cache_clear()
    _, excess, _ = next(conjectures.never_switching_is_optimal_from_break_even())
    assert excess == pytest.approx(0.598041 - 0.4, abs=1e-6)
