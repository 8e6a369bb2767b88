"""Whittle's relaxation, which bounds the gain of any number of independent channels.

A semi-Markov channel that earns a subsidy while idle is solved by policy iteration, with the age of
its period revealed whenever it is seen. Rewards are counted less the subsidy, so a rest earns
nothing. A very light discount stands in for the average reward, since resting for ever is a closed
class.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import effort, limits
from channel_gym._utils.progress import track
from channel_gym.models.age_chain import age_chain, periods, step_for
from channel_gym.models.channel_model import ChannelModel
from channel_gym.problem import Problem
from channel_gym.solvers.solution import Bracket, TooLargeError
from channel_gym.theory.bounds import MarkovArms, least_over_subsidies

_DRAWS = 40
_FINENESS = (8, 4, 2, 1)  # of the shortest slot, against a step that resolves the periods
_FLOPS_IN_UPDATE = 40  # a matrix product does so many in the time of one update of a state
_PRODUCTS = 10  # of whole matrices, for each octave of rests and all the subsidies that are tried
_DISCOUNT_RATE = 1e-7  # in one cycle of a bad and a good period
_LONGEST_REST = 30  # such cycles
_RESTS_IN_OCTAVE = 128
_MOST_IMPROVEMENTS = 40
_FOR_EVER = -1


class RenewalArm:
    """A state is a bin of the age chain, at the end of a slot of length `dt`."""

    def __init__(self, model: ChannelModel, channel: int, dt: float, partial: bool) -> None:
        law = model.distribution, float(model.availabilities[channel]), float(model.speeds[channel])
        chain = age_chain(*law, step_for(*law, dt))
        kept, transitions, self._good_time = chain.in_slots(dt)
        self._stationary = chain.stationary[kept] / chain.stationary.sum()
        self._cost, self._dt, self._partial = model.switch_cost, dt, partial
        cycle = sum(each.mean for each in periods(*law))
        self._loss = _DISCOUNT_RATE * min(dt / cycle, 1)  # to the discount, in a slot
        self._ahead = (1 - self._loss) * transitions
        self._tie = 1e-8 * max(cycle, dt)
        self.size = len(kept)
        self.octaves = max(2, math.ceil(math.log2(_LONGEST_REST * cycle / dt)))
        # Each subsidy begins from the policy for the one before. At first the channel is in use.
        self._actions = np.zeros(self.size if partial else 2 * self.size, int)

    def excess_gain(self, subsidy: float) -> float:
        """Its best gain less the subsidy."""
        rewards = self._good_time - subsidy * self._dt
        improve = self._improve_rests if self._partial else self._improve_watching
        for _ in range(_MOST_IMPROVEMENTS):
            values, actions = improve(rewards)
            if (actions == self._actions).all():
                break
            self._actions = actions
        return max(0.0, float(self._stationary @ values) * self._loss / self._dt)

    def _improve_rests(self, rewards: NDArray) -> tuple[NDArray, NDArray]:
        """Under partial observation, an action is the number of slots to rest after a slot of use.

        Return each state's value if the next slot is used, and better actions.
        """
        rests = self._actions
        next_use = np.diag((rests != _FOR_EVER).astype(float))
        for octave, power in enumerate(self._powers):
            rows = np.flatnonzero((rests > 0) & (rests >> octave & 1 == 1))
            next_use[rows] = next_use[rows] @ power
        costs = self._cost * (rests > 0) * next_use.sum(axis=1)
        system = np.eye(self.size) - self._ahead @ next_use
        using = np.linalg.solve(system, rewards - self._ahead @ costs)

        lengths, worth = self._worth_of_rests(using - self._cost)
        worth[:, 0] = using
        lengths, worth = np.append(lengths, _FOR_EVER), np.pad(worth, [(0, 0), (0, 1)])
        better = worth.max(axis=1) > next_use @ using - costs + self._tie
        return using, np.where(better, lengths[worth.argmax(axis=1)], rests)

    def _worth_of_rests(self, on_return: NDArray) -> tuple[NDArray, NDArray]:
        """Every short rest, and evenly spaced long ones. Each round doubles the longest."""
        lengths, worth = np.zeros(1, int), on_return[:, None]
        for octave, power in enumerate(self._powers):
            stride = max(1, 2**octave // _RESTS_IN_OCTAVE)
            evenly = np.flatnonzero(lengths % stride == 0)
            lengths = np.append(lengths, lengths[evenly] + 2**octave)
            worth = np.hstack([worth, power @ worth[:, evenly]])
        return lengths, worth

    def _improve_watching(self, rewards: NDArray) -> tuple[NDArray, NDArray]:
        """Under full observation an action is 0 to use the next slot, and 1 to rest in it.

        The states in which the last slot was used come first, and then the idle ones.
        """
        moves = [np.kron([each, each], self._ahead) for each in ([1, 0], [0, 1])]
        earned = [np.concatenate([rewards, rewards - self._cost]), np.zeros(2 * self.size)]
        rests = self._actions == 1
        system = np.eye(2 * self.size) - np.where(rests[:, None], moves[1], moves[0])
        values = np.linalg.solve(system, np.where(rests, earned[1], earned[0]))
        worth = np.array(earned) + np.array(moves) @ values
        better = worth.max(axis=0) > values + self._tie
        return values[: self.size], np.where(better, worth.argmax(axis=0), self._actions)

    @cached_property
    def _powers(self) -> list[NDArray]:
        """The discounted transitions in 1, 2, 4, ... slots."""
        powers = [self._ahead]
        while len(powers) < self.octaves:
            square = powers[-1] @ powers[-1]
            powers.append(np.where(square < 1e-100, 0, square))  # underflow is very slow
        return powers


def markov_bound(problem: Problem) -> Bracket:
    """Guaranteed. An unknown availability is revealed, and rounded up to one of a few values."""
    model = problem.model

    def arms(shift: float) -> MarkovArms:
        given = model.speeds, model.switch_cost, problem.dt, problem.partial
        return MarkovArms(model.availabilities + shift, *given)

    if not model.availability_spread:
        return Bracket("Whittle's relaxation", upper=arms(0.0).bound())
    draws = effort.scaled(_DRAWS)
    shifts = model.availability_spread * np.linspace(-1, 1, draws + 1)[1:]
    uppers = []
    with track(f"Bounding for {draws} availabilities") as report:
        for shift in shifts:
            uppers.append(arms(shift).bound(problem.episode.length(problem.dt)))
            report(len(uppers) / draws)
    return Bracket("Whittle's relaxation with the draw revealed", upper=float(np.mean(uppers)))


def renewal_bound(problem: Problem) -> Bracket:
    """An estimate, since the ages of periods are put into bins."""
    model, source = problem.model, "Whittle's relaxation with each period's age revealed"
    laws = np.column_stack([model.availabilities, model.speeds])
    _, channels, counts = np.unique(laws, axis=0, return_index=True, return_counts=True)
    grids = _grids(problem, channels)

    results = []
    with track("Estimating Whittle's bound") as report:
        for slots in grids:
            pairs = zip(channels, slots, strict=True)
            arms = [RenewalArm(model, *pair, problem.partial) for pair in pairs]
            results.append((sum(arm.size for arm in arms), _bound(arms, counts)))
            report(len(results) / len(grids))
    if len(grids) == 1:
        return Bracket(source, upper=results[0][1], guaranteed=False)
    upper = min(_extrapolate(*(gain for _, gain in results)), 1.0)
    return Bracket(f"{source}, in ever shorter slots", upper=upper, guaranteed=False, grids=results)


def _bound(arms: list[RenewalArm], counts: NDArray) -> float:
    def at(subsidy: float) -> float:
        return float(subsidy + counts @ [arm.excess_gain(subsidy) for arm in arms])

    return least_over_subsidies(at, 1e-4 / counts.sum())


def _extrapolate(coarse: float, middle: float, fine: float) -> float:
    """Sum the rises that further halvings of the slot would bring.

    Each is half of the one before if the error is proportional to the slot. With a heavy tail
    they shrink more slowly, so the ratio is measured.
    """
    rise = max(fine - middle, 0.0)
    ratio = float(np.clip(rise / max(middle - coarse, 1e-12), 0.5, 0.8))
    return fine + rise * ratio / (1 - ratio)


def _grids(problem: Problem, channels: NDArray) -> list[NDArray]:
    """Each channel's slot: the problem's own, or three that shrink, as fine as the limits allow."""
    model = problem.model
    laws = model.availabilities[channels], model.speeds[channels]
    steps = np.array([step_for(model.distribution, *law, 0.0) for law in zip(*laws, strict=True)])
    # A slotted policy is a continuous-time policy too, so very short slots take that bound.
    if problem.dt >= steps.min() / _FINENESS[0]:
        choices = [[np.full_like(steps, problem.dt)]]
    else:
        choices = [[steps * k / fineness for k in (4, 2, 1)] for fineness in _FINENESS]
    for grids in choices:
        most = _most_that_fit(RenewalArm(model, channels[0], grids[-1][0], problem.partial))
        if len(channels) <= most:
            return grids
    raise TooLargeError(
        f"Whittle's relaxation of {len(channels):,} different {model.holding} channels is past "
        f"the limits; at most {most:,} different ones would fit"
    )


def _most_that_fit(arm: RenewalArm) -> int:
    updates = _PRODUCTS * arm.octaves * arm.size**3 // _FLOPS_IN_UPDATE
    memory = 8 * arm.octaves * arm.size**2
    return max(1, min(effort.updates() // updates, limits.SOLVER_BYTES // (2 * memory)))
