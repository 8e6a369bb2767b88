import json
import pickle
import shutil

import numpy as np
import pytest
import torch
from support import ROOT, markov_states
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from channel_gym import Problem, Trace
from channel_gym.agents import Recipe, learners, load_run, train, training
from channel_gym.agents.runs import create_run, save_checkpoint
from channel_gym.evaluation import evaluate

pytestmark = pytest.mark.slow

SMALL = {"n_envs": 16, "batch_size": 64}


def same_weights(first, second):
    return all(np.array_equal(value, second.weights[name]) for name, value in first.weights.items())


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    recipe = Recipe("paper-3", steps=1_000, settings=SMALL)
    return train({tmp_path_factory.mktemp("runs") / "run": recipe})[0]


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored.folder, tmp_path / "run")


@pytest.mark.parametrize("learner", ["ppo", "dqn", "recurrent-ppo", "no-memory", "min-gru"])
def test_an_interrupted_run_ends_with_the_same_weights(tmp_path, monkeypatch, learner):
    monkeypatch.setattr(learners, "SEGMENT_STEPS", 256)
    settings = {"n_envs": 8, "batch_size": 64} | (
        {"learning_starts": 64, "buffer_size": 375} if learner == "dqn" else {"n_epochs": 1}
    )
    if learner in ("no-memory", "min-gru"):
        monkeypatch.setattr(learners, "episode_steps", lambda problem: 16)
        del settings["batch_size"]
    recipe = Recipe(Problem(dt=0.2), learner, steps=750, settings=settings)
    other_seed = Recipe(recipe.problem, learner, 1, 750, settings)
    whole, other = train({tmp_path / "whole": recipe, tmp_path / "other": other_seed}, workers=1)
    starts = []

    def fail_once(recipe, before):
        starts.append(before.steps)
        if len(starts) == 2:
            raise KeyboardInterrupt
        return learners.train_segment(recipe, before)

    monkeypatch.setattr(training, "train_segment", fail_once)
    plan = {tmp_path / "whole": recipe, tmp_path / "broken": recipe}
    with pytest.raises(KeyboardInterrupt):
        train(plan, workers=1)
    with pytest.raises(ValueError, match="unfinished"):
        load_run(tmp_path / "broken")
    _, resumed = train(plan, workers=1)
    assert starts == [0, 256, 256, 512]
    assert same_weights(whole, resumed)
    assert whole.curve == resumed.curve
    assert not same_weights(whole, other)


def test_ppo_learns_to_beat_call_gapping(tmp_path):
    [run] = train({tmp_path: Recipe("paper-3", steps=2**17)})
    assert evaluate(run.policy, "paper-3").gain.value > 0.591722


def test_a_run_records_what_it_was(stored):
    record = json.loads((stored.folder / "run.json").read_text())
    assert (record["format"], record["seed"], record["problem"]["n_channels"]) == (1, 0, 3)
    assert record["wrappers"] == ["rank_by_belief", "centre_reward"]
    assert {"channel-gym", "torch", "gymnasium"} <= set(record["versions"])
    assert {path.name for path in stored.folder.iterdir()} == {
        "run.json",
        "weights.safetensors",
        "tensorboard",
    }
    log = EventAccumulator(str(stored.folder / "tensorboard")).Reload()
    assert {"gain", "train/value_loss"} <= set(log.Tags()["tensors"])


def test_a_run_on_a_trace_carries_it(tmp_path):
    trace = Trace(markov_states(100, [0.4] * 2, [0.1] * 2), np.arange(100) * 0.1, names=["=a", "é"])
    train({tmp_path: Recipe(Problem(trace=trace), steps=1, settings=SMALL)})
    run = load_run(tmp_path)
    assert run.recipe.problem == Problem(trace=trace)
    assert evaluate(run.policy, run.recipe.problem).method == "replayed"


def test_a_run_of_format_1_still_opens_and_scores_the_same():
    run = load_run(ROOT / "tests" / "data" / "run-format-1")
    assert evaluate(run.policy, run.recipe.problem).gain.value == pytest.approx(0.592477, abs=1e-6)


def test_a_request_of_format_1_means_what_it_did():
    stored = json.loads((ROOT / "tests" / "data" / "run-format-1" / "run.json").read_bytes())
    chosen = {name: stored["settings"][name] for name in ("learning_rate", "policy_kwargs")}
    then = Recipe("paper-3", steps=131_072, settings=chosen).in_format_1()
    assert (then.settings, list(then.wrappers)) == (stored["settings"], stored["wrappers"])


@pytest.mark.parametrize(
    ("task", "learner"), [("regular", "ppo"), ("paper-8-event", "recurrent-ppo")]
)
def test_a_run_of_format_1_resumes_behind_its_own_wrappers(tmp_path, monkeypatch, task, learner):
    monkeypatch.setattr(learners, "SEGMENT_STEPS", 1_024)
    request = Recipe(task, learner, steps=2_048, settings={"n_envs": 16})
    old = request.in_format_1()
    create_run(tmp_path / "old", old)
    save_checkpoint(tmp_path / "old", old, learners.train_segment(old, learners.Checkpoint())[0])
    resumed, new = train({tmp_path / "old": request, tmp_path / "new": request}, workers=1)
    formats = [
        json.loads((run.folder / "run.json").read_text())["format"] for run in (resumed, new)
    ]
    assert formats == [1, 2]
    assert {"exact_beliefs", "timed_observation"} & set(new.recipe.wrappers)
    assert not {"exact_beliefs", "timed_observation"} & set(resumed.recipe.wrappers)
    for run in resumed, new:
        assert [view.name for view in run.policy.views] == run.recipe.wrappers[:-1]


def test_loading_unpickles_nothing(folder, monkeypatch):
    load_run(folder).policy.predict(np.zeros(7))  # imports may unpickle; a second load must not
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.delattr(pickle, name)
    monkeypatch.delattr("torch.load")
    assert load_run(folder).policy.predict(np.zeros(7))[0] in range(3)


def test_no_folder_of_anything_else_is_overwritten(stored, folder, tmp_path):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes" / "mine.txt").write_text("mine")
    for taken, message in (folder, "other seed"), (tmp_path / "notes", "not a run"):
        recipe = Recipe("paper-3", seed=5, steps=1_000, settings=SMALL)
        with pytest.raises(FileExistsError, match=message):
            train({tmp_path / "new": recipe, taken: recipe})
    assert not (tmp_path / "new").exists()
    assert same_weights(stored, load_run(folder))


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("run.json", lambda old: old[:50], "damaged"),
        ("run.json", lambda old: b"[]", "damaged"),
        ("run.json", lambda old: old.replace(b'"format": 1', b'"format": 3'), "upgrade"),
        ("run.json", lambda old: old.replace(b'"learner"', b'"other"'), "'learner' is missing"),
        ("run.json", lambda old: old.replace(b'"n_channels": 3', b'"n_channels": 5'), "damaged"),
        ("run.json", lambda old: old.replace(b"rank_by_belief", b"os.system"), "wrappers"),
        ("weights.safetensors", lambda old: old[:-9], "damaged"),
        ("weights.safetensors", lambda old: old[:-4] + b"oops", "damaged"),
        ("weights.safetensors", lambda old: pickle.dumps({}), "damaged"),
    ],
)
def test_a_damaged_or_newer_run_is_explained(folder, name, change, message):
    (folder / name).write_bytes(change((folder / name).read_bytes()))
    with pytest.raises(ValueError, match=message):
        load_run(folder).policy.predict(np.zeros(7))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"n_channels": 4}, "n_channels 3, not 4"),
        ({"continuous": True}, "clock slotted"),
        ({"observation": "full"}, "observation partial"),
    ],
)
def test_an_agent_for_another_problem_names_the_mismatch(stored, other, message):
    with pytest.raises(ValueError, match=message):
        evaluate(stored.policy, Problem(**other))


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (["result"], None),
        (["result", "cpu_seconds"], "3"),
        (["result", "cpu_seconds"], -1),
        (["result", "curve"], []),
        (["result", "curve"], [[1_024, None, 0.1]]),
        (["result", "curve"], [[1_024, float("nan"), 0.1]]),
        (["result", "curve"], [[1_024, 0.5]]),
        (["result", "curve"], [[512, 0.5, 0.1]]),
        (["settings"], None),
        (["settings"], {}),
        (["settings", "gamma"], "high"),
        (["settings", "n_envs"], 0),
        (["problem", "dt"], None),
        (["seed"], None),
    ],
)
def test_a_damaged_value_is_refused_before_any_training(stored, folder, keys, value):
    inner = record = json.loads((folder / "run.json").read_text())
    for key in keys[:-1]:
        inner = inner[key]
    inner[keys[-1]] = value
    (folder / "run.json").write_text(json.dumps(record))
    with pytest.raises(ValueError, match="damaged"):
        load_run(folder)
    with pytest.raises((ValueError, FileExistsError), match=r"damaged|run with other"):
        train({folder.parent / "new": stored.recipe, folder: stored.recipe}, workers=1)
    assert not (folder.parent / "new").exists()


def test_logs_that_cannot_be_written_are_noticed_before_training(stored, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "train_segment", None)
    create_run(tmp_path / "run", stored.recipe)
    (tmp_path / "run" / "tensorboard").touch()
    with pytest.raises(OSError, match="tensorboard is not a writable folder"):
        train({tmp_path / "run": stored.recipe}, workers=1)


def test_numpy_integers_describe_the_same_run(stored):
    settings = {key: np.int32(value) for key, value in SMALL.items()}
    recipe = Recipe("paper-3", seed=np.int64(0), steps=np.int64(1_000), settings=settings)
    [run] = train({stored.folder: recipe}, workers=np.int64(2))
    assert run.cpu_seconds == stored.cpu_seconds


def test_a_gpu_that_cannot_start_is_never_asked_to(stored, tmp_path, monkeypatch):
    def too_old(*_, **__):
        raise RuntimeError("the driver is too old")

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    for name in ("init", "_lazy_init", "get_rng_state", "set_rng_state"):
        monkeypatch.setattr(torch.cuda, name, too_old)
    [again] = train({tmp_path: stored.recipe}, workers=1)
    assert same_weights(again, stored)
    assert evaluate(again.policy, "paper-3", steps=1, deterministic=False).gain.value > 0
