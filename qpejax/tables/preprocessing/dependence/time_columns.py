"""Dates and counters. One is time if other columns drift with it, and otherwise says nothing."""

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
_MOST_RUNS = 0.1  # A row. A finer sort accounts for the whole order.
_BLOCKS = 50
_LEAST_BLOCKS = 12
_TREND_TERMS = 3
_NO_WANDERING = 1.5  # Times the variance that noise alone gives the mean of a block.
# Taking a trend out of n steps lowers a lag-1 correlation ρ by up to (30ρ + 8) / n.
_MEMORY_BIAS, _LEAST_BIAS = 30, 8


def find_time_columns(draft: Draft) -> dict[str, Reason | None]:
    """Each clock, dates first, with the reason to set it aside if it is not time, or None."""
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
        elif _TIME.fullmatch(name) and _is_calendar(values):
            counters[name] = None
    return dates | counters


def _counts_rows(values: np.ndarray) -> bool:
    steps = np.diff(values)
    rising = (steps > 0).all() and np.mean(steps == 1) > _MOST_STEPS_OF_ONE
    return bool((values == values.round()).all() and (rising or (steps == -1).all()))


def _is_calendar(values: np.ndarray) -> bool:
    """Evenly spaced values that are all as common, unlike a measured duration."""
    levels, counts = np.unique(values, return_counts=True)
    return statistics.is_grid(levels) and np.ptp(counts) == 0


def drifting(scores: Float[np.ndarray, "n d"], sort: Sort, moments: int) -> Bool[np.ndarray, " d"]:
    """The columns with a trend along the rows that neither a sort nor mere wandering explains.

    The clock shows `moments` different values.
    """
    rows, columns = scores.shape
    if sort.ties[-1] > _MOST_RUNS * rows:
        return np.zeros(columns, bool)
    trend = statistics.cubic(np.linspace(-1, 1, rows)[:, None])
    both = np.hstack([trend, scores])
    both -= statistics.group_means(both, sort.ties)[sort.ties]
    # Means of blocks show a slow wandering that noise would hide from a lag-1 correlation.
    blocks = min(_BLOCKS, moments if moments >= _LEAST_BLOCKS else rows)
    means = statistics.group_means(both, np.arange(rows) * blocks // rows)
    trend, series = statistics.standardized(means[:, :_TREND_TERMS]), means[:, _TREND_TERMS:]
    noise = np.mean(np.diff(both[:, _TREND_TERMS:], axis=0) ** 2, 0) / 2 * blocks / rows
    tested = zip(series.T, noise, strict=True)
    gains = [_gain_of_trend(trend, each, scatter) for each, scatter in tested]
    return np.array([statistics.is_significant(gain, _TREND_TERMS, columns) for gain in gains])


def _gain_of_trend(trend: np.ndarray, series: np.ndarray, noise: float) -> float:
    """A chi-squared statistic. `noise` is the variance that independent rows would give."""
    residual = statistics.residuals(trend, series)
    if 0 < residual.var() <= _NO_WANDERING * noise:
        return len(series) * (series - residual).var() / max(residual.var(), noise)
    memory = statistics.correlation(residual[1:], residual[:-1])
    memory = np.clip(memory + (_MEMORY_BIAS * max(memory, 0) + _LEAST_BIAS) / len(series), 0, 1)
    design = np.column_stack([np.ones(len(trend)), trend])
    design, news = design[1:] - memory * design[:-1], series[1:] - memory * series[:-1]
    without, with_trend = (
        np.sum((news - part @ statistics.least_squares(part, news)) ** 2)
        for part in (design[:, :1], design)
    )
    return (len(news) - design.shape[1]) * np.log((without + 1e-12) / (with_trend + 1e-12))
