"""Full observation, by policy iteration.

By symmetry a state is (x, k): the state of the channel in use, and how many others are good. The
actions are to stay, to move to a good channel and to move to a bad one. Every policy can reach the
state in which all are bad, so each has one gain, which a linear system gives.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse
from scipy.sparse.linalg import spsolve

from channel_gym._utils import limits
from channel_gym.envs.policy import Policy
from channel_gym.models.layout import pick
from channel_gym.problem import Problem
from channel_gym.solvers.solution import Solution, TooLargeError

_STAY, _TO_GOOD, _TO_BAD = range(3)
_TIE = 1e-12
_BYTES_FOR_N_SQUARED = 8 * 4 * 4  # four dense matrices of side 2n


def solve_full(problem: Problem, restrict: bool | None, max_iterations: int) -> Solution:
    n, _, cost = problem.paper_parameters()
    transitions, rewards, step = _slotted(problem) if problem.dt else _uniformised(problem)
    x, k = np.divmod(np.arange(2 * n), n)
    states = np.arange(2 * n)
    possible = np.stack([k >= 0, k > 0, k < n - 1])
    after = np.where(possible, np.stack([states, n + k - 1 + x, k + x]), states)
    prices = np.where(possible, cost * np.array([[0], [1], [1]]), np.inf)

    actions, iterations, converged = np.full(2 * n, _STAY), 0, False
    while not converged and iterations < max_iterations:
        moved = after[actions, states]
        values = _relative_values(transitions[moved], rewards[moved] - prices[actions, states])
        worth = (rewards + transitions @ values)[after] - prices
        better = worth.max(axis=0) > worth[actions, states] + _TIE
        actions = np.where(better, worth.argmax(axis=0), actions)
        iterations, converged = iterations + 1, not better.any()
    residual = (worth.max(axis=0) - values) / step
    lower, upper = float(residual.min()), float(residual.max())
    return Solution(
        (lower + upper) / 2,
        lower,
        upper,
        guaranteed=True,
        restricted=False,
        converged=converged,
        iterations=iterations,
        method=f"policy iteration on {2 * n:,} states",
        policy=_CountingPolicy(problem, actions.reshape(2, n)),
        values=values.reshape(2, n),
        states=np.arange(n),
    )


def _uniformised(problem: Problem) -> tuple[Any, NDArray, float]:
    """The paper's MDP: a clock of rate n/γ, at whose ticks at most one channel flips."""
    n, gamma, _ = problem.paper_parameters()
    failure, step, k = 1 / gamma - 1, gamma / n, np.arange(n)
    up, down = n - 1.0 - k, failure * k
    others = sparse.diags([down[1:], -(up + down), up[:-1]], [-1, 0, 1], (n, n))
    generator = sparse.kronsum(others, [[-1, 1], [failure, -failure]])
    transitions = sparse.csr_array(sparse.identity(2 * n) + step * generator)
    return transitions, np.repeat([0, step], n), step


def _slotted(problem: Problem) -> tuple[NDArray, NDArray, float]:
    from scipy.stats import binom  # slow to import

    n, gamma, _ = problem.paper_parameters()
    most = math.isqrt(limits.SOLVER_BYTES // _BYTES_FOR_N_SQUARED)
    if n > most:
        raise TooLargeError(
            f"{n:,} channels in slots need {_BYTES_FOR_N_SQUARED * n**2 / 2**30:.1f} GiB; up to "
            f"{most:,} would fit, or any number in continuous time"
        )
    rises, stays = good_next = problem.model.belief(problem.dt, [0, 1])
    others = [
        np.convolve(
            binom.pmf(np.arange(k + 1), k, stays), binom.pmf(np.arange(n - k), n - 1 - k, rises)
        )
        for k in range(n)
    ]
    transitions = np.kron(np.transpose([1 - good_next, good_next]), others)
    transitions[transitions < 1e-100] = 0  # arithmetic near underflow is very slow
    good_time = gamma * (problem.dt + np.array([0, 1]) - good_next)
    return transitions, np.repeat(good_time, n), problem.dt


def _relative_values(transitions: Any, rewards: NDArray) -> NDArray:
    """Solve h + g = r + Ph with h[0] = 0. The gain takes the place of h[0] among the unknowns."""
    size = len(rewards)
    if sparse.issparse(transitions):
        system = sparse.csc_array(sparse.identity(size) - transitions)
        values = spsolve(sparse.hstack([np.ones((size, 1)), system[:, 1:]], "csc"), rewards)
    else:
        system = np.eye(size) - transitions
        system[:, 0] = 1
        values = np.linalg.solve(system, rewards)
    values[0] = 0
    return np.asarray(values)


class _CountingPolicy(Policy):
    memoryless = symmetric = True

    def __init__(self, problem: Problem, actions: NDArray) -> None:
        super().__init__(problem)
        self._table = actions

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        good, current = self.layout.beliefs(observations) == 1, self.layout.current(observations)
        x = pick(good, current).astype(int)
        actions = self._table[x, good.sum(axis=1) - x]
        idle = self.layout.in_use(observations) == 0
        suitable = idle & (good == (actions == _TO_GOOD)[:, None])
        return np.where(actions == _STAY, current, suitable.argmax(axis=1)), math.inf
