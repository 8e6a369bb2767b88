"""The flags that commands share, and the problem that they describe."""

# ruff: noqa: RUF009 (`_flag` returns a dataclass field, and no shared default)
import csv
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from statistics import median
from typing import Annotated, Any

from typer import Option

from channel_gym import Problem, Trace
from channel_gym._utils import checks, limits
from channel_gym._utils.checks import warn
from channel_gym._utils.question import split_names
from channel_gym._utils.seeding import check_seed
from channel_gym._utils.units import parse_duration
from channel_gym.cli.model_file import read_problem
from channel_gym.models.holding import HOLDING_TIMES
from channel_gym.tasks import NAMED_TASKS, TASKS

Json = Annotated[bool, Option("--json", help="Print JSON alone on standard output.")]
Seed = Annotated[
    int, Option(help="Seeds the tuning, the training and the evaluation.", callback=check_seed)
]
# Written out, since asking the learners would load torch for --help.
LEARNER_NAMES = (
    "ppo, dqn, recurrent-ppo, no-memory, frame-stack, gru, lstm, min-gru, lru, transformer"
)
Steps = Annotated[int | None, Option(help="Training steps. [default: 524,288]")]
Workers = Annotated[int | None, Option(help="Local processes. [default: one for each core]")]
Scheduler = Annotated[str | None, Option(help="Train on the Dask cluster at this address.")]
Sampled = Annotated[
    bool, Option("--sampled", help="Score agents by sampled actions, not their most likely ones.")
]
Margin = Annotated[
    float | None,
    Option(
        help="The smallest difference in gain that counts as better or worse. [default: 0.002 "
        "times the highest rate, or 1% of the best gain if that is less]",
        callback=lambda x: x if x is None else checks.number("--margin", x, 0, 1e6),
    ),
]


def _flag(text: str, *spellings: str) -> Any:
    """A field that `with_flags` turns into an option. It is None unless the flag is given."""
    return field(default=None, metadata={"option": Option(*spellings, help=text)})


@dataclass
class ReadingFlags:
    """How to read a trace. These are the keywords of `traces.read`."""

    threshold: float | None = _flag("The value that separates good from bad.")
    good_when: str | None = _flag("above or below. [default: above; below for a power sweep]")
    channels: str | None = _flag("The channels to use, as in ch11,ch15.")
    channel_width: str | None = _flag("Pool a sweep's bins, as in 200kHz.")
    link: str | None = _flag("Which link of a log, as in 4-2.")
    time_column: str | None = _flag("The column of times, by name or position from 0; or none.")
    channel_column: str | None = _flag(
        "The column that names each row's channel, likewise; or none."
    )
    value: str | None = _flag("The column of values, likewise.")
    good_values: str | None = _flag("The words that mean good, as in ok,up. Others mean bad.")
    missing: str | None = _flag("A lost sample is bad, good, or hold: as the one before it.")
    lost_values: str | None = _flag("What marks a lost sample, as in 0 or status=timeout; or none.")
    table: str | None = _flag("Which file of a zip, sheet of a workbook or .mat variable.")
    header: bool | None = _flag("Whether the trace's columns have names. [default: recognised]")
    row_time: str | None = _flag("How long a row lasts, as in 10ms. [default: from the file]")

    def read(self, path: Path) -> Trace:
        from channel_gym import traces
        from channel_gym._utils.progress import show_progress, track

        keywords = {each.name: getattr(self, each.name) for each in fields(ReadingFlags)}
        for name in ("channels", "time_column", "channel_column"):
            try:
                split_names(keywords[name] or "")
            except csv.Error:
                raise ValueError(
                    f"--{name.replace('_', '-')} must be short names on one line, with commas "
                    f"between, not {checks.brief(keywords[name])}"
                ) from None
        if self.channels is not None:
            keywords["channels"] = split_names(self.channels)
        with show_progress(), track(f"Reading {path.name}"):
            return traces.read(path, **keywords)


@dataclass
class _ModelFlags:
    task: str | None = _flag(f"One of {', '.join(NAMED_TASKS)}. Other flags amend it.")
    observation: str | None = _flag(
        "partial shows only the channel in use, and full shows all. [default: partial]"
    )
    n_channels: str | None = _flag("The number of channels, or inf. [default: 3]")
    availability: str | None = _flag(
        "The share of time that a channel is good: one value, or one for each channel. "
        "[default: 0.4]"
    )
    switch_cost: str | None = _flag(
        "The cost of a switch, in units of reward. compare also takes a list, as in "
        "0,0.1,0.2. [default: 0.04; with --p01, 0]"
    )
    dt: float | None = _flag("A slot's length. [default: 0.05, or 1 row of a trace]")
    continuous: bool | None = _flag(
        "Act at any moment, or once in each slot. [default: slotted]", "--continuous/--slotted"
    )
    speed: str | None = _flag("Recovery rate: one, or one for each channel. [default: 1]")
    holding: str | None = _flag(
        f"The holding times: {', '.join(HOLDING_TIMES)}. [default: exponential]"
    )
    shape: float | None = _flag("Their shape. More is more regular. [default: 1]")
    availability_spread: float | None = _flag(
        "Draw the availability for each episode, within this much."
    )
    good_spell: str | None = _flag(
        "The mean good period, as in 33ms: one, or one for each channel."
    )
    bad_spell: str | None = _flag("The mean bad period, likewise.")
    switch_time: str | None = _flag(
        "The time that a switch loses, with --bad-spell or a timed trace."
    )
    p01: str | None = _flag(
        "Gilbert–Elliott channels: the chance of bad to good. One, or one for each. "
        "[default: 0.2 with --rates or --n-used]"
    )
    p11: str | None = _flag("The chance of good to good, likewise. [default: 0.8]")
    success: str | None = _flag("The chances of success if bad and if good. [default: 0,1]")
    rates: str | None = _flag("What a success earns: one, or one for each channel. [default: 1]")
    n_used: int | None = _flag("How many channels are used in each slot. [default: 1]")
    model: Path | None = _flag("A problem's JSON, for a model of any kind. Other flags amend it.")
    trace: Path | None = _flag("Replay the measurements in this file.")


@dataclass
class ProblemFlags(ReadingFlags, _ModelFlags):
    """A flag that is left out is None, so that a task's own value stands."""

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    @property
    def seconds(self) -> float | None:
        """The unit of time of a model that is given by its mean periods."""
        return None if self.bad_spell is None else _unit_of_time(self.bad_spell)

    def problem(self, base: Problem | None = None, shortlisted: bool = False) -> Problem:
        """Amend the task or the model's file if there is one, or else `base`."""
        try:
            return self._amended(base, shortlisted)
        except TypeError as error:  # as for inf or a list, where a model takes one whole number
            raise ValueError(str(error)) from error

    def _amended(self, base: Problem | None, shortlisted: bool) -> Problem:
        keywords = self.given()
        task = keywords.pop("task", None)
        if (file := keywords.pop("model", None)) is not None:
            if clash := next((name for name in ("task", "trace") if name in self.given()), None):
                raise ValueError(f"--model describes the channels; leave out --{clash}")
            base = read_problem(file)
        reading = [each.name for each in fields(ReadingFlags) if each.name in keywords]
        if reading and self.trace is None:
            raise ValueError(f"--{min(reading).replace('_', '-')} needs --trace")
        keywords = {key: value for key, value in keywords.items() if key not in reading}
        if self.trace is not None:
            from channel_gym.traces.choice import shortlist

            trace = self.read(self.trace)
            keywords["trace"] = shortlist(trace) if shortlisted else trace
            if (self.switch_cost, self.switch_time, task, base) == (None,) * 4:
                warn("a switch is taken to cost 0.04 rows; give --switch-time or --switch-cost")
        if len(costs := self.costs()) > 1:
            raise ValueError(f"only compare takes a list in --switch-cost, not {self.switch_cost}")
        if costs:
            keywords["switch_cost"] = costs[0]
        for name in ("n_channels", "availability", "speed", "p01", "p11", "success", "rates"):
            if name in keywords:
                keywords[name] = _numbers(name, keywords[name])
                if isinstance(keywords[name], list) and name != "success":
                    keywords.setdefault("n_channels", len(keywords[name]))
        keywords = _in_model_units(keywords, base.trace if base else None)
        if task is not None:
            return _amended_task(task, keywords)
        return base.replace(**keywords) if base else Problem(**keywords)

    def costs(self) -> list[float]:
        """Those of `--switch-cost`, each once and rising."""
        given = [] if self.switch_cost is None else _numbers("switch_cost", str(self.switch_cost))
        costs = given if isinstance(given, list) else [given]
        checks.integer("the number of costs in --switch-cost", len(costs), 0, limits.COSTS)
        return sorted({checks.number("switch_cost", each, *limits.SWITCH_COST) for each in costs})

    def tasks(self) -> list["ProblemFlags"]:
        """Split `--task a,b` or `--task all`."""
        if self.task is None:
            return [self]
        names = list(TASKS) if self.task == "all" else split(self.task)
        return [replace(self, task=name) for name in names]


def _amended_task(task: str, keywords: dict[str, Any]) -> Problem:
    problem, own = Problem.from_task(task, **keywords), type(Problem.of(task).model)
    if task in NAMED_TASKS and type(problem.model) is not own:
        raise ValueError(
            f"--task {task} is a {own.__name__}, and the other flags describe a "
            f"{type(problem.model).__name__}; leave out --task"
        )
    return problem


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of a command's parameter `flags` in its place."""
    kind = inspect.signature(command).parameters["flags"].annotation
    hints = {each.name: Annotated[each.type, each.metadata["option"]] for each in fields(kind)}

    def wrapper(**arguments: Any) -> None:
        command(flags=kind(**{name: arguments.pop(name) for name in hints}), **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
    shared = inspect.signature(kind).parameters.values()
    parameters = [*(p.replace(annotation=hints[p.name]) for p in shared), *own]
    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
    return wrapper


def split(names: str) -> list[str]:
    return list(dict.fromkeys(name.strip() for name in names.split(",")))


def _numbers(name: str, text: str) -> Any:
    try:
        if name == "n_channels":
            return math.inf if text == "inf" else int(text)
        values = [float(part) for part in text.split(",")]
    except ValueError:
        allowed = "a whole number or inf" if name == "n_channels" else "numbers with commas between"
        raise ValueError(f"--{name.replace('_', '-')} must be {allowed}, not {text!r}") from None
    return values[0] if len(values) == 1 else values


def _unit_of_time(bad_spell: str) -> float:
    """The model counts time in mean bad periods. Where those differ, it takes their median."""
    return median(_spells("--bad-spell", bad_spell))


def _in_model_units(flags: dict[str, Any], stored_trace: Trace | None) -> dict[str, Any]:
    """Replace `good_spell`, `bad_spell` and `switch_time` by keywords of a `Problem`."""
    keywords = dict(flags)
    good, bad, switch = (keywords.pop(k, None) for k in ("good_spell", "bad_spell", "switch_time"))
    if switch is not None and "switch_cost" in keywords:
        raise ValueError("give --switch-time or --switch-cost, and not both")
    if good is None and bad is None:
        if switch is not None:
            row = _row_seconds(keywords.get("trace", stored_trace))
            keywords["switch_cost"] = _rounded(parse_duration("--switch-time", switch) / row)
        return keywords

    if good is None or bad is None:
        raise ValueError("--good-spell and --bad-spell go together; give both")
    if clash := next((x for x in ("availability", "speed", "trace") if x in keywords), None):
        raise ValueError(f"--good-spell and --bad-spell describe the channels; leave out --{clash}")
    if switch is None and "switch_cost" not in keywords:
        raise ValueError("with --good-spell and --bad-spell, give --switch-time too, as in 2ms")
    goods, bads = _spells("--good-spell", good), _spells("--bad-spell", bad)
    count = max(len(goods), len(bads))
    if {len(goods), len(bads)} - {1, count}:
        raise ValueError(f"--good-spell has {len(goods)} values and --bad-spell {len(bads)}")
    pairs = list(zip(goods * (count // len(goods)), bads * (count // len(bads)), strict=True))
    unit = _unit_of_time(bad)
    availabilities = [_rounded(up / (up + down)) for up, down in pairs]
    speeds = [_rounded(unit / down) for _, down in pairs]
    if count == 1:
        keywords |= {"availability": availabilities[0], "speed": 1.0}
    else:
        keywords.setdefault("n_channels", count)
        keywords |= {"availability": availabilities, "speed": speeds}
    if switch is not None:
        keywords["switch_cost"] = _rounded(parse_duration("--switch-time", switch) / unit)
    return keywords | {"units": (unit, 0.0, 1.0)}


def _spells(flag: str, text: str) -> list[float]:
    seconds = [parse_duration(flag, part) for part in text.split(",")]
    return [checks.number(f"{flag}, in seconds,", each, 1e-12, 1e12) for each in seconds]


def _row_seconds(trace: Trace | None) -> float:
    if trace is None:
        raise ValueError("--switch-time needs --good-spell and --bad-spell, or a timed --trace")
    if trace.reading.row_seconds is None:
        raise ValueError(
            "--switch-time needs to know how long a row lasts, and this trace does not say. Give "
            "--row-time, as in 10ms, or give the cost in rows with --switch-cost"
        )
    return trace.reading.row_seconds


def _rounded(ratio: float) -> float:
    """So that 2 ms in 50 is 0.04."""
    return float(f"{ratio:.12g}")
