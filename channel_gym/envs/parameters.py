"""An environment's parameters as attributes that can be read and not set."""

from typing import Any

from channel_gym.envs.batch import Batch


class _Fixed:
    """Refuses assignment, which would otherwise succeed and change nothing."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, env: Any, owner: type) -> Any:
        if env is None:
            return self
        batch = env._batch
        if self.name in batch.rules.dtype.names:
            return batch.rules[self.name].item()
        holders = (batch, batch.problem, batch.problem.model)
        return next(getattr(each, self.name) for each in holders if hasattr(each, self.name))

    def __set__(self, env: Any, value: Any) -> None:
        raise AttributeError(
            f"{self.name} is fixed once an environment is made; make another with "
            f"{self.name}={value!r}"
        )


class FixedParameters:
    _batch: Batch

    problem = _Fixed()
    model = _Fixed()
    trace = _Fixed()
    observation = _Fixed()
    continuous = _Fixed()
    dt = _Fixed()
    n_channels = _Fixed()
    availability = _Fixed()
    availability_spread = _Fixed()
    switch_cost = _Fixed()
    speed = _Fixed()
    holding = _Fixed()
    shape = _Fixed()
    episode_steps = _Fixed()
    episode_time = _Fixed()
