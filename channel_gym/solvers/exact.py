"""Exact scores: the long-run rates of a policy's Markov chain, and checking what it claims.

In slots a memoryless policy can reach finitely many observations, because a float32 belief stops
changing and the timer is bounded. It may give up on a channel for good, so the chain can have
several closed classes. Their rates are weighted by the chance of ending up in each.

An exact score rests on what a policy says of itself, so another's word is checked. It must survive
a short simulation, in which the policy is also asked the same questions twice.
"""

import math
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from channel_gym._interop.unwrap import as_trained
from channel_gym._utils import effort, limits
from channel_gym._utils.estimate import Estimate, Rates
from channel_gym._utils.progress import track
from channel_gym._utils.seeding import Purpose
from channel_gym.envs.base import check_choices
from channel_gym.envs.policy import Policy, Predictor, Trust, ask, check_policy, trust
from channel_gym.methods import Method, Table, suitable
from channel_gym.models.base import Fact
from channel_gym.models.layout import Layout, pick
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.rollout import roll_out
from channel_gym.rollouts.windows import Windows
from channel_gym.solvers.ages import AgeStates
from channel_gym.solvers.solution import TooLargeError

_TOLERANCE = 1e-9
_STRIDE = 10
_CHECK_STEPS = 400_000
# How far a simulation may lie from an exact value before the two contradict each other.
HALFWIDTHS = 2.5  # about five standard errors
WARM_UP_ERROR = 5e-4  # a simulation's warm-up is not endless
_SAMPLED_CALLS = 10


def exact_rates(policy: Predictor, problem: ProblemLike) -> Rates:
    """Evaluate a policy exactly, from the Markov chain of the observations that it can reach.

    The policy's action must be a function of the present observation, as that of a feed-forward
    network is. That is assumed unless the policy has `memoryless = False`, whereas `evaluate` also
    checks the result against a short simulation. If the chain has several closed classes, each is
    weighted by the probability of ending up in it.

    Args:
        policy: Anything with Stable-Baselines3's `predict`.
        problem: The paper's model in slots, as a `Problem`, a model, an environment, an id or a
            task's name. An agent is played behind the wrappers of an environment.

    Returns:
        The long-run share of good time and switch rate, to within about 1e-9.

    Raises:
        ValueError: The problem is not the paper's model in slots, or the policy has a memory.
        TooLargeError: The chain has too many states, or mixes too slowly.

    Example:
        >>> from channel_gym.baselines import CoolOff
        >>> from channel_gym.solvers import exact_rates
        >>> rates = exact_rates(CoolOff("paper-2", sigma=0.35), "paper-2")
        >>> print(rates.gain(switch_cost=0.04))
        0.514853
    """
    policy, problem = as_trained(policy, problem, memoryless=True), Problem.of(problem)
    if not problem.has(Fact.PAPER):
        raise ValueError(
            "exact evaluation covers only equal channels of speed 1 with exponential holding times "
            f"and a known availability, not {problem.channels}; `evaluate` simulates any problem"
        )
    check_policy(policy, problem)
    if problem.continuous:
        raise ValueError("exact evaluation needs slots, not continuous time")
    if not getattr(policy, "memoryless", True):
        raise ValueError(f"exact evaluation needs a policy with memoryless=True, not {policy!r}")
    transitions, rewards, start = suitable(CHAINS, problem)[0](problem, policy)
    _, labels = connected_components(transitions, connection="strong")
    sources, targets = (labels[ends] for ends in transitions.nonzero())
    closed = ~np.isin(labels, sources[sources != targets])
    inside = np.flatnonzero(closed)[np.argsort(labels[closed], kind="stable")]
    rates = np.zeros_like(rewards)
    rates[inside] = _settle(
        transitions[inside][:, inside], rewards[inside] / problem.dt, labels[inside]
    )
    if np.ptp(rates[inside], axis=0).max() <= 2 * _TOLERANCE:
        return Rates.exactly(*rates[inside].mean(axis=0))
    if (passing := np.flatnonzero(~closed)).size:
        system = sparse.identity(len(passing)) - transitions[passing][:, passing]
        rates[passing] = spsolve(sparse.csc_array(system), transitions[passing] @ rates)
    return Rates.exactly(*start @ rates)


def _settle(transitions: sparse.csr_array, rates: NDArray, labels: NDArray) -> NDArray:
    """Average over ever more steps. A class's true rates lie between its least and its greatest."""
    firsts = np.flatnonzero(np.diff(labels, prepend=-1))
    with track("Evaluating exactly") as report:
        for _ in range(min(limits.SOLVER_UPDATES // transitions.nnz, 10**6) // _STRIDE):
            spread = np.max(np.maximum.reduceat(rates, firsts) - np.minimum.reduceat(rates, firsts))
            if spread <= _TOLERANCE:
                return rates
            report(max(0, np.log(spread) / np.log(_TOLERANCE)))
            for _ in range(_STRIDE):
                previous, rates = rates, transitions @ rates
            rates = (rates + previous) / 2  # a periodic class would never settle without this
    raise TooLargeError("this policy's chain mixes too slowly for exact evaluation")


class Chain(NamedTuple):
    """`rewards` has each state's expected good time and its number of switches."""

    transitions: sparse.csr_array
    rewards: NDArray
    start: NDArray


def _act(
    policy: Predictor, problem: Problem, beliefs: NDArray, current: NDArray, timer: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the chosen channels, their chance of ending the slot good, and the rewards."""
    observations = Layout(problem).compose(beliefs, current, timer)
    actions, memory = policy.predict(observations, deterministic=True)
    if memory is not None:
        raise ValueError(f"exact evaluation needs a memoryless policy, but {policy!r} has a state")
    chosen = check_choices(actions, len(current), problem.model.width)
    belief, gamma = pick(beliefs, chosen), problem.model.availabilities[0]
    ends_good = problem.model.belief(problem.dt, belief)
    good_time = gamma * (problem.dt + belief - ends_good)
    return chosen, ends_good, np.column_stack([good_time, chosen != current])


def full_chain(problem: Problem, policy: Predictor) -> Chain:
    n, gamma, _ = problem.paper_parameters()
    if n * 4**n > limits.EXACT_STATES:
        raise TooLargeError(f"exact evaluation under full observation cannot take {n} channels")
    patterns = np.arange(2**n)[:, None] >> np.arange(n) & 1

    def chances(good: NDArray) -> NDArray:
        return np.where(patterns, good[..., None, :], 1 - good[..., None, :]).prod(axis=-1)

    current, pattern = np.divmod(np.arange(n * 2**n), 2**n)
    chosen, _, rewards = _act(policy, problem, patterns[pattern], current, current)
    onward = chances(problem.model.belief(problem.dt, patterns))[pattern]
    columns = chosen[:, None] * 2**n + np.arange(2**n)
    start = np.where(current == 0, chances(np.full(n, gamma))[pattern], 0)
    return Chain(_matrix(onward, columns), rewards, start)


def partial_chain(problem: Problem, policy: Predictor) -> Chain:
    """A state is each channel's age state, the channel in use and the timer, in one key."""
    model, dt = problem.model, problem.dt
    n, gamma = model.width, model.availabilities[0]
    cap = math.ceil(gamma / dt * math.log(2**25 * max(1, 1 / gamma - 1)))
    age_states, symmetric = AgeStates(model, dt, cap, False), getattr(policy, "symmetric", False)
    longest = math.ceil(Layout(problem).time_bound / dt)
    shape = (*[age_states.count] * n, n, longest + 1)
    fewest = 2 * math.comb(cap + n - 2, n - 1) if symmetric else 2 * cap ** (n - 1)
    refusal = TooLargeError(
        f"exact evaluation takes up to {limits.EXACT_STATES:,} states, and this needs more; "
        "fewer channels, longer slots or a symmetric policy would need fewer"
    )
    if max(fewest, longest * 100) > limits.EXACT_STATES or math.prod(shape) > 2**62:
        raise refusal

    def keys(rows: NDArray, current: NDArray, timer: NDArray) -> NDArray:
        """Both outcomes of a look at the channel in use: bad, then good."""
        in_use = current[:, None] == np.arange(n)
        if symmetric:
            rows = -np.sort(np.where(in_use, -age_states.count, -rows), axis=1)
            in_use, current = np.arange(n) == 0, 0 * current
        outcomes = (np.where(in_use, age_states.just_left(x), rows) for x in (0, 1))
        packed = [np.ravel_multi_index((*each.T, current, timer), shape) for each in outcomes]
        return np.column_stack(packed)

    first = keys(np.full((1, n), cap), np.zeros(1, int), np.zeros(1, int))[0]
    known, frontier, layers = first, first, []
    with track("Listing a policy's states") as report:
        while frontier.size:
            *columns, current, timer = np.unravel_index(frontier, shape)
            rows = np.column_stack(columns)
            chosen, ends_good, rewards = _act(
                policy, problem, age_states.beliefs[rows], current, timer * dt
            )
            timer = np.minimum(timer * (chosen == current) + 1, longest)
            onward = keys(
                np.full_like(rows, cap) if model.infinite else age_states.aged(rows), chosen, timer
            )
            layers.append((frontier, onward, ends_good, rewards))
            found = np.unique(onward)
            places = np.searchsorted(known, found)
            new = known[np.minimum(places, len(known) - 1)] != found
            frontier, known = found[new], np.insert(known, places[new], found[new])
            if len(known) > limits.EXACT_STATES:
                raise refusal
            report(len(layers) / (longest + cap))
    states, onward, ends_good, rewards = map(np.concatenate, zip(*layers, strict=True))
    order = np.argsort(states)
    chances = np.column_stack([1 - ends_good, ends_good])[order]
    start = (known == first[0]) * (1 - gamma) + (known == first[1]) * gamma
    return Chain(_matrix(chances, np.searchsorted(known, onward[order])), rewards[order], start)


def _matrix(chances: NDArray, columns: NDArray) -> sparse.csr_array:
    size, width = chances.shape
    firsts = width * np.arange(size + 1, dtype=np.int32)
    parts = chances.ravel(), columns.ravel().astype(np.int32), firsts
    return sparse.csr_array(parts, (size, size))


CHAINS: Table[[Predictor], Chain] = (
    Method(partial_chain, Fact.PAPER | Fact.SLOTTED | Fact.PARTIAL),
    Method(full_chain, Fact.PAPER | Fact.SLOTTED | Fact.FULL),
)


class Claim(NamedTuple):
    """The exact rates, if there are any that stand, or else the reason to reject them."""

    rates: Rates | None = None
    doubt: str = ""


def exact_claim(policy: Predictor, problem: Problem, seed: int) -> Claim:
    formula = _formula(policy, problem)
    memoryless = getattr(policy, "memoryless", False) and suitable(CHAINS, problem)
    if formula is None and not memoryless:
        return Claim()
    if trust(policy) is Trust.FULL:
        return Claim(_by_chain(policy, problem) if formula is None else formula)

    witness = _Witness(policy)
    windows = Windows(problem, seed, Purpose.CHECK, effort.scaled(_CHECK_STEPS))
    played = roll_out(witness, problem, windows)
    if formula is None and not witness.answers_alike():
        return Claim(doubt="it is marked memoryless, but its action depends on more than it sees")
    exact = _by_chain(policy, problem) if formula is None else formula
    if exact is None or _agree(exact, played, windows.corrections, problem.model):
        return Claim(exact)
    claimed, found = (each.gain(problem.model.switch_cost) for each in (exact, played))
    source = "its formula" if formula is not None else "its Markov chain"
    doubt = f"{source} gives a gain of {claimed}, but a short simulation {found}"
    if formula is None:
        doubt += ". It may have a trap that episodes seldom reach, or be wrongly marked symmetric"
    return Claim(doubt=doubt)


def _formula(policy: Predictor, problem: Problem) -> Rates | None:
    if not isinstance(policy, Policy) or trust(policy) is Trust.NONE:
        return None
    return policy.closed_form() if policy.problem == problem else _staying(policy, problem)


def _staying(policy: Policy, problem: Problem) -> Rates | None:
    """A formula for other episodes still holds if the policy is ours and never switches."""
    alike = policy.problem.with_episodes(problem.episode_steps, problem.episode_time) == problem
    if not (alike and trust(policy) is Trust.FULL and problem.has_timed_episodes):
        return None
    rates = policy.closed_form()
    return None if rates is None or rates.switch_rate.any() else rates


def _by_chain(policy: Predictor, problem: Problem) -> Rates | None:
    if trust(policy) is Trust.NONE:
        policy = _Witness(policy)  # which does not say that it is symmetric
    with suppress(TooLargeError):
        return exact_rates(policy, problem)
    return None


def _agree(exact: Rates, played: Rates, corrections: tuple[float, float], model: Any) -> bool:
    cost, slack = model.switch_cost, WARM_UP_ERROR * model.channel_rates.max()
    figures = [(exact.gains(cost), played.gains(cost), corrections[0] + cost * corrections[1])]
    figures += zip(exact, played, corrections, strict=True)
    for (claimed, samples, correction), allowed in zip(
        figures, (slack, slack, WARM_UP_ERROR), strict=True
    ):
        value, halfwidth = Estimate.of(samples)
        if abs(claimed.item() - value) > HALFWIDTHS * (halfwidth + correction) + allowed:
            return False
    return True


class _Witness:
    """Plays a policy, and keeps some of its answers."""

    memoryless = True

    def __init__(self, policy: Predictor) -> None:
        self._policy, self._calls = policy, 0
        self._kept: list[tuple[NDArray, NDArray]] = []
        self._had_state = False

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        actions, state = ask(self._policy, observation, state, episode_start, deterministic)
        self._had_state |= state is not None
        self._calls += 1
        if self._calls % 97 == 0 and len(self._kept) < _SAMPLED_CALLS:
            self._kept.append((np.array(observation), np.array(actions)))
        return actions, state

    def answers_alike(self) -> bool:
        """Ask again, later and in another order."""
        if self._had_state:
            return False
        changed = [
            np.ravel(self._policy.predict(observations[::-1].copy(), deterministic=True)[0])[::-1]
            != actions.ravel()
            for observations, actions in self._kept
        ]
        return not np.any(changed)
