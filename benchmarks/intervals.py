"""How often the 95% intervals cover a truth that is known from elsewhere.

Run it as: python benchmarks/intervals.py [replications] [simulated|traces]
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from joblib import Parallel, delayed
from rich.progress import track

from channel_gym import Problem, Trace, theory
from channel_gym.baselines import BestFixed, CallGapping, NeverSwitch
from channel_gym.evaluation import Estimate, evaluate

STEPS = 60_000
TRACES = {  # each channel's availability, and the correlation of its neighbouring rows
    "Fast channels": [(0.5, 0.6), (0.6, 0.3), (0.4, 0.8)],
    "One slow channel": [(0.5, 0.6)] * 4 + [(0.8, 0.99)],
    "Channels seldom bad": [(0.95, 0.9)] * 3,
}
Trial = Callable[[int], tuple[Estimate, float]]  # from a seed, an estimate and its truth


def gapping(problem: Problem, taus: tuple[float, ...], seed: int) -> tuple[Estimate, float]:
    """One threshold's gain, or the paired difference of two, against the exact formula."""
    policies = [CallGapping(problem, tau) for tau in taus]
    scores = [evaluate(each, problem, seed=seed, steps=STEPS, exact=False) for each in policies]
    truths = [theory.call_gapping_gain(problem.model, tau, problem.dt) for tau in taus]
    if len(taus) == 1:
        return scores[0].gain, truths[0]
    return scores[0] - scores[1], truths[0] - truths[1]


def staying(problem: Problem, seed: int) -> tuple[Estimate, float]:
    score = evaluate(NeverSwitch(problem), problem, seed=seed, steps=STEPS, exact=False)
    return score.gain, float(problem.model.availabilities[0])


def replayed(rows: int, channels: list, paired: bool, seed: int) -> tuple[Estimate, float]:
    """Staying on the best channel of a Markov trace, or that less staying on the first."""
    gamma, memory = np.transpose(channels)
    # A channel keeps its state with the chance `memory`, and otherwise draws it afresh.
    keeps, draws = np.random.default_rng(seed).random((2, rows, len(gamma)))
    last_draw = np.maximum.accumulate(np.where(keeps < memory, 0, np.arange(rows)[:, None]))
    states = np.take_along_axis(draws < gamma, last_draw, axis=0)
    problem = Problem(trace=Trace(states), switch_cost=0.5)
    best = BestFixed(problem)
    score = evaluate(best, problem)
    if paired:
        return score - evaluate(NeverSwitch(problem), problem), gamma[best.channel] - gamma[0]
    return score.gain, gamma[best.channel]


def simulated_cases(continuous: bool) -> Iterator[tuple[str, Trial]]:
    for gamma in (0.001, 0.05, 0.4, 0.99, 0.999):
        problem = Problem(availability=gamma, switch_cost=gamma**2 / 4, continuous=continuous)
        yield f"Staying, γ = {gamma}", partial(staying, problem)
        yield f"Call-gapping, γ = {gamma}", partial(gapping, problem, (0.3,))
        yield f"A paired difference, γ = {gamma}", partial(gapping, problem, (0.3, 0.5))
    for task in ("unequal", "regular", "heavy-tailed", "unknown"):
        yield f"Staying, `{task}`", partial(staying, Problem.from_task(task, continuous=continuous))
    problem = Problem(holding="gamma", shape=0.2, continuous=continuous)
    yield "Staying, gamma spells of shape 0.2", partial(staying, problem)


def trace_cases(rows: int) -> Iterator[tuple[str, Trial]]:
    for name, channels in TRACES.items():
        yield name, partial(replayed, rows, channels, False)
        yield f"{name}, paired", partial(replayed, rows, channels, True)


def coverage(trial: Trial, replications: int) -> float:
    results = (trial(seed) for seed in range(replications))
    return float(np.mean([estimate.low <= truth <= estimate.high for estimate, truth in results]))


def print_table(columns: dict[str, dict[str, Trial]], replications: int) -> None:
    trials = [trial for cases in columns.values() for trial in cases.values()]
    jobs = Parallel(-1, return_as="generator")(delayed(coverage)(x, replications) for x in trials)
    shares = np.reshape(list(track(jobs, "Measuring", len(trials))), (len(columns), -1))
    print(f"| Case | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for name, row in zip(next(iter(columns.values())), shares.T, strict=True):
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in row)} |", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    tables = sys.argv[2:] or ["simulated", "traces"]
    if "simulated" in tables:
        clocks = {"Slots": False, "Continuous": True}
        print_table({name: dict(simulated_cases(each)) for name, each in clocks.items()}, count)
    if "traces" in tables:
        print_table({f"{n:,} rows": dict(trace_cases(n)) for n in (500, 5_000, 50_000)}, count)
