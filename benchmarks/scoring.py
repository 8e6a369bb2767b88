"""What it costs to score and to diagnose a trained LSTM, and how much noise the critic removes.

Run it with nothing else running, for three to ten minutes: python benchmarks/scoring.py [tasks]
"""

import resource
import sys
import time
import warnings

import numpy as np

from channel_gym import LADDERS
from channel_gym._utils import effort
from channel_gym.agents import train_recurrent
from channel_gym.benchmark import protocol
from channel_gym.evaluation import Entry, benchmark, diagnose
from channel_gym.evaluation.scoring import Paths, for_bare_problem, score_on

TASKS = [*LADDERS, "paper-2", "paper-3", "paper-4"]
STEPS = 1_000_000
HEADINGS = [
    "Its score",
    "Variance falls by",
    "Width",
    "Scoring over training",
    "`diagnose`: seconds",
]


def enter(task: str, budget: int | None = None) -> Entry:
    options = {"track": "memory", "seeds": 1, "workers": 1, "deterministic": False}
    return benchmark(train_recurrent, tasks=[task], budget=budget, **options)


def halfwidth(agent: object, task: str, steps: int, controlled: bool) -> float:
    policies = for_bare_problem(agent, task)
    paths = Paths.of(task, policies, protocol.SCORING_SEED, steps)._replace(controlled=controlled)
    return score_on(paths, policies, deterministic=False).gain.halfwidth


def measure(task: str) -> list[str]:
    with effort.at(0.1):  # this loads the compiled code, and keeps no values for the full effort
        diagnose(enter(task, 8_192).agent(task, 0), task)
    started = time.process_time()
    entry = enter(task)
    training = entry.runs[0].cpu_seconds
    scoring = time.process_time() - started - training
    agent, suite = entry.agent(task, 0), protocol.SUITES[entry.suite]

    started = time.perf_counter()
    diagnose(agent, task, deterministic=False)
    diagnosing = time.perf_counter() - started

    plain, controlled = (halfwidth(agent, task, STEPS, each) for each in (False, True))
    in_full = plain * np.sqrt(STEPS / (suite.scoring_share * protocol.SCORING_STEPS))
    score = suite.score(agent, agent.env.unwrapped, deterministic=False)
    width = score.gain.halfwidth / in_full
    ratios = f"{(plain / controlled) ** 2:,.1f}", f"{width:.2f}", f"{scoring / training:.2f}"
    return [f"{entry.scores.item():.2f}", *ratios, f"{diagnosing:.1f}"]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The budget")
    print(f"| Task | {' | '.join(HEADINGS)} |\n|---|{'---|' * len(HEADINGS)}")
    for task in sys.argv[1:] or TASKS:
        print(f"| `{task}` | {' | '.join(measure(task))} |", flush=True)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # in kB on Linux
    print(f"\nThe peak memory of all this was {peak / 1e6:.2f} GB.")
