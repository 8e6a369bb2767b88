"""What the models in discrete time share.

In each slot the controller picks a channel and transmits. The hidden state gives that channel a
chance of success. The outcome, 1 or 0, is both the observation and the reward, less the cost of a
switch. Then the hidden state moves.

A model's file also holds its sampler and its Bayes filter. Both are named tuples whose methods are
compiled into the environment; `gilbert_elliott.py` describes those methods.
"""

from abc import abstractmethod
from dataclasses import fields
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.checks import warn
from channel_gym._utils.jit import inlined
from channel_gym.models.base import Fact, Generative

_SHORTEST_WARM_UP = 50.0
LONGEST_WARM_UP = 20_000.0  # slots, unless a simulation is long enough for more
NEGLIGIBLE = 1e-200  # smaller beliefs are dropped, since arithmetic near underflow is very slow


class Chain(NamedTuple):
    """A model written out as one hidden Markov chain."""

    transition: NDArray  # [state, next state]
    success: NDArray  # [state, channel]
    start: NDArray  # [state]


class DiscreteModel(Generative):
    """A subclass is a dataclass.

    Attributes:
        kind: Its name in a problem's keywords and JSON.
        example: The arguments that its id has unless others are given.
    """

    kind: ClassVar[str]
    example: ClassVar[dict[str, Any]]

    @cached_property
    def _rated_facts(self) -> Fact:
        single = Fact.UNIT_RATES.given((self.channel_rates == 1).all())
        return single | Fact.ONE_IN_USE.given(self.n_used == 1)

    @property
    def facts(self) -> Fact:
        return Fact.DISCRETE | Fact.LONG_RUN | self._rated_facts

    @property
    @abstractmethod
    def n_states(self) -> int:
        """The number of states of the hidden Markov chain of all the channels together."""

    @property
    def n_states_in_words(self) -> str:
        return f"{self.n_states:,}" if self.n_states < 10**12 else "over a trillion"

    @abstractmethod
    def chain(self) -> Chain:
        """Internal: write it out. Check `n_states` first, since that may be huge."""

    def reveal(self, hidden: NDArray) -> dict[str, NDArray]:
        """Internal: the sampler's rows as `ground_truth` shows them, with a `state`.

        The beliefs are its mean. By default the first entry of a row is the number of the state.
        """
        return {"state": (hidden[:, :1] == np.arange(self.belief_size)).astype(np.float32)}

    @abstractmethod
    def describe(self) -> str:
        """The channels in one line of words, which leaves out the switching cost."""

    @property
    @abstractmethod
    def _memory(self) -> float:
        """The slots after which a policy's past no longer matters."""

    @property
    def belief_size(self) -> int:
        return self.width

    @property
    def success_range(self) -> tuple[float, float]:
        """Internal: the least and the greatest chance of success that a channel can have."""
        success = self.keywords().get("success", (0, 1))
        return float(np.min(success)), float(np.max(success))

    @property
    def ceiling(self) -> float:
        return self.success_range[1] * float(self.channel_rates.max()) * self.n_used

    def keywords(self) -> dict[str, Any]:
        own: Any = self
        given = (each.name for each in fields(own) if each.name in vars(self))
        return {"kind": self.kind} | {name: getattr(self, name) for name in given}

    def slot_length(self, dt: float | None, continuous: bool, observation: str) -> float:
        for name, value, allowed in (
            ("continuous", continuous, (False,)),
            ("dt", dt, (None, 1)),
            ("observation", observation, ("partial",)),
        ):
            if value not in allowed:
                raise ValueError(
                    f"{name}={value!r} does not apply to {type(self).__name__}, whose time is in "
                    f"slots of 1 and which shows only the outcome of each; leave {name} out"
                )
        return 1.0

    def fixed_gain(self, channel: int) -> float:
        return float(self.mean_rewards[channel])

    def slot_decays(self, dt: float) -> NDArray:
        """Internal: the chances that are shown are already those of the coming slot."""
        return np.zeros(self.width)

    def coming_chances(self, beliefs: NDArray, dt: float) -> NDArray:
        return beliefs

    @property
    def greatest_lead(self) -> float:
        return max(float(np.ptp(self.success_range)), 0.1)

    def settling_time(self, timer_bound: float) -> float:
        return max(float(self._memory), _SHORTEST_WARM_UP)

    @property
    def warm_up_work(self) -> float:
        """Internal: roughly how many numbers it takes to bring one sample path to its long run."""
        return min(self.settling_time(0), LONGEST_WARM_UP) * self.step_work

    def _time_to_locate(self, states: int) -> float:
        """A periodic chain never forgets, so what takes time is finding its phase."""
        lowest, highest = self.success_range
        return 10 * states / (highest - lowest) ** 2 if highest - lowest > 1e-6 else 0.0

    def _with_outcomes(self, rates: NDArray, lengths: NDArray) -> tuple[NDArray, NDArray]:
        """For `periods`: a success, or a failure, can be a rare event too."""
        rarer = np.minimum(self.availabilities, 1 - self.availabilities)
        rates, lengths = np.append(rates, rarer), np.append(lengths, np.ones(self.width))
        happens = rates > 0
        return (rates[happens], lengths[happens]) if happens.any() else (np.ones(1), np.ones(1))

    def _check_cost(self) -> float:
        return checks.number("switch_cost", self.switch_cost, *limits.SWITCH_COST)


def check_success(success: Any, n: int, usual_order: bool) -> tuple[float, float]:
    """Question a pair that may have been meant as a chance for each channel."""
    if isinstance(success, np.ndarray):
        success = success.tolist()
    if not isinstance(success, list | tuple) or len(success) != 2:
        raise ValueError(
            "success must be two chances, on a bad channel and on a good one, as in (0.1, 0.9), "
            f"not {checks.brief(success)}"
        )
    bad, good = (checks.number("success", each, 0, 1) for each in success)
    like_a_list = n == 2 and isinstance(success, list) and 0.5 <= bad < good
    if like_a_list or (bad > good and (usual_order or n == 2)):
        remedy = ". If this is what you mean, write it as a tuple" if like_a_list else ""
        warn(
            f"success={success!r} is read as {bad:g} on any bad channel and {good:g} on any good "
            f"one. For a value on each channel, use a HiddenMarkov{remedy}"
        )
    return bad, good


def describe_success(success: Any) -> str:
    return "success {:g} if bad and {:g} if good".format(*success)


@inlined
def likelihood(chance: float, success: bool) -> float:
    """Of the outcome. Written without a branch, which would be mispredicted half the time."""
    return abs(1.0 - success - chance)
