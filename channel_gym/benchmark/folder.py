"""The folder in which a benchmark keeps each run as it ends. The manual gives the format."""

import io
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from channel_gym._utils.checks import warn
from channel_gym._utils.files import write_atomically, write_json
from channel_gym._utils.jobs import store
from channel_gym._utils.text import listed
from channel_gym.benchmark import protocol
from channel_gym.benchmark.entry import Entry
from channel_gym.benchmark.fingerprint import Fingerprint
from channel_gym.benchmark.networks import Weights
from channel_gym.benchmark.records import FORMAT, read_record, read_reference, read_trial
from channel_gym.benchmark.references import Reference
from channel_gym.benchmark.training_env import Rules
from channel_gym.benchmark.trial import Trial
from channel_gym.envs.single import ChannelEnv

_RECORD, _ENTRY, _REFERENCE = "benchmark.json", "entry.json", "reference.json"
ANOTHERS = "note that some runs were taken from a folder, and made by another version of train"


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
            write_json(folder / _RECORD, {"format": FORMAT} | wanted)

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
            self._references[task] = read_reference(task, stored, self._rules.suite_name)
        if other:
            raise FileExistsError(
                f"{path.parent} has runs with another {' and '.join(other)}; choose another name "
                "for the task, or another folder"
            )
        return self._references[task]

    def keep_reference(self, reference: Reference, env: ChannelEnv) -> None:
        write_json(self._folder / reference.task / _REFERENCE, asdict(reference) | _identity(env))
        self._references[reference.task] = reference

    def finished(self, places: list[tuple[str, int]]) -> list[Trial]:
        """Those of these tasks and seeds that need not be run again."""
        trials, codes = [], set()
        for place in places:
            path = self._path(*place, "json")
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
        files = [self._path(*place, ending) for place in places for ending in ("json", "npz")]
        store.check_writable([self._folder / _ENTRY, *files])

    def keep(self, trial: Trial, weights: Weights) -> None:
        """A failed run is not kept, so it is tried again next time."""
        if trial.error:
            return
        if weights:
            packed = io.BytesIO()
            np.savez(packed, **weights)  # type: ignore[arg-type]
            write_atomically(self._path(trial.task, trial.seed, "npz"), packed.getvalue())
        write_json(
            self._path(trial.task, trial.seed, "json"),
            asdict(trial) | {"code": self.fingerprint.code},
        )

    def keep_entry(self, entry: Entry) -> None:
        """The runs are safe by now, and an archive that cannot be written may still be read."""
        try:
            entry.save(self._folder / _ENTRY)
        except OSError as error:
            warn(f"{self._folder / _ENTRY} was not saved ({error.strerror})")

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

    def _path(self, task: str, seed: int, ending: str) -> Path:
        return self._folder / task / f"seed{seed}.{ending}"

    def _check(self, wanted: dict[str, Any]) -> None:
        with store.reading(str(self._folder / _RECORD), "Choose another folder"):
            stored = read_record(self._folder / _RECORD)
            other = [f"{key} {stored[key]}" for key in store.differences(stored, wanted)]
        if other:
            raise FileExistsError(
                f"{self._folder} has a benchmark with {' and '.join(other)}; choose another folder"
            )


def _identity(env: ChannelEnv) -> dict[str, Any]:
    time = env.episode_time if math.isfinite(env.episode_time) else None  # type: ignore[attr-defined]
    return {
        "problem": env.problem.to_json(),
        "episode_steps": env.episode_steps,
        "episode_time": time,
    }
