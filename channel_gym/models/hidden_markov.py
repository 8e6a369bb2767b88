"""Channels that share one hidden Markov chain, with its sampler and its forward filter."""

import hashlib
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.checks import warn
from channel_gym._utils.jit import count_up_to
from channel_gym._utils.text import counted
from channel_gym.models.base import Fact
from channel_gym.models.discrete import NEGLIGIBLE, Chain, DiscreteModel, likelihood
from channel_gym.models.layout import Setting
from channel_gym.models.streams import uniform_at

_ROUNDING = 1e-6  # allowed in the sum of a row, so that a float32 matrix passes
_LASTING = 1 - 1e-12  # the size of an eigenvalue that is taken to be 1
_SLOW = 1_000  # slots
_MOST_ROUNDING = 0.02  # of a row that is rescaled, however many entries it has


@dataclass(frozen=True, eq=False, repr=False)
class HiddenMarkov(DiscreteModel):
    """Channels in discrete time that share one hidden Markov chain, and so may be correlated.

    The chain has S states, and its state gives each of the n channels a probability of success. In
    every slot the controller transmits on one channel, and sees only whether that succeeded. The
    chain begins in its stationary distribution. It may be periodic and have transient states.

    Args:
        transition: An S × S matrix. `transition[s][t]` is the probability of moving from the
            state s to the state t. A row that misses 1 only by rounding, as three times 0.333
            does, is rescaled with a warning.
        success: An S × n matrix. `success[s][i]` is the probability that a transmission on
            channel i succeeds in the state s.
        switch_cost: The price of a switch, in successes.

    Raises:
        ValueError: The shapes do not fit, an entry is not a probability, a row of `transition` does
            not sum to 1, the chain has several closed classes, or S is above 1,024.

    Example:
        An interferer that sits on one of two channels:

        >>> from channel_gym import HiddenMarkov
        >>> model = HiddenMarkov([[0.9, 0.1], [0.3, 0.7]], success=[[0.2, 1.0], [1.0, 0.2]])
        >>> model.availabilities.round(2).tolist()
        [0.4, 0.8]
    """

    transition: Any
    success: Any
    _: KW_ONLY
    switch_cost: float = 0.0

    kind: ClassVar[str] = "hidden-markov"
    # An interferer that wanders over three channels.
    example: ClassVar[dict[str, Any]] = {
        "transition": [[0.9, 0.1, 0.0], [0.05, 0.9, 0.05], [0.0, 0.1, 0.9]],
        "success": [[0.1, 0.5, 0.9], [0.5, 0.1, 0.5], [0.9, 0.5, 0.1]],
    }

    def __post_init__(self) -> None:
        transition = _table("transition", self.transition, "next state", limits.HIDDEN_STATES)
        success = _table("success", self.success, "channel", limits.CHANNELS)
        if transition.shape[1] != len(transition):
            raise ValueError(f"transition must be square, not of shape {transition.shape}")
        if len(success) != len(transition):
            raise ValueError(
                f"success must have a row for each of the {len(transition)} states and a column "
                f"for each channel, not the shape {success.shape}"
            )
        transition = _with_whole_rows(transition)
        self._set(transition=transition, success=success, switch_cost=self._check_cost())
        _chain_of(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HiddenMarkov) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        size = f"{self.n_states} states, {self.width} channels"
        return f"HiddenMarkov({size}, switch_cost={self.switch_cost:g})"

    @cached_property
    def _identity(self) -> tuple[Any, ...]:
        digest = hashlib.sha256(self.transition.tobytes() + self.success.tobytes()).digest()
        return self.success.shape, digest, self.switch_cost

    @property
    def facts(self) -> Fact:
        return super().facts | Fact.HIDDEN_MARKOV

    def filter(self, setting: Setting) -> "HiddenMarkovFilter":
        transition, success, start = self.chain()
        targets, sources = transition.T.nonzero()
        firsts = np.searchsorted(targets, np.arange(len(start) + 1)).astype(np.uint32)
        moves = sources.astype(np.uint32), transition[sources, targets]
        return HiddenMarkovFilter(np.array(success.T, order="C"), start.copy(), firsts, *moves)

    def sampler(self, part: str) -> "HiddenMarkovSampler":
        transition, success, start = self.chain()
        sums = np.cumsum(np.vstack([transition, start]), axis=1)
        return HiddenMarkovSampler(1, sums / sums[:, -1:], np.array(success))

    @property
    def n_channels(self) -> int:
        """The number of channels, which is the number of columns of `success`."""
        return int(self.success.shape[1])

    @property
    def width(self) -> int:
        return self.n_channels

    @property
    def n_states(self) -> int:
        return len(self.transition)

    @property
    def belief_size(self) -> int:
        return self.n_states

    def chain(self) -> Chain:
        return _chain_of(self)

    @cached_property
    def availabilities(self) -> NDArray[np.float64]:
        """Each channel's long-run share of successes."""
        return np.asarray(np.clip(self.chain().start @ self.success, 0, 1))

    @property
    def ceiling(self) -> float:
        """Internal: the mean highest chance, given the state in the last slot."""
        transition, success, start = self.chain()
        return float(start @ (transition @ success).max(axis=1))

    @cached_property
    def relaxation_times(self) -> NDArray[np.float64]:
        """Internal: the mean time between two changes of state."""
        moves = float(self.chain().start @ self._leaving)
        return np.full(self.width, 1 / max(moves, 1e-6) if moves else 1.0)

    @property
    def time_scale(self) -> float:
        return max(float(self.relaxation_times[0]), self.width)

    @property
    def periods(self) -> tuple[NDArray, NDArray]:
        start, leaving, slowest = self.chain().start, self._leaving, self._relaxation
        # Several states may be slow together although each is left at once.
        rates = np.append(start * leaving, min(start[start > 0].min(), 0.5) / slowest)
        lengths = np.append(1 / np.maximum(leaving, 1e-300), slowest)
        return self._with_outcomes(*(x if slowest > _SLOW else x[:-1] for x in (rates, lengths)))

    @cached_property
    def step_work(self) -> int:
        return max(self.width, (int(np.count_nonzero(self.transition)) + self.success.size) // 8)

    @property
    def _leaving(self) -> NDArray:
        return np.asarray(1 - self.chain().transition.diagonal())

    @property
    def _relaxation(self) -> float:
        """The slots in which the slowest part of the chain fades by a factor of e."""
        sizes = _eigenvalue_sizes(self)
        return 1 / (1 - float(sizes[sizes < _LASTING].max(initial=0)))

    @property
    def _memory(self) -> float:
        periodic = np.count_nonzero(_eigenvalue_sizes(self) >= _LASTING) > 1
        return max(6 * self._relaxation, periodic * self._time_to_locate(self.n_states))

    def describe(self) -> str:
        states = counted(self.n_states, "state")
        return f"{counted(self.width, 'channel')} on a hidden Markov chain of {states}"


class HiddenMarkovSampler(NamedTuple):
    """`hidden` holds the state."""

    size: int
    sums: NDArray  # [state, next state]: cumulative chances. The last row is for the start
    success: NDArray

    def begin_states(self, hidden: NDArray, key: np.uint64) -> None:
        hidden[0] = count_up_to(self.sums[len(self.success)], uniform_at(key, 0))

    def advance(self, n: int, hidden: NDArray, key: np.uint64, first: int) -> None:
        hidden[0] = count_up_to(self.sums[hidden[0]], uniform_at(key, first))

    def true_chance(self, hidden: NDArray, i: int) -> float:
        return self.success[hidden[0], i]


def _table(name: str, given: Any, column: str, most_columns: int) -> NDArray:
    """A copy of a table of chances, which cannot be changed."""
    wanted = f"{name} must be a table of numbers, with a row for each state and a column"
    wanted += f" for each {column}"
    shape = (len(given),) if isinstance(given, list | tuple) else getattr(given, "shape", ())
    if shape:  # before anything is copied
        checks.integer(f"the number of states in {name}", shape[0], 1, limits.HIDDEN_STATES)
    try:
        table = np.array(given.toarray() if hasattr(given, "toarray") else given, order="C")
    except ValueError:
        raise ValueError(f"{wanted}, but its rows differ in length") from None
    if table.ndim != 2 or table.dtype.kind not in "biuf":
        found = f"the shape {table.shape}" if table.dtype.kind in "biuf" else checks.brief(given)
        raise ValueError(f"{wanted}, not {found}")
    checks.integer(f"the number of columns in {name}", table.shape[1], 1, most_columns)
    table = table.astype(float) + 0.0  # so that −0 is 0
    if (wrong := np.argwhere(~((table >= 0) & (table <= 1)))).size:
        row, place = wrong[0]
        raise ValueError(
            f"{name}[{row}][{place}] must be a chance from 0 to 1, not {float(table[row, place])}"
        )
    table.flags.writeable = False
    return table


def _with_whole_rows(transition: NDArray) -> NDArray:
    """Rescale the rows that miss 1 only as a matrix printed to a few decimals does."""
    sums = transition.sum(axis=1)
    misses = abs(sums - 1)
    if misses.max() <= _ROUNDING:
        return transition
    decimals = next(
        (k for k in range(2, 7) if abs(transition - transition.round(k)).max() < 4e-8), 0
    )
    if not decimals:  # such as a matrix with four significant figures
        decimals = 4 if all(float(f"{x:.4g}") == x for x in np.unique(transition)) else 7
    slack = np.minimum(np.count_nonzero(transition, axis=1) * 10.0**-decimals / 2, _MOST_ROUNDING)
    if (wrong := np.flatnonzero(misses > np.maximum(slack * 0.999, _ROUNDING))).size:
        by_columns = (abs(transition.sum(axis=0) - 1) <= max(slack.max(), _ROUNDING)).all()
        raise ValueError(
            f"each row of transition must sum to 1, but row {wrong[0]} sums to {sums[wrong[0]]:.7g}"
            + (". Its columns do, so it may need transposing" if by_columns else "")
        )
    warn(
        f"{counted(int((misses > _ROUNDING).sum()), 'row')} of transition missed 1 by up to "
        f"{misses.max():.2g}, which is taken for rounding; each row is divided by its sum"
    )
    rescaled: NDArray = transition / sums[:, None]
    rescaled.flags.writeable = False
    return rescaled


@lru_cache(maxsize=8)
def _chain_of(model: HiddenMarkov) -> Chain:
    transition = model.transition / model.transition.sum(axis=1, keepdims=True)
    start, recurrent = np.zeros(len(transition)), _closed_class(transition)
    start[recurrent] = _stationary(transition[np.ix_(recurrent, recurrent)])
    return Chain(transition, model.success, start)


def _closed_class(transition: NDArray) -> NDArray:
    from scipy.sparse.csgraph import connected_components

    _, labels = connected_components(transition > 0, connection="strong")
    sources, targets = (labels[ends] for ends in transition.nonzero())
    closed = np.setdiff1d(labels, sources[sources != targets])
    if len(closed) > 1:
        first, second = sorted(int(np.argmax(labels == each)) for each in closed)[:2]
        raise ValueError(
            f"transition must have one closed class, not {len(closed)}: neither of the states "
            f"{first} and {second} leads to the other, so the long-run reward would depend on "
            "where the chain begins"
        )
    return np.flatnonzero(labels == closed[0])


def _stationary(transition: NDArray) -> NDArray:
    """By the elimination of Grassmann, Taksar and Heyman, which stays exact for rare moves."""
    reduced, weights = transition.copy(), np.ones(len(transition))
    for k in range(len(reduced) - 1, 0, -1):
        reduced[:k, k] /= reduced[k, :k].sum()
        rows = np.flatnonzero(reduced[:k, k])
        reduced[rows, :k] += np.outer(reduced[rows, k], reduced[k, :k])
    for k in range(1, len(reduced)):
        weights[k] = weights[:k] @ reduced[:k, k]
        weights[: k + 1] /= weights[: k + 1].sum()
    return weights


@lru_cache(maxsize=8)
def _eigenvalue_sizes(model: HiddenMarkov) -> NDArray:
    transition, _, start = model.chain()
    return np.asarray(np.abs(np.linalg.eigvals(transition[np.ix_(start > 0, start > 0)])))


class HiddenMarkovFilter(NamedTuple):
    """The beliefs are the chances of the states. Only the possible moves take time."""

    success: NDArray  # [channel, state]
    start: NDArray
    firsts: NDArray  # [state]: where the moves into it begin
    sources: NDArray  # [move]
    chances: NDArray  # [move]

    def chance(self, beliefs: NDArray, i: int) -> float:
        total = 0.0
        for s in range(len(beliefs)):
            total += beliefs[s] * self.success[i, s]
        return min(total, 1.0)

    def update(self, n: int, beliefs: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        total = 0.0
        for s in range(len(beliefs)):
            weight = likelihood(self.success[used, s], success)
            scratch[s] = beliefs[s] * weight if beliefs[s] > NEGLIGIBLE else 0.0
            total += scratch[s]
        if total <= NEGLIGIBLE:  # rounding has made the outcome impossible, so start afresh
            total = 1.0
            for s in range(len(beliefs)):
                scratch[s] = self.start[s]
        for s in range(len(beliefs)):
            arriving = 0.0
            for move in range(self.firsts[s], self.firsts[s + 1]):
                arriving += scratch[self.sources[move]] * self.chances[move]
            beliefs[s] = min(arriving / total, 1.0)
