"""A learner's regret over time, as the literature on bandits reports it."""

from typing import TYPE_CHECKING

import numpy as np

from channel_gym._utils import checks, effort, limits
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.progress import track
from channel_gym._utils.seeding import Purpose, check_seed, derive_seeds, own_generators
from channel_gym.baselines.planner import Planner
from channel_gym.envs.k_of_n import vector_env
from channel_gym.envs.policy import Predictor
from channel_gym.evaluation.scoring import for_bare_problem
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.rollout import steps_of
from channel_gym.rollouts.windows import rare_state_correction

if TYPE_CHECKING:
    import pandas as pd

_WORK = 20_000_000  # slots times channels, over all the sample paths
_FEWEST_PATHS, _MOST_PATHS = 64, 2_048


def cumulative_regret(
    policy: Predictor,
    problem: ProblemLike,
    slots: int,
    *,
    seed: int = 0,
    deterministic: bool = True,
) -> "pd.DataFrame":
    """Find how much reward a policy has lost to the planner, in total, after each slot.

    Both begin an episode that lasts for all the `slots`, on the same sample paths. The `Planner`
    knows the model, so this is the price of not knowing it. Where the planner is not optimal, the
    regret can be negative.

    Args:
        policy: One policy, such as `UCB`, or any agent that `evaluate` takes.
        problem: A `Problem` in slots, a model, a task's name or an environment.
        slots: For how many slots to play, up to 10 million.
        seed: Decides the sample paths, of which there are 64 to 2,048.
        deterministic: With False, a stochastic agent samples its actions.

    Returns:
        A row for each `slot`, from 1 on. `regret` is the simulated mean over the sample paths, and
        `low` and `high` are the ends of its 95% confidence interval at that slot.

    Raises:
        ValueError: The problem is in continuous time or has a trace, or `slots` is out of range.

    Example:
        >>> from channel_gym import GilbertElliott
        >>> from channel_gym.baselines import NeverSwitch
        >>> from channel_gym.evaluation import cumulative_regret
        >>> model = GilbertElliott(2, p01=0.2, p11=0.8)  # staying earns 0.5, and the planner 0.65
        >>> regret = cumulative_regret(NeverSwitch(model), model, 200)
        >>> regret.columns.tolist(), round(regret["regret"].iloc[-1] / 10)
        (['slot', 'regret', 'low', 'high'], 3)
    """
    import pandas as pd  # slow to import

    slots, seed = checks.integer("slots", slots, 1, limits.REGRET_SLOTS), check_seed(seed)
    checks.one_of("deterministic", deterministic, (True, False))
    [policy], problem = for_bare_problem([policy], problem), Problem.of(problem)
    if problem.continuous or problem.trace is not None:
        raise ValueError(
            "cumulative_regret needs a model in slots, not continuous time or a trace; evaluate "
            "scores those"
        )
    paths = effort.scaled(_WORK) // (slots * problem.model.step_work)
    seeds = derive_seeds(seed, Purpose.EVALUATION, min(max(paths, _FEWEST_PATHS), _MOST_PATHS))
    games = []
    for each in (Planner(problem, seed=seed), policy):
        env = vector_env(problem, len(seeds), episode_steps=slots)
        games.append(steps_of(each, env, env.reset(seed=seeds)[0], deterministic))
    lost, found = np.zeros(len(seeds)), np.empty((slots, 2))
    with own_generators(seed), track("Playing") as report:
        for slot, ours, theirs in zip(range(slots), *games, strict=False):
            lost += ours.rewards - theirs.rewards
            found[slot] = Estimate.of(lost)
            report(slot / slots)
    numbers, (regret, halfwidth) = np.arange(1, slots + 1), found.T
    times = np.geomspace(1, slots, 50) * problem.dt
    unseen = [time * rare_state_correction(problem, len(seeds) * time, time)[0] for time in times]
    halfwidth += np.interp(numbers * problem.dt, times, unseen)
    ends = {"low": regret - halfwidth, "high": regret + halfwidth}
    return pd.DataFrame({"slot": numbers, "regret": regret} | ends)
