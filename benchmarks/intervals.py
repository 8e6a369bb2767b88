"""How often the 95% intervals cover a truth that is known from elsewhere.

Run it as: python benchmarks/intervals.py [replications] [simulated|critic|traces]
"""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from loky import get_reusable_executor
from rich.progress import track

from channel_gym import ChannelModel, Problem, Trace, theory
from channel_gym.baselines import BestFixed, CallGapping, CoolOff, NeverSwitch
from channel_gym.envs import Policy
from channel_gym.evaluation import Estimate, evaluate
from channel_gym.methods import first_answer
from channel_gym.solvers.memoryless import WORLDS, gain_of

STEPS = 60_000
OTHER_SEED = 10**9
SIGMA = 0.5
TRACE_COST = 0.5
TRACES = {  # each channel's availability, and the correlation of its neighbouring rows
    "fast channels": [(0.5, 0.6), (0.6, 0.3), (0.4, 0.8)],
    "one slow channel": [(0.5, 0.6)] * 4 + [(0.8, 0.99)],
    "channels seldom bad": [(0.95, 0.9)] * 3,
}
SLOW_AMONG_FAST = {
    "one slow channel": TRACES["one slow channel"],
    "a slow one that is seldom good": [(0.4, 0.6), (0.4, 0.6), (0.1, 0.995)],
}
EQUAL_TRACES = {"fast channels": 0.6, "slow channels": 0.98, "very slow channels": 0.995}
COINS = {
    "Leaves after one failure in ten": (0.1, 0.0),
    "Leaves after every failure": (1.0, 0.0),
    "Leaves at random": (0.3, 0.3),
    "Hardly ever leaves": (0.001, 0.001),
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


def cool_off_gain(problem: Problem, seed: int, steps: int) -> Estimate:
    return evaluate(CoolOff(problem, SIGMA), problem, seed=seed, steps=steps, exact=False).gain


def against(truth: float, estimate: Callable[[int], Estimate], seed: int) -> tuple[Estimate, float]:
    return estimate(seed), truth


def markov_trace(rows: int, channels: list, seed: int) -> Problem:
    gamma, memory = np.transpose(channels)
    # A channel keeps its state with the chance `memory`, and otherwise draws it afresh.
    keeps, draws = np.random.default_rng(seed).random((2, rows, len(gamma)))
    last_draw = np.maximum.accumulate(np.where(keeps < memory, 0, np.arange(rows)[:, None]))
    states = np.take_along_axis(draws < gamma, last_draw, axis=0)
    return Problem(trace=Trace(states), switch_cost=TRACE_COST)


def staying_on_trace(rows: int, channels: list, paired: bool, seed: int) -> tuple[Estimate, float]:
    """Staying on the best channel, or that less staying on the first."""
    problem, gamma = markov_trace(rows, channels, seed), np.transpose(channels)[0]
    best = BestFixed(problem)
    score = evaluate(best, problem)
    if paired:
        return score - evaluate(NeverSwitch(problem), problem), gamma[best.channel] - gamma[0]
    return score.gain, gamma[best.channel]


def gapping_on_trace(rows: int, memory: float, paired: bool, seed: int) -> tuple[Estimate, float]:
    """Call-gapping on three equal channels, or that less staying, against the exact formula."""
    gamma, gap = 0.4, 2
    problem = markov_trace(rows, [(gamma, memory)] * 3, seed)
    row = -gamma * np.log(memory)  # a row's length in the model's time
    rates = theory.call_gapping_rates(ChannelModel(3, gamma), gap * row, row)
    # A row pays for the state at a slot's end, where the formula pays for the slot's mean state.
    end_over_mean = memory * np.log(memory) / (memory - 1)
    good_time = gamma + (rates.good_time.item() - gamma) * end_over_mean
    truth = good_time - TRACE_COST * row * rates.switch_rate.item()
    score = evaluate(CallGapping(problem, gap), problem)
    if paired:
        return score - evaluate(NeverSwitch(problem), problem), truth - gamma
    return score.gain, truth


def cool_off_on_trace(rows: int, channels: list, paired: bool, seed: int) -> Estimate:
    problem = markov_trace(rows, channels, seed)
    score = evaluate(CoolOff(problem, 3), problem)
    return score - evaluate(NeverSwitch(problem), problem) if paired else score.gain


def simulated_cases(continuous: bool) -> Iterator[tuple[str, Trial]]:
    for gamma in (0.001, 0.05, 0.4, 0.99, 0.999):
        problem = Problem(availability=gamma, switch_cost=gamma**2 / 4, continuous=continuous)
        yield f"Staying, γ = {gamma}", partial(staying, problem)
        yield f"Call-gapping, γ = {gamma}", partial(gapping, problem, (0.3,))
        yield f"A paired difference, γ = {gamma}", partial(gapping, problem, (0.3, 0.5))
    for task in ("unequal", "regular", "heavy-tailed", "unknown"):
        problem = Problem.from_task(task, continuous=continuous)
        yield f"Staying, `{task}`", partial(staying, problem)
        # No formula covers these channels, so the truth is a run a thousand times as long.
        truth = cool_off_gain(problem, seed=OTHER_SEED, steps=1_000 * STEPS).value
        yield (
            f"Cool-off, `{task}`",
            partial(against, truth, partial(cool_off_gain, problem, steps=STEPS)),
        )
    problem = Problem(holding="gamma", shape=0.2, continuous=continuous)
    yield "Staying, gamma spells of shape 0.2", partial(staying, problem)


class Coin(Policy):
    """A poor policy, which moves on with one chance after a failure and another after a success."""

    def __init__(self, problem: Problem, chances: tuple[float, float], seed: int) -> None:
        super().__init__(problem)
        self.chances, self.generator = np.array(chances), np.random.default_rng(seed)

    def decide(self, observations: np.ndarray) -> tuple[np.ndarray, float]:
        chances = self.chances[self.layout.last_outcome(observations).astype(int)]
        leaves = self.generator.random(len(chances)) < chances
        return (self.layout.current(observations) + leaves) % self.layout.width, np.inf


def tossing(problem: Problem, chances: tuple[float, float], truth: float, seed: int) -> tuple:
    return evaluate(Coin(problem, chances, seed), problem, seed=seed, steps=4 * STEPS).gain, truth


def critic_cases(task: str) -> Iterator[tuple[str, Trial]]:
    """The truth is from the Markov chain of the hidden states and the channel in use."""
    problem = Problem.of(task)
    worlds, stay = first_answer(WORLDS, problem), np.eye(problem.model.width)[:, None]
    for name, chances in COINS.items():
        leaves = np.array(chances)[:, None]
        truth = gain_of(worlds, (1 - leaves) * stay + leaves * np.roll(stay, 1, axis=2))
        yield name, partial(tossing, problem, chances, truth)


def trace_cases(rows: int) -> Iterator[tuple[str, Trial]]:
    for name, channels in TRACES.items():
        yield f"Staying, {name}", partial(staying_on_trace, rows, channels, False)
        yield f"Staying, {name}, paired", partial(staying_on_trace, rows, channels, True)
    for name, channels in SLOW_AMONG_FAST.items():
        for paired in (False, True):
            truth = cool_off_on_trace(5_000_000, channels, paired, OTHER_SEED).value
            estimate = partial(cool_off_on_trace, rows, channels, paired)
            label = f"Cool-off, {name}, paired" if paired else f"Cool-off, {name}"
            yield label, partial(against, truth, estimate)
    for name, memory in EQUAL_TRACES.items():
        yield f"Call-gapping, {name}", partial(gapping_on_trace, rows, memory, False)
        yield f"Call-gapping, {name}, paired", partial(gapping_on_trace, rows, memory, True)


def coverage(trial: Trial, replications: int) -> float:
    results = (trial(seed) for seed in range(replications))
    return float(np.mean([estimate.low <= truth <= estimate.high for estimate, truth in results]))


def print_table(columns: dict[str, dict[str, Trial]], replications: int) -> None:
    trials = [trial for cases in columns.values() for trial in cases.values()]
    jobs = get_reusable_executor().map(coverage, trials, [replications] * len(trials))
    shares = np.reshape(list(track(jobs, "Measuring", len(trials))), (len(columns), -1))
    print(f"| Case | {' | '.join(columns)} |\n|---|{'---|' * len(columns)}")
    for name, row in zip(next(iter(columns.values())), shares.T, strict=True):
        print(f"| {name} | {' | '.join(f'{share:.1%}' for share in row)} |", flush=True)


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
    tables = sys.argv[2:] or ["simulated", "critic", "traces"]
    if "simulated" in tables:
        clocks = {"Slots": False, "Continuous": True}
        print_table({name: dict(simulated_cases(each)) for name, each in clocks.items()}, count)
    if "critic" in tables:
        tasks = ("paper-3", "timer-20", "noise-25")
        print_table({f"`{task}`": dict(critic_cases(task)) for task in tasks}, count)
    if "traces" in tables:
        print_table({f"{n:,} rows": dict(trace_cases(n)) for n in (500, 5_000, 50_000)}, count)
