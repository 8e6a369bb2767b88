"""The folder in which a benchmark keeps each run as it ends. docs/benchmark.md gives the format."""

import hashlib
import inspect
import io
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from channel_gym._utils.files import write_atomically, write_json
from channel_gym._utils.jobs import store
from channel_gym._utils.notices import warn
from channel_gym.benchmark import protocol
from channel_gym.benchmark.entry import FORMAT, Entry, read_record
from channel_gym.benchmark.trial import Trainer, Trial, Weights

_RECORD, _ENTRY = "benchmark.json", "entry.json"


class Folder:
    def __init__(self, folder: Path, track: str, budget: int, train: Trainer) -> None:
        self._folder, self._code = folder, _fingerprint(train)
        wanted = {"format": FORMAT, "suite": protocol.VERSION, "track": track, "budget": budget}
        self.resumed = store.is_claimed(folder / _RECORD, "benchmark")
        if self.resumed:
            self._check(wanted)
        else:
            write_json(folder / _RECORD, wanted)

    def finished(self, places: list[tuple[str, int]]) -> list[Trial]:
        """Those of these tasks and seeds that need not be run again."""
        trials, other_code = [], False
        for path in (self._path(*place, "json") for place in places):
            if not path.exists():
                continue
            try:
                with store.reading(str(path)):
                    stored = store.read_json(path)
                    other_code |= stored.pop("code") != self._code
                    trial = Trial(**stored)
                    place = trial.task, trial.seed
                    if len(trial.gains) != protocol.BLOCKS or place not in places:
                        raise ValueError("it is not a whole run")
                trials.append(trial)
            except store.UnreadableError:
                warn(f"{path} is damaged, so that run is made again")
        if other_code:
            warn(
                f"{self._folder} holds runs that another version of train made, and they are "
                "kept. If it now learns differently, choose another folder"
            )
        return trials

    def keep(self, trial: Trial, weights: Weights) -> None:
        """A failed run is not kept, so it is tried again next time."""
        if trial.error:
            return
        if weights:
            packed = io.BytesIO()
            np.savez(packed, **weights)  # type: ignore[arg-type]
            write_atomically(self._path(trial.task, trial.seed, "npz"), packed.getvalue())
        write_json(self._path(trial.task, trial.seed, "json"), asdict(trial) | {"code": self._code})

    def keep_entry(self, entry: Entry) -> None:
        entry.save(self._folder / _ENTRY)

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


def _fingerprint(train: Any) -> str:
    """Of the function's own text, which is as much as can be told of what it does."""
    try:
        text = inspect.getsource(getattr(train, "func", train))
    except (OSError, TypeError):
        text = getattr(train, "__qualname__", type(train).__qualname__)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
