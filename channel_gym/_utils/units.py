"""Durations and frequencies, as people write them."""

import math
import re
from numbers import Real

SECONDS = {"ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9}
_OTHER_SPELLINGS = {"us": "µs", "μs": "µs", "sec": "s", "k": "khz", "M": "mhz", "G": "ghz"}
_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(\S+)\s*")


def parse_duration(name: str, given: str | float) -> float:
    """Text needs its unit. A number is in seconds."""
    return _parse(name, given, SECONDS, "2ms")


def parse_frequency(name: str, given: str | float) -> float:
    """Text needs its unit. A number is in hertz."""
    return _parse(name, given, _HERTZ, "200kHz")


def _parse(name: str, given: str | float, units: dict[str, float], example: str) -> float:
    value = math.nan
    if isinstance(given, Real):
        value = float(given)
    elif match := _QUANTITY.fullmatch(str(given)):
        sizes = {unit.lower(): size for unit, size in units.items()}
        unit = _OTHER_SPELLINGS.get(match[2], match[2]).lower()
        value = float(match[1]) * sizes.get(unit, math.nan)
    if not 0 <= value < math.inf:
        raise ValueError(
            f"{name} must be a number with one of the units {', '.join(units)}, as in {example}, "
            f"not {given!r}"
        )
    return value


def duration(seconds: float) -> str:
    """To three figures, in the largest unit that suits."""
    least = SECONDS | {"min": 120.0, "h": 7200.0}
    unit = next((each for each in reversed(SECONDS) if seconds >= 0.9995 * least[each]), "s")
    return f"{float(f'{seconds / SECONDS[unit]:.3g}'):g} {unit}"


def megahertz(hertz: float) -> str:
    """The bare number, to the hundredth of a hertz."""
    return f"{hertz / 1e6:.8f}".rstrip("0").rstrip(".")
