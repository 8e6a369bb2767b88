"""The views of K of n channels: an action for each subset, raw outcomes, and ranked channels."""

import math
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from channel_gym._utils import limits
from channel_gym.envs.base import check_choices
from channel_gym.envs.k_of_n import check_priorities
from channel_gym.envs.wrappers.view import PUBLIC_MODULE, AnyEnv, View, Viewed, ViewedVector
from channel_gym.models.base import Fact
from channel_gym.models.layout import subset_masks
from channel_gym.problem import Problem


class SubsetActions(Viewed):
    """The wrapper that `subset_actions` puts around a single environment.

    Args:
        env: A single environment of "ChannelGym/KOfN-v0".

    Raises:
        ValueError: It is another environment, or has more than 10,000 subsets.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import SubsetActions
        >>> SubsetActions(gym.make("ChannelGym/KOfN-v0", n_channels=8, n_used=3)).action_space
        Discrete(56)
    """

    __module__ = PUBLIC_MODULE

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env, SubsetView)


def subset_actions(env: AnyEnv) -> AnyEnv:
    """Give K of n channels one `Discrete` action for each subset, for learners such as DQN.

    The subsets are in the order of `itertools.combinations(range(n), n_used)`. Around
    `rank_by_belief` they are subsets of places in its order, so that action 0 stays.

    Args:
        env: A single or a vector environment of "ChannelGym/KOfN-v0". It may be behind
            `raw_observation` or `rank_by_belief`.

    Returns:
        The wrapped environment, with the same observations.

    Raises:
        ValueError: It is another environment, or has more than 10,000 subsets.

    Example:
        >>> import gymnasium as gym
        >>> from channel_gym.envs import subset_actions
        >>> env = subset_actions(gym.make("ChannelGym/KOfN-v0", n_channels=4, n_used=2))
        >>> _ = env.reset(seed=0)
        >>> env.step(4)[0][4:].tolist()  # the mask after (0, 1), (0, 2), (0, 3) and (1, 2)
        [0.0, 1.0, 0.0, 1.0]
    """
    if isinstance(env, VectorEnv):
        return cast(AnyEnv, ViewedVector(env, SubsetView))
    return cast(AnyEnv, SubsetActions(env))


class SubsetView(View):
    name = "subset_actions"
    changes_observations = False

    def __init__(self, problem: Problem, inner: list[View]) -> None:
        super().__init__(problem, inner)
        if problem.has(Fact.ONE_IN_USE) or any(each.name == self.name for each in inner):
            raise ValueError(
                "subset_actions needs the priorities of ChannelGym/KOfN-v0, and this environment "
                "has discrete actions already"
            )
        n, used = self.layout.width, problem.model.n_used
        if math.comb(n, used) > limits.SUBSETS:
            raise ValueError(
                f"subset_actions takes up to {limits.SUBSETS:,} subsets, and {used} of {n} "
                "channels have more; act by the environment's own priorities instead, as PPO can"
            )
        self._masks = subset_masks(problem.model)
        self.action_space = spaces.Discrete(len(self._masks))
        if inner:
            self.observation_space = inner[-1].observation_space

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, int]:
        return observations, len(observations)

    def act(self, key: int, actions: Any) -> NDArray:
        return self._masks[check_choices(actions, key, len(self._masks))]


class RawSubsetView(View):
    """Each channel's last outcome, which is 0 if it was idle, and then the mask."""

    name = "raw_observation"

    def __init__(self, problem: Problem, inner: list[View], relative: bool | None = None) -> None:
        super().__init__(problem, inner)
        self._require_inner([each for each in inner if each.name != SubsetView.name], [])
        if relative:
            raise ValueError("relative=True needs one channel in use; leave it out for priorities")

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, None]:
        parts = self.layout.outcomes(observations), self.layout.in_use(observations)
        return np.concatenate(parts, axis=1, dtype=np.float32), None


class RankedSubsetView(View):
    """The channels in use and then the others, each from the highest expected reward down.

    It shows their beliefs from −1 to 1, and then any parameters in which they differ. Priorities
    are given in the same order, and a tie goes to the earlier place.
    """

    name = "rank_by_belief"

    def __init__(self, problem: Problem, inner: list[View], choices: int | None) -> None:
        super().__init__(problem, inner)
        self._require_inner([each for each in inner if each.name != "exact_beliefs"], [])
        if choices is not None:
            raise ValueError(f"choices={choices!r} needs one channel in use; leave it out")
        traits = problem.model.traits
        self._traits = traits[np.ptp(traits, axis=1) > 0]
        self.observation_space = spaces.Box(-1, 1, (self.layout.width * (1 + len(self._traits)),))
        # A Gaussian policy is clipped to this, and narrower limits would turn its orders into ties.
        self.action_space = spaces.Box(-100, 100, (self.layout.width,))

    def observe(self, observations: NDArray, memory: Any) -> tuple[NDArray, NDArray]:
        order = self.layout.by_belief(observations)
        beliefs = np.take_along_axis(self.layout.state_beliefs(observations), order, axis=1)
        parts = [2 * beliefs - 1, *self._traits[:, order]]
        return np.concatenate(parts, axis=1, dtype=np.float32), order

    def act(self, key: NDArray, actions: Any) -> NDArray:
        masks = np.empty(key.shape, np.float32)
        by_place = self.layout.highest(check_priorities(actions, key.shape), np.zeros(key.shape))
        np.put_along_axis(masks, key, by_place, axis=1)
        return masks

    def act_one(self, key: NDArray, action: Any) -> Any:
        return super().act_one(key, check_priorities(action, self.action_space.shape))
