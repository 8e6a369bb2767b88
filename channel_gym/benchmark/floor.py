"""The floor: the best gain that we can find for a policy without memory, on the memory track."""

from typing import NamedTuple

from channel_gym._utils.estimate import Estimate
from channel_gym.baselines import BestFixed, Planner, SwitchToGood
from channel_gym.baselines.coin import Tabled, best_without_memory
from channel_gym.benchmark import protocol
from channel_gym.envs.policy import Predictor
from channel_gym.models.base import Fact
from channel_gym.problem import Problem


class Floor(NamedTuple):
    gain: Estimate
    policy: str


def find_floor(problem: Problem) -> Floor:
    found = [_scored(BestFixed(problem), problem, "staying on the best channel")]
    if not problem.partial:
        found.append(_scored(SwitchToGood(problem), problem, "switch-to-good"))
        if problem.has(Fact.MARKOV):  # then the states are all that there is to know
            planner = Planner(problem, seed=protocol.TUNING_SEED)
            found.append(_scored(planner, problem, "the planner"))
    elif isinstance(best := best_without_memory(problem, protocol.TUNING_SEED), Tabled):
        found.append(Floor(Estimate(best.gain), "a table of chances"))
    else:
        found.append(_scored(best, problem, "tossing a coin"))
    return max(found, key=lambda each: each.gain.value)


def _scored(policy: Predictor, problem: Problem, name: str) -> Floor:
    return Floor(protocol.SUITES[protocol.STANDARD].score(policy, problem).gain, name)
