"""The Markov chain of the observations that a memoryless policy can reach in slots.

There are finitely many, because a float32 belief stops changing and the timer is bounded. Nothing
is assumed of the policy unless it declares itself symmetric.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from channel_gym._utils import limits
from channel_gym._utils.progress import track
from channel_gym.envs.actions import check_choices
from channel_gym.observations.layout import Layout, pick
from channel_gym.policies.base import Predictor
from channel_gym.problem import Problem
from channel_gym.solvers.ages import AgeStates
from channel_gym.solvers.solution import TooLargeError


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


def full_chain(policy: Predictor, problem: Problem) -> Chain:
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


def partial_chain(policy: Predictor, problem: Problem) -> Chain:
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
    parts = (
        chances.ravel(),
        columns.ravel().astype(np.int32),
        width * np.arange(size + 1, dtype=np.int32),
    )
    return sparse.csr_array(parts, (size, size))
