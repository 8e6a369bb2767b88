"""The folder in which a benchmark keeps each run as it ends. The manual gives the format.

In reading its JSON, a value that no run could have left raises an error.
"""

import io
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from channel_gym._interop.networks import Weights
from channel_gym._utils import checks, limits, store
from channel_gym._utils.checks import warn
from channel_gym._utils.seeding import check_seed
from channel_gym._utils.text import listed
from channel_gym.benchmark import protocol
from channel_gym.benchmark._fairness.fingerprint import Fingerprint
from channel_gym.benchmark.protocol import Rules, check_budget, check_name, check_suite
from channel_gym.benchmark.references import Reference
from channel_gym.benchmark.trial import BEFORE_CRITICS, Trial, episodes_of
from channel_gym.envs.single import ChannelEnv
from channel_gym.envs.tracks import make_vector
from channel_gym.problem import Problem
from channel_gym.tasks import NAMED_TASKS, environment_keywords

FORMAT = 3
_RECORD, ENTRY, _REFERENCE = "benchmark.json", "entry.json", "reference.json"
ANOTHERS = "note that some runs were taken from a folder, and made by another version of train"
# Format 1 had no choice in these.
_IN_FORMAT_1 = {
    "suite_name": protocol.STANDARD,
    "deterministic": True,
    "autoreset_mode": "NextStep",
    "references": {},
}
_IN_FORMAT_2: dict[str, Any] = {"settings": {}, "declared": False}
_SINCE_FORMAT_3 = ("version", "parameters", "horizon", "memoryless", "curve", "blueprint")
_EPISODES = ("episode_steps", "episode_time")
_GAINS = (-1e6, 2 * limits.RATE[1])  # an estimate may pass the highest rate a little


def read_record(path: Path) -> dict[str, Any]:
    """Read benchmark.json or entry.json, and check what the two have in common."""
    stored = store.read_record(path, FORMAT)
    if store.field(stored, "suite", int) != protocol.VERSION:
        raise store.UnreadableError(
            f"{path} has suite version {stored['suite']}, and this release has {protocol.VERSION}"
        )
    if stored["format"] == 1:
        stored = _IN_FORMAT_1 | stored
    if stored["format"] <= 2:
        stored = _IN_FORMAT_2 | stored
    checks.one_of("suite_name", stored["suite_name"], protocol.SUITES)
    checks.one_of("track", stored["track"], protocol.SUITES[stored["suite_name"]].tracks)
    store.field(stored, "deterministic", bool)
    check_budget(stored["budget"])
    return stored


def read_references(record: dict[str, Any]) -> dict[str, Reference]:
    stored = store.field(record, "references", dict)
    return {
        task: _read_reference(task, each, record["suite_name"]) for task, each in stored.items()
    }


def _read_reference(task: str, stored: dict[str, Any], suite: str) -> Reference:
    """That of a user's own problem."""
    stored = stored | {"precise": None}  # which only the suites' tasks have
    _require_fields(stored, Reference)
    if check_name(task) in NAMED_TASKS or stored["task"] != task:
        raise ValueError(f"the reference of {task} is named {checks.brief(stored['task'])}")
    for key in ("fixed", "floor", "floor_halfwidth", "lower", "upper"):
        checks.number(key, stored[key], *_GAINS)
    for key in ("top", "planner", "paper"):
        checks.integer(f"the length of {key}", len(_gains(stored, key)), 1, protocol.BLOCKS)
    for key, kind in (("solved", bool), ("guaranteed", bool), ("problem", dict)):
        store.field(stored, key, kind)
    reference = Reference(**stored)
    if reference.from_floor is not protocol.SUITES[suite].from_floor or reference.span <= 0:
        raise ValueError(f"the reference of {task} gives no scale for the {suite} suite")
    return reference


def read_tasks(record: dict[str, Any], references: Mapping[str, Reference]) -> tuple[str, ...]:
    tasks = tuple(store.field(record, "tasks", list))
    for task in tasks:
        checks.one_of("a task", task, [*NAMED_TASKS, *references])
    if not 0 < len(set(tasks)) == len(tasks):
        raise ValueError(f"tasks must name at least one task, each once, not {checks.brief(tasks)}")
    check_suite(record["suite_name"], tasks)
    return tasks


def read_trial(stored: dict[str, Any], budget: int, references: Mapping[str, Reference]) -> Trial:
    stored = {"traceback": ""} | stored  # format 1 kept none
    if not stored.keys() & set(_SINCE_FORMAT_3):
        stored |= {name: getattr(Trial, name) for name in _SINCE_FORMAT_3}
    _require_fields(stored, Trial)
    _check_additions(stored)
    store.field(stored, "traceback", str)
    checks.one_of("a task", stored["task"], [*NAMED_TASKS, *references])
    check_seed(stored["seed"])
    checks.integer("steps", stored["steps"], 0, budget)
    checks.number("cpu_seconds", stored["cpu_seconds"], 0, store.LARGEST)
    store.field(stored, "on_track", bool)
    if not all(isinstance(each, str) for each in store.field(stored, "warnings", list)):
        raise ValueError("a run's warnings must be text")
    failed = bool(store.field(stored, "error", str))
    own = references.get(stored["task"])
    gains = _gains(stored, "gains")
    blocks = 0 if failed else len(own.top) if own else protocol.BLOCKS
    if len(gains) != blocks:
        raise ValueError(f"a run has {len(gains)} gains in place of {blocks}")
    if not store.field(stored, "method", str) and not failed:
        raise ValueError("a run has no method")
    return Trial(**stored)


def _check_additions(stored: dict[str, Any]) -> None:
    """Those of format 3, to a run."""
    store.field(stored, "version", str)
    store.field(stored, "memoryless", bool)
    if stored["parameters"] is not None:
        checks.integer("parameters", stored["parameters"], 1, 10**15)
    if stored["horizon"] is not None:
        checks.number("horizon", stored["horizon"], 0, store.LARGEST)
    if stored["blueprint"] is not None:
        store.field(stored, "blueprint", dict)
    if (curve := stored["curve"]) is not None:
        steps, errors = (store.field(curve, key, list) for key in ("steps", "halfwidth"))
        if not len(steps) == len(errors) == len(_gains(curve, "gain")):
            raise ValueError("the columns of a curve differ in length")
        for before, now, error in zip([0, *steps], steps, errors, strict=False):
            checks.integer("the steps of a curve", now, before + 1, stored["steps"])
            checks.number("a half-width", error, 0, store.LARGEST)


def _require_fields(stored: dict[str, Any], kind: type) -> None:
    for each in fields(kind):
        if each.name not in stored:  # or a default would stand in for it
            raise KeyError(each.name)


def _gains(stored: dict[str, Any], key: str) -> list[float]:
    return [checks.number("a gain", gain, *_GAINS) for gain in store.field(stored, key, list)]


def check_complete(runs: Sequence[Trial], tasks: Sequence[str], seeds: Sequence[int]) -> None:
    """There must be one run for each task and seed, and no other."""
    found = Counter((run.task, run.seed) for run in runs)
    wanted = Counter((task, seed) for task in tasks for seed in seeds)
    for task, seed in wanted - found:
        raise ValueError(f"it lacks the run of {task} with seed {seed}")
    for task, seed in found - wanted:
        raise ValueError(f"it has a run too many, of {task} with seed {seed}")


class Folder:
    def __init__(self, folder: Path, rules: Rules, fingerprint: Fingerprint) -> None:
        self._folder, self._rules, self.fingerprint = folder, rules, fingerprint
        self._references: dict[str, Reference] = {}
        wanted = {"suite": protocol.VERSION} | rules._asdict()
        self.resumed = store.is_claimed(folder / _RECORD, "benchmark")
        if self.resumed:
            self._check(wanted)
        else:
            store.check_writable([folder / _RECORD])
            store.write_json(folder / _RECORD, {"format": FORMAT} | wanted)

    def reference(self, task: str, env: ChannelEnv) -> Reference | None:
        """The stored reference of a user's own problem. Another under that name is refused."""
        path = self._folder / task / _REFERENCE
        if not store.is_claimed(path, "task of this benchmark"):
            store.check_writable([path])
            return None
        with store.reading(str(path), f"Restore it, or move {path.parent} away"):
            stored = store.read_json(path)
            other = store.differences(stored, _identity(env))
            del stored["episode_steps"], stored["episode_time"]
            self._references[task] = _read_reference(task, stored, self._rules.suite_name)
        if other:
            raise FileExistsError(
                f"{path.parent} has runs with another {' and '.join(other)}; choose another name "
                "for the task, or another folder"
            )
        return self._references[task]

    def keep_reference(self, reference: Reference, env: ChannelEnv) -> None:
        store.write_json(
            self._folder / reference.task / _REFERENCE, asdict(reference) | _identity(env)
        )
        self._references[reference.task] = reference

    def finished(self, places: list[tuple[str, int]]) -> list[Trial]:
        """Those of these tasks and seeds that need not be run again."""
        trials, codes = [], set()
        for place in places:
            path = _run_file(self._folder, *place, "json")
            if not path.is_file():
                continue
            try:
                trial, code = self._read(path, place)
            except store.UnreadableError as damage:
                warn(str(damage))
                continue
            if not (self.fingerprint.matches(code) or self.fingerprint.matches_text(code)):
                trial = replace(trial, warnings=[*trial.warnings, ANOTHERS])
            trials.append(trial)
            codes.add(code)
        self._warn_of_others(codes)
        return trials

    def check_writable(self, places: list[tuple[str, int]]) -> None:
        files = [_run_file(self._folder, *place, x) for place in places for x in ("json", "npz")]
        store.check_writable([self._folder / ENTRY, *files])

    def keep(self, trial: Trial, weights: Weights) -> None:
        """A failed run is not kept, so it is tried again next time."""
        if trial.error:
            return
        path = _run_file(self._folder, trial.task, trial.seed, "json")
        if weights:
            packed = io.BytesIO()
            np.savez(packed, **weights)  # type: ignore[arg-type]
            store.write_atomically(path.with_suffix(".npz"), packed.getvalue())
        store.write_json(path, asdict(trial) | {"code": self.fingerprint.code})

    def _warn_of_others(self, codes: set[str]) -> None:
        ours = self.fingerprint
        others = sorted(code for code in codes if not ours.matches(code))
        if not others:
            return
        # Python shows a warning once for each text, and the fingerprints keep the texts apart.
        made = "may have made" if all(map(ours.matches_text, others)) else "made"
        warn(
            f"{self._folder} holds runs that another version of train {made}, with other code or "
            f"settings (fingerprint {listed(others, 3)}, and now {ours.code}). They are kept, and "
            "their scores are returned. If it now learns differently, choose another folder"
        )

    def _read(self, path: Path, place: tuple[str, int]) -> tuple[Trial, str]:
        with store.reading(str(path), "That run is made again"):
            stored = store.read_json(path)
            code = store.field(stored, "code", str)
            del stored["code"]
            trial = read_trial(stored, self._rules.budget, self._references)
            if trial.error or (trial.task, trial.seed) != place:
                raise ValueError(f"it is not a finished run of {place[0]} with seed {place[1]}")
        return trial, code

    def _check(self, wanted: dict[str, Any]) -> None:
        with store.reading(str(self._folder / _RECORD), "Choose another folder"):
            stored = read_record(self._folder / _RECORD)
            other = [f"{key} {stored[key]}" for key in store.differences(stored, wanted)]
        if other:
            raise FileExistsError(
                f"{self._folder} has a benchmark with {' and '.join(other)}; choose another folder"
            )


def _identity(env: ChannelEnv) -> dict[str, Any]:
    return {"problem": protocol.stored_json(env.problem)} | episodes_of(env)


def _run_file(folder: Path, task: str, seed: int, ending: str) -> Path:
    return folder / task / f"seed{seed}.{ending}"


def stored_agent(
    run: Trial,
    reference: Reference,
    track: str,
    weights: Path | Mapping[tuple[str, int], Weights] | None,
    settings: dict[str, Any],
) -> Any:
    """An agent of `train_recurrent`, from a benchmark's folder or from weights that were kept."""
    from channel_gym.agents import recurrent  # which needs torch

    which = f"the run of {run.task} with seed {run.seed}"
    if run.error or (run.blueprint is None and run.version != BEFORE_CRITICS):
        raise ValueError(
            f"{which} left no agent that train_recurrent made on the environment as it was given, "
            "and no other can be reloaded. A benchmark's folder has any torch weights as .npz files"
        )
    found = _stored_weights(run, weights, which)
    settings = (run.blueprint or {}) | settings
    if (memory := settings.pop("memory", None)) is None:
        raise ValueError(f"the memory of {which} was not stored. Give it as in training: memory=")
    if reference.problem is None:
        keywords = environment_keywords(run.task)
    elif "trace" in reference.problem:
        raise ValueError(f"{which} cannot be reloaded, since an entry does not hold its trace")
    else:
        keywords = Problem.from_json(reference.problem).keywords()
    keywords |= {key: settings.pop(key) for key in _EPISODES if key in settings}
    env = make_vector(track, protocol.COPIES, **keywords)
    outputs = settings.pop("outputs", None)
    agent = recurrent.restored(env, run.seed, memory, recurrent.settings_from(settings), found)
    if outputs is not None and not np.allclose(agent.signature(), outputs, 1e-3, 1e-3):
        raise ValueError(
            f"this is not the agent of {which}. Give its memory as it was in training, and keep "
            "all that memory's tensors in its state_dict, as register_buffer does"
        )
    return agent


def _stored_weights(run: Trial, weights: Any, which: str) -> Weights:
    if isinstance(weights, Mapping) and (run.task, run.seed) in weights:
        return dict(weights[run.task, run.seed])
    path = _run_file(weights, run.task, run.seed, "npz") if isinstance(weights, Path) else None
    if path is None or not path.is_file():
        raise FileNotFoundError(
            f"the weights of {which} are not at hand. They are kept in the folder that benchmark "
            "was given, so load the entry from there. The published entries come without theirs"
        )
    with store.reading(str(path), "", BadZipFile, EOFError), np.load(path) as stored:
        return dict(stored)
