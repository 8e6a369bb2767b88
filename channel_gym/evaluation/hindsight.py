"""The best schedule for somebody who knows the whole path: a bound for any model or trace."""

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym._utils.estimate import Rates
from channel_gym._utils.progress import track
from channel_gym.envs.discrete import true_chances
from channel_gym.envs.policy import event_actions
from channel_gym.evaluation.scoring import Paths
from channel_gym.models.base import Fact
from channel_gym.models.layout import Layout, pick
from channel_gym.problem import EVENTS_PER_EPISODE, Problem, ProblemLike
from channel_gym.rollouts.score import Score
from channel_gym.rollouts.windows import Windows


def hindsight_bound(problem: ProblemLike, *, seed: int = 0, steps: int | None = None) -> Score:
    """Estimate what could be earned by knowing the channels' whole sample paths in advance.

    No policy can earn more, so this is an upper bound for any model or trace, though usually a
    loose one. The best schedule may begin on any channel and switch at any instant, so the bound
    holds in slots and in continuous time. For a model in discrete time the schedule knows the
    hidden states, and not the outcomes.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        seed: Decides the sample paths. With the same `seed` and `steps` they are those of
            `evaluate`, so the two scores can be subtracted, with common random numbers.
        steps: The length of the simulation, as for `evaluate`.

    Returns:
        The score of the best schedule, whose `gain` is the bound with its 95% confidence interval.

    Raises:
        ValueError: The availability is unknown, time is continuous, and episodes are cut to fewer
            than 10,000 events. Give `episode_time` instead.

    Example:
        >>> from channel_gym.evaluation import hindsight_bound
        >>> round(hindsight_bound("paper-2", steps=200_000).gain.value, 1)
        0.6
    """
    problem = Problem.of(problem)
    problem.require_one_in_use("hindsight_bound", "; best_possible gives a bound")
    require_timed_episodes(problem)
    return hindsight_on(Paths.of(problem, [], seed, steps))


def hindsight_on(paths: Paths) -> Score:
    problem, windows = paths.problem, paths.windows
    totals = np.zeros((4, windows.copies))
    for draw in range(windows.draws):
        totals += _schedule(problem, windows, draw)
    rates = Rates(*np.array(windows.rates(totals))[:, None])
    return Score(problem, paths.asked, rates, unseen=windows.corrections, horizon=windows.horizon)


def require_timed_episodes(problem: Problem) -> None:
    """A policy can choose how long so many events last, and no bound covers that."""
    if problem.continuous and problem.episode.steps < EVENTS_PER_EPISODE:
        raise ValueError(
            "with an unknown availability in continuous time, the best score is known only for "
            "episodes that end on time; give episode_time, not "
            f"episode_steps={problem.episode_steps}"
        )


def _schedule(problem: Problem, windows: Windows, draw: int) -> list[NDArray]:
    """Return each sub-environment's good time, switches, time and control variate."""
    discrete = problem.has(Fact.DISCRETE)
    every_flip = problem if discrete else problem.replace(observation="full", continuous=True)
    env, observations = windows.start(every_flip, draw)
    hidden_draws = env._batch.copies["shift"].copy()
    layout, cost = Layout(every_flip), problem.model.switch_cost
    first, rates = np.zeros(windows.copies, int), problem.model.channel_rates
    watch = first if discrete else event_actions(first, limits.HOLD)
    # The reward and the switches of the best schedule that is now on each channel.
    rewards, switches = np.zeros((2, windows.copies, layout.width))
    elapsed, running = np.zeros(windows.copies), np.ones(windows.copies, bool)
    with track("Scheduling in hindsight") as report:
        while running.any():
            best = rewards.argmax(axis=1)
            after_a_switch = pick(rewards, best)[:, None] - cost
            switches = np.where(
                after_a_switch > rewards, pick(switches, best)[:, None] + 1, switches
            )
            states = true_chances(env._batch.state) if discrete else layout.beliefs(observations)
            observations, _, _, ended, infos = env.step(watch)
            began, elapsed = np.maximum(elapsed, windows.opens), elapsed + infos["duration"]
            scored = running * np.maximum(0, np.minimum(elapsed, windows.closes) - began)
            rewards = np.maximum(rewards, after_a_switch) + rates * states * scored[:, None]
            running &= ~ended & (elapsed < windows.closes)
            report(np.min(elapsed / windows.closes))
    best, time = rewards.argmax(axis=1), windows.closes - windows.opens
    reward, switched = pick(rewards, best), pick(switches, best)
    return [reward + cost * switched, switched, time, hidden_draws]
