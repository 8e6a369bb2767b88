import json
from pathlib import Path

import pytest
from discrete_models import interferers

from channel_gym import GilbertElliott, Problem
from channel_gym.agents import load_run
from channel_gym.cli.options import ProblemFlags


def test_the_flags_make_gilbert_elliott_channels():
    problem = ProblemFlags(p01="0.1,0.2", p11="0.8", success="0,0.9").problem()
    assert problem.model == GilbertElliott(2, (0.1, 0.2), 0.8, success=(0, 0.9))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("wrap", [lambda x: x, lambda x: {"format": 1, "problem": x}])
def test_flags_amend_a_file(tmp_path, encoding, wrap):
    problem, path = Problem(interferers()), tmp_path / "model.json"
    path.write_text(json.dumps(wrap(problem.to_json())), encoding)
    assert ProblemFlags(model=path, switch_cost=0.3).problem() == problem.replace(switch_cost=0.3)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ('{"kind": "hopping"', "", "not valid JSON"),
        ('{"p": 0.5, "p": 0.6}', "", "'p' twice"),
        ("[1, 2]", "", "must hold a problem's keywords"),
        ("{}", "", "must hold a problem's keywords"),
        ('{"problem": {"n_channels": 2}, "switch_cost": 0.3}', "", "'switch_cost' stands beside"),
        ('{"model": {"switch_cost": 0.1}, "switch_cost": 0.3}', "", "'switch_cost' has one value"),
        ('{"kind": "jumping"}', "", "hopping"),
        ('{"kind": "hopping", "n_channel": 4}', "", "'n_channel'"),
        ('{"kind": "hopping", "p": "high"}', "", "'high'"),
        ('{"p01": NaN, "p11": 0.5}', "", "p01"),
        ('{"model": 3}', "", "model must be"),
        ('{"trace": {"rows": 40}}', "", "--trace"),
        ('{"kind": "hopping"}', "--task paper-2", "leave out --task"),
        ('{"kind": "gilbert-elliott", "n_channels": 2}', "", "needs p01 and p11"),
        ('{"kind": "hidden-markov"}', "", "needs transition and success"),
        ('{"kind": "hopping", "n_channels": 3}', "--continuous", "continuous=True does not apply"),
        ('{"kind": "hopping", "order": [1, 0]}', "--availability 0.3", "'availability'"),
    ],
)
def test_a_bad_file_gets_one_clear_line(cli, content, flags, message):
    Path("model.json").write_text(content)
    assert message in cli(f"solve --model model.json {flags}")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--p01 0.2", "give both"),
        ("--p01 0.2 --p11 0.8 --n-channels inf", "whole number from 1 to 10,000, not inf"),
        ("--success 0.1,0.9", "It goes with p01 and p11"),
        ("--task paper-2 --p01 0.2 --p11 0.8", "leave out --task"),
        ("--p01 0.2 --p11 x", "--p11 must be numbers"),
        ("--p01 0.2 --p11 0.8 --success 0.9", "two chances"),
        ("--p01 0.2 --p11 0.8 --dt 0.1", "dt=0.1 does not apply"),
        ("--p01 0.2 --p11 0.8 --plot a.png", "--plot needs"),
        ("--model missing.json", "no file missing.json"),
    ],
)
def test_bad_flags_are_named(cli, flags, message):
    assert message in cli(f"solve {flags}")


def test_keys_beside_the_problem_are_named(tmp_path, capsys):
    path = tmp_path / "model.json"
    path.write_text(json.dumps({"problem": {"n_channels": 2}, "n_channels": 2, "cost": 0.3}))
    assert ProblemFlags(model=path).problem() == Problem(n_channels=2)
    assert "'cost'" in capsys.readouterr().err


@pytest.mark.slow
def test_a_model_is_solved_trained_stored_and_scored(cli):
    flags = "--n-channels 2 --p01 0.2 --p11 0.8"
    assert cli(f"solve {flags} --json")["upper"] == pytest.approx(0.65, abs=1e-4)
    cli(f"train {flags} --seeds 1 --steps 16384 --workers 1 --out here")
    assert load_run(Path("here/ppo-seed0")).recipe.problem.model == GilbertElliott(2, 0.2, 0.8)
    rows = {row["policy"]: row["gain"] for row in cli("evaluate here --json")["rows"]}
    assert rows["ppo"] == pytest.approx(0.65, abs=0.01)
