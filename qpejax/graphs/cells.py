"""A table with its gaps, experiments and categories, checked at trace time."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.inputs import (
    MAX_COLUMNS,
    Mask,
    as_mask,
    as_numeric,
    float_type,
    host_median,
    needs_centring,
    rescaled,
)

CellMask = Bool[ArrayLike, "n d"] | None
ColumnMask = Bool[ArrayLike, " d"] | None


class Cells(NamedTuple):
    values: Float[Array, "n d"]  # In arbitrary units.
    mask: Bool[Array, " n"]
    columns: Bool[Array, " d"]
    observed: Bool[Array, "n d"]  # False throughout the rows and columns that do not count.
    intervened: Bool[Array, "n d"]
    categorical: Bool[Array, " d"]


def as_cells(
    data: ArrayLike,
    mask: Mask,
    observed: CellMask = None,
    intervened: CellMask = None,
    categorical: ColumnMask = None,
    columns: ColumnMask = None,
) -> Cells:
    table = as_numeric("data", data, 2)
    if table.shape[1] < 2 or len(table) == 0:
        raise ValueError(f"`data` must have rows and at least 2 columns, not shape {table.shape}")
    if table.shape[1] > MAX_COLUMNS:
        raise ValueError(f"`data` has {table.shape[1]:,} columns, and the limit is {MAX_COLUMNS:,}")
    traced = isinstance(table, jax.core.Tracer)
    rows = as_mask(mask, len(table), traced=traced)
    kept = _as_flags("columns", columns, table.shape[1:], True, traced)
    present = (
        _as_flags("observed", observed, table.shape, True, traced) & rows[:, None] & kept[None]
    )
    values = table.astype(float_type(table))
    if needs_centring(table):
        counts = True if isinstance(present, jax.core.Tracer) else np.asarray(present)
        moved = rescaled(table, counts, 0, host_median(table, counts))
        values = np.where(((values == table) | ~np.asarray(counts)).all(0)[None], values, moved)
    was_set = _as_flags("intervened", intervened, table.shape, False, traced)
    unordered = _as_flags("categorical", categorical, table.shape[1:], False, traced)
    return Cells(values, rows, kept, present, was_set, unordered)


def _as_flags(name: str, flags: Any, shape: tuple[int, ...], default: bool, traced: bool) -> Any:
    if flags is None and traced:
        # XLA would spend seconds folding a large constant into every expression.
        return jax.lax.optimization_barrier(jax.numpy.full(shape, default))
    if flags is None:
        return np.full(shape, default)
    array = flags if isinstance(flags, jax.Array) else np.asarray(flags)
    if array.dtype != bool:
        raise TypeError(f"`{name}` must be boolean, not {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"`{name}` must have shape {shape}, not {array.shape}")
    return array
