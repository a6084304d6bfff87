"""Drop duplicate rows, such as a join leaves, unless chance could have made them equal."""

import numpy as np
import pandas as pd

from qpejax.core.status import MAX_LEVELS
from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.preprocessing.draft import Draft
from qpejax.tables.statistics import distinct

_LEAST_SHARE = 0.02  # Fewer duplicates hardly change the evidence.
_LEAST_ORIGINALS = 5  # One common row, such as all zeros, is real data.
_MOST_NEAR_MISSES = 0.1  # Per duplicate. Chance gives more near misses than exact matches.
_LEAST_FOR_A_MULTIPLE = 20  # So many different rows do not all have even counts by chance.


def settle_repeats(draft: Draft, names: list[str], drop: bool) -> None:
    """Keep one of each duplicate, or undo the stacking of a whole discrete table.

    If the duplicates stay, they are units, as if they came from a frequency table.

    Rows are compared in `names`, none of which may be a function of the others.
    """
    if len(names) < 2:
        return
    columns = [draft.variables[name].values for name in names]
    whole = np.sum([_fingerprint(column, place) for place, column in enumerate(columns)], 0)
    codes, _ = pd.factorize(whole)
    counts = np.bincount(codes)
    repeats = len(codes) - len(counts)
    # A frequency table that was written out in full has each of its rows in one run.
    draft.in_runs = np.count_nonzero(np.diff(codes)) + 1 == len(counts) <= len(codes) / 2
    if repeats < _LEAST_SHARE * len(codes) or (counts > 1).sum() < _LEAST_ORIGINALS:
        return
    if _too_sparse_for_chance(columns, whole, len(counts), repeats):
        allowed = np.ones_like(counts)
    elif len(counts) >= _LEAST_FOR_A_MULTIPLE:
        allowed = counts // np.gcd.reduce(counts)
    else:
        return
    kept = pd.Series(codes).groupby(codes).cumcount().to_numpy() < allowed[codes]
    if not (kept.all() or drop):
        draft.counted = True
    elif not kept.all():
        draft.in_runs = False
        draft.notes.append(Note(NoteKind.REPEATED_ROWS, count=(~kept).sum(), total=len(kept)))
        draft.keep_rows(kept)


def _fingerprint(column: np.ndarray, place: int) -> np.ndarray:
    """Hashes that can be summed over the columns."""
    hashes = pd.util.hash_array(np.where(np.isnan(column), np.inf, column + 0.0))
    return pd.util.hash_array(hashes + np.uint64(place))


def _too_sparse_for_chance(
    columns: list[np.ndarray], whole: np.ndarray, different: int, repeats: int
) -> bool:
    """Where chance makes rows equal, it also makes many that differ in just one column."""
    if different <= MAX_LEVELS:
        return False
    allowance = _MOST_NEAR_MISSES * min(different, repeats)
    if max(map(distinct, columns)) >= different - allowance and different > 4 * MAX_LEVELS:
        return True
    return all(
        different - len(pd.unique(whole - _fingerprint(column, place))) <= allowance
        for place, column in enumerate(columns)
    )
