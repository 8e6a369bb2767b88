"""The state of any number of sub-environments, in the arrays that the kernel advances."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, limits
from channel_gym._utils.checks import warn
from channel_gym._utils.jit import Direct, Kernel
from channel_gym._utils.parallel import in_shares
from channel_gym.envs import alternating, discrete, kernel
from channel_gym.methods import Method, Table, suitable
from channel_gym.models.base import Fact
from channel_gym.models.layout import Layout
from channel_gym.problem import Episode, Problem

# Code of its own repays the wait for the compiler only in a large batch of few channels.
_FEWEST_SPECIALISED, _WIDEST_SPECIALISED = 2_048, 16
COPIES_FOR_A_THREAD = 16_384  # for fewer, waking a thread costs what it saves


# Each builds the state of a batch from its parameters, its copies and the part of a trace.
DYNAMICS: Table[[NDArray, NDArray, str], Any] = (
    Method(alternating.build, Fact.ALTERNATING | Fact.SINGLE),
    Method(discrete.build, Fact.DISCRETE | Fact.ONE_IN_USE),
)


class Batch:
    """Holds the arrays. The environments add Gymnasium's interface and check the actions."""

    switches: Any = bool  # the type that counts those of a step

    def __init__(
        self,
        problem: Problem,
        size: int,
        episode_steps: int | None = None,
        episode_time: float | None = None,
        part: str = "train",
    ) -> None:
        model = problem.model
        most = min(limits.COPIES, limits.CHANNELS_IN_BATCH // max(model.width, model.belief_size))
        self.size = checks.integer(f"num_envs, with {model.width} channels,", size, 1, most)
        self.problem = problem.with_episodes(episode_steps, episode_time)
        self.layout = Layout(problem)
        checks.one_of("part", part, ("train", "test", "all"))
        if part == "test" and problem.trace is None:
            warn("part='test' has no effect, since only a trace has parts")
        self.parameters = _parameters(problem, self.layout, episode_steps, episode_time)
        self.copies = np.zeros(size, kernel.COPY)
        self.state = self._build(part)
        self.step_one = Direct(kernel.step_one)
        self._step_all: Callable[..., None] | None = None
        self.started = False

    def seed(self, seeds: Sequence[int | None]) -> None:
        """Key the episodes to come. A sub-environment whose seed is None keeps its sequence."""
        given = [k for k, seed in enumerate(seeds) if seed is not None]
        self.copies["stream"][given] = [_fold(seeds[k]) for k in given]

    def reset(self, chosen: NDArray | None = None, start_row: Any = None) -> NDArray:
        observations = self.blank_observations()
        chosen = np.ones(self.size, bool) if chosen is None else chosen
        kernel.reset(self.state, chosen, self._start_rows(start_row), observations)
        self.started = True
        return observations

    def step(self, choices: NDArray, holds: NDArray) -> kernel.Outcome:
        """Take contiguous arrays of int64 and of float64. Nothing checks that here."""
        size = self.size
        out = kernel.Outcome(
            observations=self.blank_observations(),
            rewards=np.empty(size),
            durations=np.empty(size),
            switched=np.empty(size, self.switches),
            ended=np.empty(size, bool),
        )
        if self._step_all is None:
            self._step_all = self._loop().compiled_for(self.state, choices, holds, out)
        step_all = self._step_all

        def step_share(rows: slice) -> None:
            state = self.state.of_copies(lambda array: array[rows])
            share = kernel.Outcome(*(each[rows] for each in out))
            step_all(state, choices[rows], holds[rows], share)

        if size < 2 * COPIES_FOR_A_THREAD:
            step_all(self.state, choices, holds, out)
        else:
            in_shares(step_share, size, COPIES_FOR_A_THREAD)
        return out

    def snapshot(self) -> "Batch":
        """A batch that goes on from here independently."""
        twin = copy.copy(self)
        twin.state = self.state.of_copies(np.copy)
        twin.copies = twin.state.copies
        return twin

    def observe(self) -> NDArray:
        """The observations that the last reset or step returned."""
        return self.reset(np.zeros(self.size, bool))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_step_all": None}  # machine code cannot be pickled

    def _build(self, part: str) -> Any:
        self.problem.require_one_in_use("this environment", "; make ChannelGym/KOfN-v0 instead")
        return suitable(DYNAMICS, self.problem)[0](self.problem, self.parameters, self.copies, part)

    def _loop(self) -> Kernel:
        if self.size >= _FEWEST_SPECIALISED and self.layout.width <= _WIDEST_SPECIALISED:
            mode = kernel.mode_of(self.parameters[0])
            return kernel.step_all_in(kernel.Mode(*(np.asarray(each).item() for each in mode)))
        return kernel.step_all_in(None)

    def blank_observations(self) -> NDArray:
        return np.empty((self.size, self.layout.size), np.float32)

    def _start_rows(self, start_row: Any) -> NDArray:
        if start_row is None:
            return np.full(self.size, -1)
        sampler = self.state.sampler
        if not hasattr(sampler, "first_row"):
            raise ValueError(f"start_row={start_row!r} needs an environment with a trace")
        first, last = sampler.first_row, sampler.last_row
        rows = np.full(self.size, -1)
        if np.shape(start_row) not in ((), (1,), (self.size,)):
            raise ValueError(
                f"start_row must be one row, or one for each of {self.size:,} sub-environments, "
                f"not {checks.brief(start_row)}"
            )
        for k, row in enumerate(np.broadcast_to(start_row, self.size).tolist()):
            if row is not None:
                rows[k] = checks.integer("start_row", row, first, last - 1)
        return rows


def _parameters(problem: Problem, layout: Layout, steps: int | None, time: float | None) -> NDArray:
    parameters = np.zeros(1, kernel.PARAMETERS)
    parameters["switch_cost"] = problem.model.switch_cost
    parameters["dt"] = problem.dt
    parameters["time_bound"] = layout.time_bound
    episode = Episode.of(problem.dt, problem.time_scale, steps, time)
    parameters["episode_steps"], parameters["episode_time"] = episode
    # Where whole episodes count, a policy must not be able to cut an unlucky one short.
    whole = problem.continuous and not problem.has(Fact.LONG_RUN)
    parameters["runs_out"] = whole and episode.has_ample_events(problem.time_scale)
    parameters["width"] = layout.width
    parameters["partial"] = problem.partial
    parameters["history"] = layout.has_history
    parameters["exact_beliefs"] = problem.exact_beliefs
    return parameters


def _fold(seed: Any) -> int:
    """Reduce a seed to 64 bits. The seeds that Gymnasium picks by itself have 128."""
    if type(seed) is int and 0 <= seed < 2**64:  # a rollout has thousands of these
        return seed
    whole = checks.integer("seed", seed, 0, 2**128)
    return (whole ^ (whole >> 64)) % 2**64
