"""What call-gapping and cool-off share. Both leave only a bad channel, when a timer is due.

On the paper's model they have a simulator of their own. Both go round the channels in order, so the
time at which a channel was left is all there is to know about it, and a visit costs the same at any
n. Each visit is credited with its expected length and good time given the past (conditional Monte
Carlo), and takes exactly one random number, so that nearby thresholds share their sample paths.
"""

import math
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from channel_gym import theory
from channel_gym._utils import checks, effort, limits
from channel_gym._utils.estimate import Rates
from channel_gym._utils.jit import inlined, kernel, subroutine
from channel_gym._utils.parallel import in_shares, is_abandoned
from channel_gym._utils.progress import track
from channel_gym._utils.seeding import Purpose, derive_seeds
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.envs.policy import Trust, trust
from channel_gym.models.base import Fact
from channel_gym.models.streams import uniform
from channel_gym.theory.full import failure_rate
from channel_gym.theory.gapping import has_formula, whole_slots

_SWITCHES_IN_A_ROUND = 1_000_000
_FEWEST_STREAMS = 32
_LONGEST_STREAM = 2_000_000  # visits; an interrupt waits for no more than one stream


class Timer(ThresholdPolicy):
    needs = "partial"
    symmetric = True
    _cools_off: ClassVar[bool]

    def simulate(self, switches: int = 10_000_000, seed: int = 0) -> Rates:
        """Estimate the policy's rates on the paper's model with a fast, specialised simulator.

        It runs on all cores, and a switch takes the same work for any number of channels. The rates
        do not depend on the switching cost, so one run gives the gain at every cost.

        Args:
            switches: About how many switches to simulate, at least 1,000.
            seed: Decides the sample paths.

        Returns:
            Independent samples of the share of good time and of the switch rate.

        Raises:
            ValueError: The problem is not the paper's model, or a subclass has changed how the
                policy acts. `evaluate` covers both cases.

        Example:
            >>> from channel_gym.baselines import CoolOff
            >>> rates = CoolOff("paper-3", sigma=0.35).simulate(switches=500_000)
            >>> round(rates.gain(switch_cost=0.04).value, 2)
            0.6
        """
        if trust(self) < Trust.SAME_RULE:
            raise ValueError(f"the simulator cannot play {type(self).__name__}; use evaluate")
        return self._simulate(switches, seed, Purpose.EVALUATION)

    def _simulate(self, switches: int, seed: int, purpose: Purpose) -> Rates:
        """Each stream is a sample. Their number does not depend on the number of cores."""
        problem = self.problem
        n, gamma, _ = problem.paper_parameters()
        if not self.switches:
            return Rates.exactly(gamma, 0.0)
        checks.integer("switches", switches, 1_000, limits.SIMULATED_SWITCHES)
        streams = max(_FEWEST_STREAMS, math.ceil(switches / _LONGEST_STREAM))
        visits, width = math.ceil(switches / streams), problem.model.width
        unit = problem.dt or 1.0  # counting in whole slots is exact
        due = round(self._due / unit) if problem.dt else self._due
        stay, rest = (float(problem.dt > 0), due) if self._cools_off and n < math.inf else (due, 0)
        law = (gamma, unit / gamma, unit * float(failure_rate(gamma, problem.dt)))
        rule = (float(stay), float(rest), problem.dt > 0, problem.model.infinite)
        keys, totals = derive_seeds(seed, purpose, streams, part=1), np.zeros((streams, 2))

        def run_share(share: slice) -> None:
            for k in range(streams)[share]:
                if not is_abandoned():
                    left_at = np.full(width, -np.inf)
                    stream = np.array([keys[k]], [("stream", "u8")])
                    totals[k] = _go_round(law, rule, 200 + 10 * width, visits, left_at, stream)
                    report(np.count_nonzero(totals[:, 1]) / streams)

        with track("Simulating") as report:
            in_shares(run_share, streams, 1)
        found, time = np.transpose(totals) * [[1], [unit]]
        return Rates.from_totals(gamma * (time + found), np.full(streams, visits), time)

    def closed_form(self) -> Rates | None:
        if self.switches and self._is_call_gapping:
            return theory.call_gapping_rates(self.problem.model, self.threshold, self.problem.dt)
        return super().closed_form()

    @property
    def _due(self) -> float:
        return whole_slots(self.threshold, self.problem.dt)

    @property
    def _is_the_papers(self) -> bool:
        """Whether both the model and the rule are, so that its formulas and simulator apply."""
        return self.problem.has(Fact.PAPER) and trust(self) >= Trust.SAME_RULE

    @property
    def _is_call_gapping(self) -> bool:
        """Whether the exact formula covers this policy. With two channels the two are the same."""
        same = not self._cools_off or self.layout.width == 2
        return same and self._is_the_papers and has_formula(self.problem.model)

    def _tolerance(self, rounding: float) -> float:
        """By how much a timer may fall short and still be due.

        Without it, one that is rounded to just under its threshold would ask for ever less time.
        """
        return float(self.problem.dt / 2 or rounding)

    def _allowed(self) -> tuple[float, float]:
        model = self.problem.model
        # A continuous-time threshold of 0 would look at bad channels for ever in one instant.
        instant = self.problem.dt or model.infinite
        shortest = 0.0 if instant else 1e-3 * float(model.relaxation_times.min())
        return shortest, self.layout.time_bound

    def _grid(self) -> NDArray:
        shortest, longest = self._allowed()
        fade = float(np.median(self.problem.model.relaxation_times))
        first = max(shortest, self.problem.dt)
        return np.geomspace(first, max(first, min(longest, 25 * max(fade, self.problem.dt))), 16)

    def _snap(self, threshold: float) -> float:
        return round(whole_slots(threshold, self.problem.dt), 14)

    def _tuning_rates(self, seed: int, length: int) -> Rates:
        if self._is_the_papers:
            return self._simulate(
                length * effort.scaled(_SWITCHES_IN_A_ROUND), seed, Purpose.TUNING
            )
        return super()._tuning_rates(seed, length)

    def _tune(self, seed: int) -> float:
        model = self.problem.model
        if self._is_the_papers and model.switch_cost >= theory.break_even_cost(model):
            return math.inf
        if self._is_call_gapping:
            best = theory.best_tau(model, self.problem.dt)
            return self._snap(float(np.clip(best, *self._allowed())))
        return super()._tune(seed)


@inlined
def leave_when_due(current: int, target: int, wait: float, tolerance: float) -> tuple[int, float]:
    return (target, 0.0) if wait <= tolerance else (current, wait)


@kernel
def _go_round(
    law: tuple, rule: tuple, warm_up: int, visits: int, left_at: NDArray, stream: NDArray
) -> tuple[float, float]:
    """Return the expected number of channels found good, and the expected time."""
    gamma, fading, failing = law
    least_stay, rest, slotted, fresh = rule
    decay = -math.log1p(-failing) if slotted else failing
    now, found, time, channel = 0.0, 0.0, 0.0, 0
    for visit in range(-warm_up, visits):
        following = channel + 1 if channel + 1 < len(left_at) else 0
        age = now - left_at[channel]
        stay = max(least_stay, left_at[following] + rest - now)
        good_after_stay = gamma * _faded((age + stay) * fading)
        if visit >= 0:
            found += gamma * _faded(age * fading)
            time += stay + good_after_stay / failing
        now += stay
        draw = uniform(stream[0])
        if draw < good_after_stay:  # rescaled, the same draw gives the length of the good period
            period = math.log(good_after_stay / draw) / decay
            now += math.ceil(period) if slotted else period
        if not fresh:
            left_at[channel] = now
        channel = following
    return found, time


@subroutine
def _faded(age: float) -> float:
    return 1 - math.exp(-min(age, 40.0))  # past 40 it is 1, and underflow is slow
