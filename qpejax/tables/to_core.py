"""From a preprocessed table to the core's `Data`, padded so that tables share their programs."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Int

from qpejax.core.data import Data
from qpejax.core.padding import padded_rows, padded_size
from qpejax.tables.preprocessing.pipeline import Preprocessed

# A command answers once, so a stored program that fits matters more than the time of a run.
_FEWEST_ROWS = 1024
_COLUMN_SIZES = (8, 24)
_LONG = 100_000


def padded_width(columns: int) -> int:
    return padded_size(columns, _COLUMN_SIZES)


def search_width(rows: int, columns: int) -> int:
    """Spare columns cost the search little, until so many rows make them cost memory."""
    if rows > _LONG:
        return columns
    return max(padded_width(columns), _COLUMN_SIZES[-1] if rows > _FEWEST_ROWS else 0)


def with_spare(names: Sequence[str], width: int) -> list[str | None]:
    return [*names, *[None] * (width - len(names))]


def to_data(
    table: Preprocessed,
    names: Sequence[str | None],
    places: Int[np.ndarray, " n"] | None = None,
    rows: Int[np.ndarray, " m"] | None = None,
) -> Data:
    """The named columns, in the table's units. None is a spare column.

    `places` says where each row goes, if it does not stay where it is. `rows` takes only those.
    """
    counted = np.array([name is not None for name in names], bool)
    columns = np.array([0 if name is None else table.names.index(name) for name in names], int)

    rows = np.arange(len(table.data)) if rows is None else rows

    def cells(array: np.ndarray) -> Any:
        chosen = array[np.ix_(rows, columns)]
        chosen[:, ~counted] = 0
        return by_row(chosen, places)

    intervened = cells(table.intervened)
    return Data(
        values=cells(table.data),
        mask=by_row(np.ones(len(rows), bool), places),
        observed=cells(table.observed),
        intervened=intervened if intervened.any() else None,
        categorical=table.categorical[columns] & counted,  # type: ignore[arg-type]
        columns=counted,  # type: ignore[arg-type]
    )


def by_row(array: np.ndarray, places: Int[np.ndarray, " n"] | None = None) -> Any:
    """With its rows laid out as by `to_data`, and zeros in the others."""
    height = len(array) if places is None else int(places.max()) + 1
    padded = np.zeros((padded_rows(max(height, _FEWEST_ROWS)), *array.shape[1:]), array.dtype)
    padded[slice(height) if places is None else places] = array
    return padded
