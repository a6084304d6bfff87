"""By how much serial dependence overstates the evidence on each link.

A test of a cause against a residual has its variance raised by Bartlett's factor,
1 + 2 Σₖ ρ_cause(k) ρ_residual(k), where ρ(k) is the correlation between rows k apart.
"""

import numpy as np
from jaxtyping import Bool, Float, Int

from qpejax.core.inflation import variance_inflation
from qpejax.tables import statistics
from qpejax.tables.preprocessing.dependence.sorting import explains_order, find_sort, without_cycles

NOTABLE_INFLATION = 1.25  # A smaller factor changes a standard error by under 12%.
BLOCKS = 20  # A series is resampled in blocks: long ones, yet enough for the halves to vary.
_WINDOW = 20_000  # Rows examined at once, which bounds the time.
_LAG_SHARE = 4  # Lags go up to n / 4, the usual limit for a sample autocorrelation.
_NEIGHBOURS = 6  # The parents are not known yet, so a column's closest correlates stand in.
_REFITS = 4  # Cochrane and Orcutt's iteration settles within a few.
_STANDARD_ERRORS = 5  # Strict, since every pair of columns is tested four times.


def time_blocks(times: np.ndarray) -> Int[np.ndarray, " n"]:
    """Codes for blocks of consecutive rows."""
    ranks = np.searchsorted(np.sort(times), times)
    return ranks * min(BLOCKS, len(ranks)) // len(ranks)


def serial_inflation(
    data: Float[np.ndarray, "n d"], order: np.ndarray, drifts: Bool[np.ndarray, "d d"]
) -> Float[np.ndarray, "d d"]:
    """Bartlett's factor for each link, with the rows in `order`.

    `drifts[t, j]` says that column t is time, and that column j drifts with it.
    """
    inflation = _inflation(data[order[:_WINDOW]], drifts)
    if len(order) > _WINDOW and inflation.max() > 1:
        # Dependence that outlasts the window shows in rows that lie far apart.
        stride = -(-len(order) // _WINDOW)
        coarse = _inflation(data[order[::stride]], drifts)
        inflation = np.maximum(
            inflation, np.where(coarse > 2 * NOTABLE_INFLATION, stride * coarse, 1)
        )
    return inflation


def _inflation(data: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    rows, columns = data.shape
    ranks, ones = (
        without_cycles(data, statistics.standardized_ranks(data)),
        np.ones((columns, columns)),
    )
    marginal = _autocorrelations(ranks)
    noise = 2 * np.sqrt(len(marginal) * 2 * np.log(1000 * columns**2)) / rows
    if _off_diagonal(_bartlett(marginal, marginal)).max() < NOTABLE_INFLATION + noise:
        return ones
    times = drifts.sum(1) > 0
    measured = np.flatnonzero(~times)
    sort = find_sort(data[:, measured])
    if explains_order(sort, ranks[:, measured]):
        return ones
    # The order was made by time and the coarse keys, so they are conditioned on.
    given = times.copy()
    given[measured[sort.coarse_keys]] = True
    causes = ranks.copy()
    for j in np.flatnonzero(~given):
        causes[:, j] = _residual(ranks[:, j], ranks[:, given & ~times | drifts[:, j]])
    factor = _off_diagonal(_factors(statistics.standardized(causes), given))
    return factor if factor.max() >= NOTABLE_INFLATION + noise else ones


def _factors(causes: np.ndarray, given: np.ndarray) -> np.ndarray:
    """Bartlett's factors, for columns from which the `given` ones have been regressed out."""
    free = ~given[:, None] & ~given[None]
    linked = _move_together(causes) & free & ~np.eye(len(given), dtype=bool)
    residuals, closeness = causes * ~given[None], np.abs(causes.T @ causes) * linked
    autocorrelations = _autocorrelations(causes)
    alone = _bartlett(autocorrelations, autocorrelations * ~given[None])
    for j in np.flatnonzero(linked.any(1)):
        near = [i for i in np.argsort(-closeness[j])[:_NEIGHBOURS] if linked[j, i]]
        residuals[:, j] = _residual(causes[:, j], causes[:, near])
    explained = _bartlett(autocorrelations, _autocorrelations(residuals))
    # The residual's autocorrelation applies only to linked columns. The search may test an
    # unrelated pair with no other parent, and then the columns' own autocorrelations apply.
    return np.where(linked, np.minimum(explained, explained.T), np.maximum(alone, alone.T))


def _move_together(ranks: np.ndarray) -> np.ndarray:
    """Which columns have dependent AR(1) innovations, in their values or their squares."""
    rows, columns = ranks.shape
    features = statistics.standardized(np.hstack([ranks, ranks**2]))
    rho = np.mean(features[1:] * features[:-1], 0, keepdims=True)
    innovations = statistics.standardized(features[1:] - rho * features[:-1])
    strongest = np.abs(innovations.T @ innovations).reshape(2, columns, 2, columns).max((0, 2))
    return strongest > _STANDARD_ERRORS * np.sqrt(rows)


def _off_diagonal(factor: np.ndarray) -> np.ndarray:
    return np.where(np.eye(len(factor), dtype=bool), 1.0, np.maximum(factor, 1))


def _autocorrelations(columns: np.ndarray) -> np.ndarray:
    """At the lags 1, 2, … down the rows. They are 0 for a column where none is significant."""
    rows = len(columns)
    spectrum = np.fft.rfft(statistics.standardized(columns), 2 * rows, axis=0)
    lagged = np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[1 : rows // _LAG_SHARE + 1] / rows
    clear = [
        statistics.is_significant(each[0], 1) or statistics.is_significant(each.sum(), len(each))
        for each in rows * lagged.T**2
    ]
    return lagged * np.array([clear])


def _bartlett(causes: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Bartlett's sum over all lags, or up to the first negative one if that gives more.

    Fitting biases a residual's autocorrelations at long lags below 0.
    """
    near = residuals * np.logical_and.accumulate(residuals > 0)
    return np.maximum(*(variance_inflation(2, causes, each) for each in (residuals, near)))


def _residual(target: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The residual of a Cochrane–Orcutt fit, which avoids spurious regression among series."""
    design = np.column_stack([np.ones(len(target)), statistics.cubic(others)])
    residual, rho = target, 0.0
    for _ in range(_REFITS):
        innovations = design[1:] - rho * design[:-1], target[1:] - rho * target[:-1]
        residual = target - design @ statistics.least_squares(*innovations)
        rho = statistics.correlation(residual[1:], residual[:-1])
    return residual
