"""Training many runs at once. Workers compute, and only this process writes to disk."""

import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from tensorboard.summary import Writer

from channel_gym._utils.jobs.workers import (
    ONE_AT_A_TIME,
    SECONDS_BETWEEN_LOOKS,
    Pool,
    check_workers,
    pool,
)
from channel_gym._utils.progress import note, track
from channel_gym._utils.text import counted, listed
from channel_gym.agents.recipe import Recipe
from channel_gym.agents.runs import (
    Run,
    create_run,
    is_finished,
    last_checkpoint,
    load_run,
    recipe_for_folder,
    save_checkpoint,
)
from channel_gym.agents.segment import Checkpoint, Scalars, train_segment

_LOCK = ".lock"


def train(
    recipes: Mapping[str | Path, Recipe] | Mapping[Path, Recipe] | Mapping[str, Recipe],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Run]:
    """Train each recipe in its folder, and return the runs in the same order.

    Finished runs are not trained again, and unfinished ones go on from their last checkpoint.

    Args:
        recipes: For each folder, what to train there.
        workers: How many local processes. By default, one for each core.
        scheduler: The address of a Dask scheduler whose workers train instead.
    """
    check_workers(workers)
    asked = {Path(folder): recipe for folder, recipe in recipes.items()}
    plan = {folder: recipe_for_folder(folder, recipe) for folder, recipe in asked.items()}
    if older := [str(folder) for folder in plan if plan[folder] is not asked[folder]]:
        note(
            f"An earlier release began {listed(older, 3)}. Its settings and wrappers are kept; "
            "for today's, choose another folder."
        )
    with ExitStack() as locks:
        training = _Training(plan, locks)
        if training.waiting:
            with (
                pool(len(training.waiting), workers, scheduler) as jobs,
                track("Training") as report,
            ):
                while training.waiting or training.running:
                    training.hand_out(jobs)
                    if not training.take_in(jobs):
                        time.sleep(SECONDS_BETWEEN_LOOKS)
                    report(training.share_done, training.subject)
    return [load_run(folder) for folder in plan]


class _Training:
    """A run is locked from its first segment to its last. One that another command holds waits."""

    def __init__(self, plan: dict[Path, Recipe], locks: ExitStack) -> None:
        self._plan, self._stack = plan, locks
        for folder, recipe in plan.items():
            create_run(folder, recipe)
        self._steps = {f: recipe.steps if is_finished(f) else 0 for f, recipe in plan.items()}
        self.waiting = [folder for folder, steps in self._steps.items() if not steps]
        self.running: dict[Path, BaseFileLock] = {}
        self._announced = False

    @property
    def share_done(self) -> float:
        return sum(self._steps.values()) / sum(recipe.steps for recipe in self._plan.values())

    @property
    def subject(self) -> str:
        learners = dict.fromkeys(self._plan[folder].learner for folder in self.running)
        unfinished = len(self.running) + len(self.waiting)
        return f"{listed(list(learners))}, {counted(unfinished, 'run')} to go"

    def hand_out(self, jobs: Pool) -> None:
        for folder in list(self.waiting):
            if len(self.running) >= jobs.capacity:
                return
            lock = FileLock(folder / _LOCK)
            try:
                lock.acquire(blocking=False)
            except Timeout:
                if not self._announced:
                    note(f"Another command is training {folder}. The runs are shared with it.")
                self._announced = True
                continue
            self._stack.callback(lock.release)
            self.waiting.remove(folder)
            self.running[folder] = lock
            self._go_on(jobs, folder, last_checkpoint(folder))

    def take_in(self, jobs: Pool) -> bool:
        """Save what has ended, before anything can go wrong. Return whether there was any."""
        saved = []
        for folder, (checkpoint, scalars) in jobs.finished():
            _log(folder, scalars)
            save_checkpoint(folder, self._plan[folder], checkpoint)
            saved.append((folder, checkpoint))
        for folder, checkpoint in saved:
            self._go_on(jobs, folder, checkpoint)
        return bool(saved)

    def _go_on(self, jobs: Pool, folder: Path, checkpoint: Checkpoint | None) -> None:
        recipe = self._plan[folder]
        self._steps[folder] = recipe.steps if checkpoint is None else checkpoint.steps
        if checkpoint is not None and checkpoint.steps < recipe.steps:
            jobs.submit(folder, _advance, recipe, checkpoint)
        else:
            self.running.pop(folder).release()
            with suppress(OSError):
                (folder / _LOCK).unlink()


def _advance(recipe: Recipe, before: Checkpoint) -> tuple[Checkpoint, Scalars]:
    with ONE_AT_A_TIME:
        return train_segment(recipe, before)


def _log(folder: Path, scalars: Scalars) -> None:
    writer = Writer(str(folder / "tensorboard"))
    for name, value, step in scalars:
        writer.add_scalar(name, value, step)
    writer.close()
