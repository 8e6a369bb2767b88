"""The interface that all policies share, and how far a policy's word is taken.

The interface is Stable-Baselines3's `predict`. Exact scores rest on what a policy says of itself:
`closed_form`, `memoryless` and `symmetric`. The compiled simulators rest on its acting by the rule
of its class.
"""

from abc import ABC, abstractmethod
from enum import IntEnum
from itertools import takewhile
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.checks import warn
from channel_gym._utils.estimate import Rates
from channel_gym.models.layout import Layout
from channel_gym.problem import Problem, ProblemLike

Decision: TypeAlias = tuple[NDArray, ArrayLike, Any]  # the channels, the waits and the next state
# Overriding one of these changes what a policy says, and not what it does.
_STATEMENTS = {"parameters", "memoryless", "symmetric", "closed_form", "_abc_impl"}


class Trust(IntEnum):
    NONE = 0  # a method was replaced on this one object, so nothing said of its class holds
    CHECKED = 1  # a user's class: what it says must survive a short simulation
    SAME_RULE = 2  # the same, but it acts as a class of ours does, so it may be simulated as that
    FULL = 3  # one of ours, just as we made it


def trust(policy: Any) -> Trust:
    replaced = getattr(policy, "__dict__", ())
    if any(callable(getattr(type(policy), name, None)) for name in replaced):
        return Trust.NONE
    return Trust(getattr(type(policy), "_trust", Trust.CHECKED))


def trust_in_class(kind: Any, base: type) -> Trust:
    """Judge a new subclass of `base`. Its parents have been judged already."""
    if kind.__module__.startswith("channel_gym."):
        return Trust.FULL
    if changes_conduct(kind, base):
        return Trust.CHECKED
    return Trust(min(kind._trust, Trust.SAME_RULE))


def changes_conduct(kind: type, base: type) -> bool:
    inherited = {name for parent in kind.__mro__[1:] for name in vars(parent)}
    overridden = own_names(kind, base) & inherited - _STATEMENTS
    return any(not name.startswith("__") for name in overridden)


def own_names(kind: type, base: type) -> set[str]:
    """Those that a class defines, or takes from a mixin that is no subclass of `base`."""
    mixins = takewhile(lambda parent: not issubclass(parent, base), kind.__mro__[1:])
    return {name for each in (kind, *mixins) for name in vars(each)}


class Predictor(Protocol):
    """Anything that can be evaluated: a `Policy`, a Stable-Baselines3 model or one's own."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]: ...


class Policy(ABC):
    """A base class for policies. Write `decide` for a batch, and the policy gets `predict`.

    It then plays in slots and in continuous time, and can be passed wherever a Stable-Baselines3
    model can be scored. `self.layout` reads the parts of a batch of observations with `beliefs`,
    `current`, `in_use`, `by_belief`, `since_switch`, `since_seen`, `since_change`, `last_outcome`,
    `outcomes` and `state_beliefs`.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name.
        needs: "partial" or "full", if the policy works under only that kind of observation.

    Attributes:
        problem: The `Problem` that the policy was made for.
        layout: The `Layout` of that problem's observations.
        memoryless: Set this to true in a subclass whose action is a function of the present
            observation. That allows exact evaluation.
        symmetric: Set this to true as well if renumbering the channels by belief would not change
            the gain. That makes exact evaluation up to n! times smaller.

    Raises:
        ValueError: The problem does not have the observation that the policy `needs`.

    Example:
        >>> import numpy as np
        >>> from channel_gym.envs import Policy
        >>> class Greedy(Policy):
        ...     memoryless = True
        ...
        ...     def decide(self, observations):
        ...         return self.layout.beliefs(observations).argmax(axis=1), np.inf
        >>> beliefs, in_use, since_switch = [0, 0.1, 0.3], [1, 0, 0], [0.2]
        >>> action, state = Greedy("paper-3").predict(beliefs + in_use + since_switch)
        >>> int(action)
        2
    """

    memoryless = False
    symmetric = False
    _trust = Trust.FULL
    _draws_at_random = False
    _learns = False  # within an episode, so that its gain depends on how long that is

    def __init_subclass__(cls, **keywords: Any) -> None:
        """A user's subclass that acts differently inherits neither a formula nor `symmetric`."""
        super().__init_subclass__(**keywords)
        level = trust_in_class(cls, Policy)
        if level is Trust.CHECKED and changes_conduct(cls, Policy):
            for claim in {"symmetric", "closed_form"} - own_names(cls, Policy):
                setattr(cls, claim, vars(Policy)[claim])
        cls._trust = level

    def __init__(self, problem: ProblemLike, needs: str | None = None) -> None:
        self.problem = Problem.of(problem)
        if needs not in (None, self.problem.observation):
            raise ValueError(
                f"{type(self).__name__} needs {needs} observation, not {self.problem.observation}"
            )
        self.layout = Layout(self.problem)

    @abstractmethod
    def decide(self, observations: NDArray) -> tuple[NDArray, ArrayLike]:
        """Choose a channel for each observation in a batch.

        Args:
            observations: The bare environment's observations, one in each row.

        Returns:
            An array with each row's channel, and the longest time to wait before deciding again.
            The wait is one number or one for each row, and is ignored in slots. In continuous time
            the policy is also asked again when an observed state changes, and after at most one
            unit of time. For K of n channels, a row has a priority for each channel instead.
        """

    def parameters(self) -> dict[str, Any]:
        """The settings, by name, that a comparison reports beside this policy's score.

        Unless a subclass says otherwise they are those that `tune` chose, if it was tuned.
        """
        return dict(getattr(self, "_tuned_point", {}))

    def closed_form(self) -> Rates | None:
        """Return the exact rates on this policy's own problem, if a formula gives them.

        `evaluate` uses these in place of a simulation. It checks those of a class of your own
        against a short one.

        Returns:
            The share of good time and the switch rate, or None if there is no formula.
        """
        return None

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return the action for one observation or a batch, as a Stable-Baselines3 model does.

        Args:
            observation: An observation of the bare environment, or a batch with one in each row.
            state: For a policy with a memory, the state that the last call returned. None begins a
                new episode.
            episode_start: For a policy with a memory, which rows begin a new episode.
            deterministic: Accepted for compatibility with Stable-Baselines3, and ignored.

        Returns:
            The action or the batch of actions, and the state for the next call, which is None for a
            policy without memory. In continuous time an action is a dict of `channel` and `hold`.

        Raises:
            ValueError: The observation does not have the size of this problem's.
        """
        observations = self.layout.as_batch(observation)
        channels, holds, state = self._act(observations, state, episode_start)
        actions = event_actions(channels, holds) if self.problem.continuous else channels
        return unbatch_like(observation, actions), state

    def _act(self, observations: NDArray, state: Any, episode_start: Any) -> Decision:
        """Our policies with a memory override this."""
        answer = self.decide(observations)
        if not isinstance(answer, tuple | list) or len(answer) != 2:
            raise TypeError(
                "decide must return a pair, as in `return channels, np.inf`, not "
                f"{checks.brief(answer)}"
            )
        return answer[0], answer[1], None


def check_policy(policy: Any, problem: Problem) -> None:
    if not callable(getattr(policy, "predict", None)):
        hint = ". For a function in JAX, see channel_gym.jax.agent" * callable(policy)
        raise TypeError(f"a policy needs a predict method, which {policy!r} does not have{hint}")
    if isinstance(getattr(policy, "problem", None), Problem):
        policy.problem.check_playable(problem)


def ask(
    policy: Predictor, observations: Any, state: Any, starts: Any, deterministic: bool, **more: Any
) -> tuple[Any, Any]:
    """Call `predict`, and check that it answers with a pair."""
    answer: Any = policy.predict(
        observations, state=state, episode_start=starts, deterministic=deterministic, **more
    )
    if not isinstance(answer, tuple | list) or len(answer) != 2:
        raise TypeError(
            "predict must return (actions, state), where the state may be None, not "
            f"{checks.brief(answer)}"
        )
    return answer[0], answer[1]


def episode_starts(copies: int, state: Any, episode_start: Any) -> NDArray:
    """Which rows of a call to `predict` begin an episode. With no state, all do."""
    starts = np.full(copies, state is None)
    if episode_start is not None:
        starts |= np.reshape(episode_start, -1).astype(bool)
    return starts


def warn_of_lost_memory(layout: Layout, observations: NDArray, state: Any) -> None:
    """For a policy with a memory, which plays badly without it and would not say so."""
    if state is None and layout.shows_elapsed_time(observations):
        warn(
            "this policy or its wrappers may need a memory, and have none in the middle of an "
            "episode; pass the state that predict returns to its next call"
        )


def event_actions(channels: NDArray, holds: ArrayLike) -> dict[str, NDArray]:
    """A wait that is too long for one step is cut, and the policy is asked again."""
    allowed = np.clip(np.broadcast_to(holds, channels.shape), 0, limits.HOLD)
    return {"channel": channels, "hold": allowed.astype(np.float32)[:, None]}


def unbatch_like(observation: Any, actions: Any) -> Any:
    """Drop the batch axis if `observation` had none."""
    if np.ndim(observation) > 1:
        return actions
    if isinstance(actions, dict):
        return {key: value[0] for key, value in actions.items()}
    return actions[0]
