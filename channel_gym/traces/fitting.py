"""Fitting a two-state Markov chain to each channel of a trace, and finding what that leaves out:
longer memory, channels that move together, and cycles.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.special import chdtrc, expit, logit, ndtri

from channel_gym._utils.progress import track
from channel_gym.models.replay import Rows, forecast
from channel_gym.models.trace import Trace

Interval = tuple[float, float]
_Z_95, _Z_99 = 1.96, 2.576
_LEAST_MEMORY = 0.1
_FEWEST_CHANGES = 10
_LOOK_BACK = (1, 8, 64)
_STRONG = 0.5  # a correlation between two channels
_CLEAR_ECHO = 0.2  # in the correlation of a channel with itself
_FALSE_ALARMS, _STANDARD_ERRORS = 0.01, 4.5
_FEWEST_CYCLES = 4
_MOST_PRODUCTS, _FEWEST_ROWS, _AT_ONCE = 2**35, 1_000, 1_024


@dataclass(frozen=True)
class ChannelFit:
    """The two-state Markov chain that fits one channel of a trace, and how well it fits.

    Rates are per row, and intervals are 95%. None means that a value cannot be measured.

    Attributes:
        name: The channel's name.
        verdict: "constant", "few changes", "memoryless", "markov" or "not markov".
        changes: How often it changed state.
        availability: The share of time that it was good.
        availability_interval: The confidence interval of that share.
        recovery_rate: The rate from bad to good.
        recovery_rate_interval: The confidence interval of that rate.
        failure_rate: The rate from good to bad.
        failure_rate_interval: The confidence interval of that rate.
        correlation: Between one row and the next.
        p_value: Of the test that older rows add nothing to the chain's forecast.
        unexplained: The share of the forecast's error that older rows would remove.
        lost: The share of its samples that were lost.
        period: The number of rows after which it clearly repeats itself.
        partner: The channel that it moves with most, if it does so strongly.
        partner_correlation: The correlation between the two.

    Example:
        >>> from channel_gym import Trace
        >>> from channel_gym.traces import fit
        >>> fit(Trace([[1]] * 20, names=["north"]))[0].verdict
        'constant'
    """

    name: str
    verdict: str
    changes: int
    availability: float
    availability_interval: Interval | None = None
    recovery_rate: float | None = None
    recovery_rate_interval: Interval | None = None
    failure_rate: float | None = None
    failure_rate_interval: Interval | None = None
    correlation: float | None = None
    p_value: float | None = None
    unexplained: float | None = None
    lost: float = 0.0
    period: int | None = None
    partner: str | None = None
    partner_correlation: float | None = None


def fit(trace: Trace) -> list[ChannelFit]:
    """Fit a two-state Markov chain to each channel, and test it.

    Args:
        trace: The measurements. All of its rows are used.

    Returns:
        A `ChannelFit` for each channel, in the trace's order.

    Example:
        >>> from channel_gym import Trace
        >>> from channel_gym.traces import fit
        >>> [channel] = fit(Trace([[row % 10 < 3] for row in range(500)]))
        >>> channel.availability, channel.verdict, channel.period
        (0.3, 'not markov', 10)
    """
    rows, fits, lost = Rows(trace, len(trace)), [], trace.reading.lost or {}
    with track("Fitting") as report:
        partners = _strongest_partners(rows.columns)
        for name, states, partner in zip(trace.names, rows.columns, partners, strict=True):
            found = replace(_describe(name, states, rows), lost=lost.get(name, 0.0))
            if partner and found.changes >= _FEWEST_CHANGES:
                other, correlation = partner
                found = replace(found, partner=trace.names[other], partner_correlation=correlation)
            fits.append(found)
            report(len(fits) / len(trace.names))
    return fits


def _describe(name: str, states: NDArray, rows: Rows) -> ChannelFit:
    changes = int(np.count_nonzero(np.diff(states)))
    if not changes:
        return ChannelFit(name, "constant", 0, float(states[0]))
    share = rows.share_good(states)
    rate = rows.forgetting_rate(states, share)
    centred = states - states.mean()
    correlation = float(np.sum(centred[1:] * centred[:-1]) / np.sum(centred**2))
    information, p_value, unexplained = _residuals(states, rows.lengths[:-1], share, rate)
    noise = max(_LEAST_MEMORY, _Z_99 / math.sqrt(len(states)))
    if changes < _FEWEST_CHANGES:
        verdict = "few changes"
    elif abs(correlation) < noise and p_value >= 0.01:
        verdict = "memoryless"
    else:
        verdict = "markov" if p_value >= 0.01 and correlation > 0 else "not markov"

    # The variance of a weighted mean of states whose correlation falls as exp(−rate·lag).
    inflation = np.sum(rows.lengths**2) / rows.lengths.sum() + 2 / math.expm1(rate)
    spread = _Z_95 * math.sqrt(inflation / (rows.lengths.sum() * share * (1 - share)))
    interval = float(expit(logit(share) - spread)), float(expit(logit(share) + spread))
    measured: dict[str, Any] = {"availability_interval": interval, "correlation": correlation}
    if correlation >= noise:
        covariance = np.linalg.pinv(information)  # of logit γ and log r
        for kind, value, slopes in (
            ("recovery_rate", share * rate, [1 - share, 1]),
            ("failure_rate", (1 - share) * rate, [-share, 1]),
        ):
            factor = math.exp(min(_Z_95 * math.sqrt(slopes @ covariance @ slopes), 50))
            measured |= {kind: value, f"{kind}_interval": (value / factor, value * factor)}
    if changes >= _FEWEST_CHANGES:
        measured |= {"p_value": p_value, "unexplained": unexplained, "period": _period(states)}
    return ChannelFit(name, verdict, changes, share, **measured)


def _residuals(
    states: NDArray, gaps: NDArray, share: float, rate: float
) -> tuple[NDArray, float, float]:
    """Return the Fisher information, and a score test of the chain against longer memory."""
    before, memory = states[:-1], np.exp(-rate * gaps)
    good = forecast(share, rate, before, gaps)
    slopes = [share * (1 - share) * (1 - memory), (share - before) * rate * gaps * memory]
    totals, row = np.cumsum(np.append(0, states - share)), np.arange(len(before))
    older = [(totals[row] - totals[np.maximum(row - k, 0)]) / k for k in _LOOK_BACK]
    columns = np.array([*slopes, *older, states[1:] - good]) / np.sqrt(good * (1 - good))
    products = columns @ columns.T

    def explained(count: int) -> float:
        scores = products[:count, -1]
        return float(scores @ np.linalg.pinv(products[:count, :count]) @ scores)

    gained = max(0.0, explained(2 + len(older)) - explained(2))
    # Where a state is rare, one coincidence is many of the model's standard errors. The observed
    # variance guards against that, and the model's against a lack of coincidences.
    fitted = np.linalg.pinv(products[:2, :2]) @ products[:2, 2:-1]
    terms = (columns[2:-1] - fitted.T @ columns[:2]) * columns[-1]
    scores = terms.sum(axis=1)
    statistic = min(gained, float(scores @ np.linalg.pinv(terms @ terms.T) @ scores))
    return products[:2, :2], float(chdtrc(len(older), statistic)), gained / float(products[-1, -1])


def _strongest_partners(columns: NDArray) -> list[tuple[int, float] | None]:
    """For each channel, the one that it is most correlated with, if that is strong and no chance.

    Slow channels are often correlated by chance, so Bartlett's formula for the variance of a
    correlation counts their rows as fewer. Every pair that was tried counts against the level.
    """
    width, rows = columns.shape
    stride = math.ceil(rows / max(_MOST_PRODUCTS // width**2, _FEWEST_ROWS))
    centred = columns[:, ::stride].astype(np.float32)
    centred -= centred.mean(axis=1, keepdims=True)
    centred /= np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9)
    memory = np.einsum("ij,ij->i", centred[:, 1:], centred[:, :-1]).clip(0, 1 - 1e-6)
    least = -ndtri(_FALSE_ALARMS / width**2)
    partners: list[tuple[int, float] | None] = []
    for first in range(0, width, _AT_ONCE):
        for k, correlations in enumerate(centred[first : first + _AT_ONCE] @ centred.T, first):
            correlations[k] = 0
            other = int(np.abs(correlations).argmax())
            found, both = float(correlations[other].clip(-1, 1)), memory[k] * memory[other]
            independent_rows = centred.shape[1] * (1 - both) / (1 + both)
            sure = abs(found) >= _STRONG and abs(found) * math.sqrt(independent_rows) > least
            partners.append((other, found) if sure else None)
    return partners


def _period(states: NDArray) -> int | None:
    """The lag in rows at which the autocorrelation clearly comes back. A chain's only decays."""
    size = fft.next_fast_len(2 * len(states), real=True)
    spectrum = np.abs(fft.rfft(states - states.mean(), size)) ** 2
    echoes = fft.irfft(spectrum, size)[: len(states) // _FEWEST_CYCLES + 1]
    echoes /= echoes[0]
    lowest = np.minimum.accumulate(echoes)
    heights = np.where(echoes - lowest >= _CLEAR_ECHO, echoes, 0)
    if heights.max() < _CLEAR_ECHO:
        return None
    # Multiples of the period echo about as well, so take the first high peak.
    start = int((heights >= 0.9 * heights.max()).argmax())
    lag = start + int(heights[start : start + max(1, start // 2)].argmax())
    # Bartlett's formula for the variance of that rise, were there only the decay.
    decay, apart = lowest.clip(0), lag - int(echoes[:lag].argmin())
    both_ways = np.pad(np.r_[decay[:0:-1], decay], apart)
    noise = math.sqrt(np.sum((both_ways[apart:] - both_ways[:-apart]) ** 2) / len(states))
    return lag if echoes[lag] - lowest[lag] > _STANDARD_ERRORS * noise else None
