"""The Gymnasium environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from channel_gym._utils import checks
from channel_gym.envs.base import BatchOwner, check_choice, check_event_action, check_options
from channel_gym.envs.render import Recorder, draw_image, draw_text
from channel_gym.problem import Problem

_INTEGERS = (int, np.int64)
_FLOAT = np.dtype(np.float32)


class ChannelEnv(BatchOwner, gym.Env[NDArray[np.float32], Any]):
    """The Gymnasium environment in which an agent uses one of n channels and pays for each switch.

    Make one with `gym.make` and an id such as "ChannelGym/PartialObs-v0". Its parameters can be
    read as attributes, as in `env.unwrapped.problem`, and cannot be changed.

    **Actions.** In slots the space is `Discrete(n)`, and an action is the channel to use for the
    next `dt`. In continuous time it is a `Dict`: move to `channel`, and then let time run until
    `hold` (0 to 1) has passed or an observed state changes. `hold = 0` is a look that takes no
    time.

    **Observations.** An observation is a vector with these parts, in order:

    - n beliefs, each a channel's probability of being good now, which is 0 or 1 where it is seen;
    - n entries for the channel in use, one-hot;
    - under partial observation, the time since the last switch;
    - outside the paper's model, n times since each channel was last seen;
    - outside the paper's model, n times since a change was last seen on each channel.

    Times stop growing at 20 typical bad periods. For a model in discrete time, the first n entries
    are the probabilities of success in the coming slot, and the last n give way to the last outcome
    and the beliefs about the hidden states. The manual's page on models has the details.

    **Rewards.** The reward is the time for which the channel in use was good, or in discrete time 1
    for a success, less `switch_cost` after a switch. `info` has the step's `duration` and whether
    it `switched`. The gain is total reward over total duration.

    **Start and end.** The channels start in their stationary distribution, with channel 0 in use.
    Its state is seen, except in discrete time. An episode is truncated, and never terminates. With
    an `availability_spread` in continuous time, the 10,000th event lasts until the time is up, so
    that every episode is equally long.

    Args:
        render_mode: None, "ansi" for text, or "rgb_array" for an image.
        episode_steps: The steps after which an episode is truncated. By default 1,000 slots or
            10,000 events.
        episode_time: The time after which an episode is truncated. By default 50 typical bad
            periods in continuous time, and no limit in slots.
        part: With a trace, the rows to replay. "train" is its earlier part, "test" its later part,
            and "all" both.
        **problem: The keywords of a `channel_gym.Problem`, such as `n_channels`, `model` or `dt`.

    Raises:
        ValueError: A value is out of range, or the keywords do not go together.
        TypeError: A keyword is unknown, or a value is of the wrong type.

    Example:
        >>> import gymnasium as gym
        >>> import channel_gym
        >>> env = gym.make("ChannelGym/PartialObs-v0", n_channels=2)
        >>> observation, info = env.reset(seed=0)
        >>> observation.astype(float).round(2).tolist()
        [0.0, 0.4, 1.0, 0.0, 0.0]
        >>> observation, reward, terminated, truncated, info = env.step(1)
        >>> info
        {'duration': 0.05, 'switched': True}
    """

    metadata = {"render_modes": ["ansi", "rgb_array"], "render_fps": 20}  # noqa: RUF012

    _n_choices = 0  # of a Discrete action space

    def __init__(
        self,
        *,
        render_mode: str | None = None,
        episode_steps: int | None = None,
        episode_time: float | None = None,
        part: str = "train",
        **problem: Any,
    ) -> None:
        checks.one_of("render_mode", render_mode, [None, *self.metadata["render_modes"]])
        self.render_mode = render_mode
        self._batch = self._new_batch(Problem(**problem), 1, episode_steps, episode_time, part)
        self._recorder: Recorder | None = None
        self.observation_space = self._batch.layout.observation_space()
        self.action_space = self._batch.layout.action_space()
        self._n_choices = int(getattr(self.action_space, "n", 0))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: Decides the channels' sample paths in this episode and those after it. One seed
                gives the same sample paths under every policy, unless there are infinitely many
                channels.
            options: With a trace, `{"start_row": k}` begins at that row, and not at a random one.
                Any other key gets a warning.

        Returns:
            The first observation, and an info in which `duration` is 0.
        """
        start_row = check_options(options, "start_row").get("start_row")
        super().reset(seed=seed)
        if seed is None and self._generator_assigned:
            self._seed_from_generator()
        elif seed is not None or not self._batch.started:
            self._batch.seed([self.np_random_seed])
        self._generator_assigned = False
        observation = self._batch.reset(start_row=start_row)[0]
        if self.render_mode:
            self._recorder = Recorder(self._batch)
        return observation, {"duration": 0.0, "switched": False}

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Use a channel for one slot, or in continuous time until the next event.

        Args:
            action: The channel's number. In continuous time, a dict of `channel` and `hold`.

        Returns:
            The observation, the reward, `terminated` (always false), `truncated`, and an info with
            the step's `duration` and whether it `switched`.

        Raises:
            ValueError: The action is not in the action space.
            gymnasium.error.ResetNeeded: `reset` has not been called.
        """
        batch = self._batch
        if not batch.started:
            raise ResetNeeded("call reset() before step()")
        if type(action) in _INTEGERS and 0 <= action < self._n_choices:  # a call costs 7% of a step
            choice, hold = int(action), 0.0
        else:
            choice, hold = self._checked(action)
        observation = np.empty(batch.layout.size, _FLOAT)
        reward, duration, switched, truncated = batch.step_one.call(
            batch.state, choice, hold, observation
        )
        if self._recorder is not None:
            self._recorder.note(choice, hold, switched)
        return observation, reward, False, truncated, {"duration": duration, "switched": switched}

    def _checked(self, action: Any) -> tuple[Any, float]:
        batch = self._batch
        if batch.problem.dt > 0:
            return check_choice(action, batch.layout.width), 0.0
        return check_event_action(action, batch.layout.width)

    def render(self) -> Any:
        """Draw a timeline of the true states, the beliefs, the channel in use and the switches.

        Returns:
            A string if `render_mode` is "ansi", and an RGB array if it is "rgb_array". Without a
            mode it warns and returns None.

        Raises:
            gymnasium.error.ResetNeeded: `reset` has not been called.
        """
        if self.render_mode is None:
            gym.logger.warn("nothing to render: pass render_mode='ansi' or 'rgb_array'")
            return None
        if self._recorder is None:
            raise ResetNeeded("call reset() before render()")
        draw = draw_text if self.render_mode == "ansi" else draw_image
        return draw(self._recorder.timeline())
