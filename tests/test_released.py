"""Programs, seeds and stored agents from earlier releases go on giving what they gave."""

import gzip
import json
import pickle
import re
import shutil

import gymnasium as gym
import numpy as np
import pytest
import released
import released_0fc947b as later
import released_8428167 as third
from gymnasium.envs.registration import EnvSpec
from support import PARTIAL, assert_within

from channel_gym import Problem
from channel_gym.benchmark._fairness.fingerprint import Fingerprint
from channel_gym.evaluation import Entry, benchmark, evaluate

pytestmark = pytest.mark.slow

RELEASED = json.loads((released.DATA / "released.json").read_text(encoding="utf-8"))
LATER = json.loads((later.FOLDER / "record.json").read_text(encoding="utf-8"))
THIRD = json.loads((third.FOLDER / "record.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("setting", RELEASED["trajectories"])
def test_seeded_trajectories_are_unchanged(setting):
    found = [released.fingerprint(setting, view, n) for view in released.VIEWS for n in (None, 3)]
    assert found == pytest.approx(RELEASED["trajectories"][setting], rel=0, abs=1e-5)


def test_a_stored_agent_acts_as_it_did():
    assert released.stored_agents_actions() == RELEASED["stored agent"]


@pytest.mark.parametrize("release", [RELEASED, LATER, THIRD], ids=["970e252", "0fc947b", "8428167"])
def test_every_public_name_keeps_its_signature_or_adds_optional_arguments(release):
    today = released.signatures()
    for name, before in release["signatures"].items():
        assert name in today
        if "steps=None" in today[name]:  # the steps that a score needs now depend on its problem
            before = re.sub(r"steps=\d+", "steps=None", before)
        if name.endswith(".benchmark"):  # the suite supplies these, and the standard one as before
            before = before.replace("track,", "track=None,").replace("=524288", "=None")
        if today[name] != before:
            kept, _, rest = before.removesuffix(")").partition(", **")
            assert today[name].startswith(kept), name
            assert today[name].endswith(f"{rest})"), name
            new = today[name].removeprefix(kept).removesuffix(f"**{rest})")
            added = re.split(r", (?=[*a-z_])", new.strip(", )"))
            assert all("=" in each or each == "*" for each in added), name


@pytest.mark.parametrize("env_id", LATER["ids"])
def test_the_tracks_trajectories_are_unchanged(env_id):
    assert later.of_id(env_id) == pytest.approx(LATER["ids"][env_id], rel=0, abs=1e-4)


@pytest.mark.parametrize("model", later.MODELS)
@pytest.mark.parametrize("clock", later.CLOCKS)
def test_the_filters_and_the_clock_are_shown_as_they_were(model, clock):
    expected = LATER["wrappers"][model][clock]
    assert later.of_wrappers(model, clock) == pytest.approx(expected, rel=0, abs=1e-4)


@pytest.mark.parametrize("model", LATER["baselines"])
@pytest.mark.parametrize("clock", ["slots", "events"])
def test_the_baselines_score_what_they_did(model, clock):
    expected, found = LATER["baselines"][model][clock], later.of_baselines(model, clock)
    if model == "trace":
        # The record is of pieces that began afresh, which is right only for a rule that forgets
        # where it began. tests/rollouts/test_replay.py checks the others.
        kept = [k for k, name in enumerate(later.RULES) if name not in ("CoolOff", "Adaptive")]
        expected, found = ([x[2 * k + j] for k in kept for j in (0, 1)] for x in (expected, found))
    if (model, clock) == ("paper", "slots"):  # a critic now takes out most of these paths' noise
        (then, error), (now, narrower) = (np.reshape(x, (-1, 2)).T for x in (expected, found))
        assert (abs(now - then) < 2 * error).all()
        assert (narrower < error).all()
    else:
        assert found == pytest.approx(expected, rel=0, abs=1e-7)


@pytest.mark.parametrize("name", LATER["specs"])
def test_a_spec_that_was_saved_as_json_rebuilds_its_environment(name):
    text, expected = LATER["specs"][name]
    env = gym.make(EnvSpec.from_json(text))
    assert later.digest(released.trajectory(env, None)) == pytest.approx(expected, abs=1e-4)
    assert json.loads(later.specified()[name].spec.to_json()) == json.loads(text)


def test_a_run_of_format_2_opens_and_is_not_trained_again(tmp_path):
    from channel_gym.agents import load_run, train

    assert json.loads((later.FOLDER / "run" / "run.json").read_bytes())["format"] == 2
    assert later.stored_agents_gain() == pytest.approx(LATER["stored agent"], abs=1e-6)
    [run] = train({shutil.copytree(later.FOLDER / "run", tmp_path / "run"): later.recipe()})
    assert run.cpu_seconds == load_run(later.FOLDER / "run").cpu_seconds


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_benchmark_folder_opens_and_resumes(tmp_path):
    folder = shutil.copytree(later.FOLDER / "benchmark", tmp_path / "benchmark")
    stored = Entry.load(folder / "entry.json")
    options = {"track": "beliefs", "tasks": ["paper-2"], "workers": 1, "folder": folder}
    resumed = benchmark(later.train, seeds=3, **options)
    assert resumed.runs[:2] == stored.runs
    assert resumed.gains == pytest.approx(0.4)


def test_a_train_that_calls_public_functions_keeps_its_fingerprint():
    stored = json.loads((third.FOLDER / "fingerprints.json").read_bytes())
    assert third.fingerprints(stored, Fingerprint) == stored


@pytest.mark.filterwarnings("error::UserWarning", "ignore:The budget", "ignore:In scoring")
def test_a_benchmark_folder_of_format_2_opens_and_resumes(tmp_path):
    folder = shutil.copytree(third.FOLDER / "benchmark", tmp_path / "benchmark")
    stored = Entry.load(folder)
    assert (stored.version, stored.parameters["timer-5"]) == ("0.1.0", None)
    resumed = third.enter(folder, seeds=2)
    assert [run for run in resumed.runs if run.seed == 0] == list(stored.runs)
    assert Entry.load(folder) == resumed
    with pytest.raises(ValueError, match=r"no learning curve .* version 0\.1\.0"):
        resumed.curve("timer-5")
    with pytest.raises(ValueError, match="memory="):
        stored.agent("timer-5", 0)
    agent = stored.agent("timer-5", 0, memory="gru", hidden_size=4)
    gain = evaluate(agent, "timer-5", steps=200_000, deterministic=False).gain
    assert_within(gain, stored.gain("timer-5").value)

    # A seed still gives that agent, but for rounding on another processor.
    again = third.enter(None, seeds=1, tasks=["timer-5"]).agent("timer-5", 0)
    for name, weights in again.state_dict().items():
        assert weights.numpy() == pytest.approx(agent.state_dict()[name].numpy(), abs=1e-3)


def test_pickled_problems_and_results_open(full_effort):
    stored, today = pickle.loads((later.FOLDER / "values.pickle").read_bytes()), later.values()
    assert stored == today
    assert gym.make(PARTIAL, **stored["problem"].keywords()).problem == today["problem"]
    assert gym.make(stored["spec"]).unwrapped.model == today["spec"].kwargs["model"]


@pytest.mark.parametrize("env_id", THIRD["ids"])
def test_trajectories_in_discrete_time_are_unchanged(env_id):
    assert third.of_id(env_id) == pytest.approx(THIRD["ids"][env_id], rel=0, abs=1e-4)


def test_pickled_environments_and_policies_go_on_as_they_would_have():
    pickled = gzip.decompress((third.FOLDER / "values.pickle.gz").read_bytes())
    envs, policies, comparison = pickle.loads(pickled)
    assert list(map(third.going_on, envs)) == pytest.approx(THIRD["envs"], abs=1e-4)
    *earnings, on_a_hidden_order = map(third.earnings, policies)
    assert earnings == pytest.approx(THIRD["policies"][:-1])
    assert on_a_hidden_order >= THIRD["policies"][-1]  # that planner now has an exact filter
    assert comparison.regret("never-switch").value == THIRD["regret"]
    assert "cool-off" in str(comparison)


def test_a_pickled_model_is_still_the_kind_that_it_was():
    pickled = gzip.decompress((third.FOLDER / "values.pickle.gz").read_bytes())
    envs, policies, comparison = pickle.loads(pickled)
    assert comparison.problem.is_paper
    for problem in [*map(Problem.of, envs), *(policy.problem for policy in policies)]:
        assert problem.model.facts == problem.replace().model.facts
