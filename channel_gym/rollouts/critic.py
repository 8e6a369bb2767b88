"""Judging each decision of a policy by the relative values of its belief state.

Let h be relative values, and Q(s, a) the expected reward of the action a plus the expected h of the
next state. Along a sample path the values telescope, so the rewards add up to

    Σ (Q − h)  +  luck  −  rise,

where *luck* is what the outcomes brought beyond their expectation, and *rise* is h at the end less
h at the start. Luck has the mean 0 for any h, and so has the rise in the long run. Both are
therefore control variates. With a good h they are nearly all of the noise.

A critic reads only the channels that were used and their outcomes, and runs a Bayes filter of its
own. So the policy sees nothing of it.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils.estimate import Estimate
from channel_gym._utils.jit import inlined, vectorised
from channel_gym._utils.parallel import in_shares, is_abandoned
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.models.base import Fact
from channel_gym.models.streams import uniform_at
from channel_gym.problem import Problem
from channel_gym.rollouts.windows import rare_state_correction, warm_up_of

PARTS = ("stayed_too_long", "left_too_soon", "wrong_channel")
CONTROLS = ("luck", "rise")
BINS = 40  # along each axis of a map
_BOOK = np.dtype(
    [(name, "f8") for name in ("value", "credit", *CONTROLS, *PARTS)]
    + [("key", "u8"), ("current", "i8"), ("choice", "i8")]
)
_FEWEST_RUNS = 64
_ROUNDING = 1e-9


class Critic(NamedTuple):
    """`values.best(beliefs, current, scratch)` gives h, and the channel that it would use."""

    values: Any
    filter: Any
    rewards: NDArray  # [channel]: a slot earns these times 1, its chance and its outcome
    ranges: NDArray  # [channel]: the least and the greatest chance, for the axes of a map
    cost: float

    @classmethod
    def of(cls, problem: Problem, values: Any) -> Self:
        """For a model in discrete time, where a slot earns its outcome times a rate."""
        model = problem.model
        rewards = np.outer(model.channel_rates, [0.0, 0.0, 1.0])
        ranges = np.tile(model.success_range, (model.width, 1))
        return cls(values, model.filter(problem), rewards, ranges, model.switch_cost)


@inlined
def note(channel: int, success: bool, scored: bool, next_scored: bool) -> int:
    """One slot of a log."""
    return 8 * channel + 4 * scored + 2 * next_scored + success


class Review:
    """What a critic has found on some sample paths so far.

    Attributes:
        books: The sums over each path's scored slots. `credit` is that of Q − h.
        maps: Sums by the belief in the channel in use and in the best other one. They are of the
            three parts, the slots, and what moving is worth more than staying.
    """

    def __init__(self, critic: Critic, copies: int, splits: bool) -> None:
        self._critic, self.books = critic, np.zeros(copies, _BOOK)
        self._beliefs = np.tile(critic.filter.start, (copies, 1))
        self._labels = np.tile(np.arange(len(critic.rewards)), (copies, 1))
        self.maps = np.zeros((5 * splits, BINS, BINS))
        self._arrays = np.empty((3, len(critic.filter.start))), np.empty((2, 2))
        self._scratch = np.empty(critic.values.scratch_size, np.float32)

    def begin(self, problem: Problem, state: Any, observations: NDArray) -> None:
        """Learn what an episode shows at its start, and a hidden order if it has one."""
        width = problem.model.width
        if problem.has(Fact.ALTERNATING):
            self._beliefs[:] = problem.model.belief(problem.dt, observations[:, :width])
        if problem.has(Fact.HIDDEN_ORDER):  # channels are labelled in that order, from channel 0
            successors, rows = state.truth(problem.model)["successors"], np.arange(len(self.books))
            channels = np.zeros_like(rows)
            for label in range(1, width):
                channels = successors[rows, channels]
                self._labels[rows, channels] = label

    def read(self, log: NDArray, lengths: NDArray, plays: bool = False) -> None:
        """Go on by each path's row of `log`. If it `plays`, one row says what is scored."""
        paths = self.books, self._beliefs, self._labels, log, lengths
        _read(self._critic, *paths, plays, self.maps, *self._arrays, self._scratch)


def own_play(
    critic: Critic,
    problem: Problem,
    seed: int,
    purpose: Purpose,
    slots: float,
    splits: bool = False,
) -> tuple[Estimate, NDArray]:
    """The gain of acting greedily on the critic's values, and the maps of that.

    The filter is exact, so it can draw the outcomes itself.
    """
    warm_up = int(warm_up_of(problem) / problem.dt)
    runs, window = max(_FEWEST_RUNS, int(slots / (6 * warm_up))), 5 * warm_up
    keys = np.array(derive_seeds(seed, purpose, runs, part=2**31), np.uint64)
    log = np.full((1, warm_up + window), note(0, False, True, True), np.int32)
    log[0, :warm_up] = note(0, False, False, True)
    batches = np.array_split(keys, min(runs, _FEWEST_RUNS))
    reviews = [Review(critic, len(each), splits) for each in batches]

    def play_share(rows: slice) -> None:
        for review, own_keys in zip(reviews[rows], batches[rows], strict=True):
            if not is_abandoned():
                review.books["key"] = own_keys
                review.read(log, np.full(len(own_keys), log.size), plays=True)

    in_shares(play_share, len(reviews), 1)
    credits = np.concatenate([each.books["credit"] for each in reviews])
    value, halfwidth = Estimate.of(credits / (window * problem.dt))
    unseen = rare_state_correction(problem, runs * window * problem.dt, window * problem.dt)
    halfwidth += unseen[0] + critic.cost * unseen[1] + _ROUNDING
    return Estimate(value, halfwidth), np.sum([each.maps for each in reviews], axis=0)


@vectorised
def _read(
    critic: Critic,
    books: NDArray,
    beliefs: NDArray,
    labels: NDArray,
    log: NDArray,
    lengths: NDArray,
    plays: bool,
    maps: NDArray,
    ahead: NDArray,  # the beliefs after a failure and after a success, and a spare row
    found: NDArray,  # h and the best channel, after each of the two
    scratch: NDArray,
) -> None:
    n = len(critic.rewards)
    for k in range(len(books)):
        book, now = books[k], beliefs[k]
        for slot in range(lengths[k]):
            noted = log[0 if plays else k, slot]
            scored, valued = noted & 4 != 0, noted & 2 != 0
            used = book.choice if plays else labels[k, noted >> 3]
            splits = scored and len(maps) > 0
            staying, moving, worth, chance = 0.0, -math.inf, 0.0, 0.0
            for turn in range(n - 1 if splits else 0, -1, -1):  # the channel that was used is last
                option = (used + turn) % n
                chance, pays = critic.filter.chance(now, option), critic.rewards[option]
                for outcome in range(2):
                    for s in range(len(now)):
                        ahead[outcome, s] = now[s]
                    critic.filter.update(n, ahead[outcome], option, outcome == 1, ahead[2])
                    if valued:
                        value, choice = critic.values.best(ahead[outcome], option, scratch)
                        found[outcome, 0], found[outcome, 1] = value, choice
                worth = pays[0] + found[0, 0] - critic.cost * (option != book.current)
                worth += chance * (pays[1] + pays[2] + found[1, 0] - found[0, 0])
                if option == book.current:
                    staying = worth
                else:
                    moving = max(moving, worth)
            seen = np.int64(uniform_at(book.key, slot) < chance) if plays else noted & 1
            if scored:
                book.credit += worth - book.value
                book.luck += (seen - chance) * (critic.rewards[used, 2] + found[1, 0] - found[0, 0])
                book.rise += found[seen, 0] - book.value
            if splits and n > 1:
                _split(critic, book, now, used, worth, staying, moving, maps)
            book.current, book.value, book.choice = used, found[seen, 0], found[seen, 1]
            for s in range(len(now)):
                now[s] = ahead[seen, s]


@inlined
def _split(
    critic: Critic,
    book: Any,
    beliefs: NDArray,
    used: int,
    worth: float,
    staying: float,
    moving: float,
    maps: NDArray,
) -> None:
    """Share out the action gap, which is the best Q less that of the channel that was used."""
    own, other = 0, 0
    for i in range(len(critic.ranges)):
        least, most = critic.ranges[i, 0], critic.ranges[i, 1]
        share = (critic.filter.chance(beliefs, i) - least) / max(most - least, 1e-300)
        cell = min(max(int(BINS * share), 0), BINS - 1)
        own, other = (cell, other) if i == book.current else (own, max(other, cell))
    stays, best = used == book.current, max(staying, moving)
    too_long, too_soon = stays * (best - staying), (not stays) * (best - moving)
    wrong = (not stays) * (moving - worth)
    book.stayed_too_long += too_long
    book.left_too_soon += too_soon
    book.wrong_channel += wrong
    for layer, amount in enumerate((too_long, too_soon, wrong, 1.0, moving - staying)):
        maps[layer, own, other] += amount
