"""The rows that an estimate is computed on: those it needs, with equal ones merged."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from qpejax.core.status import MIN_ROWS
from qpejax.interventions.treatment.study import SAMPLE_ROWS
from qpejax.tables.preprocessing.pipeline import Preprocessed


class RowSample(NamedTuple):
    rows: Int[np.ndarray, " m"]  # Of the table.
    units: Float[np.ndarray, " m"]  # How many equal rows each stands for.

    def in_table(self, flags: Bool[np.ndarray, " padded"], rows: int) -> Bool[np.ndarray, " n"]:
        return np.bincount(self.rows, flags[: len(self.rows)], rows) > 0


def every_row(chosen: Bool[np.ndarray, " n"]) -> RowSample:
    return RowSample(np.flatnonzero(chosen), np.ones(chosen.sum()))


def merged_rows(
    table: Preprocessed, names: Sequence[str], chosen: Bool[np.ndarray, " n"]
) -> RowSample:
    """Independent rows that are equal in these columns, as in a frequency table, count as one.

    Each distinct row keeps enough copies that a column's levels and quantiles can still be told.
    """
    whole = every_row(chosen)
    if table.groups is not None or len(whole.rows) <= SAMPLE_ROWS:
        return whole
    cells = np.zeros(len(whole.rows), np.int64)
    for column in (table.weights, *(table.data[:, table.names.index(name)] for name in names)):
        codes, levels = pd.factorize(column[whole.rows], use_na_sentinel=False)
        cells = pd.factorize(cells * len(levels) + codes)[0]
        if cells.max() * MIN_ROWS > len(cells):
            return whole
    _, first, counts = np.unique(cells, return_index=True, return_counts=True)
    copies = np.ceil(counts * SAMPLE_ROWS / len(cells)).astype(int)
    copies = np.maximum(copies, np.minimum(counts, MIN_ROWS))
    return RowSample(whole.rows[first].repeat(copies), (counts / copies).repeat(copies))
