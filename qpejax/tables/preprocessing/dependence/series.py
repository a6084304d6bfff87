"""By how much serial dependence overstates the evidence on each link.

A test of a cause against a residual has its variance raised by Bartlett's factor,
1 + 2 Σₖ ρ_cause(k) ρ_residual(k), where ρ(k) is the correlation between rows k apart.
"""

import numpy as np
from jaxtyping import Bool, Float

from qpejax.tables import statistics
from qpejax.tables.preprocessing.dependence.sorting import explains_order, find_sort, without_cycles

MATERIAL = 1.25  # A smaller factor changes no answer.
_WINDOW = 20_000
_LAG_SHARE = 4  # Correlations are summed over lags up to n / this.
_NEIGHBOURS = 6
_REFITS = 4
_STANDARD_ERRORS = 5


def serial_inflation(
    data: Float[np.ndarray, "n d"], order: np.ndarray, drifts: Bool[np.ndarray, "d d"]
) -> Float[np.ndarray, "d d"]:
    """With the rows in `order`. `drifts[t, j]` says that column t is time, and j drifts with it."""
    inflation = _inflation(data[order[:_WINDOW]], drifts)
    if len(order) > _WINDOW and inflation.max() > 1:
        # A memory longer than the window shows in rows that lie far apart.
        stride = -(-len(order) // _WINDOW)
        coarse = _inflation(data[order[::stride]], drifts)
        inflation = np.maximum(inflation, np.where(coarse > 2 * MATERIAL, stride * coarse, 1))
    return inflation


def _inflation(data: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    rows, columns = data.shape
    scores, ones = (
        without_cycles(data, statistics.standardized_ranks(data)),
        np.ones((columns, columns)),
    )
    marginal = _autocorrelations(scores)
    noise = 2 * np.sqrt(len(marginal) * 2 * np.log(1000 * columns**2)) / rows
    if _off_diagonal(_bartlett(marginal, marginal)).max() < MATERIAL + noise:
        return ones
    times = drifts.sum(1) > 0
    measured = np.flatnonzero(~times)
    sort = find_sort(data[:, measured])
    if explains_order(sort, scores[:, measured]):
        return ones
    # The order was made by time and the coarse keys, so they are given and not explained.
    given = times.copy()
    given[measured[sort.coarse_keys]] = True
    causes = scores.copy()
    for j in np.flatnonzero(~given):
        causes[:, j] = _residual(scores[:, j], scores[:, given & ~times | drifts[:, j]])
    factor = _off_diagonal(_factors(statistics.standardized(causes), given))
    return factor if factor.max() >= MATERIAL + noise else ones


def _factors(causes: np.ndarray, given: np.ndarray) -> np.ndarray:
    """From columns out of which the given ones have been taken."""
    free = ~given[:, None] & ~given[None]
    linked = _move_together(causes) & free & ~np.eye(len(given), dtype=bool)
    residuals, closeness = causes * ~given[None], np.abs(causes.T @ causes) * linked
    memories = _autocorrelations(causes)
    alone = _bartlett(memories, memories * ~given[None])
    for j in np.flatnonzero(linked.any(1)):
        near = [i for i in np.argsort(-closeness[j])[:_NEIGHBOURS] if linked[j, i]]
        residuals[:, j] = _residual(causes[:, j], causes[:, near])
    explained = _bartlett(memories, _autocorrelations(residuals))
    # A residual speaks only for a true link: the search may test an unrelated column alone.
    return np.where(linked, np.minimum(explained, explained.T), np.maximum(alone, alone.T))


def _move_together(scores: np.ndarray) -> np.ndarray:
    """Which columns depend on each other in what is new at each row, which has little memory."""
    rows, columns = scores.shape
    features = statistics.standardized(np.hstack([scores, scores**2]))
    memory = np.mean(features[1:] * features[:-1], 0, keepdims=True)
    news = statistics.standardized(features[1:] - memory * features[:-1])
    strongest = np.abs(news.T @ news).reshape(2, columns, 2, columns).max((0, 2))
    return strongest > _STANDARD_ERRORS * np.sqrt(rows)


def _off_diagonal(factor: np.ndarray) -> np.ndarray:
    return np.where(np.eye(len(factor), dtype=bool), 1.0, np.maximum(factor, 1))


def _autocorrelations(columns: np.ndarray) -> np.ndarray:
    """At the lags 1, 2, … down the rows. They are 0 for a column with no clear memory."""
    rows = len(columns)
    spectrum = np.fft.rfft(statistics.standardized(columns), 2 * rows, axis=0)
    lagged = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[1 : rows // _LAG_SHARE + 1] / rows
    clear = [
        statistics.is_significant(each[0], 1) or statistics.is_significant(each.sum(), len(each))
        for each in rows * lagged.T**2
    ]
    return lagged * np.array([clear])


def _bartlett(causes: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """A fit forces a residual's far correlations below 0, so the sum may also stop before them."""
    near = residuals * np.logical_and.accumulate(residuals > 0)
    return 1 + 2 * np.maximum(causes.T @ residuals, causes.T @ near)


def _residual(target: np.ndarray, others: np.ndarray) -> np.ndarray:
    """By Cochrane and Orcutt's refits, since a plain fit lets one slow series explain any other."""
    design = np.column_stack([np.ones(len(target)), statistics.cubic(others)])
    residual, memory = target, 0.0
    for _ in range(_REFITS):
        news = design[1:] - memory * design[:-1], target[1:] - memory * target[:-1]
        residual = target - design @ statistics.least_squares(*news)
        memory = statistics.correlation(residual[1:], residual[:-1])
    return residual
