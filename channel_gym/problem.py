"""A model together with what the controller sees, when it may act, and for how long."""

import math
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeAlias

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from channel_gym._interop.inspection import VecEnvLike, problems_in, time_limit
from channel_gym._utils import checks, limits
from channel_gym.models.base import Fact, Generative, Model
from channel_gym.models.hopping import HIDDEN
from channel_gym.models.kinds import build_model, model_for_trace
from channel_gym.models.replay import Replay
from channel_gym.models.trace import Trace
from channel_gym.tasks import KEYWORDS_BY_NAME, NAMED_TASKS

SLOTS_PER_EPISODE = 1_000
EVENTS_PER_EPISODE = 10_000
PERIODS_PER_EPISODE = 50
EVENTS_PER_PERIOD = 10  # enough for a policy that does not waste them
_EPISODE_KEYWORDS = ("episode_steps", "episode_time")


class Episode(NamedTuple):
    """An episode ends after `steps` or at `time`, whichever comes first."""

    steps: int
    time: float

    @classmethod
    def of(
        cls, dt: float, time_scale: float, steps: int | None = None, time: float | None = None
    ) -> Self:
        """Check an environment's `episode_steps` and `episode_time`, and fill in the defaults."""
        if steps is None:
            steps = SLOTS_PER_EPISODE if dt > 0 else EVENTS_PER_EPISODE
        if time is None:
            time = math.inf if dt > 0 else PERIODS_PER_EPISODE * time_scale
        else:
            time = checks.number("episode_time", time, limits.DT[0], limits.EPISODE_TIME)
        return cls(checks.integer("episode_steps", steps, 1, limits.EPISODE_STEPS), time)

    def slots(self, dt: float) -> int:
        if self.time >= self.steps * dt:
            return self.steps
        whole = math.floor(self.time / dt)
        return whole if whole * dt >= self.time else whole + 1

    def has_ample_events(self, time_scale: float) -> bool:
        """Whether, in continuous time, the cap on events is a safeguard and not the usual end."""
        return self.steps >= max(EVENTS_PER_EPISODE, EVENTS_PER_PERIOD * self.time / time_scale)

    def length(self, dt: float) -> float:
        """The time that it lasts, unless it runs out of events first."""
        return self.slots(dt) * dt if dt > 0 else self.time


@dataclass(frozen=True, init=False)
class Problem:
    """A model of the channels, together with what the controller sees and when it may act.

    A problem is everything that decides a policy's gain. The environments take the same keywords.
    A problem cannot be changed once it is made, and two with the same settings are equal.

    Args:
        model: The channels, as a `ChannelModel`, `GilbertElliott`, `HiddenMarkov` or `Hopping`.
            By default it is built from `model_keywords`.
        observation: "partial" shows the state of the channel in use, and "full" those of all.
        continuous: Act at events, in the paper's continuous time, and not in slots.
        dt: The length of a slot, 0.05 by default. With a trace it is a number of rows, 1 by
            default. Leave it out in continuous time and for a model in discrete time.
        trace: Measurements to replay in place of a model. Of the model's keywords, only
            `switch_cost` can then be chosen.
        episode_steps: The most steps in an episode. A problem takes this only with an
            `availability_spread` or a hidden order, where that length decides the gain.
        episode_time: The most time in an episode, under the same condition. In slots it is
            converted to `episode_steps`.
        **model_keywords: A model's arguments, such as `n_channels=4`. They amend `model` if that
            is given. Otherwise they build a `ChannelModel`, unless they belong to another class,
            as `p01` does, or `kind` is "gilbert-elliott", "hopping" or "hidden-markov".

    Attributes:
        model: The model. With a trace it is the Markov fit to the trace's earlier part, which
            supplies the beliefs.
        observation: "partial" or "full".
        dt: The length of a slot. It is 0 in continuous time, and 1 for a model in discrete time.
        trace: The measurements, or None.
        episode_steps: As given, or None where it has its default value.
        episode_time: Likewise.

    Raises:
        ValueError: A value is out of range, or the arguments do not go together.
        TypeError: A keyword is unknown, or a value is of the wrong type.

    Example:
        >>> from channel_gym import Problem
        >>> problem = Problem(n_channels=4, switch_cost=0.1)
        >>> problem.model.n_channels, problem.observation, problem.dt
        (4, 'partial', 0.05)
    """

    model: Any  # a `Generative` model of any kind
    observation: str
    dt: float
    trace: Trace | None
    episode_steps: int | None = None
    episode_time: float | None = None

    def __init__(
        self,
        model: Generative | None = None,
        *,
        observation: str = "partial",
        continuous: bool = False,
        dt: float | None = None,
        trace: Trace | None = None,
        episode_steps: int | None = None,
        episode_time: float | None = None,
        **model_keywords: Any,
    ) -> None:
        checks.one_of("observation", observation, ("partial", "full"))
        checks.one_of("continuous", continuous, (False, True))
        if isinstance(trace, Mapping):
            trace = Trace.from_json(trace)
        if trace is not None:
            model = model_for_trace(trace, model, model_keywords)
        model = build_model(model, model_keywords)
        self.__dict__.update(model=model, observation=observation, trace=trace)
        self.__dict__["dt"] = self.channels.slot_length(dt, continuous, observation)
        if episode_steps is not None or episode_time is not None:
            if self.has(Fact.LONG_RUN):
                raise ValueError(
                    "a long-run gain does not depend on episode_steps or episode_time; a problem "
                    "takes them only with an availability_spread or a hidden order"
                )
            self.__dict__.update(vars(self.with_episodes(episode_steps, episode_time)))

    @classmethod
    def of(cls, source: "ProblemLike") -> "Problem":
        """Return the problem that an environment, a model, an id or a task's name stands for.

        Every function that takes a `problem` begins by calling this.

        Args:
            source: A `Problem`, which is returned as it is; a single or a vector environment,
                wrapped or not; a Stable-Baselines3 `VecEnv`; an id; a task's name; or a model,
                which gets the default observation and clock.

        Returns:
            The problem.

        Raises:
            TypeError: `source` is none of these.
            ValueError: The name is unknown, or the sub-environments have different problems.

        Example:
            >>> import gymnasium as gym
            >>> from channel_gym import Problem
            >>> Problem.of(gym.make("ChannelGym/Paper2-v0")) == Problem.of("paper-2")
            True
        """
        if isinstance(source, Generative):
            return cls(source)
        if isinstance(source, str):
            return cls.from_task(source)
        if isinstance(source, Problem):
            return source
        problem, *others = problems_in(source)
        if not isinstance(problem, Problem):
            raise TypeError(
                "expected a Problem, a model, a task's name or one of our Gymnasium environments, "
                f"not {checks.brief(source)}"
            )
        if any(other != problem for other in others):
            raise ValueError(f"the copies in {source} have different problems; give one of them")
        if not problem.has(Fact.LONG_RUN) and (limit := time_limit(source)) is not None:
            return problem.with_episodes(min(limit, problem.episode.steps), problem.episode_time)
        return problem

    @classmethod
    def from_task(cls, task: str, **changes: Any) -> Self:
        """Return the problem of a task, with some of its keywords changed if you wish.

        Args:
            task: A name from one of the `SUITES`, or an environment id.
            **changes: Keywords of `Problem` that replace the task's own.

        Returns:
            The problem.

        Raises:
            ValueError: There is no such task or id.

        Example:
            >>> from channel_gym import Problem
            >>> Problem.from_task("regular", n_channels=5).model.holding
            'weibull'
        """
        if task not in KEYWORDS_BY_NAME:
            raise ValueError(f"task must be one of {', '.join(NAMED_TASKS)} or an id, not {task!r}")
        return cls(**KEYWORDS_BY_NAME[task] | changes)

    @property
    def continuous(self) -> bool:
        """Whether the controller acts at events in continuous time, and not in slots."""
        return self.dt == 0

    @property
    def partial(self) -> bool:
        """Whether the controller sees only the channel in use."""
        return self.observation == "partial"

    @property
    def channels(self) -> Model:
        """Internal: where the sample paths come from: the model, or the replay of the trace."""
        return self.model if self.trace is None else Replay(self.trace, self.model)

    def has(self, facts: Fact) -> bool:
        """Internal: whether all of these facts hold."""
        seen = Fact.PARTIAL if self.partial else Fact.FULL
        clock = Fact.CONTINUOUS if self.continuous else Fact.SLOTTED
        return facts in self.channels.facts | seen | clock

    @property
    def is_paper(self) -> bool:
        """Whether the channels are the paper's model, which the closed forms cover."""
        return self.has(Fact.PAPER)

    @property
    def exact_beliefs(self) -> bool:
        """Whether the beliefs in an observation are the true posterior probabilities."""
        return self.has(Fact.MARKOV) or self.has(Fact.KNOWN_CHAIN)

    @property
    def filter_knows_more(self) -> bool:
        """Internal: whether the model's Bayes filter knows more than an observation shows.

        In discrete time it runs inside the environment, and a trace has only a fitted model.
        """
        return Fact.ALTERNATING in self.model.facts and Fact.MARKOV not in self.model.facts

    @property
    def shows_history(self) -> bool:
        """Whether an observation has timers for each channel.

        It has none on the paper's model, where the beliefs are a sufficient statistic.
        """
        return not self.is_paper

    @property
    def by_priority(self) -> bool:
        """Internal: whether an action is a priority for each channel, as for K of n channels."""
        return not self.has(Fact.ONE_IN_USE)

    @property
    def time_scale(self) -> float:
        """The length of a typical bad period, or of a slot if that is longer."""
        return max(float(self.model.time_scale), self.dt)

    @property
    def episode(self) -> Episode:
        return Episode.of(self.dt, self.time_scale, self.episode_steps, self.episode_time)

    @property
    def has_timed_episodes(self) -> bool:
        """Internal: whether the length of a scored episode is out of a policy's hands."""
        if self.has(Fact.LONG_RUN) or not self.continuous:
            return True
        return self.episode.has_ample_events(self.time_scale)

    def with_episodes(self, steps: int | None, time: float | None) -> Self:
        """Internal: the problem of an environment with these episodes.

        Where the gain is a long-run one, that is this very problem.
        """
        if self.has(Fact.LONG_RUN):
            return self
        given, usual = (Episode.of(self.dt, self.time_scale, *each) for each in ((steps, time), ()))
        if not self.continuous:
            given = Episode(given.slots(self.dt), usual.time)
        twin = copy(self)
        vars(twin)["episode_steps"] = None if given.steps == usual.steps else given.steps
        vars(twin)["episode_time"] = None if given.time == usual.time else given.time
        return twin

    def check_playable(self, other: "Problem") -> None:
        """Internal: refuse `other` if this problem's policies would misread its observations."""
        made_for, given = self._interface(), other._interface()
        clashes = [f"{k} {v}, not {given[k]}" for k, v in made_for.items() if v != given[k]]
        if clashes:
            raise ValueError(f"the policy was made for {'; '.join(clashes)}")

    def _interface(self) -> dict[str, Any]:
        return {
            "n_channels": self.model.width,
            "the clock": "continuous" if self.continuous else "slotted",
            "observation": self.observation,
            "channels": self._channels_in_words(),
        }

    def _channels_in_words(self) -> str:
        if self.by_priority:
            return f"in discrete time with {self.model.n_used} picked by priority"
        if self.model.belief_size:
            return f"in discrete time with one in use and {self.model.belief_size} beliefs"
        return "with history" if self.shows_history else "of the paper's model"

    def require(self, facts: Fact, what: str, needs: str) -> None:
        """Internal: refuse `what` unless the facts hold. `needs` says them in words."""
        if not self.has(facts):
            raise ValueError(f"{what} needs {needs}, not {self.channels}")

    def require_one_in_use(self, what: str, otherwise: str = "") -> None:
        """Internal: refuse `what` for K of n channels."""
        if self.by_priority:
            given = f"n_used={self.model.n_used}" if self.model.n_used > 1 else "priorities"
            raise ValueError(f"{what} needs one channel in use, not {given}{otherwise}")

    def paper_parameters(self) -> tuple[Any, float, float]:
        """Internal: return (n, γ, c), or refuse if this is not the paper's model."""
        return self.channels.paper_parameters()

    def keywords(self) -> dict[str, Any]:
        """The keywords that rebuild this problem, which the environments take too."""
        clock = {"continuous": self.continuous, "dt": None if self.continuous else self.dt}
        episodes = {key: getattr(self, key) for key in _EPISODE_KEYWORDS if getattr(self, key)}
        return self.channels.keywords() | {"observation": self.observation} | clock | episodes

    def replace(self, **changes: Any) -> Self:
        """Return a copy in which some keywords of `Problem`, or of its model, are changed.

        If `continuous` changes, `dt` and the length of an episode go back to their defaults.

        Example:
            >>> from channel_gym import Problem
            >>> Problem.of("paper-3").replace(n_channels=4) == Problem.of("paper-4")
            True
        """
        keywords = self.keywords()
        new_clock = changes.get("continuous", self.continuous) != self.continuous
        if new_clock:
            keywords["dt"] = None
        told = (
            changes.get("availability_spread") == 0 or str(changes.get("order", HIDDEN)) != HIDDEN
        )
        if new_clock or told:
            keywords |= dict.fromkeys(_EPISODE_KEYWORDS)
        return type(self)(**keywords | changes)

    def to_json(self) -> dict[str, Any]:
        """Return the `keywords` as values that strict JSON can hold.

        Arrays become lists, and infinitely many channels "inf". A trace is described by its size
        and a digest, and its data are not included.
        """
        described = self.keywords() | {
            "n_channels": "inf" if self.model.infinite else self.model.width
        }
        if self.trace is not None:
            described["trace"] = self.trace.describe()
        arrays = tuple | np.ndarray
        return {
            k: np.array(v).tolist() if isinstance(v, arrays) else v for k, v in described.items()
        }

    @classmethod
    def from_json(cls, described: dict[str, Any], trace: Trace | None = None) -> Self:
        """Rebuild a problem from what `to_json` returned.

        If the problem had a `trace`, give that too, since the dict does not hold its data.
        """
        keywords: dict[str, Any] = {"trace": trace}
        if described.get("n_channels") == "inf":
            keywords["n_channels"] = math.inf
        return cls(**described | keywords)


#: Anything that stands for a problem, and that `Problem.of` turns into one. That is a `Problem`, a
#: model such as a `ChannelModel`, a single or a vector environment of Gymnasium (wrapped or not), a
#: Stable-Baselines3 `VecEnv`, an id such as "ChannelGym/Paper3-v0", or a task's name such as
#: "paper-3".
ProblemLike: TypeAlias = Problem | Generative | gym.Env | VectorEnv | VecEnvLike | str
