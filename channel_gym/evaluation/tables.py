"""A comparison's JSON as text."""

import math
import re
from collections import defaultdict
from typing import Any

from channel_gym._utils.estimate import Estimate, estimate_from_json, in_words
from channel_gym._utils.text import counted, listed, paragraph, table
from channel_gym._utils.units import duration
from channel_gym.models.reading import Reading
from channel_gym.problem import Problem
from channel_gym.rollouts.score import length_in_words

Json = dict[str, Any]

_MEANINGS = {
    "tau": "the least time between switches",
    "sigma": "the least rest of a channel that was left",
    "margin": "the lead in belief that it moves for",
    "scale": "a factor on the rest that it estimates",
    "half_life": "the age at which evidence counts half",
}


def circumstances(problem: Problem, seconds: float | None) -> Json:
    """What a result states beside its problem: how a trace was read, and the unit of time."""
    if problem.trace is None:
        return {"reading": None, "seconds": seconds}
    reading = problem.trace.reading
    return {"reading": reading.to_json(), "seconds": reading.row_seconds}


def describe_results(results: Json) -> str:
    earned = "successes" if results["problem"].get("kind") else "good time"
    earned = "throughput" if _has_throughput(results["problem"]) else earned
    headings = ["policy", "gain", earned, "switch rate", "method", "parameters"]
    spec = ".3f" if results["problem"].get("trace") else ""  # measurements support no more
    parts = [
        describe_setting(results),
        table(headings, (_cells(row, spec) for row in results["rows"])),
        _differences(results, spec or ".5f"),
        paragraph(" ".join(_notes(results))),
    ]
    return "\n\n".join([*describe_advice(results), _conclusion(results, spec), *parts])


def _has_throughput(problem: Json) -> bool:
    """Whether a slot earns something other than one success."""
    return "rates" in problem or "n_used" in problem


def by_cost(frame: Any) -> dict[str, Any]:
    """Each policy's rows in the frames of several comparisons, and last those of the bound.

    Policies that earned the same at every cost share one entry, which has all their names.
    """
    is_top = frame["switch_cost"] != frame["switch_cost"].shift(-1)
    alike = defaultdict(list)
    for name, rows in frame[~is_top].groupby("policy", sort=False):
        alike[tuple(rows["gain"].round(9))].append((name, rows))
    found = {" = ".join(name for name, _ in group): group[0][1] for group in alike.values()}
    tops = frame[is_top]
    return found | {"optimal" if (tops["policy"] == "optimal").all() else "upper bound": tops}


def describe_costs(frame: Any, results: Json) -> str:
    """`results` is any of the comparisons, which differ only in the cost."""
    rows = [
        [name, f"{row.switch_cost:g}", f"{Estimate(row.gain, row.halfwidth):.4f}", row.method]
        for name, own in by_cost(frame).items()
        for row in own.itertuples()
    ]
    note = "Intervals are 95%. Policies that are joined by = earned the same at every cost."
    parts = [table(["policy", "switch cost", "gain", "method"], rows), paragraph(note)]
    return "\n\n".join([paragraph(without_cost(results)), *parts])


def without_cost(results: Json) -> str:
    problem = describe_problem(results["problem"], results["seconds"])
    return re.sub(r", (switch cost|and a switch costs) .*?(?=[,.](?: |$))", "", problem)


def describe_advice(results: Json) -> list[str]:
    """The paragraphs that a result begins with, if it has advice."""
    if not (advice := results["advice"]):
        return []
    lines = "\n".join(map(paragraph, advice["text"].split("\n")))
    return [lines, paragraph(advice["details"])] if advice.get("details") else [lines]


def describe_setting(results: Json) -> str:
    """The problem and its circumstances."""
    paragraphs = [describe_problem(results["problem"], results["seconds"])]
    if results["reading"]:
        paragraphs.insert(0, str(Reading.from_json(results["reading"])))
    return "\n\n".join(map(paragraph, paragraphs))


def describe_problem(problem: Json, seconds: float | None = None) -> str:
    def time(value: float, noun: str = "") -> str:
        plain = f"{value:g}"
        if noun:
            plain += f" {noun}" if value == 1 else f" {noun}s"
        return plain if seconds is None else f"{plain} ({duration(value * seconds)})"

    channels, cost = counted(problem["n_channels"], "channel"), problem["switch_cost"]
    if problem.get("kind"):
        slot = "" if seconds is None else f" A slot lasts {duration(seconds)}."
        return f"{Problem.from_json(problem).model.describe()}, switch cost {cost:g}.{slot}"
    if trace := problem.get("trace"):
        clock = (
            "continuous time" if problem["continuous"] else f"slots of {time(problem['dt'], 'row')}"
        )
        return (
            f"A trace of {describe_rows(trace, seconds)} and {channels}, tuned on the first "
            f"{trace['train_share']:.0%} and scored on the rest. Times are in rows, and a switch "
            f"costs {time(cost, 'row')} of good time. {problem['observation'].capitalize()} "
            f"observation, {clock}."
        )
    usual = {"speed": 1, "holding": "exponential", "shape": 1, "availability_spread": 0}
    shown = ["availability", *(key for key, value in usual.items() if problem[key] != value)]
    traits = ", ".join(f"{key.replace('_', ' ')} {_value(problem[key])}" for key in shown)
    clock = "continuous time" if problem["continuous"] else f"slots of {time(problem['dt'])}"
    unit = "" if seconds is None else f" The unit of time is {duration(seconds)}."
    return (
        f"{channels.capitalize()}, {traits}, switch cost {time(cost)}, {problem['observation']} "
        f"observation, {clock}.{unit}"
    )


def describe_rows(trace: Json, seconds: float | None) -> str:
    rows = counted(trace["rows"], "row")
    if seconds is not None:
        return f"{rows} of {duration(seconds)}"
    length = f"{trace['row_length']:g} {trace['time_unit']}".strip()
    return rows if length == "1" else f"{rows} of {length}"


def _value(value: Any) -> str:
    if isinstance(value, list):
        return listed([_value(each) for each in value])
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _split(results: Json) -> tuple[list[Json], list[Json]]:
    """The policies' rows, and those of the bounds and the optimum."""
    rows = results["rows"]
    return [row for row in rows if "note" not in row], [row for row in rows if "note" in row]


def _cells(row: Json, spec: str) -> list[str]:
    rates = [
        _rate(estimate_from_json(row[key])) if key in row else ""
        for key in ("good_time", "switch_rate")
    ]
    gain = format(estimate_from_json(row, "gain"), spec)
    return [row["policy"], gain, *rates, row["method"], _own_settings(row)]


def _rate(rate: Estimate) -> str:
    """Four figures, and more where that would show nothing."""
    size = math.floor(math.log10(rate.value)) if 0 < rate.value < math.inf else 0
    decimals = max(0, 3 - size) if size >= 0 else min(max(3, 1 - size), 6)
    return f"{rate:.{decimals}f}"


def _differences(results: Json, spec: str) -> str:
    def shown(stored: Json, sign: str = "") -> str:
        return format(estimate_from_json(stored), sign + spec)

    rows, (*_, ceiling) = _split(results)
    usual = "best-fixed" if results["recommended"] else "call-gapping"
    rivals = [k for k in dict.fromkeys([usual, results["best_baseline"]]) if k in rows[0]["versus"]]
    regret = "regret" if ceiling["policy"] == "optimal" else "regret, at most"
    cells = (
        [
            row["policy"],
            *("" if k == row["policy"] else shown(row["versus"][k], "+") for k in rivals),
            shown(row["regret"]),
        ]
        for row in rows
    )
    return table(["policy", *(f"vs {name}" for name in rivals), regret], cells)


def _notes(results: Json) -> list[str]:
    """Only what this result needs. The JSON has the rest."""
    problem, (rows, ceilings) = results["problem"], _split(results)
    earned = "slots that succeed" if problem.get("kind") else "time on a good channel"
    earned = "throughput of a slot" if _has_throughput(problem) else f"share of {earned}"
    notes = [f"Gain is the {earned}, less the cost of switching. Intervals are 95%."]
    given = [row for row in rows if not _is_baseline(row)]
    lengths = sorted({row["horizon"] for row in rows if row.get("horizon")})
    played = " or ".join(length_in_words(each, problem["dt"]) for each in lengths)
    if played and problem.get("availability_spread"):
        notes.append(f"Gains are over whole episodes of {played}.")
    elif played and problem.get("order") == "hidden":
        notes.append(f"Gains are over the last 60% of episodes of {played}.")
    elif played and "trace" not in problem:
        notes.append(f"Gains are long-run; a simulated path lasts {played}.")
    for doubt in dict.fromkeys(filter(None, (row.get("unsettled") for row in rows))):
        names = listed([row["policy"] for row in rows if row.get("unsettled") == doubt], 20)
        notes.append(f"The gain of {names} may be off, since {doubt}.")
    for row in given:
        if len(row["gains"]) > 1:
            notes.append(f"The interval of {row['policy']} covers its {len(row['gains'])} seeds.")
        notes += [f"{row['policy']} is simulated, since {each}." for each in row.get("doubts", [])]
    tuned = [
        _with_setting(row, explained=row["policy"] == results["best_baseline"])
        for row in rows
        if row["parameters"] and _is_baseline(row)
    ]
    if tuned:
        notes.append(f"Tuned: {'; '.join(tuned)}.")
    inexact = [row for row in ceilings if row["method"] != "exact"]
    return notes + [f"{row['policy'].capitalize()}: {row['note']}" for row in inexact]


def _is_baseline(row: Json) -> bool:
    return row["policy"] in row.get("versus", {})


def _own_settings(row: Json) -> str:
    """Those of a user's policy, whose names we cannot explain."""
    if "note" in row or _is_baseline(row):
        return ""
    return ", ".join(f"{key}={_own_value(value)}" for key, value in row["parameters"].items())


def _own_value(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_own_value, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _with_setting(row: Json, explained: bool) -> str:
    def setting(key: str, value: Any) -> str:
        meaning = f", {_MEANINGS[key]}" if explained and key in _MEANINGS else ""
        return f"{key.replace('_', '-')} {_value(value)}{meaning}"

    return f"{row['policy']} ({', '.join(setting(*each) for each in row['parameters'].items())})"


def _conclusion(results: Json, spec: str) -> str:
    """The verdicts, and below them the figures of each policy that they are about."""
    clauses = (in_words(x["policy"], x["verdict"], x["rival"]) for x in results["verdicts"])
    lines = [f"Verdict, with a margin of {results['margin']:g} in gain: {'; '.join(clauses)}."]
    rows, (*_, ceiling) = _split(results)
    judged = {each["policy"] for each in results["verdicts"]}
    is_ = "is" if ceiling["policy"] == "optimal" else "is at most"
    for row in rows:
        if row["policy"] in judged and not (results["advice"] and _is_baseline(row)):
            gain, regret = estimate_from_json(row, "gain"), estimate_from_json(row["regret"])
            lines.append(
                f"{row['policy']} earns {gain:{spec}}. Its regret {is_} {regret:{spec or '.5f'}}."
            )
            if row.get("diagnosis"):
                lines[-1] += f" {row['diagnosis']['text']}"
    return "\n".join(map(paragraph, lines))
