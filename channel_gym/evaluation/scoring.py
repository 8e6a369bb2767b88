"""Scoring one policy, or several seeds of one learner."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from channel_gym._interop.unwrap import as_trained
from channel_gym._interop.wrapping import episode_length
from channel_gym._utils import checks
from channel_gym._utils.checks import warn
from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import Purpose, own_generators
from channel_gym.envs.policy import Predictor, Trust, check_policy, trust
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.rollout import play
from channel_gym.rollouts.score import Score
from channel_gym.rollouts.windows import STEPS, Windows
from channel_gym.solvers.exact import Claim, exact_claim


def evaluate(
    policy: Predictor | Sequence[Predictor],
    problem: ProblemLike,
    *,
    seed: int = 0,
    steps: int = STEPS,
    exact: bool = True,
    deterministic: bool = True,
) -> Score:
    """Find a policy's gain, exactly if possible and otherwise by simulation.

    A policy is anything with Stable-Baselines3's `predict` method. The score always comes from the
    problem's own rewards, whatever wrappers the agent was trained behind.

    Args:
        policy: One policy, or a list of them. The interval then covers the spread between them.
        problem: A `Problem`, a task's name or an environment. An agent is played behind the
            environment's wrappers, and a Stable-Baselines3 model behind its own.
        seed: Decides the sample paths, none of which any seed uses in training or tuning.
        steps: About how many steps to simulate. A trace is replayed once, whatever this is.
        exact: Use a formula or the policy's Markov chain where that is possible. For a policy that
            is not ours, the result must agree with a short simulation.
        deterministic: Passed on to `predict`. With False, a stochastic policy is scored by the
            actions that it samples. The global random generators are seeded for that, and restored.

    Returns:
        The gain, good time and switch rate, each with its 95% confidence interval.

    Raises:
        ValueError: The policy does not fit the problem, or its wrappers cannot be reproduced.

    Example:
        >>> from channel_gym.baselines import CoolOff
        >>> from channel_gym.evaluation import evaluate
        >>> print(evaluate(CoolOff("paper-3", sigma=0.35), "paper-3"))
        0.597963 (exact)
    """
    policies = for_bare_problem(policy, problem)
    score = score_all(policies, Problem.of(problem), seed, steps, exact, deterministic)
    warn_past_episodes(policy, problem, score)
    return score


def score_all(
    policies: Sequence[Predictor],
    problem: Problem,
    seed: int,
    steps: int,
    exact: bool = True,
    deterministic: bool = True,
) -> Score:
    """`evaluate`, for policies that are known to act on the bare problem."""
    windows = Windows(problem, seed, Purpose.EVALUATION, steps)
    checks.one_of("deterministic", deterministic, (True, False))
    claims = [
        exact_claim(each, problem, seed)
        if exact and (deterministic or trust(each) is Trust.FULL)
        else Claim()
        for each in policies
    ]
    doubts = tuple(claim.doubt for claim in claims if claim.doubt)
    for doubt in doubts:
        warn(f"a policy's score is simulated and not exact, since {doubt}")
    rates, simulated = [], []
    for policy, claim in zip(policies, claims, strict=True):
        if claim.rates is None:
            with nullcontext() if deterministic else own_generators(seed):
                simulated.append(play(policy, problem, windows, deterministic))
            rates.append(simulated[-1].rates)
        else:
            rates.append(claim.rates)
    stacked = Rates(*(np.stack(np.broadcast_arrays(*rows)) for rows in zip(*rates, strict=True)))
    score = Score(problem, (seed, steps), stacked, doubts)
    if not simulated:
        return score
    had_memory = any(each.had_memory for each in simulated)
    score = replace(score, horizon=windows.horizon, had_memory=had_memory)
    if problem.trace is not None:
        return replace(score, usage=np.mean([each.usage for each in simulated], axis=0))
    return replace(score, unseen=windows.corrections)


def warn_past_episodes(policy: Any, source: Any, score: Score) -> None:
    """An agent with a memory may act in any way once it has run longer than it ever did before."""
    first: Any = policy[0] if isinstance(policy, Sequence) else policy
    if not score.had_memory or score.horizon is None or trust(first) is Trust.FULL:
        return
    problem, agent = score.problem, getattr(first, "agent", first)
    trained_on = agent.get_env() if hasattr(agent, "get_env") else None
    length = episode_length(source if trained_on is None else trained_on, problem)
    if score.horizon > length * (1 + 1e-9):
        unit, name = (1.0, "episode_time") if problem.continuous else (problem.dt, "episode_steps")
        remedy = f"Train it with {name}={math.ceil(score.horizon / unit)}"
        if problem.has(Fact.REPLAYED):  # no episode of training can be as long as the whole trace
            remedy = "A trace is scored by one replay from its first row to its last"
        warn(
            f"the agent has a memory and is played for longer than its episodes last ({name}="
            f"{length / unit:g}). {remedy}"
        )


def for_bare_problem(policy: Predictor | Sequence[Predictor], source: Any) -> list[Predictor]:
    """One policy or several, each behind the wrappers that it was trained with."""
    given = list(policy) if isinstance(policy, Sequence) else [policy]
    if not given:
        raise ValueError("there is no policy in the list")
    policies = [as_trained(each, source) for each in given]
    problem = Problem.of(source)
    for each in policies:
        check_policy(each, problem)
    return policies
