"""Training many runs at once. Workers compute, and only this process writes to disk."""

from collections.abc import Mapping
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout
from tensorboard.summary import Writer

from channel_gym._utils.jobs import Job, check_workers, local_workers, run_jobs
from channel_gym._utils.progress import Report, note, track
from channel_gym._utils.store import check_writable
from channel_gym._utils.text import counted, listed
from channel_gym.agents import runs
from channel_gym.agents.learners import Checkpoint, Scalars, train_segment
from channel_gym.agents.recipe import Recipe

_LOCK, _LOGS = ".lock", "tensorboard"


def train(
    recipes: Mapping[str | Path, Recipe] | Mapping[Path, Recipe] | Mapping[str, Recipe],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[runs.Run]:
    """Train several recipes in parallel, each in a folder of its own.

    Finished runs are not trained again, and unfinished ones go on from their last checkpoint, so
    the same call resumes after an interruption. In a script, call it under
    `if __name__ == "__main__":` unless `workers` is 1.

    Args:
        recipes: For each folder, the `Recipe` to train there.
        workers: The number of local processes. By default, one for each core. With 1, every run is
            trained in this process.
        scheduler: The address of a Dask scheduler whose workers train instead.

    Returns:
        The finished runs, in the order of `recipes`.

    Raises:
        FileExistsError: A folder holds a run of another recipe.
        ValueError: A stored run is damaged, or `workers` is out of range.
        ChildProcessError: A run's worker died and could not be replaced. What was trained is kept.

    Example:
        >>> from channel_gym.agents import Recipe, train
        >>> recipes = {f"runs/{k}": Recipe("paper-2", "ppo", seed=k, steps=4_096) for k in (0, 1)}
        >>> [run.recipe.seed for run in train(recipes, workers=1)]  # doctest: +SKIP
        [0, 1]
    """
    workers = check_workers(workers, scheduler)
    asked = {Path(folder): recipe for folder, recipe in recipes.items()}
    plan = {folder: runs.recipe_for_folder(folder, recipe) for folder, recipe in asked.items()}
    if older := [str(folder) for folder in plan if plan[folder] is not asked[folder]]:
        note(
            f"An earlier release began {listed(older, 3)}. Its settings and wrappers are kept; "
            "for today's, choose another folder."
        )
    begun = [folder for folder in plan if runs.is_begun(folder)]
    # Damage and folders that cannot be written are found before any training.
    finished = {folder: runs.load_run(folder) for folder in begun if runs.is_finished(folder)}
    for folder in plan:
        if folder not in finished:
            check_writable(
                [*runs.files_to_write(folder), folder / _LOCK, folder / _LOGS / "events"]
            )
    for folder, recipe in plan.items():
        runs.create_run(folder, recipe)
    with ExitStack() as locks, track("Training") as report:
        work = _Training(plan, locks, report)
        run_jobs(work, local_workers(workers, work.unfinished, bool(begun)), scheduler)
    return [finished.get(folder) or runs.load_run(folder) for folder in plan]


class _Training:
    """The job runner's work: one job for each segment of each run.

    A run is locked from its first segment to its last. One that another command holds waits.
    """

    def __init__(self, plan: dict[Path, Recipe], locks: ExitStack, report: Report) -> None:
        self._plan, self._stack, self._report = plan, locks, report
        self._steps = {f: recipe.steps if runs.is_finished(f) else 0 for f, recipe in plan.items()}
        self._waiting = [folder for folder, steps in self._steps.items() if not steps]
        self._locks: dict[Path, BaseFileLock] = {}
        self._ready: list[Job] = []
        self._announced = False

    @property
    def unfinished(self) -> int:
        return len(self._waiting) + len(self._locks)

    def next_job(self) -> Job | None:
        """A run that has begun goes on before another begins."""
        for folder in list(self._waiting):
            if self._ready:
                break
            if self._lock(folder):
                self._waiting.remove(folder)
                self._go_on(folder, runs.last_checkpoint(folder))
        return self._ready.pop(0) if self._ready else None

    def take(self, folder: Path, result: tuple[Checkpoint, Scalars]) -> None:
        checkpoint, scalars = result
        _log(folder, scalars)
        runs.save_checkpoint(folder, self._plan[folder], checkpoint)
        self._go_on(folder, checkpoint)

    def give_up(self, folder: Path, reason: str) -> None:
        raise ChildProcessError(
            f"the run in {folder} stopped: {reason}. What was trained is kept; run the same "
            "command again to go on, perhaps with fewer workers"
        )

    def show(self, running: list[Path]) -> None:
        share = sum(self._steps.values()) / sum(recipe.steps for recipe in self._plan.values())
        learners = dict.fromkeys(self._plan[folder].learner for folder in running)
        self._report(share, f"{listed(list(learners))}, {counted(self.unfinished, 'run')} to go")

    def _lock(self, folder: Path) -> bool:
        lock = FileLock(folder / _LOCK)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            if not self._announced:
                note(f"Another command is training {folder}. The runs are shared with it.")
            self._announced = True
            return False
        self._stack.callback(lock.release)
        self._locks[folder] = lock
        return True

    def _go_on(self, folder: Path, checkpoint: Checkpoint | None) -> None:
        recipe = self._plan[folder]
        self._steps[folder] = recipe.steps if checkpoint is None else checkpoint.steps
        if checkpoint is not None and checkpoint.steps < recipe.steps:
            self._ready.append(Job(folder, partial(train_segment, recipe, checkpoint)))
        else:
            self._locks.pop(folder).release()
            with suppress(OSError):
                (folder / _LOCK).unlink()


def _log(folder: Path, scalars: Scalars) -> None:
    writer = Writer(str(folder / _LOGS))
    for name, value, step in scalars:
        writer.add_scalar(name, value, step)
    writer.close()
