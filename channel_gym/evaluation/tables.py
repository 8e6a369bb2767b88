"""A comparison's JSON as text."""

from typing import Any

from channel_gym.estimate import Estimate
from channel_gym.text import paragraph, table

Json = dict[str, Any]


def describe_results(results: Json) -> str:
    rows, ceilings = _split(results)
    parts = [
        paragraph(describe_problem(results["problem"])),
        table(
            ["policy", "gain", "good time", "switch rate", "method"], map(_cells, results["rows"])
        ),
        _differences(results),
        paragraph(" ".join(_notes(results["problem"], rows, ceilings))),
    ]
    if results["recommended"]:
        parts.append(paragraph(_advice(results)))
    return "\n\n".join(parts)


def describe_problem(problem: Json) -> str:
    clock = "continuous time" if problem["continuous"] else f"slots of {problem['dt']:g}"
    if trace := problem.get("trace"):
        return (
            f"A trace of {trace['rows']:,} rows and {problem['n_channels']} channels, tuned on the "
            f"first {trace['train_share']:.0%} and scored on the rest. Times are in "
            f"{describe_rows(trace)}, and a switch costs {problem['switch_cost']:g} rows of good "
            f"time. {problem['observation'].capitalize()} observation, {clock}."
        )
    usual = {"speed": 1, "holding": "exponential", "shape": 1, "availability_spread": 0}
    shown = ["availability", *(key for key, value in usual.items() if problem[key] != value)]
    channels = ", ".join(f"{key.replace('_', ' ')} {problem[key]}" for key in shown)
    return (
        f"{problem['n_channels']} channels, {channels}, switch cost {problem['switch_cost']:g}, "
        f"{problem['observation']} observation, {clock}."
    )


def describe_rows(trace: Json) -> str:
    length = f"{trace['row_length']:g} {trace['time_unit']}".strip()
    return "rows" if length == "1" else f"rows of {length}"


def _split(results: Json) -> tuple[list[Json], list[Json]]:
    """The policies' rows, and those of the bounds and the optimum."""
    rows = results["rows"]
    return [row for row in rows if "note" not in row], [row for row in rows if "note" in row]


def _cells(row: Json) -> list[str]:
    rates = [
        f"{Estimate(**row[key]):.4f}" if key in row else "" for key in ("good_time", "switch_rate")
    ]
    return [row["policy"], str(Estimate(row["gain"], row["halfwidth"])), *rates, row["method"]]


def _differences(results: Json) -> str:
    rows, (*_, ceiling) = _split(results)
    usual = "best-fixed" if results["recommended"] else "call-gapping"
    rivals = [k for k in dict.fromkeys([usual, results["best_baseline"]]) if k in rows[0]["versus"]]
    regret = "regret" if ceiling["policy"] == "optimal" else "regret, at most"
    cells = (
        [
            row["policy"],
            *("" if k == row["policy"] else f"{Estimate(**row['versus'][k]):+.5f}" for k in rivals),
            f"{Estimate(**row['regret']):z.5f}",
        ]
        for row in rows
    )
    return table(["policy", *(f"vs {name}" for name in rivals), regret], cells)


def _notes(problem: Json, rows: list[Json], ceilings: list[Json]) -> list[str]:
    notes = ["Intervals are 95%, and differences are paired on the same channel paths."]
    horizon = max(row.get("horizon") or 0 for row in rows)
    if problem.get("availability_spread") and horizon:
        notes.append(f"Gains are over whole episodes of {horizon:g} units of time.")
    elif horizon and "trace" not in problem:
        notes.append(f"Gains are long-run; a simulated path lasts {horizon:.3g} units of time.")
    notes += [
        f"The interval of {row['policy']} covers its {len(row['gains'])} seeds."
        for row in rows
        if len(row["gains"]) > 1
    ]
    for row in rows:
        notes += [f"{row['policy']} is simulated, since {each}." for each in row.get("doubts", [])]
    if tuned := [_with_setting(row) for row in rows if row["parameters"]]:
        notes.append(f"Tuned: {'; '.join(tuned)}.")
    return notes + [f"{row['policy'].capitalize()}: {row['note']}" for row in ceilings]


def _with_setting(row: Json) -> str:
    values = (
        f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v!r}"
        for k, v in row["parameters"].items()
    )
    return f"{row['policy']} ({', '.join(values)})" if row["parameters"] else str(row["policy"])


def _advice(results: Json) -> str:
    rows = {row["policy"]: row for row in results["rows"]}
    choice, fixed = rows[results["recommended"]], rows["best-fixed"]
    stay = f"stay on channel {fixed['parameters']['channel']!r}"
    if choice is fixed:
        return f"Advice: {stay}. No switching policy did better on the earlier part of the trace."
    lead = Estimate(**choice["versus"]["best-fixed"])
    evidence = (
        f"did best on the earlier part of the trace. On the later part it earns {lead:+.4f} over "
        f"the {fixed['gain']:.4f} of the best fixed channel"
    )
    if lead.low > 0:
        return f"Advice: use {_with_setting(choice)}. It {evidence}."
    return f"Advice: {stay}. The policy {_with_setting(choice)} {evidence}, which shows no gain."
