"""Check shapes and types at trace time, and narrow host arrays without losing their digits."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

Mask = Bool[ArrayLike, " n"] | None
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
    if not any(jnp.issubdtype(array.dtype, kind) for kind in (jnp.floating, jnp.integer, bool)):
        raise TypeError(f"`{name}` must hold real numbers, not {array.dtype}")
    if ranks and array.ndim not in ranks:
        wanted = " or ".join({0: "()", 1: "(n,)", 2: "(n, d)"}[rank] for rank in ranks)
        raise ValueError(f"`{name}` must have shape {wanted}, not {array.shape}")
    return array


def as_mask(mask: Mask, rows: int, *, traced: bool = False) -> Any:
    """A boolean array of shape (rows,). It stays on the host if it came from there."""
    if mask is None and traced:
        # XLA would spend seconds folding a long constant mask into every expression.
        return jax.lax.optimization_barrier(jnp.ones(rows, bool))
    if mask is None:
        return np.ones(rows, bool)
    array = mask if isinstance(mask, jax.Array) else np.asarray(mask)
    if array.dtype != bool:
        raise TypeError(f"`mask` must be boolean, not {array.dtype}")
    if array.shape != (rows,):
        raise ValueError(f"`mask` must have shape ({rows},), one flag a row, not {array.shape}")
    return array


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
    """A strategy."""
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


def needs_centring(values: Any) -> bool:
    """Whether this is a host array with more digits than float32 keeps."""
    if not isinstance(values, np.ndarray):
        return False
    return values.dtype.itemsize > (4 if values.dtype.kind == "f" else 2)


def host_range(values: np.ndarray, counts: np.ndarray, axis: int = 0) -> tuple[Any, Any]:
    """The mean of the finite entries that count, and their largest distance from it."""
    usable = np.isfinite(values) & counts
    over = {"axis": axis, "keepdims": True, "where": usable}
    with np.errstate(all="ignore"):
        total = np.add.reduce(values, dtype=np.float64, **over)  # type: ignore[call-overload]
        centre = total / np.maximum(usable.sum(axis, keepdims=True), 1)
        wide = values if values.dtype.kind == "f" else values.astype(np.float64)
        above = np.max(wide, initial=-np.inf, **over) - centre  # type: ignore[call-overload]
        below = centre - np.min(wide, initial=np.inf, **over)  # type: ignore[call-overload]
    return centre, np.maximum(above, below)


def host_median(values: np.ndarray, counts: Any, axis: int = 0) -> np.ndarray:
    """The median of the finite entries that count, or 0 if there are none."""
    usable = np.ma.masked_where(~(np.isfinite(values) & counts), values.astype(np.float64))
    return np.ma.filled(np.ma.median(usable, axis, keepdims=True), 0)


def rescaled(
    values: np.ndarray, counts: np.ndarray, axis: int = 0, centre: np.ndarray | None = None
) -> np.ndarray:
    """Centre and scale along `axis` in float64, then narrow. Only for unit-free estimators."""
    mean, reach = host_range(values, counts, axis)
    centre = mean if centre is None else centre
    # Variation in the last bits of a float64 is rounding: let it collapse to a constant.
    varies = reach > 8 * np.finfo(np.float64).eps * np.abs(centre)
    with np.errstate(all="ignore"):
        centred = values - centre
        centred /= np.where(varies, reach, np.inf)
        return centred.astype(float_type(values))


def _counted(values: np.ndarray, mask: Any) -> np.ndarray:
    counts = np.asarray(mask)
    return counts.reshape(counts.shape + (1,) * (values.ndim - 1))


def _unit_free(values: Any, mask: Any, dtype: np.dtype) -> Any:
    if not needs_centring(values):
        return values.astype(dtype)
    if isinstance(mask, jax.core.Tracer):
        # The host cannot see which rows count, so send the digits in two parts and centre there.
        with np.errstate(all="ignore"):
            high = values.astype(dtype)
            low = (values - high.astype(np.float64)).astype(dtype)
        # Without the barrier, XLA would add the two constant parts back together first.
        near = jax.lax.optimization_barrier(high - jnp.asarray(high)[jnp.argmax(mask)][None])
        return near + low
    return rescaled(values, _counted(values, mask)).astype(dtype, copy=False)


def offset_of(values: Any, mask: Any) -> np.ndarray:
    """What to subtract from each column before narrowing. It is exact in float32 itself."""
    if not needs_centring(values) or len(values) == 0:
        return np.zeros(values.shape[1:], np.float32)
    if isinstance(mask, jax.core.Tracer):
        # The host cannot see which rows count, and a median is the least swayed by the others.
        return host_median(values, True)[0].astype(np.float32)
    return host_range(values, _counted(values, mask))[0][0].astype(np.float32)


def shifted(values: Any, offset: Any, dtype: np.dtype) -> Any:
    """`values - offset`, subtracted on the host in float64 whenever both are known there."""
    if needs_centring(values) and not isinstance(offset, jax.core.Tracer):
        with np.errstate(all="ignore"):
            return np.asarray(values - np.asarray(offset, np.float64), dtype)
    return jnp.asarray(values, dtype) - jnp.broadcast_to(jnp.asarray(offset, dtype), values.shape)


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
    return _unit_free(first, counts, dtype), _unit_free(second, counts, dtype), counts


def as_table(data: ArrayLike, mask: Mask) -> tuple[Float[Array, "n d"], Bool[Array, " n"]]:
    """A table and its mask, in arbitrary units."""
    table = as_numeric("data", data, 2)
    if table.shape[1] < 2 or len(table) == 0:
        raise ValueError(f"`data` must have rows and at least 2 columns, not shape {table.shape}")
    if table.shape[1] > MAX_COLUMNS:
        raise ValueError(
            f"`data` has {table.shape[1]:,} columns, and the limit is {MAX_COLUMNS:,}; "
            "select fewer, or transpose it if its rows are the variables"
        )
    counts = as_mask(mask, len(table), traced=isinstance(table, jax.core.Tracer))
    return _unit_free(table, counts, float_type(table)), counts
