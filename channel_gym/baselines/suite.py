"""Which baselines belong in a comparison."""

import inspect
from collections.abc import Sequence

from channel_gym.baselines.adaptive import Adaptive
from channel_gym.baselines.belief_threshold import BeliefThreshold
from channel_gym.baselines.call_gapping import CallGapping
from channel_gym.baselines.cool_off import CoolOff
from channel_gym.baselines.forgetting import Forgetting
from channel_gym.baselines.myopic import Myopic
from channel_gym.baselines.planner import Planner
from channel_gym.baselines.random import Random
from channel_gym.baselines.staying import BestFixed, NeverSwitch
from channel_gym.baselines.switch_to_good import SwitchToGood
from channel_gym.baselines.whittle import WhittleIndex
from channel_gym.envs.policy import Policy
from channel_gym.methods import Method
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike

# The rows of a comparison, in their order. One that takes a `seed` is given it.
BASELINES: Sequence[tuple[str, Method[..., Policy]]] = (
    ("random", Method(Random)),
    ("never-switch", Method(NeverSwitch, Fact.ONE_IN_USE)),
    ("best-fixed", Method(BestFixed, unless=Fact.ONE_IN_USE)),
    ("call-gapping", Method(CallGapping, Fact.PARTIAL | Fact.SINGLE)),
    ("cool-off", Method(CoolOff, Fact.PARTIAL | Fact.SINGLE)),
    ("switch-to-good", Method(SwitchToGood, Fact.ALTERNATING | Fact.FULL)),
    ("myopic", Method(Myopic, Fact.DISCRETE)),
    ("whittle", Method(WhittleIndex, Fact.PAPER | Fact.FULL)),
    ("whittle", Method(WhittleIndex, Fact.GILBERT_ELLIOTT)),
    ("best-fixed", Method(BestFixed, Fact.ONE_IN_USE, unless=Fact.PAPER)),
    ("belief-threshold", Method(BeliefThreshold, Fact.SINGLE, unless=Fact.PAPER)),
    ("adaptive", Method(Adaptive, Fact.ALTERNATING | Fact.PARTIAL, unless=Fact.PAPER)),
    ("forgetting", Method(Forgetting, Fact.REPLAYED | Fact.PARTIAL)),
    ("planner", Method(Planner, unless=Fact.PAPER)),
)


def tuned_baselines(problem: ProblemLike, seed: int = 0) -> dict[str, Policy]:
    """Make every baseline that suits a problem, each tuned for it.

    These are the baselines that `compare` scores. Tuning and planning can take some seconds.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        seed: Decides the sample paths for tuning, and seeds the random policy.

    Returns:
        The policies, under the names that they have in a comparison.

    Example:
        >>> from channel_gym.baselines import tuned_baselines
        >>> baselines = tuned_baselines("paper-2")
        >>> list(baselines)
        ['random', 'never-switch', 'call-gapping', 'cool-off']
        >>> baselines["cool-off"].parameters()
        {'sigma': 0.35}
    """
    problem, baselines = Problem.of(problem), {}
    for name, row in BASELINES:
        if row.suits(problem):
            seeded = {"seed": seed} if "seed" in inspect.signature(row.function).parameters else {}
            baselines[name] = row.function(problem, **seeded)
    return baselines
