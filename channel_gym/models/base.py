"""What every kind of channel tells the rest of the package."""

import math
from abc import ABC, abstractmethod
from enum import Flag, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Fact(Flag):
    """Something that is true of a model or a problem, and that a method may need.

    A fact that is not declared is false. Each is worded so that leaving it out can cost a slower or
    a wider answer, and never a wrong one.
    """

    NONE = 0
    ALTERNATING = auto()  # each channel is good or bad in continuous time, and is seen as it is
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

    RENEWAL = ALTERNATING | INDEPENDENT
    MARKOV = RENEWAL | EXPONENTIAL | KNOWN
    PAPER = MARKOV | IDENTICAL | UNIT_SPEED

    def given(self, condition: object) -> "Fact":
        return self if condition else Fact.NONE


class Model(ABC):
    """A kind of channel.

    The code that steps a model and the Bayes filter live in later layers, so a model names them by
    entry points, as Gymnasium's registry names environments.

    Attributes:
        dynamics: The entry point of a function that builds the state of a batch.
    """

    switch_cost: float
    dynamics: str

    @property
    def facts(self) -> Fact:
        return Fact.NONE

    @property
    @abstractmethod
    def filter(self) -> str:
        """The entry point of its Bayes filter."""

    @abstractmethod
    def sampler(self, part: str) -> Any:
        """The named tuple whose compiled methods draw its sample paths.

        `part` is "train", "test" or "all". It matters only where paths are measured.
        """

    @abstractmethod
    def keywords(self) -> dict[str, Any]:
        """The keywords of a `Problem` that rebuild it."""

    @property
    @abstractmethod
    def width(self) -> int:
        """How many channels an environment shows."""

    @property
    @abstractmethod
    def availabilities(self) -> NDArray[np.float64]:
        """The share of time that each channel is good."""

    @property
    def names(self) -> tuple[Any, ...]:
        """What reports call the channels."""
        return tuple(range(self.width))

    @property
    def ceiling(self) -> float:
        """What a controller could earn if it saw every hidden state and switched for free."""
        return 1.0

    @property
    def tuning_rows(self) -> float:
        """How many rows of data tuning may see. A model that draws its paths has no end of them."""
        return math.inf

    def fixed_gain(self, channel: int) -> float | None:
        """What staying on a channel earns, if that is known exactly."""
        return None

    def paper_parameters(self) -> tuple[Any, float, float]:
        """Return (n, γ, c), or refuse if those three do not describe the model."""
        raise ValueError(
            "closed forms and solvers cover only equal channels of speed 1 with exponential "
            f"holding times and a known availability, not {self}"
        )
