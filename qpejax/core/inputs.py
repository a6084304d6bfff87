"""Check shapes and types at trace time."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core.centring import by_cell, centred

Mask = Bool[ArrayLike, " n"] | None
CellMask = Bool[ArrayLike, "n d"] | None
MAX_COLUMNS = 1000  # Pruning holds a Gram matrix of several features a column.


def float_type(*arrays: Any) -> np.dtype:
    """float32, unless the user has enabled float64 and an input needs it."""
    wide = any(array.dtype.itemsize >= 8 for array in arrays)
    return np.dtype(jax.dtypes.canonicalize_dtype(np.float64 if wide else np.float32))


def as_numeric(name: str, values: Any, *ranks: int) -> Any:
    """A NumPy or JAX array of real numbers with one of the given ranks (any, if none is given)."""
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    array = values if isinstance(values, jax.Array) else np.asarray(values)
    if array.dtype == object and hasattr(values, "iloc"):
        array = _from_pandas(name, values)
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise TypeError(f"`{name}` must hold real numbers, not {array.dtype}")
    if ranks and array.ndim not in ranks:
        wanted = " or ".join({0: "()", 1: "(n,)", 2: "(n, d)"}[rank] for rank in ranks)
        raise ValueError(f"`{name}` must have shape {wanted}, not {array.shape}")
    return array


def _from_pandas(name: str, table: Any) -> np.ndarray:
    """Nullable or mixed columns, which NumPy alone reads as objects. Gaps become NaN."""
    for column, dtype in table.dtypes.items() if table.ndim == 2 else [(table.name, table.dtype)]:
        if dtype.kind not in "biuf":
            raise TypeError(
                f"`{name}` must hold real numbers, but its column {column!r} holds {dtype}; "
                "convert or drop it, or use `qpejax.discover`, which takes any table"
            )
    return table.to_numpy(np.float64, na_value=np.nan)


def as_flags(name: str, flags: Any, shape: tuple[int, ...], each: str) -> Any:
    """One boolean for `each` thing. They stay on the host if they came from there."""
    array = flags if isinstance(flags, jax.Array) else np.asarray(flags)
    if array.dtype != bool:
        raise TypeError(f"`{name}` must be boolean, not {array.dtype}")
    if array.shape != shape:
        raise ValueError(f"`{name}` must have shape {shape}, one flag a {each}, not {array.shape}")
    return array


def as_mask(mask: Mask, rows: int, *, traced: bool = False) -> Any:
    """A boolean array of shape (rows,)."""
    if mask is None and traced:
        # XLA would spend seconds folding a long constant mask into every expression.
        return jax.lax.optimization_barrier(jnp.ones(rows, bool))
    return np.ones(rows, bool) if mask is None else as_flags("mask", mask, (rows,), "row")


def as_setting(name: str, value: Any) -> Any:
    """A scalar that is always traced, even if the user wrote it as an integer."""
    array = as_numeric(name, value, 0)
    return array if isinstance(array, jax.Array) else float(array)


def as_count(name: str, value: Any, least: int = 1) -> int:
    """A static integer option."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"`{name}` sets a shape, so it must be a Python integer, not {value!r}")
    if value < least:
        raise ValueError(f"`{name}` must be at least {least}, not {value}")
    return int(value)


def as_callable(name: str, value: Any) -> Any:
    """An option that must be a function."""
    if not callable(value):
        raise TypeError(f"`{name}` must be a function, not {value!r}")
    return value


def as_key(key: Any) -> Array:
    """A single typed key. Raw `jax.random.PRNGKey` arrays are accepted too."""
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key) and shape == ():
        return key
    if dtype is not None and dtype == np.uint32 and key.ndim == 1:
        return jax.random.wrap_key_data(key)
    raise TypeError("`key` must be one JAX random key, such as `jax.random.key(0)`")


def require_same_rows(x: Any, y: Any) -> None:
    if len(x) != len(y):
        raise ValueError(f"`x` and `y` must have the same length, not {len(x)} and {len(y)}")
    if len(x) == 0:
        raise ValueError("`x` and `y` are empty")


def as_pair(
    x: ArrayLike, y: ArrayLike, mask: Mask
) -> tuple[Float[Array, " n"], Float[Array, " n"], Bool[Array, " n"]]:
    """Two columns and their mask, in arbitrary units."""
    first, second = as_numeric("x", x, 1), as_numeric("y", y, 1)
    require_same_rows(first, second)
    counts, dtype = as_mask(mask, len(first)), float_type(first, second)
    return centred(first, counts, dtype), centred(second, counts, dtype), counts


def as_table(
    data: ArrayLike, mask: Mask, observed: CellMask = None, most_columns: int = MAX_COLUMNS
) -> tuple[Float[Array, "n d"], Bool[Array, " n"]]:
    """A table and its mask. Any centring and scaling uses the `observed` cells alone."""
    table = as_numeric("data", data, 2)
    if table.shape[1] < 2 or len(table) == 0:
        raise ValueError(f"`data` must have rows and at least 2 columns, not shape {table.shape}")
    if table.shape[1] > most_columns:
        raise ValueError(
            f"`data` has {table.shape[1]:,} columns, and the limit is {most_columns:,}; "
            "select fewer, or transpose it if its rows are the variables"
        )
    counts = as_mask(mask, len(table), traced=isinstance(table, jax.core.Tracer))
    cells = by_cell(counts, table)
    if observed is not None:
        cells = cells & as_flags("observed", observed, table.shape, "cell")
    return centred(table, cells, float_type(table)), counts
