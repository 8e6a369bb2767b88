"""What an interval on a difference says, given the least difference that matters."""

from channel_gym._utils import checks

MARGIN = 0.002  # of gain: one part in 500 of the time
SCORE_MARGIN = 0.01  # between two of the benchmark's mean scores

_PHRASES = {
    "better": "is better than",
    "worse": "is worse than",
    "equivalent": "is equivalent to",
    "inconclusive": "is inconclusive against",
}


def verdict(low: float, high: float, margin: float) -> str:
    """The whole interval must lie above the margin, below its negative, or between the two."""
    checks.number("margin", margin, 0, 1e6)
    if low > margin:
        return "better"
    if high < -margin:
        return "worse"
    if -margin <= low and high <= margin:
        return "equivalent"
    return "inconclusive"


def in_words(name: str, found: str, rival: str) -> str:
    return f"{name} {_PHRASES[found]} {rival}"
