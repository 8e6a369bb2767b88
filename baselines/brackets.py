"""The brackets on the best gain: for each task, and for the paper's model with 2 to 20 channels.

Each is set beside tuned cool-off. On the tasks beyond the paper, the planner is also scored against
the best of the other baselines, on the same paths. To write only some of the three tables, name
them: python baselines/brackets.py brackets channels planner
"""

import sys
import time

from rich.progress import track
from sweeps import EVALUATION_SEED, TUNING_SEED, save_rows

from channel_gym import TASKS, Problem
from channel_gym.baselines import CoolOff, tuned_baselines
from channel_gym.evaluation import best_possible, evaluate

SWITCHES = 100_000_000
STEPS = 24_000_000


def bracket(problem: Problem) -> dict:
    started = time.perf_counter()
    optimum = best_possible(problem, seed=TUNING_SEED)
    return {
        "lower": optimum.lower,
        "upper": optimum.upper,
        "lower_method": optimum.lower_method,
        "guaranteed": optimum.guaranteed,
        "grids": " ".join(f"{states}:{gain:.5f}" for states, gain in optimum.grids),
        "seconds": round(time.perf_counter() - started),
    }


def channels_row(n: int, continuous: bool) -> dict:
    problem = Problem(n_channels=n, continuous=continuous)
    rates = CoolOff(problem, seed=TUNING_SEED).simulate(SWITCHES, EVALUATION_SEED)
    cool_off, row = rates.gain(problem.model.switch_cost), bracket(problem)
    return {"n_channels": n, "dt": problem.dt, **row} | {
        "cool_off": cool_off.value,
        "halfwidth": cool_off.halfwidth,
        "shortfall_at_most": row["upper"] - cool_off.low,
    }


def planner_row(task: str) -> dict:
    baselines = tuned_baselines(task, TUNING_SEED)
    rivals = ("cool-off", "belief-threshold", "adaptive")
    scores = {
        name: evaluate(baselines[name], task, seed=EVALUATION_SEED, steps=STEPS)
        for name in ("planner", *rivals)
    }
    rival = max(rivals, key=lambda name: scores[name].gain.value)
    gain, lead = scores["planner"].gain, scores["planner"] - scores[rival]
    return {"task": task, "planner": gain.value, "halfwidth": gain.halfwidth} | {
        "rival": rival,
        "lead": lead.value,
        "lead_halfwidth": lead.halfwidth,
    }


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["brackets", "channels", "planner"]
    if "brackets" in wanted:
        rows = [{"task": task, **bracket(Problem.of(task))} for task in track(TASKS, "Tasks")]
        save_rows("brackets.csv", rows)
    if "channels" in wanted:
        cases = [(n, continuous) for continuous in (True, False) for n in range(2, 21)]
        save_rows("channels.csv", [channels_row(*case) for case in track(cases, "Channels")])
    if "planner" in wanted:
        beyond = [task for task in TASKS if not Problem.of(task).is_paper]
        save_rows("planner.csv", [planner_row(task) for task in track(beyond, "Planner")])
