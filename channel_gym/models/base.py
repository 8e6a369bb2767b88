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
    TWO_STATE = auto()  # each channel is a chain of its own, with the model's `p01` and `p11`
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

    # A problem adds these to those of its model.
    PARTIAL = auto()
    FULL = auto()
    SLOTTED = auto()
    CONTINUOUS = auto()

    GILBERT_ELLIOTT = DISCRETE | TWO_STATE | INDEPENDENT | KNOWN
    HIDDEN_MARKOV = DISCRETE | FINITE | KNOWN
    RENEWAL = ALTERNATING | INDEPENDENT
    MARKOV = RENEWAL | EXPONENTIAL | KNOWN
    PAPER = MARKOV | IDENTICAL | UNIT_SPEED
    LIKE_PAPER = GILBERT_ELLIOTT | IDENTICAL | NOISELESS | PERSISTENT  # it, in other units

    def given(self, condition: object) -> "Fact":
        return self if condition else Fact.NONE


class Model(ABC):
    """A kind of channel. It states its facts, and supplies its sampler and its filter."""

    switch_cost: float

    @property
    def belief_size(self) -> int:
        """How many beliefs about hidden states an observation ends with.

        :meta private:
        """
        return 0

    @property
    def facts(self) -> Fact:
        return Fact.NONE

    @abstractmethod
    def filter(self, setting: Setting) -> Any:
        """Make its Bayes filter, for a problem's clock and what that shows.

        :meta private:
        """

    @abstractmethod
    def sampler(self, part: str) -> Any:
        """The named tuple whose compiled methods draw its sample paths.

        `part` is "train", "test" or "all". It matters only where paths are measured.

        :meta private:
        """

    @abstractmethod
    def keywords(self) -> dict[str, Any]:
        """The keywords of a `Problem` that rebuild it.

        :meta private:
        """

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of channels that an environment shows."""

    @property
    @abstractmethod
    def availabilities(self) -> NDArray[np.float64]:
        """The long-run share of time that each channel is good."""

    @property
    def names(self) -> tuple[Any, ...]:
        """What reports call the channels.

        :meta private:
        """
        return tuple(range(self.width))

    @property
    def ceiling(self) -> float:
        """What a controller could earn if it saw every hidden state and switched for free.

        :meta private:
        """
        return 1.0

    @property
    def tuning_rows(self) -> float:
        """How many rows of data tuning may see. A model that draws its paths has no end of them.

        :meta private:
        """
        return math.inf

    def fixed_gain(self, channel: int) -> float | None:
        """What staying on a channel earns, if that is known exactly.

        :meta private:
        """
        return None

    def slot_length(self, dt: float | None, continuous: bool, observation: str) -> float:
        """Check a problem's clock and what it shows. Return its `dt`, or 0 in continuous time.

        :meta private:
        """
        if continuous and dt is not None:
            raise ValueError(f"continuous time has no slots, so dt must be left out, not {dt!r}")
        return 0.0 if continuous else checks.number("dt", 0.05 if dt is None else dt, *limits.DT)

    def paper_parameters(self) -> tuple[Any, float, float]:
        """Return (n, γ, c), or refuse if those three do not describe the model.

        :meta private:
        """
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
        """For each channel, about how long what was seen of it matters.

        :meta private:
        """

    @property
    @abstractmethod
    def time_scale(self) -> float:
        """The length of a typical bad period.

        :meta private:
        """

    @abstractmethod
    def settling_time(self, timer_bound: float) -> float:
        """The time after which the start of an episode no longer matters to a policy.

        :meta private:
        """

    @property
    @abstractmethod
    def periods(self) -> tuple[NDArray, NDArray]:
        """For each thing that comes and goes: how often, and how long its rarer state lasts.

        Confidence intervals allow for those that a simulation may have missed.

        :meta private:
        """

    def slot_decays(self, dt: float) -> NDArray:
        """How much of its distance from the availability a shown belief loses in the next slot.

        :meta private:
        """
        return np.asarray(-np.expm1(-dt / self.relaxation_times))

    def coming_chances(self, beliefs: NDArray, dt: float) -> NDArray:
        """Each channel's expected share of good time in the coming slot, given shown beliefs.

        :meta private:
        """
        kept = self.slot_decays(dt) * self.relaxation_times / dt
        return np.asarray(self.availabilities + (beliefs - self.availabilities) * kept)

    @property
    def greatest_lead(self) -> float:
        """By about how much the belief of an idle channel can pass that of the one in use.

        :meta private:
        """
        return float(self.availabilities.max())

    @property
    def traits(self) -> NDArray:
        """What tells channels apart, as `[trait, channel]`, scaled to run from −1 to 1.

        :meta private:
        """
        return np.zeros((0, self.width))

    @property
    def step_work(self) -> int:
        """Roughly how many channels' worth of work one step takes.

        :meta private:
        """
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
