"""What all figures share. They need no screen: call `savefig` on one."""

import zlib

import matplotlib as mpl
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

plain_text = mpl.rc_context({"text.parse_math": False})  # a name may contain dollar signs

_COLOURS = {
    "ppo": "#1f77b4",
    "dqn": "#ff7f0e",
    "recurrent-ppo": "#2ca02c",
    "lstm": "#0072b2",
    "gru": "#009e73",
    "min-gru": "#cc79a7",
    "frame-stack": "#e69f00",
    "lru": "#56b4e9",
    "transformer": "#d55e00",
    "control": "#000000",
    "no-memory": "#888888",
    "cool-off": "#d62728",
    "call-gapping": "#9467bd",
    "planner": "#000000",
    "built-in planner": "#000000",
    "belief-threshold": "#8c564b",
    "adaptive": "#e377c2",
    "forgetting": "#17becf",
    "switch-to-good": "#bcbd22",
    "whittle": "#006d6f",
    "best-fixed": "#666666",
    "never-switch": "#aaaaaa",
}
_SPARE = ("#393b79", "#637939", "#bd9e39", "#ad494a", "#7b4173", "#6baed6", "#fd8d3c", "#74c476")


def colours_of(names: list[str]) -> dict[str, str]:
    """A policy has one colour in every picture, unless two unknown names would share one."""
    colours: dict[str, str] = {}
    for name in dict.fromkeys(names):
        start = zlib.crc32(name.encode()) % len(_SPARE)
        spare = _SPARE[start:] + _SPARE[:start]
        free = next((each for each in spare if each not in colours.values()), spare[0])
        colours[name] = _COLOURS.get(name, free)
    return colours


def plain_log_ticks(axis: Axis) -> None:
    """Matplotlib's own labels are TeX, which `plain_text` would print as it is."""
    low, high = sorted(axis.get_view_interval())
    axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _short(value)))
    axis.set_minor_formatter(NullFormatter())


def _short(value: float) -> str:
    for size, suffix in (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if value >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:.10f}".rstrip("0").rstrip(".")
