"""Training many runs at once. Workers compute, and only this process writes to disk."""

import threading
from collections.abc import Mapping
from pathlib import Path

from joblib import delayed
from tensorboard.summary import Writer

from channel_gym.agents.recipe import Recipe
from channel_gym.agents.runs import Run, check_folder, load_run, open_run, save_checkpoint
from channel_gym.agents.segment import Checkpoint, Scalars, train_segment
from channel_gym.agents.workers import check_workers, pool
from channel_gym.progress import track

# torch has one random generator for a process, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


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
    plan = {Path(folder): recipe for folder, recipe in recipes.items()}
    check_workers(workers)
    for folder, recipe in plan.items():
        check_folder(folder, recipe)
    done = {
        folder: plan[folder].steps if (found := open_run(folder, recipe)) is None else found.steps
        for folder, recipe in plan.items()
    }

    def unfinished() -> list[Path]:
        return [folder for folder, recipe in plan.items() if done[folder] < recipe.steps]

    if unfinished():
        total = sum(recipe.steps for recipe in plan.values())
        with pool(len(unfinished()), workers, scheduler) as parallel, track("Training") as report:
            while folders := unfinished():
                jobs = (delayed(_advance)(f, plan[f], open_run(f, plan[f])) for f in folders)
                for folder, checkpoint, scalars in parallel(jobs):
                    _log(folder, scalars)
                    save_checkpoint(folder, plan[folder], checkpoint)
                    done[folder] = checkpoint.steps
                    report(sum(done.values()) / total)
    return [load_run(folder) for folder in plan]


def _advance(folder: Path, recipe: Recipe, before: Checkpoint) -> tuple[Path, Checkpoint, Scalars]:
    with _ONE_AT_A_TIME:
        return folder, *train_segment(recipe, before)


def _log(folder: Path, scalars: Scalars) -> None:
    writer = Writer(str(folder / "tensorboard"))
    for name, value, step in scalars:
        writer.add_scalar(name, value, step)
    writer.close()
