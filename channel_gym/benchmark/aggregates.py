"""Figures for a whole table of scores, with a row for each seed and a column for each task.

They follow Agarwal and others (2021), arXiv:2108.13264. The bootstrap is stratified: it resamples
the seeds of each task apart.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_RESAMPLES = 5_000


class Interval(NamedTuple):
    """A value and the ends of its 95% interval, which are NaN if there is only one seed."""

    value: float
    low: float
    high: float

    def __format__(self, spec: str) -> str:
        spec = spec or "z.3f"
        if math.isnan(self.low):
            return f"{self.value:{spec}} (one seed)"
        return f"{self.value:{spec}} ({self.low:{spec}} to {self.high:{spec}})"

    def __str__(self) -> str:
        return format(self)


def interquartile_mean(scores: NDArray) -> Interval:
    return _bootstrap(_middle_half, scores)


def clipped_mean(scores: NDArray) -> Interval:
    """Every run counts, so a lost task shows. No run can count for more than a whole task."""
    value, low, high = _bootstrap(_mean, scores.clip(0, 1), trimmed=0)
    return Interval(value, *np.clip([low, high], 0, 1).tolist())


def lead_in_iqm(ours: NDArray, theirs: NDArray) -> Interval:
    return _bootstrap(lambda a, b: _middle_half(a) - _middle_half(b), ours, theirs)


def lead_in_mean(ours: NDArray, theirs: NDArray) -> Interval:
    clipped = ours.clip(0, 1), theirs.clip(0, 1)
    return _bootstrap(lambda a, b: _mean(a) - _mean(b), *clipped, trimmed=0)


def probability_of_improvement(ours: NDArray, theirs: NDArray) -> Interval:
    """The chance that a run of ours beats one of theirs on a random task. A tie counts as half."""

    def chance(a: NDArray, b: NDArray) -> NDArray:
        signs = np.sign(a[..., :, None, :] - b[..., None, :, :])
        return (1 + signs.mean(axis=(-3, -2, -1))) / 2

    value, low, high = _bootstrap(chance, ours, theirs)
    if math.isnan(low):
        return Interval(value, low, high)
    # N duels that all end alike still leave room for 3/N of them to end otherwise.
    least = 3 / min(ours.size, theirs.size)
    return Interval(value, max(0.0, min(low, value - least)), min(1.0, max(high, value + least)))


def share_above(scores: NDArray, levels: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The performance profile, and the ends of its pointwise 95% band."""
    ends = [
        _bootstrap(lambda table, at=level: np.mean(table > at, axis=(-2, -1)), scores)
        for level in np.append(-np.inf, np.sort(scores, axis=None))  # it is flat between these
    ]
    places = np.searchsorted(np.sort(scores, axis=None), levels, side="right")
    share, low, high = np.array(ends)[places].T
    return share, low.clip(0, 1), high.clip(0, 1)


def _mean(scores: NDArray) -> NDArray:
    return np.asarray(scores.mean(axis=(-2, -1)))


def _middle_half(scores: NDArray) -> NDArray:
    from scipy import stats  # slow to import

    return stats.trim_mean(scores.reshape(*scores.shape[:-2], -1), 0.25, axis=-1)


def _bootstrap(
    statistic: Callable[..., NDArray], *tables: NDArray, trimmed: float = 0.25
) -> Interval:
    from scipy import stats

    value, tasks = float(statistic(*tables)), tables[0].shape[1]
    seeds = min(len(table) for table in tables)
    if seeds < 2:
        return Interval(value, math.nan, math.nan)

    def of_columns(*columns: NDArray, axis: int) -> NDArray:
        groups = (columns[k : k + tasks] for k in range(0, len(columns), tasks))
        return statistic(*(np.stack(group, axis=-1) for group in groups))

    columns = [column for table in tables for column in table.T]
    resampled = stats.bootstrap(
        columns,
        of_columns,
        n_resamples=_RESAMPLES,
        vectorized=True,
        method="percentile",
        random_state=np.random.default_rng(0),
    ).confidence_interval
    # With few seeds the percentiles are too close. They are moved out by what Student's t adds to
    # the normal, and by the bias of the bootstrap's variance (Hesterberg 2015, arXiv:1411.5279).
    stretch = stats.t.ppf(0.975, _freedom(tables, trimmed)) / stats.norm.ppf(0.975)
    stretch *= math.sqrt(seeds / (seeds - 1))
    below, above = max(value - resampled.low, 0), max(resampled.high - value, 0)
    return Interval(value, float(value - stretch * below), float(value + stretch * above))


def _freedom(tables: tuple[NDArray, ...], trimmed: float) -> float:
    """Welch's degrees of freedom, where the statistic ignores this share of scores at each end."""
    variances, freedoms = [], []
    for table in tables:
        cut = table.clip(*np.quantile(table, [trimmed, 1 - trimmed]))
        variances += list(cut.var(axis=0, ddof=1) / len(table))
        freedoms += [len(table) - 1] * table.shape[1]
    spread = sum(each**2 / freedom for each, freedom in zip(variances, freedoms, strict=True))
    return float(sum(variances) ** 2 / spread) if spread else min(freedoms)
