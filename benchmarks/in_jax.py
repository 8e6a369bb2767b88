"""`channel_gym.jax` on the CPU, beside gymnax's CartPole, our torch learner and RecurrentPPO.

They take turns, each on one thread. Run it with nothing else running, for about twenty minutes:
python benchmarks/in_jax.py
"""

import os
import time
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import Any

import gymnasium as gym
import gymnax
import jax
import numpy as np
import torch
from recurrent import spread
from sb3_contrib import RecurrentPPO

import channel_gym.jax
from channel_gym import SUITES, agents
from channel_gym.evaluation import Entry, Estimate, leaderboard

COPIES, SLOTS, ROUNDS = 4096, 100, 7
TASKS, SEEDS, STEPS = ("noise-25", "timer-20"), range(5), 2**21
SB3_STEPS = 2**17  # enough to time it


def timed(work: Callable[[], Any], clock: Callable[[], float]) -> tuple[Any, float]:
    start = clock()
    return jax.block_until_ready(work()), clock() - start


def random_play(env: Any, params: Any, key: jax.Array) -> jax.Array:
    """Observations and rewards are added up, or the compiler would leave them out."""

    def step(carry: Any, key: jax.Array) -> tuple[Any, None]:
        (states, total), keys = carry, jax.random.split(key, COPIES + 1)
        actions = jax.random.randint(keys[0], (COPIES,), 0, env.num_actions)
        step_all = jax.vmap(env.step, (0, 0, 0, None))
        observations, states, rewards, *_ = step_all(keys[1:], states, actions, params)
        return (states, total + observations + rewards[:, None]), None

    first, states = jax.vmap(env.reset, (0, None))(jax.random.split(key, COPIES), params)
    return jax.lax.scan(step, (states, first), jax.random.split(key, SLOTS))[0][1]


def compiled(env: Any, params: Any) -> tuple[Callable[[], Any], float]:
    program, key = jax.jit(partial(random_play, env)), jax.random.key(0)
    ready, seconds = timed(lambda: program.lower(params, key).compile(), time.perf_counter)
    return partial(ready, params, key), seconds


def stepping() -> None:
    peer, seconds = compiled(*gymnax.make("CartPole-v1"))
    print(f"Steps per second over CartPole's, which compiles in {seconds:.1f} s")
    others = ["paper-2", "paper-3", "paper-4", "unequal", "ChannelGym/HiddenMarkovMemory-v0"]
    for name in [*SUITES["ladders-v2"], *others]:
        ours, seconds = compiled(*channel_gym.jax.make(name))
        turns = [[timed(x, time.perf_counter)[1] for x in (peer, ours)] for _ in range(ROUNDS)]
        print(f"{name}: {spread([a / b for a, b in turns])}, compiled in {seconds:.1f} s")


def recurrent_ppo(env: Any, seed: int) -> None:
    settings = agents.tuned_arguments("recurrent-ppo")
    RecurrentPPO(env=agents.to_sb3(env), seed=seed, **settings).learn(SB3_STEPS)


def learning(task: str) -> None:
    def env() -> Any:
        return gym.make_vec(SUITES["ladders-v2"][task].env_id.replace("-v", "Memory-v"), 128)

    def score(entry: Entry) -> str:
        return f"{Estimate.of(entry.on([task]).scores.ravel()):.3f}"

    in_jax = partial(channel_gym.jax.train_recurrent, task)
    _, compiling = timed(partial(in_jax, 0, steps=8_192), time.process_time)
    agents.train_recurrent(env(), 0, steps=8_192)  # to warm up
    learners = {
        "JAX": in_jax,
        "torch": lambda seed: agents.train_recurrent(env(), seed),
        "RecurrentPPO": lambda seed: recurrent_ppo(env(), seed),
    }
    runs = [[timed(partial(x, s), time.process_time) for x in learners.values()] for s in SEEDS]
    ours, in_torch, in_sb3 = np.array([[seconds for _, seconds in turn] for turn in runs]).T
    print(f"\n{task}: {np.median(ours):.1f} CPU-s for a seed, after {compiling:.1f} to compile")
    print(f"Steps per CPU second over RecurrentPPO's: {spread(in_sb3 / SB3_STEPS * STEPS / ours)}")
    print(f"Steps per CPU second over the torch learner's: {spread(in_torch / ours)}")
    for k, name in enumerate(("JAX", "torch")):
        trained = {task: [turn[k][0] for turn in runs]}
        entry = Entry.of(trained, suite="ladders-v2", steps=STEPS, deterministic=False)
        print(f"Score of {name}: {score(entry)}")
    print(f"Score of the leaderboard's LSTM: {score(leaderboard('ladders-v2')['lstm'])}")


def main() -> None:
    os.environ["PJRT_NPROC"] = "1"  # one thread for JAX, as for torch
    jax.config.update("jax_platforms", "cpu")
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    print(", ".join(f"{name} {version(name)}" for name in ("jax", "gymnax", "torch")))
    stepping()
    for task in TASKS:
        learning(task)


if __name__ == "__main__":
    main()
