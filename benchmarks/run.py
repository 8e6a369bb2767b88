"""Speed and memory, each as a ratio to a peer measured in the same run.

Peer and subject take turns, and each figure is the median of the rounds' ratios, so that a busy
machine slows both alike. Run it with nothing else running: python benchmarks/run.py
"""

import math
import os
import platform
import resource
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import loky
import numba
import numpy as np
import torch
from gymnasium.vector import VectorEnv
from rich import box
from rich.console import Console
from rich.table import Table
from stable_baselines3 import PPO

from channel_gym import TASKS, GilbertElliott, HiddenMarkov, Hopping, Problem, envs
from channel_gym.agents import Recipe, to_sb3, tuned_arguments
from channel_gym.baselines import CoolOff
from channel_gym.evaluation import best_possible

Work = Callable[[], object]
Row = tuple[str, float, str, bool]  # measure, figure, target, whether it is met

ENV = "ChannelGym/PartialObs-v0"
PEER, COPIES = "CartPole-v1", 4096
FILTER = "exact_beliefs"
SWITCHES = 20_000_000


def seconds(work: Work, clock: Callable[[], float] = time.perf_counter) -> float:
    start = clock()
    work()
    return clock() - start


def time_ratio(first: Work, second: Work, rounds: int = 9) -> float:
    first(), second()  # compile and fill the caches
    return statistics.median(seconds(first) / seconds(second) for _ in range(rounds))


def at_least(measure: str, figure: float, target: float) -> Row:
    return measure, figure, f"≥ {target:g}", figure >= target


def at_most(measure: str, figure: float, target: float) -> Row:
    return measure, figure, f"≤ {target:g}", figure <= target


def as_trained(env: Any, without: str = "") -> Any:
    """Behind the wrappers that `channel-gym train` gives PPO."""
    for name in Recipe(env).wrappers:
        if name != without:
            env = getattr(envs, name)(env)
    return env


def random_actions(env: Any, count: int) -> list[Any]:
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


def single(env: gym.Env, steps: int = 10_000) -> Work:
    env.reset(seed=0)
    actions = random_actions(env, steps)

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return work


def vector(env: VectorEnv, steps: int = 1001) -> Work:
    """Random actions. In slots, that is a whole episode and its reset."""
    env.reset(seed=0)
    actions = random_actions(env, 16)

    def work() -> None:
        for k in range(steps):
            env.step(actions[k % 16])

    return work


def tasks() -> Table:
    """Steps per second over CartPole's, made in the same way."""
    one_peer, many_peer = single(gym.make(PEER)), vector(gym.make_vec(PEER, COPIES))
    table = Table("Task", "One, bare", "One, as trained", box=box.MARKDOWN)
    for heading in (f"{COPIES:,}, bare", f"{COPIES:,}, as trained", "Targets met"):
        table.add_column(heading)
    for name, task in TASKS.items():
        print(f"Measuring {name}", file=sys.stderr)
        one, many = partial(gym.make, task.env_id), partial(gym.make_vec, task.env_id, COPIES)
        bare = time_ratio(one_peer, single(one())), time_ratio(many_peer, vector(many()))
        target = 1 if name in ("paper-2", "paper-3", "paper-4") else 0.5
        rows = {name: ""}
        if FILTER in Recipe(name).wrappers:
            rows[f"{name}, without {FILTER}"] = FILTER
        for label, without in rows.items():
            alone = time_ratio(one_peer, single(as_trained(one(), without)))
            batched = time_ratio(many_peer, vector(as_trained(many(), without)))
            figures = (f"{ratio:.2f}" for ratio in (bare[0], alone, bare[1], batched))
            table.add_row(label, *figures, "yes" if alone >= 1 and batched >= target else "NO")
    return table


def discrete() -> Iterator[Row]:
    """The models in discrete time, behind the wrappers of the memory track."""
    one_peer, many_peer = single(gym.make(PEER)), vector(gym.make_vec(PEER, COPIES))
    for name, target in (("GilbertElliott", 1), ("Hopping", 1), ("HiddenMarkov", 0.5)):
        env_id = f"ChannelGym/{name}Memory-v0"
        alone = time_ratio(one_peer, single(gym.make(env_id)))
        yield at_least(f"{name}, one: steps per second over CartPole's", alone, 1.5)
        batched = time_ratio(many_peer, vector(gym.make_vec(env_id, COPIES)))
        yield at_least(f"{name}, {COPIES:,}: steps per second over CartPole's", batched, target)

    def dense_chain(entries: int) -> HiddenMarkov:
        size = round(entries**0.5)
        return HiddenMarkov(np.full((size, size), 1 / size), np.eye(size, 3))

    def built_and_played(model: Any) -> Work:
        return lambda: vector(gym.make_vec(ENV, 256, model=model), 200)()

    for name, make, size in (
        ("Gilbert–Elliott channels", lambda n: GilbertElliott(n, 0.2, 0.8), 30),
        ("hopping channels", Hopping, 30),
        ("entries in a transition matrix", dense_chain, 900),
    ):
        large, small = built_and_played(make(10 * size)), built_and_played(make(size))
        yield at_most(f"Ten times the {name}: time", time_ratio(large, small, 5), 12)
        yield at_most(f"Ten times the {name}: memory", peak_memory(large) / peak_memory(small), 12)


def k_of_n() -> Iterator[Row]:
    def channels(n: int, used: int) -> dict[str, Any]:
        return {"id": "ChannelGym/KOfN-v0", "n_channels": n, "n_used": used, "switch_cost": 0.3}

    alone = time_ratio(single(gym.make(PEER)), single(gym.make(**channels(8, 3))))
    yield at_least("3 of 8 channels, one: steps per second over CartPole's", alone, 1.5)
    many = vector(gym.make_vec(num_envs=COPIES, **channels(8, 3)))
    batched = time_ratio(vector(gym.make_vec(PEER, COPIES)), many)
    yield at_least(f"3 of 8 channels, {COPIES:,}: steps per second over CartPole's", batched, 0.4)
    large, small = (
        vector(gym.make_vec(num_envs=256, **channels(n, n // 4)), 200) for n in (640, 64)
    )
    yield at_most("160 of 640 channels over 16 of 64: time", time_ratio(large, small, 5), 12)

    unequal = GilbertElliott(64, np.linspace(0.02, 0.3, 64), np.linspace(0.95, 0.6, 64), n_used=16)
    best_possible(GilbertElliott(8, 0.2, 0.8, n_used=3))  # to load the compiled code
    bracket = partial(best_possible, Problem(unequal, switch_cost=0.2))
    yield at_most("A bracket for 16 of 64 unequal channels: seconds", seconds(bracket), 30)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # in kB on Linux
    yield at_most("The process's peak memory by then: GB", peak, 1)


def rendering() -> Iterator[Row]:
    ratio = time_ratio(single(gym.make(ENV, render_mode="rgb_array")), single(gym.make(ENV)))
    yield at_most("A render_mode that is never used: time over none", ratio, 1.5)


def percent_in_environment(task: str) -> float:
    env, inside = to_sb3(as_trained(gym.make_vec(TASKS[task].env_id, 128))), []
    model = PPO(env=env, **tuned_arguments("ppo")).learn(1)
    step = env.step

    def timed_step(actions: np.ndarray) -> object:
        start = time.perf_counter()
        result = step(actions)
        inside.append(time.perf_counter() - start)
        return result

    env.step = timed_step
    total = seconds(lambda: model.learn(2**18))
    return 100 * sum(inside) / total


def training() -> Iterator[Row]:
    torch.set_num_threads(1)
    for task in ("paper-3", "regular", "heavy-tailed", "unknown"):
        measure = f"Environment and wrappers: % of PPO's training time on {task}"
        yield at_most(measure, percent_in_environment(task), 10)


@numba.njit
def plain_cool_off(n: int, sigma: float, switches: int) -> float:
    """The peer: the obvious loop, with no variance reduction, at availability 0.4."""
    left_at, now, good_time = np.full(n, -np.inf), 0.0, 0.0
    for k in range(switches):
        stay = max(0.0, left_at[(k + 1) % n] + sigma - now)
        now += stay
        if np.random.random() < 0.4 * (1 - math.exp((left_at[k % n] - now) / 0.4)):  # noqa: NPY002
            spell = np.random.exponential(1 / 1.5)  # noqa: NPY002
            now, good_time = now + spell, good_time + spell
        left_at[k % n] = now
    return good_time / now


def cool_off(n: int, switches: int = SWITCHES) -> Work:
    return partial(CoolOff(Problem(n_channels=n, continuous=True), 0.35).simulate, switches)


def simulator() -> Iterator[Row]:
    ratio = time_ratio(partial(plain_cool_off, 3, 0.35, SWITCHES), cool_off(3))
    yield at_least("Cool-off simulator: switches per second over a plain loop's", ratio, 1)
    work, started = cool_off(3, 10 * SWITCHES), time.perf_counter()
    busy = seconds(work, time.process_time) / (time.perf_counter() - started)
    yield at_least("Cool-off simulator: share of all cores in use", busy / loky.cpu_count(), 0.9)
    ratio = time_ratio(cool_off(3), cool_off(1000))
    yield at_most(
        "Cool-off simulator: n = 3 and n = 1,000, slower over faster", max(ratio, 1 / ratio), 1.5
    )


def peak_memory(work: Work) -> int:
    tracemalloc.start()
    work()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def scaling() -> Iterator[Row]:
    def base(copies: int = 1024, steps: int = 300, n_channels: int = 10) -> Work:
        return vector(gym.make_vec(ENV, copies, n_channels=n_channels, episode_steps=10**9), steps)

    for name, more in {
        "channels": {"n_channels": 100},
        "copies": {"copies": 10_240},
        "horizon": {"steps": 3000},
    }.items():
        yield at_most(f"Ten times the {name}: time", time_ratio(base(**more), base()), 12)
    ratio = peak_memory(base(steps=3000)) / peak_memory(base())
    yield at_most("Ten times the horizon: peak memory", ratio, 1.1)


def start_up() -> Iterator[Row]:
    def command(*words: object) -> Work:
        return partial(subprocess.run, words, check=True, capture_output=True)

    peer = command(sys.executable, "-c", "import gymnasium")
    ours = {
        "import channel_gym": command(sys.executable, "-c", "import channel_gym"),
        "channel-gym --help": command(Path(sys.executable).with_name("channel-gym"), "--help"),
    }
    for name, work in ours.items():
        yield at_most(f"{name}: time over import gymnasium", time_ratio(work, peer), 2)


def first_step() -> Iterator[Row]:
    """A whole process that steps an environment, with an empty cache and then a full one."""
    code = f"import gymnasium as gym; e = gym.make('channel_gym:{ENV}'); e.reset(); e.step(0)"
    ratios = []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as cache:
            variables = os.environ | {"NUMBA_CACHE_DIR": cache}
            work = partial(subprocess.run, [sys.executable, "-c", code], env=variables, check=True)
            ratios.append(seconds(work) / seconds(work))
    measure = f"A first step: time over a later process's ({min(ratios):.1f} to {max(ratios):.1f})"
    yield at_most(measure, statistics.median(ratios), 4)


def main() -> None:
    console, chosen = Console(width=130), sys.argv[1:]
    if not chosen or "tasks" in chosen:
        console.print(tasks())
    table = Table("Measure", "Figure", "Target", "Met", box=box.MARKDOWN)
    groups = (k_of_n, discrete, rendering, training, simulator, scaling, start_up, first_step)
    for group in (each for each in groups if not chosen or each.__name__ in chosen):
        print(f"Measuring {group.__name__}", file=sys.stderr)
        for measure, figure, target, met in group():
            table.add_row(measure, f"{figure:.2f}", target, "yes" if met else "NO")
    if table.rows:
        console.print(table)
    versions = ", ".join(f"{each.__name__} {each.__version__}" for each in (gym, numba, np, torch))
    print(f"{loky.cpu_count()} cores, Python {platform.python_version()}, {versions}")


if __name__ == "__main__":
    main()
