"""A table with its gaps, experiments and categories, checked at trace time."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.inputs import Mask, as_flags, as_table

CellMask = Bool[ArrayLike, "n d"] | None
ColumnMask = Bool[ArrayLike, " d"] | None


class Cells(NamedTuple):
    values: Float[Array, "n d"]  # In arbitrary units.
    mask: Bool[Array, " n"]
    columns: Bool[Array, " d"]
    observed: Bool[Array, "n d"]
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
    """Masks that were left out are filled in, so that one compiled program serves every call."""
    values, rows = as_table(data, mask, observed)

    def flags(name: str, given: Any, each: str, default: bool) -> Any:
        shape = values.shape if each == "cell" else values.shape[1:]
        if given is not None:
            return as_flags(name, given, shape, each)
        if isinstance(values, jax.core.Tracer):
            # XLA would spend seconds folding a large constant into every expression.
            return jax.lax.optimization_barrier(jnp.full(shape, default))
        return np.full(shape, default)

    return Cells(
        values,
        rows,
        flags("columns", columns, "column", True),
        flags("observed", observed, "cell", True),
        flags("intervened", intervened, "cell", False),
        flags("categorical", categorical, "column", False),
    )
