"""A linear rule on the Bayes filter's forecast, and the search for its weights.

Each other channel gets a score from its forecast. The rule moves to the best of them once that
score passes a threshold, which depends on the forecast for the channel in use, on the runner-up and
on what is known of the availability.

A scan finds the best rule of the form "move once the other channel leads by a margin". Then pairs
of sub-environments play one sample path with opposite changes to the weights, and the weights move
along the changes that paid. Changes are drawn so that each shifts the switching threshold about
equally, whatever the scale of its terms. The work is a fixed amount, so a seed gives one result.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import effort
from channel_gym._utils.jit import kernel
from channel_gym._utils.parallel import in_shares
from channel_gym._utils.progress import track
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.baselines.staying import staying_gains
from channel_gym.envs.batch import Batch
from channel_gym.envs.policy import Decision, Policy, episode_starts, warn_of_lost_memory
from channel_gym.envs.wrappers.hold import Pace
from channel_gym.models.channel_filter import BELIEF, GOOD_LATER, GOOD_SOON, PERIOD_LEFT, Memory
from channel_gym.problem import SLOTS_PER_EPISODE, Problem
from channel_gym.solvers.relaxation.bounds import planning_problem

# The terms that are weighed. The first four are the other channel's, and make its score.
(
    OTHER_SOON,
    OTHER_LATER,
    OTHER_BELIEF,
    OTHER_PERIOD,
    RUNNER_UP,
    SHIFT,
    DOUBT,
    IF_BAD,
    BAD_SOON,
    BAD_LATER,
    IF_GOOD,
    GOOD_SOON_TOO,
    GOOD_LATER_TOO,
) = TERMS = range(13)
_STRIDES = np.geomspace(2, 0.25, 15)  # in units of a change
_MARGINS = np.geomspace(0.004, 0.9, 12)
_MOST_PAIRS, _WORK_FOR_MOST_PAIRS = 1_024, 400
_FEWEST_PAIRS = 32  # with fewer, the scan's rule is kept
_COPIES_AT_ONCE = 1_024
_CHANGE = 0.15  # of the availability


class ForecastRule(Policy):
    """The filter's memory travels in `predict`'s `state`, and is updated in place."""

    def __init__(self, problem: Problem, weights: NDArray) -> None:
        super().__init__(problem)
        self.weights, self.filter = weights, problem.model.filter(problem)
        self.memoryless = not problem.filter_knows_more
        self.work = max(self.filter.work, 40 * self.layout.width)
        self._pace = Pace(problem)
        model = problem.model
        self._good_period = float(np.median(model.relaxation_times / (1 - model.availabilities)))

    def _act(self, observations: NDArray, state: Any, episode_start: Any) -> Decision:
        if not self.memoryless:
            warn_of_lost_memory(self.layout, observations, state)
        starts = episode_starts(len(observations), state, episode_start)
        memory, holds = state or (self.filter.new_memory(len(observations)), 0.0)
        # A step whose length no timer shows has ended in a flip, on average halfway.
        guess = np.broadcast_to(holds, starts.shape) / 2
        channels, holds, _ = self.step(memory, observations, starts, guess, self.weights[None])
        return channels, holds, None if self.memoryless else (memory, holds)

    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        memory, starts = self.filter.new_memory(len(observations)), np.ones(len(observations), bool)
        return self.step(memory, observations, starts, None, self.weights[None])[:2]

    def step(
        self,
        memory: Memory,
        observations: NDArray,
        starts: NDArray,
        durations: NDArray | None,
        weights: NDArray,
    ) -> tuple[NDArray, ArrayLike, NDArray]:
        """Return the channels, the holds and the terms. `weights` has one row, or one per path."""
        observations = np.require(observations, np.float32, ["C", "W"])
        self.filter.update(memory, observations, starts, durations)
        terms = np.zeros((len(observations), len(TERMS)))
        if self.filter.shift_range:
            terms[:, SHIFT], terms[:, DOUBT] = self.filter.shift_moments(memory)
        channels = np.empty(len(observations), np.int64)
        _choose(observations, memory.forecast, weights, self._good_period, terms, channels)
        return channels, self._pace.holds(observations, channels), terms


@kernel
def _choose(
    observations: NDArray,
    forecast: NDArray,
    all_weights: NDArray,
    good_period: float,
    all_terms: NDArray,
    channels: NDArray,
) -> None:
    copies, n, _ = forecast.shape
    for k in range(copies):
        weights, terms = all_weights[k if len(all_weights) > 1 else 0], all_terms[k]
        current, best, runner_up = 0, -1, -1
        best_score = second_score = -np.inf
        for i in range(n):
            own = forecast[k, i]
            score = weights[OTHER_SOON] * own[GOOD_SOON] + weights[OTHER_LATER] * own[GOOD_LATER]
            score += weights[OTHER_BELIEF] * own[BELIEF]
            score += weights[OTHER_PERIOD] * own[PERIOD_LEFT] / good_period
            if observations[k, n + i] == 1:
                current = i
            elif score > best_score:
                best, runner_up, best_score, second_score = i, best, score, best_score
            elif score > second_score:
                runner_up, second_score = i, score
        channels[k] = current
        if best < 0:
            continue
        own, other = forecast[k, current], forecast[k, best]
        terms[OTHER_SOON], terms[OTHER_LATER] = other[GOOD_SOON], other[GOOD_LATER]
        terms[OTHER_BELIEF], terms[OTHER_PERIOD] = other[BELIEF], other[PERIOD_LEFT] / good_period
        terms[RUNNER_UP] = forecast[k, runner_up, GOOD_SOON] if runner_up >= 0 else 0.0
        first = IF_GOOD if observations[k, current] == 1 else IF_BAD
        terms[first], terms[first + 1], terms[first + 2] = 1.0, own[GOOD_SOON], own[GOOD_LATER]
        lead = 0.0
        for term in range(len(terms)):
            lead += weights[term] * terms[term]
        if lead > 0:
            channels[k] = best


def plan_by_search(problem: Problem, seed: int) -> tuple[str, Policy] | None:
    weights = search(planning_problem(problem, slotted=False), seed)
    return None if weights is None else ("filter and rule", ForecastRule(problem, weights))


def search(problem: Problem, seed: int) -> NDArray | None:
    """Return None if no rule is found that beats staying on the best channel."""
    player = ForecastRule(problem, np.zeros(len(TERMS)))
    most = effort.scaled(_MOST_PAIRS)
    pairs = int(np.clip(most * _WORK_FOR_MOST_PAIRS / player.work, 8, most))
    generator = np.random.default_rng(derive_seeds(seed, Purpose.TUNING, 1, part=1))
    change = _CHANGE * float(problem.model.availabilities.max())
    with track("Searching for the planner's rule") as report:
        weights = _scan(player, max(2, pairs // 8), generator)
        moments = _play(player, _repeat([weights], max(2, pairs // 8)), generator)[1]
        anchor = int(weights.argmax())
        for done, stride in enumerate(_STRIDES if pairs >= _FEWEST_PAIRS else [], 1):
            directions = _directions(moments, anchor, change)
            if not len(directions):  # it never switches
                break
            draws = generator.standard_normal((pairs, len(directions))) / np.sqrt(len(directions))
            changes = np.stack([draws, -draws]) @ directions
            (more, less), moments = _play(player, weights + changes, generator)
            slope, noise = (more - less) @ draws, np.linalg.norm(more - less)
            # A slope that does not stand out from its noise gets a shorter stride.
            length = max(float(np.linalg.norm(slope)), 2 * float(noise), 1e-12)
            weights = weights + stride * slope @ directions / length
            report(done / len(_STRIDES))
        never = np.zeros(len(TERMS))
        (gains, stays), _ = _play(player, _repeat([weights, never], pairs), generator)
    # The second arm stays on the first channel, as a control variate for the first.
    staying = staying_gains(problem)
    control = stays.mean() - staying[0] if problem.model.alike else 0.0
    return weights if gains.mean() - control > staying.max() else None


def _repeat(arms: ArrayLike, paths: int) -> NDArray:
    return np.repeat(np.array(arms)[:, None], paths, axis=1)


def _scan(player: ForecastRule, paths: int, generator: np.random.Generator) -> NDArray:
    candidates = np.zeros((2, len(_MARGINS), len(TERMS)))
    highest = player.problem.model.availabilities.max() if player.problem.partial else 1.0
    margins = highest * _MARGINS
    for horizon, rules in enumerate(candidates):
        rules[:, OTHER_SOON + horizon] = 1
        for first in (IF_BAD, IF_GOOD):
            rules[:, first], rules[:, first + 1 + horizon] = -margins, -1
    arms = candidates.reshape(-1, len(TERMS))
    gains, _ = _play(player, _repeat(arms, paths), generator)
    return arms[gains.mean(axis=1).argmax()]


def _directions(moments: NDArray, anchor: int, change: float) -> NDArray:
    """Changes of the weights that move the lead by about `change` where the rule switches.

    The `anchor` keeps its weight, which fixes the scale. Combinations of terms that hardly vary
    there are left out.
    """
    free = np.delete(np.arange(len(TERMS)), anchor)
    variances, axes = np.linalg.eigh(moments[np.ix_(free, free)])
    kept = variances > (change / 16) ** 2
    directions = np.zeros((kept.sum(), len(TERMS)))
    directions[:, free] = (change * axes[:, kept] / np.sqrt(variances[kept] + change**2)).T
    return directions


def _play(
    player: ForecastRule, weights: NDArray, generator: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """Play one episode with each of `weights[arm, path]`, with common random numbers.

    Return the gains, and the second moments of the terms at the switches.
    """
    arms, paths, _ = weights.shape
    seeds = np.tile(generator.integers(2**63, size=paths), arms)
    flat, gains = weights.reshape(arms * paths, -1), np.zeros(arms * paths)
    chunks = np.array_split(np.arange(len(flat)), 2 * -(-len(flat) // (2 * _COPIES_AT_ONCE)))
    moments = np.zeros((len(chunks), len(TERMS) + 1, len(TERMS)))

    def play_chunks(share: slice) -> None:
        for index in range(len(chunks))[share]:
            rows = chunks[index]
            gains[rows], terms = _episode(player, flat[rows], seeds[rows])
            moments[index, :-1], moments[index, -1] = np.einsum("ci,cj", terms, terms), len(terms)

    in_shares(play_chunks, len(chunks), 1)
    total = moments.sum(axis=0)
    return gains.reshape(arms, paths), total[:-1] / np.maximum(total[-1], 1)


def _episode(player: ForecastRule, weights: NDArray, seeds: NDArray) -> tuple[NDArray, NDArray]:
    """Return each sub-environment's gain, and the terms at a sample of the switches."""
    problem = player.problem
    steps = min(problem.episode.steps, SLOTS_PER_EPISODE)
    batch = Batch(problem, len(seeds), steps, problem.episode_time)
    batch.seed(seeds.tolist())
    observations, memory = batch.reset(), player.filter.new_memory(batch.size)
    starts, durations, sampled = np.ones(batch.size, bool), np.zeros(batch.size), []
    for step in range(SLOTS_PER_EPISODE):
        channels, holds, terms = player.step(memory, observations, starts, durations, weights)
        starts = batch.copies["ended"].copy()
        outcome = batch.step(channels, np.array(holds, float, ndmin=1))
        observations, durations = outcome.observations, outcome.durations
        if step % 20 == 19:
            sampled.append(terms[outcome.switched])
    return batch.copies["earned"] / batch.copies["elapsed"], np.concatenate(sampled)
