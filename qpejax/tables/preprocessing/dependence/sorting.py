"""Tell a table that is merely sorted from a series.

Neighbours in a sorted table are alike, but only through the columns that it was sorted by.
"""

import itertools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from qpejax.core.status import MAX_LEVELS
from qpejax.tables import statistics

_MOST_OUT_OF_ORDER = 0.02  # A sorted table may have had a few rows edited or appended.
_LEAST_TIED = 0.2  # With fewer tied neighbours, a further key has nothing left to sort.
_LEAST_BLOCK = 10  # Rows per value of a coarse key: enough to look for a series within a block.
_LEAST_CYCLES = 3  # Two equal stretches can be a table that was stacked on itself.
_WINDOW = 25  # Rows over which a sort shows as no more than a straight line.
_LEAST_AUTOCORRELATION = 0.15  # Two such columns inflate a variance by under 5%.
_STANDARD_ERRORS = 3.5  # In a short table, the autocorrelation must also be significant.


class Sort(NamedTuple):
    keys: list[int]
    coarse_keys: list[int]  # Those that divide the rows into long blocks.
    blocks: Int[np.ndarray, " n"]  # The runs of rows that agree in all coarse keys.
    ties: Int[np.ndarray, " n"]  # The same for all keys.


def find_sort(data: Float[np.ndarray, "n d"]) -> Sort:
    """The columns by which the rows are sorted, each within the ties of those before it."""
    gaps = np.isnan(data)
    steps = np.nan_to_num(np.sign(np.diff(data, axis=0)))
    changes = (steps != 0) | (gaps[1:] != gaps[:-1])
    tied, in_block = np.ones((2, len(steps)), bool)
    keys: list[int] = []
    coarse: list[int] = []
    while tied.mean() > _LEAST_TIED:
        found = [j for j in range(data.shape[1]) if _is_key(data[:, j], steps[tied, j], tied)]
        new = [j for j in found if j not in keys]
        fine = [j for j in new if _LEAST_BLOCK * np.count_nonzero(steps[:, j]) > len(data)]
        pairs = itertools.combinations(data[:, fine].T, 2)
        if not all(statistics.in_step(*pair) for pair in pairs):
            new = [j for j in new if j not in fine]  # No sort puts two unrelated columns in order.
        if not new:
            break
        keys += new
        coarse += [j for j in new if j not in fine]
        tied &= ~changes[:, keys].any(1)
        in_block &= ~(steps[:, coarse] != 0).any(1)
    return Sort(keys, coarse, _runs(in_block), _runs(tied))


def _is_key(column: np.ndarray, steps: np.ndarray, tied: np.ndarray) -> bool:
    """Whether the column is sorted, or lies in long blocks, among rows tied in the earlier keys."""
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    moves = rises + falls
    if moves == 0 or min(rises, falls) <= _MOST_OUT_OF_ORDER * moves:
        return bool(moves) and _keeps_order_across_gaps(column, tied)
    # Classes may come in any order, and a treatment may be on for one block.
    if moves > 2 * MAX_LEVELS * _runs(tied)[-1] + 2 * MAX_LEVELS:
        return False
    values = statistics.present(column)
    levels, counts = np.unique(values, return_counts=True)
    few_runs = np.count_nonzero(np.diff(values)) <= len(levels) * (_runs(tied)[-1] + 1)
    long_runs = _LEAST_BLOCK * moves < len(values) - counts.max()
    return bool(len(levels) <= MAX_LEVELS and few_runs and long_runs)


def _keeps_order_across_gaps(column: np.ndarray, tied: np.ndarray) -> bool:
    """A column that is mostly gaps has few neighbours, which can be in order by chance."""
    seen = ~np.isnan(column)
    steps = np.diff(column[seen])[np.diff(_runs(tied)[seen]) == 0]
    return min(np.sum(steps > 0), np.sum(steps < 0)) <= _MOST_OUT_OF_ORDER * np.count_nonzero(steps)


def _runs(same_as_previous: np.ndarray) -> np.ndarray:
    return np.concatenate([[0], np.cumsum(~same_as_previous)])


def without_cycles(data: np.ndarray, ranks: Float[np.ndarray, "n d"]) -> Float[np.ndarray, "n d"]:
    """Remove the effects of columns that repeat in a fixed cycle, as a design's factors do."""
    cyclic = [j for j, column in enumerate(data.T) if _is_cyclic(column)]
    if not cyclic:
        return ranks
    cells = np.unique(data[:, cyclic], axis=0, return_inverse=True)[1].ravel()
    remainder = statistics.within(ranks, cells)
    remainder[:, cyclic] = 0
    return statistics.standardized(remainder)


def _is_cyclic(column: np.ndarray) -> bool:
    returns = np.flatnonzero((column[1:] == column[0]) & (column[:-1] != column[0])) + 1
    if len(returns) < _LEAST_CYCLES - 1:
        return False
    return bool((column[returns[0] :] == column[: -returns[0]]).all())


def explains_order(sort: Sort, ranks: Float[np.ndarray, "n d"]) -> bool:
    """Whether, near any one value of the keys, the rows are in no particular order."""
    if not sort.keys:
        return False
    position = np.arange(len(ranks))
    within = position - np.searchsorted(sort.blocks, sort.blocks)
    windows = np.cumsum(within % _WINDOW == 0) - 1
    both = np.column_stack([within, np.delete(ranks, sort.keys, axis=1)])
    both = statistics.within(both, windows)
    along, others = both[:, :1], both[:, 1:]
    moments = statistics.group_means(along * both, windows)[windows]
    residuals = statistics.standardized(
        others - along * moments[:, 1:] / np.maximum(moments[:, :1], 1e-9)
    )
    rho = np.mean(residuals[1:] * residuals[:-1], 0)
    least = max(_LEAST_AUTOCORRELATION, _STANDARD_ERRORS / np.sqrt(len(ranks)))
    # It takes two autocorrelated columns to make a false link.
    return bool((rho > least).sum() < 2)
