"""What every kind of channel tells the rest of the package."""

import math
from abc import ABC, abstractmethod
from enum import Flag, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym.models.layout import Setting


class Fact(Flag):
    """Something that is true of a model or a problem, and that a method may need.

    A fact that is not declared is false. Each is worded so that leaving it out can cost a slower or
    a wider answer, and never a wrong one.
    """

    NONE = 0
    ALTERNATING = auto()  # each channel is good or bad in continuous time, and is seen as it is
    DISCRETE = auto()  # a hidden state moves once a slot; the outcome is all that is seen or earned
    FINITE = auto()  # that state is one Markov chain, which the model can write down
    JOINT_BELIEFS = auto()  # its filter's beliefs are the chances of that chain's states
    TWO_STATE = auto()  # each channel is a chain of its own, with the model's `p01` and `p11`
    HOPPING = auto()  # one channel is good, and it moves on through the model's `order`
    HIDDEN_ORDER = auto()  # one good channel hops in an order that is not told
    NOISELESS = auto()  # a transmission succeeds exactly when its channel is good
    PERSISTENT = auto()  # p11 > p01 on every channel
    INDEPENDENT = auto()  # of each other, given the parameters
    IDENTICAL = auto()
    EXPONENTIAL = auto()  # the holding times
    UNIT_SPEED = auto()  # a mean bad period is the unit of time
    KNOWN = auto()  # no parameter is hidden or drawn anew in each episode
    LONG_RUN = auto()  # the score is a long-run average, whatever the length of an episode
    REPLAYED = auto()  # there is one measured path, and no true model
    UNIT_RATES = auto()  # a success, or a unit of good time, earns 1 on every channel
    ONE_IN_USE = auto()  # an action names the one channel that is used

    # A problem adds these to those of its model.
    PARTIAL = auto()
    FULL = auto()
    SLOTTED = auto()
    CONTINUOUS = auto()

    SINGLE = UNIT_RATES | ONE_IN_USE
    GILBERT_ELLIOTT = DISCRETE | TWO_STATE | INDEPENDENT | KNOWN
    KNOWN_CHAIN = DISCRETE | FINITE | KNOWN
    HIDDEN_MARKOV = KNOWN_CHAIN | JOINT_BELIEFS | SINGLE
    RENEWAL = ALTERNATING | INDEPENDENT | SINGLE
    MARKOV = RENEWAL | EXPONENTIAL | KNOWN
    PAPER = MARKOV | IDENTICAL | UNIT_SPEED
    LIKE_PAPER = GILBERT_ELLIOTT | IDENTICAL | NOISELESS | PERSISTENT | SINGLE  # in other units

    def given(self, condition: object) -> "Fact":
        return self if condition else Fact.NONE


class Model(ABC):
    """A kind of channel. It states its facts, and supplies its sampler and its filter."""

    switch_cost: float
    n_used: int = 1

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle holds cached facts by their numbers, which change from release to release."""
        vars(self).update({name: x for name, x in state.items() if not isinstance(x, Fact)})

    @property
    def belief_size(self) -> int:
        """Internal: how many beliefs about hidden states an observation ends with."""
        return 0

    @property
    def facts(self) -> Fact:
        return Fact.NONE

    @abstractmethod
    def filter(self, setting: Setting) -> Any:
        """Internal: make its Bayes filter, for a problem's clock and what that shows."""

    @abstractmethod
    def sampler(self, part: str) -> Any:
        """Internal: the named tuple whose compiled methods draw its sample paths.

        `part` is "train", "test" or "all". It matters only where paths are measured.
        """

    @abstractmethod
    def keywords(self) -> dict[str, Any]:
        """Internal: the keywords of a `Problem` that rebuild it."""

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of channels that an environment shows."""

    @property
    @abstractmethod
    def availabilities(self) -> NDArray[np.float64]:
        """Each channel's long-run share of good time, or in discrete time of successes."""

    @property
    def channel_rates(self) -> NDArray[np.float64]:
        """Internal: what a success earns on each channel."""
        return np.ones(self.width)

    @property
    def mean_rewards(self) -> NDArray[np.float64]:
        """Internal: what each channel earns in the long run, if it is always in use."""
        return self.availabilities * self.channel_rates

    @property
    def names(self) -> tuple[Any, ...]:
        """Internal: what reports call the channels."""
        return tuple(range(self.width))

    @property
    def ceiling(self) -> float:
        """Internal: a bound on the gain of seeing the hidden states and switching for free."""
        return 1.0

    @property
    def gain_scale(self) -> float:
        """Internal: the unit of tolerances. It is the highest rate, or less if little is earned."""
        return min(float(self.channel_rates.max()), 5 * self.ceiling) or 1.0

    @property
    def tuning_rows(self) -> float:
        """Internal: how many rows of data tuning may see. Drawn paths have no end of them."""
        return math.inf

    def fixed_gain(self, channel: int) -> float | None:
        """Internal: what staying on a channel earns, if that is known exactly."""
        return None

    def slot_length(self, dt: float | None, continuous: bool, observation: str) -> float:
        """Internal: check a clock and what it shows. Return `dt`, or 0 in continuous time."""
        if continuous and dt is not None:
            raise ValueError(f"continuous time has no slots, so dt must be left out, not {dt!r}")
        return 0.0 if continuous else checks.number("dt", 0.05 if dt is None else dt, *limits.DT)

    def paper_parameters(self) -> tuple[Any, float, float]:
        """Internal: return (n, γ, c), or refuse if those three do not describe the model."""
        raise ValueError(
            "closed forms and solvers cover only equal channels of speed 1 with exponential "
            f"holding times and a known availability, not {self}"
        )


class Generative(Model):
    """A model with parameters, which is what a `Problem` holds. A trace has one that is fitted."""

    @property
    def infinite(self) -> bool:
        return False

    @property
    @abstractmethod
    def relaxation_times(self) -> NDArray[np.float64]:
        """Internal: for each channel, about how long what was seen of it matters."""

    @property
    @abstractmethod
    def time_scale(self) -> float:
        """Internal: the length of a typical bad period."""

    @abstractmethod
    def settling_time(self, timer_bound: float) -> float:
        """Internal: the time after which the start of an episode no longer matters to a policy."""

    @property
    @abstractmethod
    def periods(self) -> tuple[NDArray, NDArray]:
        """Internal: how often each thing comes and goes, and how long its rarer state lasts.

        They are two arrays with an entry for each thing, in the model's unit of time. Confidence
        intervals allow for those that a simulation may have missed.
        """

    def slot_decays(self, dt: float) -> NDArray:
        """Internal: the share of its way to the availability that a belief goes in a slot."""
        return np.asarray(-np.expm1(-dt / self.relaxation_times))

    def coming_chances(self, beliefs: NDArray, dt: float) -> NDArray:
        """Internal: each channel's expected share of good time in the coming slot."""
        kept = self.slot_decays(dt) * self.relaxation_times / dt
        return np.asarray(self.availabilities + (beliefs - self.availabilities) * kept)

    @property
    def greatest_lead(self) -> float:
        """Internal: by about how much an idle channel's belief can pass that of the one in use."""
        return float(self.availabilities.max())

    @property
    def traits(self) -> NDArray:
        """Internal: what tells channels apart, as `[trait, channel]`, from −1 to 1."""
        return np.zeros((0, self.width))

    @property
    def step_work(self) -> int:
        """Internal: roughly how many channels' worth of work one step takes."""
        return self.width

    def _set(self, **fields: Any) -> None:
        """For `__post_init__`, since models are frozen."""
        for name, value in fields.items():
            object.__setattr__(self, name, value)

    def _per_channel(
        self, name: str, n: float, bounds: tuple[float, float]
    ) -> float | tuple[float, ...]:
        given = getattr(self, name)
        if isinstance(given, np.ndarray):
            given = given.tolist()
        if not isinstance(given, list | tuple):
            return checks.number(name, given, *bounds)
        if len(given) != n:
            raise ValueError(
                f"{name} has {len(given)} values but n_channels is {n}; "
                "give one number, or one for each channel"
            )
        values = tuple(checks.number(name, value, *bounds) for value in given)
        return values[0] if len(set(values)) == 1 else values
