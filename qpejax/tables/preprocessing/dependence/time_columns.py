"""Find dates and counters, and test which other columns have a trend along them."""

import re

import numpy as np
from jaxtyping import Bool, Float

from qpejax.tables import statistics
from qpejax.tables.notes import Reason
from qpejax.tables.preprocessing.dependence.sorting import Sort
from qpejax.tables.preprocessing.draft import Draft, Format

_TIME = re.compile(
    r"(.*[ _.])?(t|time|timestamp|date|day|week|month|quarter|year|hour|step|period|wave)",
    re.IGNORECASE,
)
_MOST_STEPS_OF_ONE = 0.9  # A few gaps are what remains of a row number after filtering.
_MOST_RUNS = 0.1  # Runs of equal sort keys per row. A finer sort accounts for the whole order.
_BLOCKS = 50  # Few enough to average the noise away, and enough to estimate an autocorrelation.
_LEAST_BLOCKS = 12  # Fewer distinct times leave too few degrees of freedom for a block each.
_TREND_TERMS = 3  # The trend is a cubic.
_WHITE_NOISE = 1.5  # Block means within this factor of the variance of white noise count as such.
# Taking a trend out of n steps lowers a lag-1 correlation ρ by up to (30ρ + 8) / n.
_BIAS_SLOPE, _BIAS_OFFSET = 30, 8


def find_time_columns(draft: Draft) -> dict[str, Reason | None]:
    """Dates and then counters, each with the reason to set it aside if nothing drifts with it.

    The reason is None for a column such as `year`, which stays a variable in any case.
    """
    dates: dict[str, Reason | None] = {}
    counters: dict[str, Reason | None] = {}
    for name, variable in draft.variables.items():
        values = statistics.present(variable.values)
        if variable.format is Format.DATE:
            dates[name] = Reason.DATE_WITHOUT_DRIFT
        elif variable.format is not Format.NUMBER:
            continue
        elif _counts_rows(values):
            counters[name] = Reason.ROW_NUMBER
        elif is_named_as_time(name) and _is_calendar(values):
            counters[name] = None
    return dates | counters


def is_named_as_time(name: str) -> bool:
    return bool(_TIME.fullmatch(name))


def _counts_rows(values: np.ndarray) -> bool:
    steps = np.diff(values)
    rising = (steps > 0).all() and np.mean(steps == 1) > _MOST_STEPS_OF_ONE
    return bool((values == values.round()).all() and (rising or (steps == -1).all()))


def _is_calendar(values: np.ndarray) -> bool:
    """Evenly spaced values that are all as common, unlike a measured duration."""
    levels, counts = np.unique(values, return_counts=True)
    return statistics.is_grid(levels) and np.ptp(counts) == 0


def drifting(ranks: Float[np.ndarray, "n d"], sort: Sort, moments: int) -> Bool[np.ndarray, " d"]:
    """The columns with a trend along the rows that neither a sort nor a random walk explains.

    The rows are in the order of a time column, which has `moments` different values.
    """
    rows, columns = ranks.shape
    if sort.ties[-1] > _MOST_RUNS * rows:
        return np.zeros(columns, bool)
    trend = statistics.cubic(np.linspace(-1, 1, rows)[:, None])
    both = np.hstack([trend, ranks])
    both = statistics.within(both, sort.ties)
    # Means of blocks show a slow random walk that noise would hide from a lag-1 correlation.
    blocks = min(_BLOCKS, moments if moments >= _LEAST_BLOCKS else rows)
    means = statistics.group_means(both, np.arange(rows) * blocks // rows)
    trend, series = statistics.standardized(means[:, :_TREND_TERMS]), means[:, _TREND_TERMS:]
    noise = np.mean(np.diff(both[:, _TREND_TERMS:], axis=0) ** 2, 0) / 2 * blocks / rows
    tested = zip(series.T, noise, strict=True)
    chi_squared = [_trend_statistic(trend, each, scatter) for each, scatter in tested]
    return np.array(
        [statistics.is_significant(each, _TREND_TERMS, columns) for each in chi_squared]
    )


def _trend_statistic(trend: np.ndarray, series: np.ndarray, noise: float) -> float:
    """A chi-squared statistic for the trend, with AR(1) errors unless they look independent.

    `noise` is the variance that independent rows would give to `series`.
    """
    residual = statistics.residuals(trend, series)
    if 0 < residual.var() <= _WHITE_NOISE * noise:
        return len(series) * (series - residual).var() / max(residual.var(), noise)
    rho = statistics.correlation(residual[1:], residual[:-1])
    rho = np.clip(rho + (_BIAS_SLOPE * max(rho, 0) + _BIAS_OFFSET) / len(series), 0, 1)
    design = np.column_stack([np.ones(len(trend)), trend])
    design, innovations = design[1:] - rho * design[:-1], series[1:] - rho * series[:-1]
    without, with_trend = (
        np.sum((innovations - part @ statistics.least_squares(part, innovations)) ** 2)
        for part in (design[:, :1], design)
    )
    return (len(innovations) - design.shape[1]) * np.log((without + 1e-12) / (with_trend + 1e-12))
