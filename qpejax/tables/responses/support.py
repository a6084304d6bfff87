"""Overlap (positivity) and the observational mean, at the values that a cause is set to."""

import numpy as np
from jaxtyping import Float

from qpejax.tables.preprocessing.pipeline import Preprocessed

_MOST_ROWS, _PROBES = 2000, 200  # They bound the matrix of distances.
_FEWEST_NEIGHBOURS = 40  # Their range covers about 95% of the cause's conditional distribution.
_EXPECTED_AT_LEVEL = 5  # Among the neighbours, if the other parents did not affect the cause.
_SLACK = 0.25  # Of the neighbours' range, at each end: what more neighbours might have reached.
_FEW_VALUES = 9  # As many as `what_if` sets by default, so each is then set in turn.


def unsupported_share(
    prepared: Preprocessed, cause: str, others: list[str], values: np.ndarray
) -> Float[np.ndarray, " v"]:
    """The share of rows such that no row like them in `others` has the cause near each value."""
    columns = [prepared.names.index(name) for name in (cause, *others)]
    rows = prepared.data[:, columns][prepared.observed[:, columns].all(1)]
    if not others or len(rows) <= _FEWEST_NEIGHBOURS:
        return np.zeros(len(values))
    rows = np.random.default_rng(0).permutation(rows[np.lexsort(rows.T)])[:_MOST_ROWS]
    causes, distances = rows[:, 0], np.zeros((len(rows[:_PROBES]), len(rows)))
    for column, unordered in zip(rows.T[1:], prepared.categorical[columns[1:]], strict=True):
        gaps = (column[:_PROBES, None] - column) / (column.std() or 1)
        distances += (gaps != 0) * 4 if unordered else gaps**2  # Unlike levels lie two apart.
    nearest = causes[np.argsort(distances, axis=1, kind="stable")]
    if _has_levels(prepared, cause):
        return np.array([_share_without_level(nearest, causes, value) for value in values])
    near = nearest[:, :_FEWEST_NEIGHBOURS, None]
    slack = _SLACK * np.ptp(near, axis=1)
    # A value that is rare among all rows is rare among neighbours too, whatever the overlap.
    usual = values.clip(*np.quantile(causes, [1 / _FEWEST_NEIGHBOURS, 1 - 1 / _FEWEST_NEIGHBOURS]))
    return ((usual < near.min(1) - slack) | (usual > near.max(1) + slack)).mean(0)


def _share_without_level(nearest: np.ndarray, causes: np.ndarray, value: float) -> float:
    level = causes[np.abs(causes - value).argmin()]
    count = max(int(_EXPECTED_AT_LEVEL / np.mean(causes == level)), _FEWEST_NEIGHBOURS)
    return float(np.mean((nearest[:, :count] != level).all(1)))


def _has_levels(prepared: Preprocessed, name: str) -> bool:
    column = prepared.names.index(name)
    seen = prepared.data[prepared.observed[:, column], column]
    return name in prepared.labels or len(np.unique(seen)) <= _FEW_VALUES


def observed_mean(
    prepared: Preprocessed, cause: str, outcome: str, values: np.ndarray
) -> Float[np.ndarray, " v"]:
    """The outcome's mean in the rows where the cause happens to be at each value, or NaN."""
    columns = [prepared.names.index(cause), prepared.names.index(outcome)]
    x, y = prepared.data[:, columns][prepared.observed[:, columns].all(1)].T
    means, by_level = np.full(len(values), np.nan), _has_levels(prepared, cause)
    for index, value in enumerate(values):
        if by_level and value in x:
            means[index] = y[x == value].mean()
        elif not by_level and len(x) and x.min() <= value <= x.max():
            means[index] = _local_line(x - value, y)
    return means


def _local_line(x: np.ndarray, y: np.ndarray) -> float:
    """At x = 0, through the nearest n^(4/5) rows: the rate that balances bias and variance."""
    near = np.abs(x) <= np.sort(np.abs(x))[int(len(x) ** 0.8) - 1]
    x, y = x[near], y[near]
    slope = np.mean((x - x.mean()) * (y - y.mean())) / (x.var() or 1)
    return float(np.clip(y.mean() - slope * x.mean(), y.min(), y.max()))
