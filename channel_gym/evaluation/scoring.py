"""Scoring one policy, or several seeds of one learner."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from channel_gym._interop.unwrap import as_trained
from channel_gym._interop.wrapping import episode_length, is_environment
from channel_gym._utils import checks, effort
from channel_gym._utils.checks import warn
from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import Purpose, own_generators
from channel_gym.envs.k_of_n import single_env
from channel_gym.envs.policy import Predictor, Trust, check_policy, trust
from channel_gym.models.base import Fact
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.critic import Critic
from channel_gym.rollouts.rollout import Played, play, steps_of
from channel_gym.rollouts.score import Score
from channel_gym.rollouts.windows import STEPS, Windows
from channel_gym.solvers.critics import critic_of, has_rough_values
from channel_gym.solvers.exact import Claim, exact_claim
from channel_gym.tasks import environment_keywords

_STEPS_WITH_A_CRITIC = STEPS // 4
_AMPLE_PERIODS = 1_000  # past this, rare states add nothing to an interval
_IF_IT_LEARNS = ". Its gain then depends on the length of an episode"
_IF_IT_IS_SLOW = (
    ". A policy that has memoryless=True gets a longer warm-up with more steps, and one that "
    "returns its memory as the state of predict is played for whole episodes"
)


def evaluate(
    policy: Predictor | Sequence[Predictor],
    problem: ProblemLike,
    *,
    seed: int = 0,
    steps: int | None = None,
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
        steps: About how many steps to simulate. By default 10 million, or 2.5 million where
            relative values take out most of the noise. A trace is replayed once, whatever this is.
        exact: Use a formula or the policy's Markov chain where that is possible. For a policy that
            is not ours, the result must agree with a short simulation.
        deterministic: Passed on to `predict`. With False, a stochastic policy is scored by the
            actions that it samples. Either way the global random generators are seeded, and are
            restored afterwards.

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
    paths = Paths.of(problem, policies, seed, steps)
    score = score_on(paths, policies, exact, deterministic)
    warn_of_doubts(policy, problem, score)
    return score


def suffice_with_a_critic(steps: int, problem: Problem) -> bool:
    """Whether the problem has one, and so few steps still reach its long run and rare states."""
    if not has_rough_values(problem):
        return False
    windows = Windows(problem, 0, Purpose.EVALUATION, steps)
    return windows.periods > _AMPLE_PERIODS and not windows.unsettled


class Paths(NamedTuple):
    """The sample paths that are scored, and the critic that takes the noise out of them."""

    problem: Problem
    windows: Windows
    asked: tuple[int, int]  # the seed and the steps
    controlled: bool

    @classmethod
    def of(cls, source: Any, policies: Sequence[Any], seed: int, steps: int | None) -> Self:
        """An agent with a memory may learn within an episode, so it plays those of `source`."""
        problem = Problem.of(source)
        asked = seed, effort.scaled(STEPS) if steps is None else steps
        fewer = steps is None and suffice_with_a_critic(_STEPS_WITH_A_CRITIC, problem)
        steps = effort.scaled(_STEPS_WITH_A_CRITIC) if fewer else asked[1]
        windows = Windows(problem, seed, Purpose.EVALUATION, steps)
        for policy in policies if problem.has(Fact.LONG_RUN) else ():
            if _may_learn(policy):
                told = is_environment(source) or isinstance(source, str)
                episode = _episode_of(source if told else _training_env(policy, source), problem)
                own = Windows(problem, seed, Purpose.EVALUATION, windows.steps, episode=episode)
                if own.horizon != windows.horizon and _keeps_a_state(policy, problem, windows):
                    windows = own
                    break
        controlled = (
            windows.takes_controls and windows.opens.min() > 0 and has_rough_values(problem)
        )
        return cls(problem, windows, asked, controlled)

    def play(self, policy: Any, deterministic: bool, critic: Critic | None = None) -> Played:
        """With a `critic` of the caller's, the action gaps are split too."""
        problem, windows, splits = self.problem, self.windows, critic is not None
        if critic is None and self.controlled:
            critic = critic_of(problem, False).critic
        with own_generators(windows.seed):
            return play(policy, problem, windows, deterministic, critic, splits)

    def play_all(
        self, policies: Sequence[Any], deterministic: bool, critic: Critic | None = None
    ) -> tuple[Self, list[Played]]:
        """Policies that have not settled are given longer paths, if they have no memory."""
        played = [self.play(each, deterministic, critic) for each in policies]
        if any(each.unsettled for each in played) and not any(map(_may_learn, policies)):
            seed, steps = self.asked
            patient = Windows(self.problem, seed, Purpose.EVALUATION, steps, patient=True)
            if patient.horizon > 2 * self.windows.horizon:
                paths = self._replace(windows=patient)
                return paths, [paths.play(each, deterministic, critic) for each in policies]
        return self, played

    def score(self, rates: Sequence[Rates], played: Sequence[Played]) -> Score:
        """`played` has those of the policies that were simulated."""
        stacked = Rates(
            *(np.stack(np.broadcast_arrays(*rows)) for rows in zip(*rates, strict=True))
        )
        score, windows = Score(self.problem, self.asked, stacked), self.windows
        if not played:
            return score
        had_memory = any(each.had_memory for each in played)
        score = replace(score, horizon=windows.horizon, had_memory=had_memory)
        if self.problem.trace is not None:
            return replace(score, usage=np.mean([each.usage for each in played], axis=0))
        sign = next((each.unsettled for each in played if each.unsettled), "")
        if sign:
            sign += _IF_IT_LEARNS if had_memory else _IF_IT_IS_SLOW
        return replace(score, unseen=windows.corrections, unsettled=windows.unsettled or sign)


def score_on(
    paths: Paths, policies: Sequence[Predictor], exact: bool = True, deterministic: bool = True
) -> Score:
    """`evaluate`, for policies that are known to act on the bare problem."""
    checks.one_of("deterministic", deterministic, (True, False))
    claims = [
        exact_claim(each, paths.problem, paths.windows.seed)
        if exact and (deterministic or trust(each) is Trust.FULL)
        else Claim()
        for each in policies
    ]
    doubts = tuple(claim.doubt for claim in claims if claim.doubt)
    for doubt in doubts:
        warn(f"a policy's score is simulated and not exact, since {doubt}")
    unknown = [each for each, claim in zip(policies, claims, strict=True) if claim.rates is None]
    paths, played = paths.play_all(unknown, deterministic)
    simulated = iter(played)
    rates = [claim.rates or next(simulated).rates for claim in claims]
    return replace(paths.score(rates, played), doubts=doubts)


def _may_learn(policy: Any) -> bool:
    if trust(policy) is Trust.FULL:
        return bool(getattr(policy, "_learns", False))
    return not getattr(policy, "memoryless", False)


def _keeps_a_state(policy: Predictor, problem: Problem, windows: Windows) -> bool:
    """It is asked with the batch that it would play, in case it sizes something by that."""
    with own_generators():
        return next(steps_of(policy, *windows.start(problem, 0), True)).state is not None


def _training_env(policy: Any, otherwise: Any) -> Any:
    agent = getattr(policy, "agent", policy)
    env = agent.get_env() if hasattr(agent, "get_env") else None
    return otherwise if env is None else env


def _episode_of(source: Any, problem: Problem) -> float:
    if isinstance(source, str):
        source = single_env(Problem.of(source), **environment_keywords(source))
    return episode_length(source, problem)


def warn_of_doubts(policy: Any, source: Any, score: Score) -> None:
    """An agent with a memory may act in any way once it has run longer than it ever did before."""
    if score.unsettled:
        warn(f"a score may be off, since {score.unsettled}")
    first: Any = policy[0] if isinstance(policy, Sequence) else policy
    if not score.had_memory or score.horizon is None or trust(first) is Trust.FULL:
        return
    problem = score.problem
    length = _episode_of(_training_env(first, source), problem)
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
