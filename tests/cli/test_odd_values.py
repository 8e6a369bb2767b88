"""No value of a flag gives a traceback, and none is dropped in silence."""

import sys
import warnings
from pathlib import Path

import pytest
import typer

from channel_gym.cli import app, main

PARSER = typer.main.get_command(app)
VALUES = ["inf", "-inf", "nan", "-1", "0", "1e308", "9" * 400, "", ",", "1,2", "0.5,inf", "é\rx"]
STARTS = [
    "compare --agents none",
    "train --p01 0.2 --p11 0.8",
    "solve --model hopping.json",
    "solve --good-spell 1s --bad-spell 2s --switch-time 1ms",
    "solve --trace log.csv --threshold 5 --switch-cost 0",
]


class Accepted(BaseException):
    """The flags have passed, and the long work would begin."""


@pytest.fixture
def attempt(tmp_path, monkeypatch):
    def begin(*_, **__):
        raise Accepted

    for work in ("evaluation.best_possible", "evaluation.compare", "agents.train"):
        monkeypatch.setattr(f"channel_gym.{work}", begin)
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    monkeypatch.setattr("channel_gym.cli.app", PARSER)  # which Typer would build for each call
    monkeypatch.chdir(tmp_path)
    Path("hopping.json").write_text('{"kind": "hopping", "n_channels": 3}')
    Path("log.csv").write_text(
        "a,b\n" + "".join(f"{3 * k % 10}.5,{k * k % 11}.25\n" for k in range(40))
    )

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["channel-gym", *words])
        with pytest.raises((SystemExit, Accepted)) as stop:
            main()
        return stop.value

    return run


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("start", STARTS)
def test_any_value_is_taken_or_refused(attempt, start):
    words = start.split()
    assert isinstance(attempt(*words), Accepted)
    for option in PARSER.commands[words[0]].params:
        for value in [] if option.is_flag else VALUES:
            attempt(*words, option.opts[0], value)


@pytest.mark.parametrize(
    "flags", ["--steps 9", "--seeds 2", "--workers 2", "--sampled", "--dt 0.1 --dt 0.2"]
)
def test_a_flag_that_has_no_effect_is_named(attempt, flags):
    with pytest.warns(UserWarning, match=flags.split()[0]):
        attempt("compare", "--agents", "none", *flags.split())


def test_an_empty_task_is_not_taken_for_the_default(attempt):
    assert "task must be one of" in attempt("train", "--task", "").code
