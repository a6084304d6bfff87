"""`Data`: a table with its gaps, experiments and categories, as the core takes it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.inputs import CellMask, Mask, as_flags, as_table
from qpejax.core.padding import on_host, with_spare_rows

ColumnMask = Bool[ArrayLike, " d"] | None


class Data(NamedTuple):
    values: Float[Array, "n d"]
    mask: Bool[Array, " n"]  # The rows that count.
    observed: Bool[Array, "n d"]  # The cells that hold a value.
    intervened: Bool[Array, "n d"] | None  # Those that an experiment set. None without any.
    categorical: Bool[Array, " d"]  # The columns of codes without an order.
    columns: Bool[Array, " d"]  # The columns that count.

    @property
    def natural(self) -> Bool[Array, "n d"]:
        """The cells that hold a value which no experiment set."""
        return self.observed if self.intervened is None else self.observed & ~self.intervened

    def padded(self, limit: int | None = None) -> "Data":
        """With spare rows, so that nearby lengths share a program. See `with_spare_rows`."""
        by_row = {name: getattr(self, name) for name in self._fields[:4]}
        by_row = {name: field for name, field in by_row.items() if field is not None}
        padded = with_spare_rows(*by_row.values(), limit=limit)
        return self._replace(**dict(zip(by_row, padded, strict=True)))


def as_data(
    data: ArrayLike,
    mask: Mask = None,
    observed: CellMask = None,
    intervened: CellMask = None,
    categorical: ColumnMask = None,
    columns: ColumnMask = None,
) -> Data:
    """Check the shapes, and bring the values to the core's precision, in arbitrary units."""
    data, mask, observed, intervened, categorical, columns = on_host(
        data, mask, observed, intervened, categorical, columns
    )
    values, rows = as_table(data, mask, observed)

    def flags(name: str, given: Any, each: str, default: bool) -> Any:
        shape = values.shape if each == "cell" else values.shape[1:]
        if given is not None:
            return as_flags(name, given, shape, each)
        if isinstance(values, jax.core.Tracer):
            # XLA would spend seconds folding a large constant into every expression.
            return jax.lax.optimization_barrier(jnp.full(shape, default))
        return np.full(shape, default)

    return Data(
        values,
        rows,
        flags("observed", observed, "cell", True),
        None if intervened is None else flags("intervened", intervened, "cell", False),
        flags("categorical", categorical, "column", False),
        flags("columns", columns, "column", True),
    )
