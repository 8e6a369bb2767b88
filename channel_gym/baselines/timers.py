"""The paper's policies for partial observation. Both leave only a bad channel, on a timer."""

import math
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from channel_gym import theory
from channel_gym._utils.estimate import Rates
from channel_gym._utils.seeding import Purpose
from channel_gym.baselines import rules, simulator
from channel_gym.baselines.rules import SLACK, Rule
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.theory.clock import whole_slots
from channel_gym.theory.gapping import has_formula
from channel_gym.theory.scope import has_closed_forms

_SWITCHES_PER_EFFORT = 1_000_000


class _Timer(ThresholdPolicy):
    needs = "partial"
    symmetric = True
    _cools_off: ClassVar[bool]

    def simulate(self, switches: int = 10_000_000, seed: int = 0) -> Rates:
        """Estimate the rates on the paper's model by the compiled simulator, on all cores."""
        if not self._acts_as_built:
            raise ValueError(f"the simulator cannot play {type(self).__name__}; use evaluate")
        return self._simulate(switches, seed, Purpose.EVALUATION)

    def _simulate(self, switches: int, seed: int, purpose: Purpose) -> Rates:
        _, gamma, _ = self.problem.paper_parameters()
        if not self.switches:
            return Rates.exactly(gamma, 0.0)
        return simulator.simulate_round_robin(
            self.problem, self._due, self._cools_off, switches, seed, purpose
        )

    def closed_form(self) -> Rates | None:
        if self.switches and self._is_call_gapping:
            return theory.call_gapping_rates(self.problem.model, self.threshold, self.problem.dt)
        return super().closed_form()

    @property
    def _due(self) -> float:
        return whole_slots(self.threshold, self.problem.dt)

    @property
    def _is_call_gapping(self) -> bool:
        """Whether the exact formula covers this policy. With two channels the two are the same."""
        same = not self._cools_off or self.layout.width == 2
        same = same and self._acts_as_built
        return same and has_closed_forms(self.problem) and has_formula(self.problem.model)

    def _allowed(self) -> tuple[float, float]:
        model = self.problem.model
        # A continuous-time threshold of 0 would look at bad channels for ever in one instant.
        instant = self.problem.dt or model.infinite
        return 0.0 if instant else 1e-3 * float(
            model.relaxation_times.min()
        ), self.layout.time_bound

    def _grid(self) -> NDArray:
        shortest, longest = self._allowed()
        fade = float(np.median(self.problem.model.relaxation_times))
        first = max(shortest, self.problem.dt)
        return np.geomspace(first, max(first, min(longest, 25 * max(fade, self.problem.dt))), 16)

    def _snap(self, threshold: float) -> float:
        return round(whole_slots(threshold, self.problem.dt), 14)

    def _tuning_rates(self, seed: int, effort: int) -> Rates:
        if self._acts_as_built and simulator.covers(self.problem):
            return self._simulate(effort * _SWITCHES_PER_EFFORT, seed, Purpose.TUNING)
        return super()._tuning_rates(seed, effort)

    def _tune(self, seed: int) -> float:
        model = self.problem.model
        if has_closed_forms(self.problem) and model.switch_cost >= theory.break_even_cost(model):
            return math.inf
        if self._is_call_gapping:
            best = theory.best_tau(model, self.problem.dt)
            return self._snap(float(np.clip(best, *self._allowed())))
        return super()._tune(seed)


class CallGapping(_Timer):
    """Leave a bad channel, for the one of highest belief, once `tau` has passed since a switch."""

    threshold_name = "tau"
    _cools_off = False

    def __init__(self, problem: Any, tau: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, tau, seed)

    def _switching_rule(self, base: Rule) -> Rule:
        due = float(self._due)
        return base._replace(kind=rules.CALL_GAPPING, threshold=due, slack=SLACK * due)


class CoolOff(_Timer):
    """Leave a bad channel for the one left longest ago, once that one has rested for `sigma`."""

    threshold_name = "sigma"
    _cools_off = True

    def __init__(self, problem: Any, sigma: float | None = None, *, seed: int = 0) -> None:
        super().__init__(problem, sigma, seed)

    def _switching_rule(self, base: Rule) -> Rule:
        due, slack = float(self._due), SLACK * self._due
        if self._reads_beliefs and not self.problem.dt:  # an old belief tells its age less sharply
            gamma = self.problem.model.relaxation_times[0]
            slack += SLACK * gamma * math.expm1(due / gamma)
        return base._replace(kind=rules.COOL_OFF, threshold=due, slack=float(slack))

    @property
    def _reads_beliefs(self) -> bool:
        return not self.layout.has_history and self.layout.width > 2

    def _allowed(self) -> tuple[float, float]:
        shortest, longest = super()._allowed()
        if self._reads_beliefs:  # by then a float32 belief has all but stopped moving
            longest = max(self._snap(10 * self.problem.model.relaxation_times[0]), self.problem.dt)
        return shortest, longest
