"""The flags that commands share, and the problem that they describe."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from channel_gym import TASKS, Problem, Trace
from channel_gym.seeding import check_seed

Json = Annotated[bool, Option("--json", help="Print JSON alone on standard output.")]
Seed = Annotated[
    int, Option(help="Seeds the tuning, the training and the evaluation.", callback=check_seed)
]
Agents = Annotated[str, Option(help="Some of ppo,dqn,recurrent-ppo.")]
Seeds = Annotated[int, Option(help="Training runs for each learner, from --seed upwards.")]
Steps = Annotated[int | None, Option(help="Training steps. [default: the learner's own]")]
Workers = Annotated[int | None, Option(help="Local processes. [default: one for each core]")]
Scheduler = Annotated[str | None, Option(help="Train on the Dask cluster at this address.")]
Threshold = Annotated[float | None, Option(help="In a trace, a value at or above this is good.")]
Channels = Annotated[str | None, Option(help="The trace's channels to use, as in ch11,ch15.")]
Header = Annotated[
    bool | None, Option(help="Whether the trace's columns have names. [default: recognised]")
]


@dataclass
class ProblemFlags:
    """A flag that is left out is None, so that a task's own value stands."""

    task: Annotated[
        str | None, Option(help=f"One of {', '.join(TASKS)}. Other flags amend it.")
    ] = None
    observation: Annotated[str | None, Option(help="partial or full. [default: partial]")] = None
    n_channels: Annotated[str | None, Option(help="A whole number, or inf. [default: 3]")] = None
    availability: Annotated[
        str | None, Option(help="One share, or one for each channel. [default: 0.4]")
    ] = None
    switch_cost: Annotated[float | None, Option(help="In units of good time. [default: 0.04]")] = (
        None
    )
    dt: Annotated[
        float | None, Option(help="A slot's length. [default: 0.05, or 1 row of a trace]")
    ] = None
    continuous: Annotated[
        bool | None, Option("--continuous/--slotted", help="[default: slotted]")
    ] = None
    speed: Annotated[
        str | None, Option(help="Recovery rate: one, or one for each channel. [default: 1]")
    ] = None
    holding: Annotated[
        str | None, Option(help="exponential, weibull or gamma. [default: exponential]")
    ] = None
    shape: Annotated[float | None, Option(help="The shape of that law. [default: 1]")] = None
    availability_spread: Annotated[
        float | None, Option(help="Draw the availability for each episode, within this much.")
    ] = None
    trace: Annotated[Path | None, Option(help="Replay this CSV file.")] = None
    threshold: Threshold = None
    channels: Channels = None
    header: Header = None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def problem(self, base: Problem | None = None) -> Problem:
        """Amend the task if there is one, or else `base`."""
        keywords = self.given()
        task = keywords.pop("task", None)
        reading = {
            key: keywords.pop(key) for key in ("threshold", "channels", "header") if key in keywords
        }
        if self.trace is not None:
            keywords["trace"] = read_trace(self.trace, **reading)
        elif reading:
            raise ValueError(f"--{min(reading)} needs --trace")
        for name in ("n_channels", "availability", "speed"):
            if name in keywords:
                keywords[name] = _numbers(name, keywords[name])
                if isinstance(keywords[name], list):
                    keywords.setdefault("n_channels", len(keywords[name]))
        if task is not None:
            return Problem.from_task(task, **keywords)
        return base.replace(**keywords) if base else Problem(**keywords)

    def tasks(self) -> list["ProblemFlags"]:
        """Split `--task a,b` or `--task all`."""
        names = list(TASKS) if self.task == "all" else split(self.task) if self.task else [None]
        return [replace(self, task=name) for name in names]


def with_problem_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of `ProblemFlags` in place of a command's parameter `flags`."""
    names = [field.name for field in fields(ProblemFlags)]

    def wrapper(**arguments: Any) -> None:
        command(flags=ProblemFlags(**{name: arguments.pop(name) for name in names}), **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "flags"]
    parameters = [*inspect.signature(ProblemFlags).parameters.values(), *own]
    signature = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    wrapper.__name__, wrapper.__doc__ = command.__name__, command.__doc__
    return wrapper


def read_trace(
    path: Path,
    threshold: float | None = None,
    channels: str | None = None,
    header: bool | None = None,
) -> Trace:
    from channel_gym.traces import read_csv

    kept = None if channels is None else [name.strip() for name in channels.split(",")]
    return read_csv(path, threshold=threshold, channels=kept, header=header)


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
