"""Searching the policies that see only their last few steps, where those are few enough to list.

Such a policy is a table of chances, `table[window, next channel]`. A window is a number with a
digit for each step, which is twice its channel plus its outcome. The window and the hidden state
form a Markov chain, which gives the gain and each action's advantage exactly. The search moves the
logits along those advantages, which is the natural policy gradient.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special
from scipy.sparse.linalg import splu

from channel_gym._utils import effort
from channel_gym.methods import first_answer
from channel_gym.models.base import Fact
from channel_gym.problem import Problem
from channel_gym.solvers.memoryless import WORLDS, Worlds

_MOST_STATES = 1_800  # windows times hidden states
_ITERATIONS, _STARTS = 40, 3
_LOGIT = 14.0  # a bound, which keeps every chance above 0 and so the chain irreducible


def best_window_tables(problem: Problem, longest: int) -> dict[int, tuple[float, NDArray]]:
    """For each window from 2 up that is short enough, the best table found and its exact gain."""
    worlds = first_answer(WORLDS, problem) if problem.has(Fact.LONG_RUN) else None
    found: dict[int, tuple[float, NDArray]] = {}
    if worlds is None or (n := problem.model.width) == 1:
        return found
    generator = np.random.default_rng(0)
    for length in range(2, longest + 1):
        count = (2 * n) ** length
        if count * worlds.moves.shape[-1] > effort.scaled(_MOST_STATES):
            break
        stays = np.eye(n)[np.arange(count) % (2 * n) // 2]
        starts = [stays + k / 2 * generator.normal(size=stays.shape) for k in range(_STARTS)]
        if found:  # the shorter table, softened so that it can still change
            starts[-1] = np.tile(np.log(found[length - 1][1] + 0.02), (2 * n, 1))
        found[length] = max((_climb(worlds, each) for each in starts), key=lambda each: each[0])
    return found


def _climb(worlds: Worlds, logits: NDArray) -> tuple[float, NDArray]:
    """The step grows while it helps, and shrinks when it does not."""
    (gain, advantages), step = _assess(worlds, logits), 0.3
    for _ in range(_ITERATIONS):
        moved = logits + step * advantages / max(np.abs(advantages).mean(), 1e-12)
        moved = np.maximum(moved - moved.max(axis=1, keepdims=True), -_LOGIT)
        if (tried := _assess(worlds, moved))[0] > gain:
            (gain, advantages), logits, step = tried, moved, 1.5 * step
        else:
            step /= 3
    return gain, special.softmax(logits, axis=1)


def _assess(worlds: Worlds, logits: NDArray) -> tuple[float, NDArray]:
    """The gain, and the advantage of each channel given each window."""
    [moves], [rewards], table = worlds.moves, worlds.rewards, special.softmax(logits, axis=1)
    (count, n), states = table.shape, moves.shape[-1]
    windows, size = np.arange(count), count * states
    following = (2 * n * windows[:, None, None] + np.arange(2 * n).reshape(n, 2)) % count
    costs = worlds.switch_cost * (np.arange(n) != (windows % (2 * n) // 2)[:, None])
    earned = rewards - costs[..., None]  # [window, channel, state]

    chances = table[:, :, None, None, None] * moves
    w, a, o, s, t = chances.nonzero()
    places = w * states + s, following[w, a, o] * states + t
    chain = sparse.csc_array((chances[w, a, o, s, t], places), (size, size))
    # The last state's value is 0, so its column can hold the gain.
    matrix = sparse.hstack([(sparse.eye_array(size) - chain).tocsc()[:, :-1], np.ones((size, 1))])
    factors = splu(matrix.tocsc())
    *values, gain = factors.solve(np.einsum("wa,was->ws", table, earned).ravel())
    shares = factors.solve(np.eye(1, size, size - 1)[0], "T").reshape(count, states).clip(1e-300)

    ahead = np.reshape([*values, 0], (count, states))[following]
    q = np.einsum("ws,was->wa", shares, earned + np.einsum("aost,waot->was", moves, ahead))
    q /= shares.sum(axis=1, keepdims=True)
    return float(gain), q - (table * q).sum(axis=1, keepdims=True)
