"""Look for counterexamples to claims about optimal policies, over a grid of (γ, c, n).

A claim is a function that yields cases, each with its *excess*: by how much the case contradicts
the claim, and the doubt in that figure. An excess larger than its doubt is a counterexample. To
test a claim of your own, write such a function and add it to CLAIMS.

Two conjectures need other tools: see thresholds.py, and blind_slots.py for K of n channels.
"""

from collections.abc import Iterator
from functools import cache
from itertools import product

from rich.progress import track
from sweeps import EVALUATION_SEED, TUNING_SEED, save_rows

from channel_gym import Problem, theory
from channel_gym.baselines import CoolOff
from channel_gym.evaluation import Estimate
from channel_gym.solvers import exact_rates, solve

Cases = Iterator[tuple[Problem, float, float]]

AVAILABILITIES = (0.2, 0.4, 0.6, 0.8)
SHARES_OF_BREAK_EVEN = (0.05, 0.25, 0.6)
ROUNDING = 1e-8


def grid(
    channels: tuple,
    clocks: tuple = (False, True),
    shares: tuple = SHARES_OF_BREAK_EVEN,
    observation: str = "partial",
) -> Iterator[Problem]:
    """Costs are shares of the cost at which switching stops paying. Slots are γ/8 long."""
    for n, gamma, share, continuous in product(channels, AVAILABILITIES, shares, clocks):
        yield Problem(
            n_channels=n,
            availability=gamma,
            switch_cost=round(share * (gamma if observation == "full" else gamma**2), 12),
            observation=observation,
            continuous=continuous,
            dt=None if continuous else gamma / 8,
        )


@cache
def optimum(problem: Problem, restrict: bool | None = None) -> Estimate:
    """The solver's own bounds. Those that it narrows by a closed form could not refute that."""
    solution = solve(problem, restrict=restrict)
    lower, upper = solution.unclipped or (solution.lower, solution.upper)
    return Estimate((lower + upper) / 2, (upper - lower) / 2)


@cache
def cool_off(problem: Problem) -> Estimate:
    """The best cool-off. Simulated intervals are doubled, to four standard errors."""
    policy, cost = CoolOff(problem, seed=TUNING_SEED), problem.model.switch_cost
    if problem.continuous:
        gain = policy.simulate(
            200_000_000 if problem.model.n_channels == 3 else 20_000_000, EVALUATION_SEED
        ).gain(cost)
        return Estimate(gain.value, 2 * gain.halfwidth)
    # Neighbouring thresholds are tried exactly, so that no gap is owed to tuning noise.
    sigmas = (max(0.0, policy.threshold + k * problem.dt) for k in (-1, 0, 1))
    return max(exact_rates(CoolOff(problem, sigma), problem).gain(cost) for sigma in sigmas)


def case(problem: Problem, rival: Estimate, claimed_best: Estimate) -> tuple[Problem, float, float]:
    return (
        problem,
        rival.value - claimed_best.value,
        rival.halfwidth + claimed_best.halfwidth + ROUNDING,
    )


def pi_star_is_optimal() -> Cases:
    for p in grid((2, 3, 9, 25, 200), shares=(0.05, 0.6, 0.99, 1.01, 2), observation="full"):
        yield case(p, optimum(p), Estimate(theory.full_observation_gain(p.model, p.dt)))


def call_gapping_is_optimal_for_two() -> Cases:
    for p in grid((2,), shares=(0.01, 0.05, 0.25, 0.6, 0.9)):
        yield case(p, optimum(p), Estimate(theory.best_call_gapping_gain(p.model, p.dt)))


def never_switching_is_optimal_from_break_even() -> Cases:
    for p in grid((2, 3), clocks=(False,), shares=(1, 1.1, 2)):
        yield case(p, optimum(p), Estimate(p.model.availability))


def leaving_a_good_channel_never_pays() -> Cases:
    for p in grid((2, 3)):
        yield case(p, optimum(p), optimum(p, restrict=True))


def cool_off_beats_call_gapping() -> Cases:
    for p in grid((3, 4, 6, 10, 16), clocks=(True,)):
        yield case(p, Estimate(theory.best_call_gapping_gain(p.model)), cool_off(p))


def cool_off_is_optimal_for_three() -> Cases:
    for p in grid((3,)):
        yield case(p, optimum(p), cool_off(p))


CLAIMS = [
    pi_star_is_optimal,
    call_gapping_is_optimal_for_two,
    never_switching_is_optimal_from_break_even,
    leaving_a_good_channel_never_pays,
    cool_off_beats_call_gapping,
    cool_off_is_optimal_for_three,
]

if __name__ == "__main__":
    rows = []
    for claim in CLAIMS:
        found = [
            {"claim": claim.__name__, "n_channels": p.model.n_channels}
            | {"availability": p.model.availability, "switch_cost": p.model.switch_cost}
            | {"dt": p.dt, "excess": excess, "doubt": doubt, "refutes": excess > doubt}
            for p, excess, doubt in track(claim(), claim.__name__)
        ]
        worst = max(found, key=lambda row: row["excess"] - row["doubt"])
        print(f"{sum(row['refutes'] for row in found)} counterexamples in {len(found)} cases.")
        print(f"Most against the claim: {worst}")
        rows += found
    save_rows("conjectures.csv", rows)
