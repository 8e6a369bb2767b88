"""How much memory a task needs: the best gain that we can find with a window of k steps.

A *window rule* runs the Bayes filter over just the last k steps, and acts as the planner would on
those beliefs. Its `Settings` make up for some of what a short window leaves out. With a hidden
order, `Links` can take the place of both. The shortest windows also get a table of chances, from
`solvers/window_tables.py`.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from channel_gym._utils import checks, effort, limits, progress
from channel_gym._utils.estimate import Estimate
from channel_gym._utils.seeding import Purpose, check_seed
from channel_gym.baselines import compiled
from channel_gym.baselines.order_learner import OrderLearner
from channel_gym.baselines.threshold import ThresholdPolicy
from channel_gym.benchmark.references import Reference, find_floor
from channel_gym.evaluation.scoring import evaluate
from channel_gym.models.base import Fact
from channel_gym.models.order_filter import order_filter
from channel_gym.models.streams import uniform_at
from channel_gym.problem import Problem, ProblemLike
from channel_gym.rollouts.rollout import Tally, play
from channel_gym.rollouts.windows import Windows
from channel_gym.solvers.critics import critic_of, has_rough_values, require_values
from channel_gym.solvers.window_tables import best_window_tables
from channel_gym.tasks import NAMED_TASKS

if TYPE_CHECKING:
    import pandas as pd

_STEPS, _TUNING_SHARE = 4_000_000, 0.08
_WORK = 1e9  # of one score, in entries of the filter that are updated
_MOST_WINDOWS = 100


class Settings(NamedTuple):
    length: int
    # The filter's first beliefs, where channels are independent. That the policy is on a channel is
    # a sign that it is good, and it left the others for a reason.
    own: float = 0.5
    others: float = 1.0  # as a share of their long-run beliefs
    # The chance of making a move that the planner asks for, if the window shows neither a switch
    # nor a success. This lets it wait for longer than it can count.
    coin: float = 1.0
    gap: float = 0.0  # for how much of the window it stays after a switch, as in call-gapping
    probes: bool = False  # as for `OrderLearner`
    links: bool = False


_WAITS = {"coin": tuple(0.6**k for k in range(10)), "gap": (0.0, 0.25, 0.5, 0.75, 1.0)}
_PRIORS = {"own": (0.0, 0.25, 0.5, 0.7, 0.85, 1.0), "others": (1.0, 0.7, 0.4, 0.1)}


def window_curve(problem: ProblemLike, windows: Iterable[int], *, seed: int = 0) -> "pd.DataFrame":
    """Find the best gain that we can for a policy that sees only its last few steps.

    A step is an observation of the memory track: an outcome, and the channel that gave it. So a
    window of 1 is the floor. Each gain is that of a policy which was tuned on other sample paths,
    and is therefore a lower bound on what the window allows. A window takes up to half a minute.

    Args:
        problem: A `Problem`, a model, an environment, an id or a task's name. It must be one that
            `diagnose` takes.
        windows: The numbers of steps to try, each from 1 to 4,096.
        seed: Decides the sample paths on which the policies are tuned and scored.

    Returns:
        A row for each `window`, from the shortest up. `low` and `high` are the ends of the 95%
        confidence interval of a `gain` that is simulated. Where they are equal, it is exact.

    Raises:
        ValueError: A window is out of range, or the problem has no such filter and planner.

    Example:
        >>> from channel_gym.evaluation import window_curve
        >>> window_curve("order-3", [1, 16])["gain"].round(1).tolist()
        [0.7, 0.9]
    """
    import pandas as pd  # slow to import

    problem, seed, lengths = Problem.of(problem), check_seed(seed), _check_windows(windows)
    require_values(problem, "window_curve")
    rows: list[tuple[int, float, float, float]] = []
    best = Settings(1)
    with progress.show_progress(), progress.track("Trying a window of") as report:
        planner = _Planner.of(problem, seed)
        floor, tables = _floor(problem), best_window_tables(problem, lengths[-1])
        for length in lengths:
            report(len(rows) / len(lengths), f"{length:,}")
            gain = max([floor, *(Estimate(x) for k, (x, _) in tables.items() if k <= length)])
            if length > 1:
                with progress.hidden():
                    best, on_tuning_paths = _tuned(planner, best, length, seed)
                    if on_tuning_paths > gain.value:
                        policy, steps = WindowPolicy(planner, best), planner.steps(best)
                        gain = evaluate(policy, problem, seed=seed, steps=steps).gain
            rows.append((length, gain.value, gain.low, gain.high))
    return pd.DataFrame(rows, columns=["window", "gain", "low", "high"])


def _floor(problem: Problem) -> Estimate:
    for reference in (Reference.of(task) for task in NAMED_TASKS if Problem.of(task) == problem):
        return Estimate(reference.floor, reference.floor_halfwidth)
    return find_floor(problem).gain


def _check_windows(windows: Any) -> list[int]:
    is_list = isinstance(windows, Iterable) and not isinstance(windows, str)
    given = list(islice(windows, _MOST_WINDOWS + 1)) if is_list else []
    if not 0 < len(given) <= _MOST_WINDOWS:
        raise ValueError(
            f"windows must list 1 to {_MOST_WINDOWS} numbers of steps, as in [4, 16, 64], not "
            f"{checks.brief(windows)}"
        )
    return sorted({checks.integer("a window", each, 1, limits.WINDOW) for each in given})


class _Planner(NamedTuple):
    """What all the window rules of a problem share."""

    problem: Problem
    filter: Any
    values: Any  # with a hidden order, those of a controller that is told it
    stays: NDArray  # [channel]: whether one success there is reason enough to stay
    margin: float | None  # that of the order learner, if there is an order to learn

    @classmethod
    def of(cls, problem: Problem, seed: int) -> "_Planner":
        critic, n = critic_of(problem, False).critic, problem.model.width
        stays, scratch = np.empty(n, bool), np.empty(critic.values.scratch_size, np.float32)
        for i in range(n):
            beliefs = critic.filter.start.copy()
            critic.filter.update(n, beliefs, i, True, beliefs.copy())
            stays[i] = critic.values.best(beliefs, i, scratch)[1] == i
        if not problem.has(Fact.HIDDEN_ORDER) or n == 1:
            return cls(problem, critic.filter, critic.values, stays, None)
        checks.integer("with a hidden order, n_channels", n, 1, limits.LEARNT_ORDER)
        margin = OrderLearner(problem, probes=False, seed=seed).threshold
        return cls(problem, order_filter(problem.model), critic.values, stays, min(margin, 1.0))

    def steps(self, settings: Settings) -> int:
        """As many as a score can afford. The filter is run only where the rule may move."""
        share = min(3 * (1 - self.problem.model.ceiling), 1) if self.stays.all() else 1
        work = 1 + share * settings.length * (4 if settings.links else len(self.filter.start))
        return effort.scaled(int(min(_STEPS, _WORK / work)))


def _tuned(planner: _Planner, shorter: Settings, length: int, seed: int) -> tuple[Settings, float]:
    """Try each setting in turn, from those of a shorter window. That rule is a candidate too."""
    problem, steps = planner.problem, math.ceil(_TUNING_SHARE * planner.steps(Settings(length)))
    paths = Windows(problem, seed, Purpose.TUNING, steps)
    critic = critic_of(problem, False).critic if has_rough_values(problem) else None

    @cache
    def gain(settings: Settings) -> float:
        played = play(WindowPolicy(planner, settings), problem, paths, critic=critic)
        return played.rates.gain(problem.model.switch_cost).value

    grid: dict[str, Any] = _WAITS | (_PRIORS if problem.has(Fact.INDEPENDENT) else {})
    if planner.margin is not None:
        grid = dict.fromkeys(("links", "probes"), (False, True))
        grid |= _WAITS if problem.model.switch_cost else {}
    found = []
    for best in (shorter._replace(length=length), Settings(length, gap=float("gap" in grid))):
        for name, values in [*grid.items()] * 2:
            best = max([best, *(best._replace(**{name: each}) for each in values)], key=gain)
        found.append(best)
    best = max([*found, shorter], key=gain)
    return best, gain(best)


class WindowPolicy(ThresholdPolicy):
    """Its threshold is the chance of its coin."""

    threshold_name = "coin"
    memoryless = False

    def __init__(self, planner: _Planner, settings: Settings) -> None:
        super().__init__(planner.problem, settings.coin, 0)
        self._planner, self._settings = planner, settings

    @property
    def _memory_size(self) -> int:
        return 2 + self._settings.length

    def _allowed(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _grid(self) -> NDArray:
        return np.array(_WAITS["coin"])

    def play_compiled(self, state: Any, observations: NDArray, tally: Tally) -> Iterator[int]:
        memory = self._new_memory(len(observations))
        memory[:, 0] = state.copies["stream"] >> np.uint64(12)  # a key that a float can hold
        return compiled.turns(self._rule(), state, observations, memory, tally)

    def _switching_rule(self) -> "WindowRule":
        (problem, bayes, values, stays, margin), settings = self._planner, self._settings
        n = problem.model.width
        chooser: Any = _Greedy(values, np.empty(values.scratch_size, np.float32))
        if settings.links:
            bayes = chooser = Links(n, np.append(np.full(2 * n + 2, -1.0), np.zeros(n * n)))
        elif margin is not None:
            chooser = OrderLearner(problem, margin, probes=settings.probes).chooser()
        starts = np.tile(bayes.start, (n, 1))
        if problem.has(Fact.INDEPENDENT):  # the next in number is the best, so that it goes round
            ahead = (np.arange(n) - np.arange(n)[:, None]) % n
            starts = np.where(ahead, starts * settings.others * 0.9 ** ((ahead - 1) / n), 0)
            np.fill_diagonal(starts, np.clip(settings.own, 0.01, 0.99))
        habits = float(self.threshold), round(settings.gap * settings.length), margin is not None
        room = np.empty((2, len(bayes.start)))
        return WindowRule(self.layout.outcome, bayes, chooser, starts, stays, *habits, room)


class _Greedy(NamedTuple):
    values: Any
    scratch: NDArray

    def choose(self, beliefs: NDArray, current: int, success: bool) -> int:
        return int(np.int64(self.values.best(beliefs, current, self.scratch)[1]))


class Links(NamedTuple):
    """Two successes in a row, on different channels, show a link of the order.

    This rule follows the links that the window shows. Where they end it tries a new successor, and
    if that fails it waits where they begin. So it sees them all again before it can forget them,
    which a rule that is greedy on its beliefs does not.

    Its notes hold each channel's successor, each one's predecessor, the channel of the last
    success, that of a success in the last step, and the failed tries of each link. Unknown is −1.
    """

    n: int
    start: NDArray

    def update(self, n: int, notes: NDArray, used: int, success: bool, scratch: NDArray) -> None:
        before = np.int64(notes[2 * n + 1])
        if before >= 0 and before != used and success:
            notes[before], notes[n + used] = used, before
        elif before >= 0:
            notes[2 * n + 2 + n * before + used] += 1
        notes[2 * n], notes[2 * n + 1] = (used, used) if success else (int(notes[2 * n]), -1)

    def choose(self, notes: NDArray, current: int, success: bool) -> int:
        n, last = self.n, np.int64(notes[2 * self.n])
        if last < 0 or (not success and notes[last] == current):  # the hop is late
            return current
        if success and notes[last] >= 0:
            return int(np.int64(notes[last]))
        head, length = last, 1
        while notes[n + head] >= 0 and length < n:
            head, length = np.int64(notes[n + head]), length + 1
        if not success or length == n:
            return int(head)
        merits = notes[2 * n + 2 + n * last :][:n]
        for j in range(n):
            merits[j] = -math.inf if j == head or notes[n + j] >= 0 else -merits[j]
        return compiled.best_other(merits, current)


class WindowRule(NamedTuple):
    """Its memory holds the key of its coin, the number of steps, and a ring of the last ones."""

    outcome: int
    filter: Any
    chooser: Any
    starts: NDArray  # [the window's first channel, belief]
    stays: NDArray
    coin: float
    gap: int
    # Whether to number the channels anew at each step. A rule that always broke its ties in the
    # same way would try the same few successors again and again, once it had forgotten them.
    renumbers: bool
    room: NDArray

    def decide(self, observation: NDArray, memory: NDArray) -> tuple[int, float]:
        n, ring, count = len(self.stays), memory[2:], int(memory[1])
        current = compiled.in_use(observation, n)
        success = compiled.was_good(observation, current, self.outcome)
        ring[count % len(ring)], memory[1] = 2 * current + success, count + 1
        if count == 0 or (success and self.stays[current]):  # an episode begins with no outcome
            return current, math.inf
        key, first, beliefs = np.uint64(memory[0]), max(count + 1 - len(ring), 1), self.room[0]
        shift = np.int64(n * uniform_at(key, 2 * count)) * self.renumbers
        place, away, successes = first % len(ring), 0, 0  # `away`: the last step elsewhere
        for s in range(len(beliefs)):
            beliefs[s] = self.starts[np.int64(ring[place]) >> 1, s]
        for t in range(first, count + 1):
            step, place = int(ring[place]), (place + 1) * (place + 1 < len(ring))
            used = (step >> 1) + shift
            self.filter.update(n, beliefs, used - n * (used >= n), step & 1 == 1, self.room[1])
            away, successes = t if step >> 1 != current else away, successes + (step & 1)
        tossed = successes > 0 or uniform_at(key, 2 * count + 1) < self.coin
        moves = count - away >= self.gap if away else tossed
        choice = (self.chooser.choose(beliefs, (current + shift) % n, success) - shift) % n
        return choice if moves else current, math.inf
