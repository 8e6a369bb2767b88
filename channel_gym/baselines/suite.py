"""Which baselines belong in a comparison."""

from typing import Any

from channel_gym.baselines.adaptive import Adaptive
from channel_gym.baselines.belief import BeliefThreshold
from channel_gym.baselines.forgetting import Forgetting
from channel_gym.baselines.full import SwitchToGood, WhittleIndex
from channel_gym.baselines.planner import Planner
from channel_gym.baselines.simple import BestFixed, NeverSwitch, Random
from channel_gym.baselines.timers import CallGapping, CoolOff
from channel_gym.policies.base import Policy
from channel_gym.problem import Problem
from channel_gym.theory.scope import has_closed_forms


def tuned_baselines(problem: Any, seed: int = 0) -> dict[str, Policy]:
    """Every baseline that suits the problem, tuned for it, under its name in tables."""
    problem = Problem.of(problem)
    policies = {"random": Random(problem, seed), "never-switch": NeverSwitch(problem)}
    if problem.partial:
        policies["call-gapping"] = CallGapping(problem, seed=seed)
        policies["cool-off"] = CoolOff(problem, seed=seed)
    else:
        policies["switch-to-good"] = SwitchToGood(problem)
    if WhittleIndex.covers(problem):
        policies["whittle"] = WhittleIndex(problem)
    if not has_closed_forms(problem):
        policies["best-fixed"] = BestFixed(problem)
        policies["belief-threshold"] = BeliefThreshold(problem, seed=seed)
        if problem.partial:
            policies["adaptive"] = Adaptive(problem, seed=seed)
        if problem.partial and problem.trace is not None:
            policies["forgetting"] = Forgetting(problem, seed=seed)
        policies["planner"] = Planner(problem, seed=seed)
    return policies
