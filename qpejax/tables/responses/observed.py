"""The outcome's mean where the cause merely happens to be at each value."""

import numpy as np
from jaxtyping import Float

from qpejax.tables.responses.question import Question
from qpejax.tables.responses.values import has_levels


def observed_mean(question: Question) -> Float[np.ndarray, " v"]:
    """NaN where the table has no such rows."""
    rows = question.complete() & (question.table.weights > 0)
    x = np.column_stack([question.column(name) for name in question.causes])[rows]
    y, weights = question.column(question.outcome)[rows], question.table.weights[rows]
    by_level = np.array([has_levels(question.table, name) for name in question.causes])
    means = np.full(len(question.values.numbers), np.nan)
    for index, value in enumerate(question.values.numbers):
        same = (x == value)[:, by_level].all(1)
        offsets = (x - value)[same][:, ~by_level]
        if same.any() and (offsets.min(0) <= 0).all() and (offsets.max(0) >= 0).all():
            means[index] = _local_line(offsets, y[same], weights[same])
    return means


def _local_line(x: Float[np.ndarray, "n k"], y: np.ndarray, weights: np.ndarray) -> float:
    """At x = 0, through the nearest n^(4/5) rows: the rate that balances bias and variance."""
    x = x / np.where(x.std(0) > 0, x.std(0), 1)
    distances = (x**2).sum(1)
    near = distances <= np.sort(distances)[int(len(x) ** 0.8) - 1]
    x, y, weights = x[near], y[near], weights[near]
    centre, mean, root = np.average(x, 0, weights), np.average(y, 0, weights), np.sqrt(weights)
    slopes = np.linalg.lstsq((x - centre) * root[:, None], (y - mean) * root)[0]
    return float(np.clip(mean - centre @ slopes, y.min(), y.max()))
