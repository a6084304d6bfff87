"""Dates and counters. One is time if other columns drift with it, and otherwise says nothing."""

import re

import numpy as np
from jaxtyping import Bool, Float

from qpejax.tables import statistics
from qpejax.tables.dependence.sorting import Sort
from qpejax.tables.mending.draft import Draft, Kind

_TIME = re.compile(
    r"(.*[ _.])?(t|time|timestamp|date|day|week|month|quarter|year|hour|step|period|wave)",
    re.IGNORECASE,
)
_MOST_STEPS_OF_ONE = 0.9  # A few gaps are what remains of a row number after filtering.
_MOST_RUNS = 0.1  # A row. A finer sort accounts for the whole order.
_BLOCKS = 50
_LEAST_BLOCKS = 12
_TREND_TERMS = 3
# Taking a trend out of n steps lowers a lag-1 correlation ρ by up to (30ρ + 8) / n.
_MEMORY_BIAS, _LEAST_BIAS = 30, 8


def find_clocks(draft: Draft) -> dict[str, str | None]:
    """Each clock, dates first, with the reason to set it aside if it is not time, or None."""
    dates: dict[str, str | None] = {}
    counters: dict[str, str | None] = {}
    for name, variable in draft.variables.items():
        values = statistics.present(variable.values)
        if variable.kind is Kind.DATE:
            dates[name] = "it holds dates or times, and no column drifts with them"
        elif variable.kind is not Kind.NUMBER:
            continue
        elif _counts_rows(values):
            counters[name] = "it numbers the rows"
        elif _is_even(np.diff(values)):
            counters[name] = None if name in draft.keep else "it numbers the rows"
        elif _TIME.fullmatch(name) and _is_calendar(values):
            counters[name] = None
    return dates | counters


def _counts_rows(values: np.ndarray) -> bool:
    steps = np.diff(values)
    rising = (steps > 0).all() and np.mean(steps == 1) > _MOST_STEPS_OF_ONE
    return bool((values == values.round()).all() and (rising or (steps == -1).all()))


def _is_even(steps: np.ndarray) -> bool:
    return bool(len(steps) > 1 and np.ptp(steps) <= 1e-6 * np.abs(steps).min())


def _is_calendar(values: np.ndarray) -> bool:
    """Evenly spaced values that are all as common, unlike a measured duration."""
    levels, counts = np.unique(values, return_counts=True)
    return _is_even(np.diff(levels)) and np.ptp(counts) == 0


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
    return np.array([_has_trend(trend, each, columns) for each in series.T], bool)


def _has_trend(trend: np.ndarray, series: np.ndarray, tries: int) -> bool:
    residual = statistics.unexplained(trend, series)
    memory = statistics.correlation(residual[1:], residual[:-1])
    memory = np.clip(memory + (_MEMORY_BIAS * max(memory, 0) + _LEAST_BIAS) / len(series), 0, 1)
    design = np.column_stack([np.ones(len(trend)), trend])
    design, news = design[1:] - memory * design[:-1], series[1:] - memory * series[:-1]
    without, with_trend = (
        np.sum((news - part @ statistics.least_squares(part, news)) ** 2)
        for part in (design[:, :1], design)
    )
    gain = (len(news) - design.shape[1]) * np.log((without + 1e-12) / (with_trend + 1e-12))
    return statistics.beyond_chance(gain, _TREND_TERMS, tries)
